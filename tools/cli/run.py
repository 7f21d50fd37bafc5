"""`runtime run`."""

import contextlib
import gc
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from runtime.errors import InputError
from tools.cli.options import (
    Columns,
    GraphName,
    Rate,
    Settings,
    graph_with,
    positive,
    source_request,
)

if TYPE_CHECKING:
    from runtime.runner import Runner


def run(
    graph_name: GraphName,
    address: Annotated[
        str | None,
        typer.Option(
            "--input", metavar="SOURCE", help="A WAV, FLAC, CSV or NPY file, or demo:NAME."
        ),
    ] = None,
    output: Annotated[
        str | None, typer.Option(metavar="SINK", help="A file for JSON Lines, or - for stdout.")
    ] = None,
    chunk: Annotated[int | None, typer.Option(min=1, help="Samples in each engine call.")] = None,
    duration: Annotated[
        str | None, typer.Option(metavar="TIME", help="Stop after this much signal, such as 10s.")
    ] = None,
    realtime: Annotated[bool, typer.Option("--realtime", help="Go at the sensor's pace.")] = False,
    settings: Settings = None,
    columns: Columns = None,
    rate: Rate = None,
) -> None:
    """Stream a source through a graph: a live view on a terminal, JSON Lines in a pipe."""
    from runtime.io.feed import at_graph_rate, first_ticks, in_chunks
    from runtime.io.opening import open_sink, open_source
    from runtime.io.sink import Sink, SinkRequest
    from runtime.plan import make_plan, report_stale_models
    from runtime.runner import Runner
    from runtime.schedule import Schedule

    seconds = positive("--duration", duration, "time")
    graph = graph_with(graph_name, settings)
    plan = make_plan(graph)
    report_stale_models(graph)
    folder = Path() if address else graph.file.folder
    address = address or graph.input.source
    if not address:
        raise graph.file.error(("input",), "the graph names no source; give one with --input")
    if output and Path(output).exists():
        for read in (folder / address, graph.file.path):
            if read and read.exists() and read.samefile(output):
                raise InputError(f"{output}: --output would overwrite the input")
    request = source_request(graph, columns, rate, seconds)
    runner = Runner(Schedule(plan))

    with open_source(address, request, folder) as source:
        blocks = at_graph_rate(source, graph.input)
        if seconds:
            blocks = first_ticks(blocks, round(seconds * graph.input.rate))
        usual = max(round(graph.input.rate / 100), 1) if realtime else plan.block
        sink_request = SinkRequest(
            {name: plan.stream(name) for name in graph.outputs}, source.truth
        )
        sink: Sink
        if output is None and sys.stdout.isatty():
            from tools.cli.live_view import LiveView

            sink = LiveView(f"{graph_name} ← {source.name}", sink_request, runner.account)
        else:
            sink = open_sink(output or "-", sink_request)
        gc.freeze()
        with contextlib.suppress(BrokenPipeError), contextlib.closing(sink):
            runner.run(in_chunks(blocks, min(chunk or usual, plan.block)), sink, realtime=realtime)
    _summarise(runner)


def _summarise(runner: "Runner") -> None:
    account = runner.account
    line = (
        f"{account.samples:,} samples ({account.seconds:.6g} s), "
        f"processed at {account.realtime_factor:,.0f} × real time"
    )
    print(line, *runner.troubles(), sep="\n", file=sys.stderr)
