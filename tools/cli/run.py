"""`runtime run`."""

import contextlib
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from runtime.errors import InputError
from runtime.running.stop_signals import stop_on_signals
from tools.api.arguments import positive
from tools.cli.log_options import LogOptions, byte_count
from tools.cli.options import (
    BackendOptions,
    Cpu,
    Duration,
    GraphName,
    Input,
    Priority,
    Settings,
    SourceOptions,
    Timeout,
    converted,
    flag,
    graph_with,
    option,
    quantity,
)

if TYPE_CHECKING:
    from runtime.running.options import OpenScope, View
    from runtime.running.session import Session


def _hold(name: str, text: str) -> float | None:
    return positive(name, text, "time", or_zero=True)


@dataclass(frozen=True)
class LiveOptions:
    """Those that the run's `Options` take as they are."""

    chunk: Annotated[int | None, option("N", "Samples in each engine call.", min=1)] = None
    realtime: Annotated[bool, flag("--realtime", "Go at the sensor's pace.")] = False
    learn: Annotated[
        float | None, quantity("time", "A detector takes the stream's first TIME for its normal.")
    ] = None
    changes: Annotated[
        bool, flag("--changes", "Write a decision only when the label has changed.")
    ] = False
    hold: Annotated[
        float | None,
        converted("TIME", "With --changes: how long a label must hold first (500ms).", _hold),
    ] = None
    wall_clock: Annotated[
        bool, flag("--wall-clock", "Add the time in UTC to JSON and CSV records.")
    ] = False
    record: Annotated[Path | None, option("FILE.spk", "Also save the input, to replay.")] = None
    checkpoint: Annotated[Path | None, option("FILE", "Save the state here, now and then.")] = None
    checkpoint_every: Annotated[float, quantity("time", "How often, by the wall clock (5s).")] = 5
    resume: Annotated[Path | None, option("FILE", "Go on from this checkpoint.")] = None
    overrun: Annotated[
        Literal["block", "drop", "stop"] | None,
        typer.Option(help="When the queue is full; by default drop for a device, else block."),
    ] = None
    queue: Annotated[float, quantity("time", "How much signal the input queue holds (2s).")] = 2
    backlog: Annotated[
        int, converted("SIZE", "How much waits for each stalled output (4MB).", byte_count)
    ] = 4_000_000
    timeout: Timeout = None
    metrics: Annotated[str | None, option("[HOST:]PORT", "Serve health to Prometheus.")] = None
    cpu: Cpu = None
    priority: Priority = None
    lock_memory: Annotated[bool, flag("--lock-memory", "Never swap.")] = False


def run(
    graph_name: GraphName,
    address: Input = None,
    outputs: Annotated[
        list[str] | None,
        option(
            "SINK",
            "- (stdout), FILE.jsonl, .csv or .spk, serial:PORT, lsl:NAME or mqtt://HOST/TOPIC.",
            "--output",
        ),
    ] = None,
    duration: Duration = None,
    settings: Settings = None,
    view: Annotated[bool, flag("--view", "Serve a live scope to a browser.")] = False,
    view_port: Annotated[
        int | None, option("N", "The scope's port; by default a free one.", min=1, max=65535)
    ] = None,
    *,
    reading: SourceOptions,
    live: LiveOptions,
    logs: LogOptions,
    where: BackendOptions,
) -> None:
    """Stream a source through a graph: a live view on a terminal, JSON Lines in a pipe."""
    with stop_on_signals() as stop:
        from runtime.graph.plan import make_plan
        from runtime.io.opening import input_address
        from runtime.running.options import Options
        from runtime.running.session import open_session

        if live.hold is not None and not live.changes:
            raise InputError("--hold goes with --changes")
        graph, backend = graph_with(graph_name, settings), where.find()
        if not (address or graph.input.source):
            make_plan(graph)  # a fault in the graph comes first
        live_view = not outputs and sys.stdout.isatty()
        options = Options(
            input_address(graph, address),
            reading.request(graph, duration),
            outputs=outputs or ([] if live_view else ["-"]),
            view=view_of(graph_name) if live_view else None,
            scope=_scope_of(graph_name, view_port) if view or view_port else None,
            rotation=logs.rotation(),
            **vars(live),
        )
        with open_session(graph, options, stop, backend) as session:
            run_and_sum_up(session)


def view_of(title: str) -> "View":
    from tools.cli.live_view import LiveView

    return lambda source, request, account: LiveView(f"{title} ← {source.name}", request, account)


def _scope_of(title: str, port: int | None) -> "OpenScope":
    from tools.scope.live import Scope

    return partial(Scope, title, port or 0)


def run_and_sum_up(session: "Session") -> None:
    try:
        with contextlib.suppress(BrokenPipeError):
            session.run()
    except BaseException:
        if session.runner.account.samples:
            print(*session.monitor.summary(), sep="\n", file=sys.stderr)
        raise
    print(*session.monitor.summary(), sep="\n", file=sys.stderr)
