"""Draws the report's tables."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from tools.reproduce.report import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ERROR = "log10 of the relative error"


def draw_one_layer(tables: Mapping[str, Table], figure: "Figure") -> None:
    exposure, noise, count = _panels(figure, "One layer, 20 → 5")
    _heatmap(exposure, tables["one_layer_exposure"], "exposure (periods)")
    _heatmap(noise, tables["one_layer_noise"], "SNR of the spike times (dB)")
    count.axvline(21, color="k", linestyle=":", label="theory")
    _curve(count, tables["one_layer_count"], "spikes of each neuron", "plain least squares")


def draw_two_layers(tables: Mapping[str, Table], figure: "Figure") -> None:
    exposure, noise, count = _panels(figure, "Two layers, 2-2-4")
    _curve(exposure, tables["two_layer_exposure"], "exposure (periods)")
    _curve(noise, tables["two_layer_noise"], "SNR of the spike times (dB)")
    count.axvline(2, color="k", linestyle=":", label="the paper's count")
    label = "spikes of each output, beyond 2N + 2"
    _curve(count, tables["two_layer_count"], label, "Fourier coefficients")


def _panels(figure: "Figure", title: str) -> list["Axes"]:
    figure.set_size_inches(13, 3.8)
    figure.suptitle(title)
    return list(figure.subplots(1, 3))


def _heatmap(axes: "Axes", table: Table, label: str) -> None:
    cells = np.array(table.rows, float)
    image = axes.imshow(cells[:, 1:], origin="lower", aspect="auto")
    axes.set_xticks(range(len(table.columns) - 1), table.columns[1:])
    axes.set_yticks(range(len(cells)), [str(row[0]) for row in table.rows])
    axes.set(xlabel=label, ylabel="examples")
    axes.figure.colorbar(image, ax=axes, label=ERROR)


def _curve(axes: "Axes", table: Table, label: str, plain: str = "") -> None:
    column = dict(zip(table.columns, np.array(table.rows, float).T, strict=True))
    x = column[table.columns[0]]
    axes.plot(x, column["median"], "o-", label="median, quartiles")
    axes.fill_between(x, column["25 %"], column["75 %"], alpha=0.25)
    axes.plot(x, column["worst"], "--", label="worst (0: refused)")
    if plain:
        axes.plot(x, column["plain"], "s-", markersize=3, label=plain)
    axes.set(xlabel=label, ylabel=ERROR)
    axes.legend(fontsize="small")
