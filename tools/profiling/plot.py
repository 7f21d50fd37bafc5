"""A profile as a picture: the tail of the chunks' times, each node, and the sweep."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tools.profiling.chunk_timing import ChunkTimes
from tools.profiling.report import Report, title
from tools.tables import printable


def draw(report: Report, chunks: ChunkTimes) -> Figure:
    extras = [panel for panel, key in ((_nodes, "nodes"), (_sweep, "sweep")) if report.get(key)]
    panels = 1 + len(extras)
    height = float(np.clip(0.25 * len(report["nodes"]), 4.6, 30))
    figure = Figure(figsize=(4.6 * panels, height), dpi=110, layout="constrained")
    figure.suptitle(title(report), parse_math=False)
    axes = figure.subplots(1, panels, squeeze=False)[0]
    _tail(axes[0], report, chunks)
    for panel, draw_on in zip(axes[1:], extras, strict=True):
        draw_on(panel, report)
    for panel in axes:
        panel.grid(alpha=0.3)
        panel.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2)
    return figure


def _tail(axes: Axes, report: Report, chunks: ChunkTimes) -> None:
    nines = np.linspace(0.05, np.log10(max(report["chunks"], 10)), 200)
    percentiles = (100 - 100 / 10**nines).tolist()
    axes.plot(nines, chunks.compute.microseconds(percentiles), label="compute")
    if report["realtime"]:
        axes.plot(nines, chunks.latency.microseconds(percentiles), label="from when due")
    axes.axhline(chunks.period / 1e3, color="tab:red", linestyle="--", label="deadline")
    marks = [np.log10(2), *range(1, int(nines[-1]) + 1)]
    axes.set_xticks(marks, [f"{100 - 100 / 10**mark:.8g}" for mark in marks])
    axes.set(title="Whole chunks", xlabel="percentile", ylabel="µs", yscale="log")


def _nodes(axes: Axes, report: Report) -> None:
    nodes = report["nodes"]
    rows = range(len(nodes))
    for key, label, marker in (
        ("p50_us", "p50", "o"),
        ("p99_us", "p99", "s"),
        ("p999_us", "p99.9", "^"),
        ("max_us", "max", "x"),
    ):
        axes.plot([node[key] for node in nodes.values()], rows, marker, label=label)
    axes.set_yticks(rows, [printable(name)[:30] for name in nodes], parse_math=False)
    axes.invert_yaxis()
    axes.set(title="Nodes", xlabel="µs a chunk", xscale="log")


def _sweep(axes: Axes, report: Report) -> None:
    sizes = [trial["chunk"] for trial in report["sweep"]]
    for key, label in (("p999_us", "p99.9 compute"), ("total_us", "with buffering")):
        axes.plot(sizes, [trial[key] for trial in report["sweep"]], "o-", label=label)
    if "budget_us" in report:
        axes.axhline(report["budget_us"], color="tab:red", linestyle="--", label="budget")
    if best := report.get("recommended_chunk"):
        axes.axvline(best, color="tab:green", linestyle=":", label=f"recommended: {best}")
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(title="Chunk sizes", xlabel="samples a chunk", ylabel="µs", yscale="log")
