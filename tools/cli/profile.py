"""`runtime profile`."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from runtime.disk.files import write_file
from runtime.errors import InputError, SpikelineError
from tools.cli.options import (
    AsJson,
    BackendOptions,
    Core,
    Cpu,
    GraphName,
    Input,
    Priority,
    Settings,
    SourceOptions,
    flag,
    graph_with,
    option,
    quantity,
)


@dataclass(frozen=True)
class TimingOptions:
    realtime: Annotated[
        bool, flag("--realtime", "Go at the sensor's pace, and time from when due.")
    ] = False
    budget: Annotated[
        float | None, quantity("time", "Find a chunk that meets this delay at the sensor's pace.")
    ] = None
    sweep: Annotated[bool, flag("--sweep", "Also try other chunk sizes.")] = False
    cpu: Cpu = None
    priority: Priority = None


def profile(
    graph_name: GraphName,
    address: Input = None,
    chunk: Annotated[
        int | None,
        typer.Option(min=1, help="Samples in each call: 32, or what --budget recommends."),
    ] = None,
    duration: Annotated[float, quantity("time", "How much signal to time (5s).")] = 5,
    plot: Annotated[Path | None, option("FILE.png", "Draw the times.")] = None,
    trace: Annotated[Path | None, option("FILE.json", "Write a trace for Perfetto.")] = None,
    clock: Annotated[
        float | None, quantity("frequency", "With --backend mcu: the duty cycle's clock, or 64MHz.")
    ] = None,
    core: Core = None,
    as_json: AsJson = False,
    settings: Settings = None,
    *,
    timing: TimingOptions,
    reading: SourceOptions,
    where: BackendOptions,
) -> None:
    """Time each chunk and each node, and find a chunk size for a latency budget."""
    from runtime.graph.plan import checked_plan
    from tools.api.profiling import check_outputs, profile_firmware, profile_host, spooled
    from tools.pictures.rendering import rendered
    from tools.profiling import budget as budgets
    from tools.profiling import firmware_report
    from tools.profiling import report as reports
    from tools.profiling.trace import as_trace

    graph, backend = graph_with(graph_name, settings), where.find()
    if where.backend == "mcu":
        for name, value in (vars(timing) | {"plot": plot, "trace": trace}).items():
            if value is not None and value is not False:
                raise InputError(
                    f"--{name} times the host; with --backend mcu the board measures itself"
                )
    elif clock or core:
        name = "--clock" if clock else "--core"
        raise InputError(f"{name} is a microcontroller's: add --backend mcu --device qemu")
    check_outputs(graph, address, plot, trace)
    request, plan = reading.request(graph, duration), checked_plan(graph, backend.identity)
    placed = backend.describe(plan)[0]
    with spooled(plan, address, request) as spool:
        report = {"version": reports.JSON_VERSION, "graph": graph_name, "input": spool.name}
        report |= {"rate": spool.rate} | ({"backend": placed} if placed else {})
        if where.backend == "mcu":
            report |= profile_firmware(plan, backend, spool, chunk, clock, core)
            print(json.dumps(report) if as_json else firmware_report.as_text(report), flush=True)
            return
        measured, chunks, nodes = profile_host(plan, backend, spool, chunk, **vars(timing))
    report |= measured
    print(json.dumps(report) if as_json else reports.as_text(report), flush=True)
    if trace:
        write_file(trace, as_trace(chunks, nodes))
        print(f"wrote {trace}", file=sys.stderr)
    if plot:
        from tools.profiling.plot import draw

        write_file(plot, rendered(draw(report, chunks), plot.suffix))
        print(f"wrote {plot}", file=sys.stderr)
    if report.get("at_fault"):
        raise SpikelineError(budgets.as_text(report))
