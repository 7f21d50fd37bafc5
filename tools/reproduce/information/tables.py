"""Means over the seeds, as tables and as a figure."""

from collections.abc import Mapping
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from runtime.parameters import Array
from tools.information.estimators import Decomposition
from tools.reproduce.information.study import METHODS, SCORES, SIZES, WORD_LENGTHS, Outcome
from tools.reproduce.report import Cell, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ByTask = Mapping[str, Outcome]  # stacked over the seeds
PAPER = {  # its tables 1 and 2: bits, then accuracy
    "pulse_waves": ((3.058, 4.289, 5.209, 5.841, 6.116), (0.451, 0.586, 0.636, 0.675, 0.686)),
    "action_potentials": ((1.876, 2.752, 2.982, 3.125, 3.187), (0.818, 0.934, 0.94, 0.945, 0.948)),
}


def tables(found: ByTask) -> dict[str, Table]:
    searched: list[list[Cell]] = []
    by_length: list[list[Cell]] = []
    for name, outcome in found.items():
        random, tuned = (outcome.score(each, "svm").mean(axis=0) for each in ("random", "tuned"))
        for at, pair in enumerate(outcome.searched.mean(axis=0)):
            searched.append([name, SIZES[at], random[at], tuned[at], *pair])
        for at, bits in enumerate(outcome.by_length.mean(axis=0)):
            by_length.append([name, SIZES[at], *bits])
    return {name: _by_size(name, outcome) for name, outcome in found.items()} | {
        "exhaustive": Table(
            "The SVM's accuracy, beside thresholds searched for accuracy itself",
            ("task", "size", "random", "tuned", "held out", "best"),
            searched,
        ),
        "word_length": Table(
            "The tuned neurons' held-out bits by ticks in a word, and extrapolated",
            ("task", "size", *map(str, WORD_LENGTHS), "endless"),
            by_length,
            digits=2,
        ),
        "decomposition": Table(
            "The first two tuned neurons' held-out bits",
            ("task", *Decomposition._fields),
            [[name, *outcome.parts.mean(axis=0)] for name, outcome in found.items()],
        ),
        "paper": Table(
            "The paper's figures, on its own data sets: not comparable with those above",
            ("task", "size", "bits", "svm"),
            [[name, *row] for name in PAPER for row in zip(SIZES, *PAPER[name], strict=True)],
        ),
    }


def _by_size(name: str, outcome: Outcome) -> Table:
    rows: list[list[Cell]] = []
    for (at, size), method in product(enumerate(SIZES), METHODS):
        bits, svm, streaming, spikes = (outcome.score(method, each)[:, at] for each in SCORES)
        wins = int(np.sum(outcome.score("tuned", "bits")[:, at] > bits))
        cells = [*_spread(bits), None if method == "tuned" else wins, *_spread(svm)]
        rows.append([size, method, *cells, float(streaming.mean()), round(spikes.mean())])
    columns = ("size", "method", "bits", "bits_sd", "beaten", "svm", "svm_sd", "stream", "spikes")
    title = f"{name}, held out (always the commonest class: {outcome.commonest.mean():.3f})"
    return Table(title, columns, rows)


def _spread(values: Array) -> list[Cell]:
    return [float(values.mean()), float(values.std(ddof=1)) if len(values) > 1 else None]


def draw(found: ByTask, figure: "Figure") -> None:
    figure.set_size_inches(12, 2.8 * len(found))
    panels = (
        ("bits", "held-out bits", False),
        ("bits", "held-out bits", True),
        ("svm", "accuracy, offline SVM", False),
        ("streaming", "accuracy, streaming readout", False),
    )
    grid = figure.subplots(len(found), len(panels), squeeze=False)
    for row, (name, outcome) in zip(grid, found.items(), strict=True):
        for axes, (score, label, by_spikes) in zip(row, panels, strict=True):
            for method in METHODS:
                y = outcome.score(method, score)
                spikes = outcome.score(method, "spikes_per_second").mean(axis=0)
                x = spikes if by_spikes else SIZES
                axes.errorbar(x, y.mean(0), y.std(0), marker="o", ms=4, capsize=2, label=method)
            axes.set(xlabel="spikes per second" if by_spikes else "neurons", ylabel=label)
            if not by_spikes:
                axes.set_xticks(SIZES)
        row[0].set_title(name.replace("_", " "), loc="left")
        row[3].sharey(row[2])
        row[3].autoscale()
    lines, names = grid[0, 0].get_legend_handles_labels()
    figure.legend(lines, names, loc="outside upper center", ncols=len(names))
