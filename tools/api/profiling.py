"""Times a graph on the host, or has a microcontroller count its work."""

import contextlib
import itertools
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from firmware_bridge.typical_signal import noise_for
from runtime.engine.backends import Backend
from runtime.engine.schedule import Schedule
from runtime.errors import notice
from runtime.extras import import_extra
from runtime.graph.plan import Plan
from runtime.graph.validation import Graph
from runtime.io.feed import at_graph_rate, first_ticks
from runtime.io.opening import input_address, open_source
from runtime.io.overwriting import files_read
from runtime.io.source import SourceRequest
from runtime.quantities import counted
from runtime.running import privileges
from tools.api.arguments import check_output
from tools.pictures.rendering import PICTURES
from tools.profiling import budget as budgets
from tools.profiling import firmware_report, neurobench
from tools.profiling.chunk_timing import ChunkTimes, time_size, time_undisturbed
from tools.profiling.node_timing import NO_NODES, NodeTimes, time_nodes
from tools.profiling.report import Report, figures
from tools.profiling.spool import Spool

USUAL_CHUNK = 32
USUAL_CLOCK = 64e6


def check_outputs(graph: Graph, address: str | None, plot: Path | None, trace: Path | None) -> None:
    inputs = files_read(graph, address or (graph.input.source and input_address(graph)))
    if trace:
        check_output("--trace", trace, [".json"], inputs)
    if plot:
        check_output("--plot", plot, PICTURES, inputs)
        import_extra("matplotlib", "plot", "--plot")


@contextlib.contextmanager
def spooled(plan: Plan, address: str | None, request: SourceRequest) -> Iterator[Spool]:
    """The signal to time, read beforehand."""
    rows = plan.graph.input
    ticks = round((request.duration or 0) * rows.rate)
    with tempfile.TemporaryFile() as file:
        spool = Spool(file, address or rows.source or "noise", rows.rate, rows.channels)
        if address or rows.source:
            with open_source(input_address(plan.graph, address), request) as source:
                spool.fill(first_ticks(at_graph_rate(source, rows), ticks))
        else:
            notice(
                "the graph names no source, so it gets seeded noise; for your signal, use --input"
            )
            centre, noise = noise_for(plan)
            spool.fill(first_ticks(itertools.repeat((centre + noise).astype("float32")), ticks))
        yield spool


def profile_firmware(
    plan: Plan,
    backend: Backend,
    spool: Spool,
    chunk: int | None,
    clock: float | None,
    core: str | None,
) -> Report:
    chunk = chunk or USUAL_CHUNK
    measured = firmware_report.measure(backend, plan, spool, chunk, clock or USUAL_CLOCK, core)
    work = neurobench.measure(plan, spool.batches(chunk))
    return {"chunk": chunk, **measured, "neurobench": work}


def profile_host(
    plan: Plan,
    backend: Backend,
    spool: Spool,
    chunk: int | None,
    *,
    realtime: bool,
    budget: float | None,
    sweep: bool,
    cpu: int | None,
    priority: int | None,
) -> tuple[Report, ChunkTimes, NodeTimes]:
    with backend.open(plan) as engine:
        if cpu is not None:
            privileges.pin_to(cpu)
        swept: Report = {}
        limit, realtime = budget and budget * 1e6, realtime or bool(budget)
        if sweep or limit:
            largest = max(min(plan.block, spool.ticks), 1)
            unpaced = partial(time_size, engine, spool, least=budgets.CHUNKS)
            swept["sweep"] = budgets.sweep(unpaced, largest, limit)
        if priority:  # after the sweep, since Linux stalls a real-time task that never sleeps
            privileges.raise_priority(priority)
        timed_at = partial(time_size, engine, spool, paced=realtime)
        if limit:
            given = chunk and _within_block(chunk, plan)
            alone = partial(time_undisturbed, engine, spool)
            chunk, chunks, verdict = budgets.judge(limit, swept["sweep"], timed_at, alone, given)
            swept |= verdict
        else:
            chunks = timed_at(chunk := _within_block(chunk, plan))
        for fault in plan.warnings(engine.counters):
            notice(fault)
    # Nodes are timed one by one only on the host.
    is_placed = backend.describe(plan)[0]
    nodes = NO_NODES if is_placed else time_nodes(Schedule(plan), spool.batches(chunk))
    work = neurobench.measure(plan, spool.batches(chunk))
    report: Report = {"neurobench": work, "chunk": chunk, "realtime": realtime}
    report |= figures(plan, chunks, nodes, backend.delay(plan)) | swept
    if report["chunks"] < 1000:
        notice("with under 1,000 chunks, p99.9 is just the maximum; raise --duration")
    return report, chunks, nodes


def _within_block(chunk: int | None, plan: Plan) -> int:
    if chunk and chunk > plan.block:
        notice(
            f"this graph takes at most {counted(plan.block, 'samples')} at once, so that "
            "is the chunk"
        )
    return min(chunk or USUAL_CHUNK, plan.block)
