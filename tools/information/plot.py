"""Bits and accuracy against each encoder's parameter, and against its spike rate."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tools.information.encoders import Curve
from tools.tables import printable


def draw(curves: Sequence[Curve]) -> Figure:
    figure = Figure(figsize=(10, 3.8 * len(curves)), dpi=110, layout="constrained")
    for curve, row in zip(curves, figure.subfigures(len(curves), squeeze=False).flat, strict=True):
        row.suptitle(f"{printable(curve.name)} (the ring marks the choice)", parse_math=False)
        panels = row.subplots(1, 2 if curve.spikes_per_second else 1, squeeze=False)[0]
        _panel(panels[0], curve, curve.values, curve.parameter)
        if curve.parameter == "neurons":
            panels[0].xaxis.set_major_locator(MaxNLocator(integer=True))
        elif "delta" in curve.parameter:
            panels[0].set_xscale("log")
        if curve.spikes_per_second:
            _panel(panels[1], curve, curve.spikes_per_second, "spikes per second")
    return figure


def _panel(axes: Axes, curve: Curve, across: Sequence[float], label: str) -> None:
    axes.plot(across, curve.bits, "o-", color="tab:blue", markersize=4)
    axes.plot(across[curve.chosen], curve.bits[curve.chosen], "ko", fillstyle="none", markersize=12)
    axes.set_xlabel(label)
    axes.set_ylabel("information (bits)", color="tab:blue")
    axes.set_ylim(0, max(*curve.bits, 0.1) * 1.1)
    axes.grid(alpha=0.3)
    if curve.accuracy:
        right = axes.twinx()
        right.plot(across, [100 * a for a in curve.accuracy], "s--", color="tab:orange")
        right.set_ylabel("validation accuracy (%)", color="tab:orange")
        right.set_ylim(0, 104)
