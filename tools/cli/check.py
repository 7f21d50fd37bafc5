"""`runtime check`."""

import json
from typing import Any

from runtime.quantities import counted, format_time
from tools.cli.options import AsJson, BackendOptions, Core, GraphName, Settings, graph_with
from tools.tables import table


def check(
    graph_name: GraphName,
    as_json: AsJson = False,
    settings: Settings = None,
    core: Core = None,
    *,
    where: BackendOptions,
) -> None:
    """Validate a graph, and print its streams, memory, delay and cost on a microcontroller."""
    from tools.api.checking import check_graph

    report, sentence, about = check_graph(graph_with(graph_name, settings), where.find(), core)
    print(json.dumps(report) if as_json else f"{_text(report, sentence)}\n\n{about}".rstrip())


def _text(report: dict[str, Any], firmware: str) -> str:
    from runtime.memory import format_bytes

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
    text = (
        f"{table(rows, left=4)}\n\n"
        f"rate: {report['rate']:g} Hz\n"
        f"memory: {report['bytes']:,} bytes, fixed at load ({format_bytes(report['fixed_bytes'])} "
        "of tables and state; the rest holds the worst case of "
        f"{counted(report['block'], 'ticks')})\n"
        f"worst-case algorithmic delay: {format_time(report['delay_s'])}\n"
        f"C export: {firmware}"
    )
    if report["untrained"]:
        text += (
            f"\nuntrained: {', '.join(report['untrained'])}; the wiring is valid, and it runs "
            "after `runtime train`. Sizes count a readout as two classes"
        )
    if report["unsized"]:
        text += f", and leave out {', '.join(report['unsized'])}"
    return text
