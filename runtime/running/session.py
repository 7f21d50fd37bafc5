"""One run from start to end: opens what it needs in the right order, and closes it again."""

import contextlib
import gc
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from runtime.disk.locks import lock_file
from runtime.engine.backends import HOST, Backend
from runtime.engine.engine import Engine
from runtime.engine.schedule import Schedule
from runtime.errors import InputError, SpikelineError, notice
from runtime.graph.plan import Plan, fused, make_plan
from runtime.graph.trainings import check_models
from runtime.graph.validation import Graph
from runtime.io.feed import at_graph_rate, first_ticks, in_chunks, in_pieces
from runtime.io.opening import open_source
from runtime.io.output_file import LogFile, OutputFile
from runtime.io.source import Gap, Samples, Source
from runtime.outages import OutageLog
from runtime.quantities import counted
from runtime.running import privileges
from runtime.running.checkpoints import Checkpoint, read_checkpoint
from runtime.running.destinations import Destinations, Watcher
from runtime.running.inbox import Inbox, Limits
from runtime.running.log_files import check_replay, logged_ticks
from runtime.running.metrics import serve_metrics
from runtime.running.monitor import Monitor
from runtime.running.notices import notices_in_background
from runtime.running.options import Options
from runtime.running.outbox import Outbox, ThreadedOutbox
from runtime.running.outlets import OutletOpener, check_files, claim_files
from runtime.running.recovery import Checkpointer, InputDigest, after_checkpoint
from runtime.running.runner import Runner
from runtime.running.stop_signals import Stop

USUAL_TIMEOUT = 10.0
STOP_LIMIT = 9.0  # seconds from a signal to the end; Docker kills after 10


@contextlib.contextmanager
def open_session(
    graph: Graph, options: Options, stop: Stop, backend: Backend = HOST
) -> Iterator["Session"]:
    """Kernels compile here, before the source opens and its samples pile up."""
    plan = make_plan(graph)
    if not backend.is_host:
        backend.describe(plan)
        if options.checkpoint or options.resume:
            raise InputError("checkpoints need --backend host: the state is not the host's to save")
        if options.scope:
            raise InputError("--view needs --backend host: it looks into the host's buffers")
    check_models(graph, backend.identity)
    check_files(graph, options)
    if backend.is_host:
        schedule = Schedule(plan if options.scope else fused(plan))  # the scope draws every spike
        yield Session(plan, Runner(Engine(schedule), schedule), options, stop)
    else:
        with backend.open(plan) as processor:
            yield Session(plan, Runner(processor, None), options, stop)


