"""`runtime import`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from runtime.errors import InputError
from tools.cli import options as shared


def import_(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A NIR file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A folder for the graph.")],
    rate: Annotated[
        str | None, typer.Option(metavar="HZ", help="Ticks per second; NIR does not say.")
    ] = None,
    step: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="The file's step, if not 1/rate: 0.1ms for snnTorch."),
    ] = None,
    dynamics: Annotated[
        Literal["euler", "continuous"] | None,
        typer.Option(help="Step as training frameworks do (the default), or as NIR's equations."),
    ] = None,
    input_kind: Annotated[
        Literal["signal", "spikes"] | None,
        typer.Option(help="What the network reads; by default a signal."),
    ] = None,
) -> None:
    """Turn a NIR file into a graph."""
    from tools.exchange.nir_import import import_nir
    from tools.training.saving import GRAPH_FILE, check_destination, save_graph

    ticks = shared.positive("--rate", rate, "frequency")
    graph = import_nir(file, ticks, dynamics, input_kind, shared.positive("--step", step, "time"))
    check_destination(graph, out)
    if (out / GRAPH_FILE).exists():
        raise InputError(f"{out / GRAPH_FILE} exists; remove it, or choose another --out")
    path = save_graph(graph, out)
    command = f"runtime run {shlex.quote(str(out))} --input SOURCE"
    print(f"wrote {path}; run it with: {command}", file=sys.stderr)
