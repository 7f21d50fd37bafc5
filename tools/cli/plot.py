"""`runtime plot`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from runtime.errors import InputError
from tools.cli.options import (
    BackendOptions,
    Input,
    Settings,
    SourceOptions,
    flag,
    graph_with,
    option,
    quantity,
)


def plot(
    graph_name: Annotated[
        str | None, typer.Argument(metavar="[GRAPH]", help="A graph, or a recording to draw alone.")
    ] = None,
    out: Annotated[
        Path | None, option("FILE", "A .png, .svg or .pdf; by default a new GRAPH.png here.")
    ] = None,
    address: Input = None,
    duration: Annotated[
        float | None, quantity("time", "By default all of a file, or some seconds of a stream.")
    ] = None,
    graph_only: Annotated[bool, flag("--graph-only", "Run nothing.")] = False,
    settings: Settings = None,
    *,
    reading: SourceOptions,
    where: BackendOptions,
) -> None:
    """Draw a graph, and a run's signal, spikes and answers on one time axis."""
    from runtime.io.opening import input_address
    from tools.api.plotting import write_plot

    if graph_name and not address and _is_recording(graph_name):
        graph_name, address = None, graph_name
    if not graph_name and (not address or settings or graph_only):
        raise InputError("give a graph, or only a recording")
    if graph_only and (address or duration):
        raise InputError("--graph-only runs nothing, so it takes no --input or --duration")
    graph = graph_with(graph_name, settings) if graph_name else None
    if graph and not graph_only and (duration or graph.input.source):
        address = input_address(graph, address)
    out = write_plot(graph, address or "", reading.request(graph, duration), where.find(), out)
    print(f"wrote {out}", file=sys.stderr)


def _is_recording(name: str) -> bool:
    path = Path(name)
    return path.is_file() and path.suffix.lower() not in ("", ".yaml", ".yml")
