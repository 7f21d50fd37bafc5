"""`runtime check`."""

import json
from typing import TYPE_CHECKING, Any

from tools.cli.options import (
    AsJson,
    BackendName,
    BatchBound,
    Calibration,
    Device,
    GraphName,
    Settings,
    graph_with,
    on_backend,
)
from tools.cli.tables import table

if TYPE_CHECKING:
    from runtime.plan import Plan


def check(
    graph_name: GraphName,
    as_json: AsJson = False,
    settings: Settings = None,
    backend: BackendName = "host",
    device: Device = None,
    calibration: Calibration = None,
    batch: BatchBound = None,
) -> None:
    """Validate a graph, and print its streams, memory and worst-case delay."""
    from runtime.plan import make_plan, report_stale_models

    plan = make_plan(
        on_backend(graph_with(graph_name, settings), backend, device, calibration, batch)
    )
    placed = plan.graph.file.backend.describe(plan) if plan.graph.file.backend else None
    report_stale_models(plan.graph)
    report = _report(plan) | ({"backend": placed[0]} if placed else {})
    print(json.dumps(report) if as_json else _text(report) + (f"\n\n{placed[1]}" if placed else ""))


def _report(plan: "Plan") -> dict[str, Any]:
    graph = plan.graph
    nodes = {
        name: {
            "type": graph.nodes[name].type if name in graph.nodes else "",
            "in": list(graph.nodes[name].inputs) if name in graph.nodes else [],
            "stream": plan.stream(name).kind,
            "width": plan.stream(name).width,
            "bytes": plan.bytes_of(name),
            "delay_s": plan.steps[at].delay,
        }
        for name, at in plan.position.items()
    }
    return {
        "rate": graph.input.rate,
        "channels": graph.input.channels,
        "nodes": nodes,
        "outputs": list(graph.outputs),
        "block": plan.block,
        "bytes": sum(map(plan.bytes_of, plan.position)),
        "fixed_bytes": sum(step.fixed_bytes() for step in plan.steps),
        "delay_s": plan.delay(),
    }


def _text(report: dict[str, Any]) -> str:
    from runtime.memory import format_bytes
    from runtime.quantities import format_time

    rows = [("node", "type", "in", "gives", "memory", "delay so far")] + [
        (
            name,
            node["type"],
            ", ".join(node["in"]),
            f"{node['stream']} × {node['width']}",
            format_bytes(node["bytes"]),
            format_time(node["delay_s"]),
        )
        for name, node in report["nodes"].items()
    ]
    return (
        f"{table(rows, left=4)}\n\n"
        f"rate: {report['rate']:g} Hz\n"
        f"memory: {report['bytes']:,} bytes, fixed at load ({format_bytes(report['fixed_bytes'])} "
        f"of tables and state; the rest holds the worst case of {report['block']} ticks)\n"
        f"worst-case algorithmic delay: {format_time(report['delay_s'])}"
    )
