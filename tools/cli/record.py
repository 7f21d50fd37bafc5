"""`runtime record`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from runtime.errors import InputError
from runtime.running.stop_signals import stop_on_signals
from tools.cli.log_options import LogOptions
from tools.cli.options import Duration, Input, Settings, SourceOptions, Timeout, graph_with, option
from tools.cli.run import run_and_sum_up, view_of

_TAKE_SECONDS = 5.0


def record(
    out: Annotated[Path, option("PATH", "A new FILE.spk, or with --labels a folder.")],
    graph_name: Annotated[
        str | None,
        typer.Argument(
            metavar="[GRAPH]", help="Gives the rate and channels; it need not be trained."
        ),
    ] = None,
    address: Input = None,
    duration: Duration = None,
    labels: Annotated[
        str | None, option("A,B", "Record takes of each in turn, of 5 s by default.")
    ] = None,
    takes: Annotated[int, typer.Option(min=1, help="With --labels: how many of each.")] = 5,
    countdown: Annotated[int, typer.Option(min=0, help="Seconds before each take.")] = 3,
    test_share: Annotated[
        float, typer.Option(min=0, max=1, help="The share of takes that is kept for testing.")
    ] = 0.2,
    channels: Annotated[
        int | None, typer.Option(min=1, help="Without a graph: how many; by default, all.")
    ] = None,
    settings: Settings = None,
    timeout: Timeout = None,
    *,
    reading: SourceOptions,
    logs: LogOptions,
) -> None:
    """Save a stream, gaps and all, or labelled takes for `train` to learn from."""
    with stop_on_signals() as stop:
        from runtime.running.session import open_session
        from tools.data.listening import input_to_record
        from tools.data.take_recorder import Takes, record_takes

        graph = graph_with(graph_name, settings) if graph_name else None
        request = replace(reading.request(graph, duration), timeout=timeout)
        request = replace(request, channels=request.channels or channels or 0)
        if labels is not None:
            if logs != LogOptions():
                raise InputError("--rotate and --keep are for one long recording, not for --labels")
            names = [*dict.fromkeys(label.strip() for label in labels.split(","))]
            wanted = Takes(out, names, takes, duration or _TAKE_SECONDS, countdown, test_share)
            record_takes(wanted, graph, address, request)
            return
        with input_to_record(graph, address, request) as (graph, options):
            view = view_of(str(out)) if sys.stdout.isatty() else None
            options = replace(options, record=out, view=view, rotation=logs.rotation())
            with open_session(graph, options, stop) as session:
                run_and_sum_up(session)