class Session:
    def __init__(self, plan: Plan, runner: Runner, options: Options, stop: Stop) -> None:
        self.runner = runner
        self.monitor = Monitor(plan, runner)
        self._plan, self._options, self._stop = plan, options, stop

    def run(self) -> None:
        options, monitor = self._options, self.monitor
        self._stop.limit = STOP_LIMIT
        with contextlib.ExitStack() as stack:
            # Before the source, since opening a port resets many boards.
            files: dict[Path, OutputFile] = {}
            claim_files(options, stack, files, create=False)
            if options.checkpoint:
                _claim_checkpoint(options.checkpoint, stack)
            if options.learn:  # a checkpoint then says how far the learning has come
                self.runner.learn_until(round(options.learn * self._plan.graph.input.rate))
            resumed = self._resume()
            if options.metrics:
                stack.enter_context(serve_metrics(options.metrics, monitor))
            scope = None
            if options.scope and self.runner.schedule:  # before it could inherit the priority
                scope = options.scope(self.runner.schedule, monitor.faults)
                stack.callback(scope.close)
            if options.priority:
                privileges.raise_priority(options.priority)
            request = replace(options.request, timeout=options.timeout)
            source = options.opened or stack.enter_context(open_source(options.address, request))
            monitor.source = source
            if scope:
                notice(f"the scope is at {scope.url}")
                if not (source.live or options.realtime):
                    notice(f"--view plays {source.name} in real time")
                    options = self._options = replace(options, realtime=True)
            logs = [f for p, f in files.items() if isinstance(f, LogFile) and p != options.record]
            if not source.live:
                check_replay(logs, resumed)
            elif resumed:
                resumed = self._past_logs(logs, resumed, source)
            seen = InputDigest()
            blocks = self._blocks(source, seen, resumed)
            # Only now, so that a wrong input leaves the last run's output as it is.
            opener = OutletOpener(self._plan, options, source, self._stop)
            claim_files(options, stack, files, create=True)
            if opener.threaded:
                stack.enter_context(notices_in_background(self._stop))
            monitor.to = to = stack.enter_context(contextlib.closing(opener.to))
            opener.open(files, resumed)
            self._add_displays(opener, source, scope)
            self._add_checkpointer(opener, source, seen)
            self._stream(stack, source, blocks, to)
        self._require_all_written(source, to)

    def _add_displays(self, opener: OutletOpener, source: Source, scope: Watcher | None) -> None:
        if view := self._options.view:
            sink = view(source, opener.request, self.runner.account)
            opener.add_display("the live view", sink, waits=True)
        if scope:
            opener.add_display("the scope", scope, waits=False)
            opener.to.watcher = scope

    def _add_checkpointer(self, opener: OutletOpener, source: Source, seen: InputDigest) -> None:
        path, every = self._options.checkpoint, self._options.checkpoint_every
        if path and (schedule := self.runner.schedule):
            to = opener.to
            waits = any(isinstance(each.outbox, ThreadedOutbox) for each in to.outlets)
            outbox = ThreadedOutbox(str(path), self._stop) if opener.threaded or waits else Outbox()
            to.checkpointer = Checkpointer(
                path, every, schedule, to.outlets, to.changes, seen, outbox, live=source.live
            )

    def _stream(
        self,
        stack: contextlib.ExitStack,
        source: Source,
        blocks: Iterable[Samples | Gap],
        to: Destinations,
    ) -> None:
        options, runner, monitor = self._options, self.runner, self.monitor
        chunks, inbox = self._chunks(stack, source, blocks)
        runner.pulse, runner.dates_results = monitor.pulse, options.wall_clock
        if source.live:
            runner.gap_log = OutageLog(source.name)
        if inbox:
            monitor.inbox, inbox.on_idle = inbox, partial(runner.idle, to)
            # The longest that a busy reader or writer can keep the engine waiting.
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(2e-4)
        if options.cpu is not None:
            privileges.pin_to(options.cpu)
        if options.lock_memory:
            privileges.lock_memory()
        gc.freeze()
        stack.callback(gc.unfreeze)
        monitor.supervisor.send("READY=1")
        stack.callback(monitor.supervisor.send, "STOPPING=1")
        runner.run(chunks, to, self._stop, inbox)

    def _require_all_written(self, source: Source, to: Destinations) -> None:
        """A script that fed the run to its end must not take part of the results for all."""
        if source.live and not (source.paced or self._stop.requested or self._options.resume):
            outlets = [outlet for outlet in to.outlets if not outlet.is_display]
            if missed := sum(outlet.outbox.counters["missed_results"] for outlet in outlets):
                raise SpikelineError(
                    f"{counted(missed, 'results were missed')} by an output that stalled; "
                    "with --overrun block, the run waits for it"
                )

    def _resume(self) -> Checkpoint | None:
        path, graph = self._options.resume, self._plan.graph
        if path is None:
            return None
        if path == self._options.checkpoint and not path.exists():
            notice(f"{path} does not exist yet: starting from the beginning")
            return None
        checkpoint = read_checkpoint(path, graph)
        self.runner.resume(checkpoint)
        notice(f"resuming at {checkpoint.tick / graph.input.rate:g} s")
        return checkpoint

    def _past_logs(self, logs: list[LogFile], resumed: Checkpoint, source: Source) -> Checkpoint:
        """After a kill they are ahead of the checkpoint, and no time may come in them twice."""
        graph, rate = self._plan.graph, self._plan.graph.input.rate
        if not (logged := logged_ticks(logs, resumed, rate)):
            return resumed
        # A frame is stamped at the end of its last sample, and other records at the start.
        logged += any(self._plan.stream(name).kind != "frames" for name in graph.outputs)
        if (ahead := logged - resumed.tick) <= 0:
            return resumed
        self.runner.pass_over(ahead)
        self.runner.account.losses["gaps"] += not source.paced  # a device's outage follows
        notice(f"the last run wrote results after its checkpoint: going on at {logged / rate:g} s")
        return resumed.model_copy(update={"tick": logged, "time": resumed.time + ahead / rate})

    def _blocks(
        self, source: Source, seen: InputDigest, resumed: Checkpoint | None
    ) -> Iterable[Samples | Gap]:
        graph_input, seconds = self._plan.graph.input, self._options.request.duration
        blocks, every = at_graph_rate(source, graph_input), self._options.checkpoint_every
        if not source.live:
            blocks = seen.watch(blocks)
        done = resumed.tick if resumed and not source.live else 0
        if resumed and not source.live:
            blocks = after_checkpoint(blocks, source, resumed, graph_input.rate, every)
        if seconds and round(seconds * graph_input.rate) < done:
            notice("nothing is left to do: --duration counts from the start of the recording")
        if seconds:
            blocks = first_ticks(blocks, max(round(seconds * graph_input.rate) - done, 0))
        if resumed and source.live:
            blocks = after_checkpoint(blocks, source, resumed, graph_input.rate, every)
        return blocks

    def _chunks(
        self, stack: contextlib.ExitStack, source: Source, blocks: Iterable[Samples | Gap]
    ) -> tuple[Iterable[Samples | Gap], Inbox | None]:
        options, block = self._options, self._plan.block
        size = min(options.chunk, block) if options.chunk else None
        pace = options.realtime and not source.paced
        if not (pace or source.live):
            return in_chunks(blocks, size or block), None
        timeout = options.timeout or (USUAL_TIMEOUT if source.paced else None)
        overrun = options.overrun or ("drop" if source.paced else "block")
        inbox = Inbox(
            source, Limits(options.queue, overrun, timeout), self.runner.account, self._stop
        )
        stack.callback(inbox.close)
        if pace:
            size = size or min(max(round(self._plan.graph.input.rate / 100), 1), block)
        inbox.start(in_chunks(blocks, size) if pace and size else blocks, pace=pace)
        return (in_chunks(inbox, size) if size else in_pieces(inbox, block)), inbox


def _claim_checkpoint(path: Path, stack: contextlib.ExitStack) -> None:
    """The checkpoint is replaced at each save, so the lock is on a file beside it."""
    real = path.resolve()
    try:
        real.parent.mkdir(parents=True, exist_ok=True)
        stack.enter_context(lock_file(real.with_name(f".{real.name}.lock"), path))
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from None
