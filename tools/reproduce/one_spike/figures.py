"""The pictures: each function draws on an empty matplotlib figure."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from tools.reproduce.one_spike.tables import ByFamily
from tools.reproduce.report import Table
from tools.stimuli.families import FAMILIES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PAPER_KENDALL = 0.93
TAU = "Kendall's τ"


def draw_decoding(found: ByFamily, figure: "Figure") -> None:
    figure.set_size_inches(12, 5)
    panels = [(name, *key) for name in found for key in enumerate(FAMILIES[name].ranges)]
    for axes, (name, at, parameter) in zip(figure.subplots(2, 5).flat, panels, strict=True):
        truth, estimates = found[name].truth[:, at], found[name].estimates[:, at]
        axes.plot(truth, estimates, ".", markersize=2)
        axes.axline((truth.mean(), truth.mean()), slope=1, color="black", linewidth=0.5)
        axes.set_title(f"{name}: {parameter}", fontsize="medium")
    figure.supxlabel("true value (SI units)")
    figure.supylabel("decoded from a held-out trial")


def draw_experiments(found: ByFamily, tables: Mapping[str, Table], figure: "Figure") -> None:
    figure.set_size_inches(11, 6)
    size, uniformity, order, jitter, deletion, family = figure.subplots(2, 3).flat
    _curves(size, tables["size"], "Population size")
    size.axhline(PAPER_KENDALL, color="black", linestyle=":", label="paper's best mean")
    _uniformity(uniformity, tables["uniformity"])
    for name, each in found.items():
        label = f"{name}: index {each.order['mutation index']:.2f}"
        order.plot(np.sort(each.sequence) * 1000, np.arange(len(each.sequence)), label=label)
    order.set(title="Mean firing order (paper: 0.90)", xlabel="ms from the median", ylabel="rank")
    _curves(jitter, tables["jitter"], "Spike jitter, double_gauss")
    _curves(deletion, tables["deletion"], "Spike deletion, double_gauss")
    names, code, counts = zip(*tables["family_decoding"].rows, strict=True)
    family.bar(names, code, -0.4, align="edge", label="one-spike code")
    family.bar(names, counts, 0.4, align="edge", label="ADM counts")
    family.set(title="Naming the family", xlabel="network tuned on", ylabel="accuracy")
    family.tick_params("x", labelsize="small")
    for axes in (size, uniformity, order, jitter, deletion):
        axes.legend(fontsize="small")
    family.legend(fontsize="small", loc="lower right")


def _curves(axes: "Axes", table: Table, title: str) -> None:
    x, *curves = np.array(table.rows, float).T
    for name, curve in zip(table.columns[1:], curves, strict=True):
        axes.plot(x, curve, "o-", label=name, markersize=3)
    axes.set(title=title, xlabel=table.columns[0], ylabel=TAU)


def _uniformity(axes: "Axes", table: Table) -> None:
    weights, taus, *_, mean = np.array(table.rows, float).T
    lines = {"weights": taus == 0, "time constants": weights == 0, "both": weights == taus}
    for name, rows in lines.items():
        axes.plot(np.maximum(weights, taus)[rows], mean[rows], "o-", label=name, markersize=3)
    axes.set(title="Less variability", xlabel="neurons made uniform (%)", ylabel=TAU)
