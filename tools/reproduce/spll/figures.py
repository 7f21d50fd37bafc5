"""The pictures: each function draws on an empty matplotlib figure."""

from typing import TYPE_CHECKING

import numpy as np

from tools.reproduce.report import Table
from tools.reproduce.spll.afferents import LOOPS, Recorded
from tools.reproduce.spll.decoding import SPLL
from tools.reproduce.spll.locking import WELL_INPUT, WELL_LOOP, Response, Well

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_locking(lock: Response, tuning: Response, well: Well, figure: "Figure") -> None:
    figure.set_size_inches(10, 6.5)
    (cco, tuning_axes), (tde, well_axes) = figure.subplots(2, 2)
    cco.plot(lock.inputs, lock.inputs, ":", color="grey", label="CCO = input")
    for index, frequency in enumerate(lock.loops):
        cco.plot(lock.inputs, lock.cco[:, index], label=f"{frequency:g} Hz loop")
        tde.plot(lock.inputs, lock.tde[:, index])
    cco.set(title="Lock: the oscillator", xlabel="input (Hz)", ylabel="CCO spikes per second")
    tde.set(title="Lock: the phase detector", xlabel="input (Hz)", ylabel="TDE spikes per second")
    cco.legend(ncols=2, fontsize="small", loc="upper left")
    cco.set_ylim(top=66)
    ratio = tuning.tde / tuning.cco
    image = tuning_axes.pcolormesh(tuning.loops, tuning.inputs, ratio, cmap="Greys", vmax=1)
    figure.colorbar(image, label="TDE spikes per CCO spike")
    tuning_axes.set(
        title="Tuning: lock at 1, 2 and 3 × the input",
        xlabel="free-running frequency (Hz)",
        ylabel="input (Hz)",
    )
    well_axes.plot(well.phase, well.with_feedback, color="darkred", label="with feedback")
    well_axes.plot(well.phase, well.without_feedback, color="black", label="without")
    well_axes.set(
        title=f"Potential well: {WELL_LOOP:g} Hz loop, {WELL_INPUT:g} Hz input",
        xlabel="lag of the CCO behind the input (cycles)",
        ylabel="potential (cycles²/s)",
    )
    well_axes.legend()


def draw_accuracy(table: Table, figure: "Figure") -> None:
    axes = figure.subplots()
    for name, *scores in table.rows:
        axes.plot(table.columns[1:], np.array(scores), "o-", label=name, fillstyle="none")
    axes.set(title="27 pairs of frequencies", xlabel="jitter", ylabel="held-out accuracy")
    axes.set_ylim(0, 1.03)
    figure.legend(loc="outside right upper")


def draw_afferents(recorded: Recorded, table: Table, figure: "Figure") -> None:
    figure.set_size_inches(12, 4)
    raster, spectra, locks, bars = figure.subplots(1, 4)
    rows = np.arange(len(recorded.trains))
    raster.eventplot([np.flatnonzero(train) for train in recorded.trains], lw=0.4, color="black")
    raster.set(title="Recorded spikes", xlabel="ms", ylim=(-0.5, len(rows) - 0.5))
    names, firsts, sizes = np.unique(recorded.fabrics, return_index=True, return_counts=True)
    raster.set_yticks(firsts + sizes / 2, names)
    spectrum = recorded.features["FFT"]
    spectra.pcolormesh(1 + np.arange(spectrum.shape[1]), rows, spectrum, cmap="Greys", vmax=0.3)
    spectra.set(title="Their spectra", xlabel="Hz", yticks=[])
    locks.pcolormesh(LOOPS, rows, recorded.features[SPLL], cmap="PuOr", vmin=-0.2, vmax=0.2)
    locks.set(title="Lock map (orange is quiet)", xlabel="loop (Hz)", yticks=[])
    for axes in (raster, spectra, locks):
        for first in firsts[firsts > 0]:
            axes.axhline(first - 0.5, color="tab:red", lw=0.8)
    at = np.arange(len(table.rows))
    for column in (1, 2):
        heights = np.array([row[column] for row in table.rows])
        bars.bar(at + 0.4 * column - 0.6, heights, 0.4, label=table.columns[column])
    bars.set_xticks(
        at, [str(row[0]).replace(", ", ",\n").replace("e c", "e\nc") for row in table.rows]
    )
    bars.set(title="Accuracy", ylim=(0, 1))
    bars.legend()
