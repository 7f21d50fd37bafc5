"""A profile as plain data, and as text."""

from typing import Any

from runtime.graph.plan import Plan
from runtime.memory import format_bytes
from runtime.quantities import counted
from tools.profiling import budget, neurobench
from tools.profiling.chunk_timing import ChunkTimes
from tools.profiling.durations import format_us
from tools.profiling.machine import machine, resident_bytes
from tools.profiling.node_timing import NodeTimes
from tools.tables import printable, table

JSON_VERSION = 1
Report = dict[str, Any]
_COLUMNS = {"p50_us": "p50 µs", "p99_us": "p99 µs", "p999_us": "p99.9 µs", "max_us": "max µs"}


def figures(plan: Plan, chunks: ChunkTimes, nodes: NodeTimes, added_delay: float = 0.0) -> Report:
    seconds = chunks.compute.count * chunks.period / 1e9
    compute = chunks.compute.summary()
    delay = {
        "buffering_us": chunks.period / 1e3,
        "algorithm_us": (plan.delay() + added_delay) * 1e6,
        "compute_us": compute["p999_us"],
    }
    return {
        "chunks": chunks.compute.count,
        "duration_s": seconds,
        **chunks.latency.summary(),
        "deadline_misses": chunks.misses,
        "realtime_factor": chunks.realtime_factor,
        "compute": compute,
        "delay": delay,
        "nodes": {
            name: {
                **durations.summary(),
                "spikes_per_second": nodes.spikes.get(name, 0) / seconds,
                "stream": plan.stream(name).kind,
                "bytes": plan.bytes_of(name),
            }
            for name, durations in nodes.durations.items()
        },
        "memory": {
            "planned_bytes": sum(map(plan.bytes_of, plan.position)),
            "resident_bytes": resident_bytes(),
        },
        "machine": machine(),
    }


def title(report: Report) -> str:
    pace = "paced" if report["realtime"] else "unpaced"
    return printable(
        f"{report['graph']} ← {report['input']}: {counted(report['chunks'], 'chunks')} of "
        f"{report['chunk']:,} at {report['rate']:g} Hz, {pace}"
    )


def as_text(report: Report) -> str:
    parts = [title(report), _times(report), _totals(report)]
    parts.append(neurobench.as_text(report["neurobench"]))
    if "sweep" in report:
        parts.append(_sweep(report))
    if report.get("recommended_chunk"):
        parts.append(budget.as_text(report))
    return "\n\n".join(parts)


def _cells(times: Report) -> list[str]:
    return [f"{times[key]:,.1f}" for key in _COLUMNS]


def _times(report: Report) -> str:
    rows = [["node", *_COLUMNS.values(), "spikes/s"]]
    for name, node in report["nodes"].items():
        spikes = f"{node['spikes_per_second']:,.0f}" if node["stream"] == "spikes" else ""
        rows.append([name, *_cells(node), spikes])
    rows += [[""] * len(rows[0]), ["whole chunk", *_cells(report["compute"]), ""]]
    if report["realtime"]:
        rows.append(["from when due", *_cells(report), ""])
    return table(rows)


def _totals(report: Report) -> str:
    delay, memory = report["delay"], report["memory"]
    share = 100 * delay["compute_us"] / delay["buffering_us"]
    resident = memory["resident_bytes"]
    return (
        f"delay: {format_us(delay['buffering_us'])} buffering + {format_us(delay['algorithm_us'])} "
        f"algorithm + {format_us(delay['compute_us'])} compute (p99.9; {share:.2f} % of a chunk)\n"
        f"deadline misses: {report['deadline_misses']:,} of {report['chunks']:,}\n"
        f"speed: {report['realtime_factor']:,.1f} × real time\n"
        f"memory: {format_bytes(memory['planned_bytes'])} planned"
        + (f", {format_bytes(resident)} resident in the whole process" if resident else "")
        + f"\nmachine: {report['machine']}"
    )


def _sweep(report: Report) -> str:
    header = ["chunk", *_COLUMNS.values(), "buffering", "+ p99.9", "× real time"]
    rows = [
        [
            trial["chunk"],
            *_cells(trial),
            format_us(trial["buffering_us"]),
            format_us(trial["total_us"]),
            f"{trial['realtime_factor']:,.1f}",
        ]
        for trial in report["sweep"]
    ]
    return "Unpaced, by chunk size\n" + table([header, *rows], left=0)
