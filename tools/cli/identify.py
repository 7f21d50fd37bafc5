"""`runtime identify`."""

import json
import math
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from runtime.errors import InputError
from tools.cli.options import (
    AsJson,
    GraphName,
    Settings,
    SourceOptions,
    graph_with,
    option,
    quantity,
)
from tools.tables import table


def identify(
    graph_name: GraphName,
    inputs: Annotated[list[str], option("SOURCE", "What was played; may be repeated.", "--input")],
    spikes: Annotated[list[Path], option("FILE", "The answer to each --input.")],
    out: Annotated[Path, option("DIR", "For the graph with the weights found.")],
    node: Annotated[
        str | None, typer.Option(help="Whose spikes; the last lif or tem by default.")
    ] = None,
    fit: Annotated[
        Literal["weights", "gains", "targets"],
        typer.Option(
            help="For a lif: its weights, a gain on each neuron's, or any that give the spikes."
        ),
    ] = "weights",
    period: Annotated[float | None, quantity("time", "Two layers: the filter's period.")] = None,
    harmonics: Annotated[
        int | None, typer.Option(min=1, help="Two layers: those that it passes.")
    ] = None,
    as_json: AsJson = False,
    settings: Settings = None,
    *,
    reading: SourceOptions,
) -> None:
    """Recover a layer's weights from its input and its spike times."""
    from runtime.parallel import one_blas_thread
    from tools.identification import layers
    from tools.identification.evidence import Evidence
    from tools.training.saving import check_destination, save_graph

    if len(inputs) != len(spikes):
        raise InputError(f"give one --spikes for each --input, not {len(spikes)} for {len(inputs)}")
    graph = graph_with(graph_name, settings)
    check_destination(graph, out)
    name = layers.spiking_node(graph, node)
    evidence = Evidence(list(zip(inputs, spikes, strict=True)), reading.request(graph))
    with one_blas_thread():
        if graph.nodes[name].type == "lif":
            found = layers.identify_lif(graph, name, evidence, fit)
        elif fit != "weights":
            raise InputError(f"--fit {fit} is for a lif, and '{name}' is a tem")
        else:
            found = layers.identify_tem(graph, name, evidence, period, harmonics)
    path = save_graph(graph.changed(found.settings), out)

    keys = {key: key for key in ("constraints", "rank", "condition", "residual")}
    keys["doubt"] = "uncertainty"
    report: dict[str, dict[str, Any]] = {
        subject: {
            key: None if math.isnan(value := getattr(s, field)) else value
            for key, field in keys.items()
        }
        | ({"gain": float(s.weights[0])} if fit == "gains" else {})
        for subject, s in found.solutions.items()
    }
    rows = [
        [subject, *("-" if x is None else f"{x:.5g}" for x in row.values())]
        for subject, row in report.items()
    ]
    print(json.dumps(report) if as_json else table([["", *next(iter(report.values()))], *rows]))
    print(f"wrote {path}", file=sys.stderr)
