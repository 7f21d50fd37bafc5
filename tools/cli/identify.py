"""`runtime identify`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Literal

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
    from tools.api import identifying
    from tools.identification.evidence import Evidence

    if len(inputs) != len(spikes):
        raise InputError(f"give one --spikes for each --input, not {len(spikes)} for {len(inputs)}")
    graph = graph_with(graph_name, settings)
    evidence = Evidence(list(zip(inputs, spikes, strict=True)), reading.request(graph))
    path, solutions = identifying.identify(graph, evidence, out, node, fit, period, harmonics)
    report = {name: each.figures(gain=fit == "gains") for name, each in solutions.items()}
    rows = [
        [subject, *("-" if x is None else f"{x:.5g}" for x in row.values())]
        for subject, row in report.items()
    ]
    print(json.dumps(report) if as_json else table([["", *next(iter(report.values()))], *rows]))
    print(f"wrote {path}", file=sys.stderr)
