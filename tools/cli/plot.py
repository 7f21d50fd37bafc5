"""`runtime plot`."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from runtime.errors import InputError, notice
from runtime.running.stop_signals import stop_on_signals
from tools.api.arguments import address_of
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

_FORMATS = ("png", "svg", "pdf")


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
    from runtime.disk.files import check_file, unused_name, write_file
    from runtime.extras import import_extra
    from runtime.graph.untrained import untrained
    from runtime.io.opening import open_source
    from runtime.io.overwriting import files_read
    from runtime.io.source import Source
    from tools.api.plotting import name_of, run_for_picture
    from tools.data.listening import listening

    if graph_name and not address and _is_recording(graph_name):
        graph_name, address = None, graph_name
    if graph_name:
        graph = graph_with(graph_name, settings)
        title = name_of(graph)
    elif address and not (settings or graph_only):
        graph, title = None, Path(address).stem if Path(address).is_file() else "input"
    else:
        raise InputError("give a graph, or only a recording")
    out = out or unused_name(Path(f"{title}.png"))
    file_format = out.suffix.lower()[1:]
    if file_format not in _FORMATS or out.is_dir():
        raise InputError(f"--out {out}: give a file that ends in .png, .svg or .pdf")
    if graph_only and (address or duration):
        raise InputError("--graph-only runs nothing, so it takes no --input or --duration")
    with ExitStack() as stack:
        request = reading.request(graph, duration)
        source, folder, timeline = None, Path(), None
        if graph is None:
            source, graph = stack.enter_context(listening(str(address), request))
        elif not graph_only and (address or duration or graph.input.source):
            address, folder = address_of(graph, address)
        check_file(out, files_read(graph, address, folder))
        import_extra("matplotlib", "plot", "runtime plot")
        from tools.pictures import diagram, figure

        if waiting := untrained(graph):
            notice(f"untrained, so drawn dashed and not run: {', '.join(waiting)}")
        if address:

            def opener() -> Source:
                return source or open_source(address, request, folder)

            with stop_on_signals() as stop:
                timeline = run_for_picture(
                    graph, opener, duration, address, folder, where.find(), stop
                )
            if timeline is None:
                raise KeyboardInterrupt
            shown = Path(address).name if (folder / address).is_file() else address
            title = f"{title} ← {shown}" if graph_name else shown
    write_file(out, figure.draw(title, diagram.lay_out(graph), timeline, file_format))
    print(f"wrote {out}", file=sys.stderr)


def _is_recording(name: str) -> bool:
    path = Path(name)
    return path.is_file() and path.suffix.lower() not in ("", ".yaml", ".yml")
