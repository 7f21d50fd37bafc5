"""The sample path: chunks into the engine, and results handed on."""

import sys
import time
from collections.abc import Callable, Iterable, Mapping

from runtime.engine.backends import Learns, Processor
from runtime.engine.outputs import Output
from runtime.engine.schedule import Schedule
from runtime.errors import InputError, SpikelineError, notice
from runtime.io.sink import Dated
from runtime.io.source import Gap, Samples
from runtime.outages import OutageLog
from runtime.running.checkpoints import Checkpoint, restore
from runtime.running.destinations import Destinations
from runtime.running.health import Account
from runtime.running.inbox import Inbox
from runtime.running.stop_signals import Stop
from runtime.running.wall_clock import WallClock

SHORTEST_DEADLINE = 0.01
_LEARNED = "the detector has learned its normal"
_TOO_LITTLE = (
    "the detector has not seen enough of a steady normal, so its limit is wide; "
    "--learn needs ten of its windows, and counts from the stream's start, also after --resume"
)


class Runner:
    def __init__(self, engine: Processor, schedule: Schedule | None) -> None:
        """Only the host's engine has a schedule, whose spikes and state can be looked at."""
        self.schedule = schedule
        self.engine = engine
        self._totals = schedule.spike_totals() if schedule else {}
        self.account = Account(self.engine.rate, spikes=dict.fromkeys(self._totals, 0))
        self.clock = WallClock()
        self._missing = 0  # ticks of gap since the last sample
        self._saved = 0  # the last checkpoint's tick
        self._learning_ends: int | None = None  # a tick
        self.dates_results = False
        self.gap_log: OutageLog | None = None
        self.pulse: Callable[[], None] = lambda: None  # called after each chunk

    def learn_until(self, tick: int) -> None:
        if not isinstance(self.engine, Learns):
            raise InputError("--learn needs --backend host or c")
        self.engine.learn(True)
        self._learning_ends = tick

    def _learning(self, chunks: Iterable[Samples | Gap]) -> Iterable[Samples | Gap]:
        """The same stream, cut where the learning ends."""
        engine, end = self.engine, self._learning_ends
        assert isinstance(engine, Learns) and end is not None
        for chunk in (chunks := iter(chunks)):
            left = max(end - self.engine.tick, 0)
            if isinstance(chunk, Gap) or len(chunk) <= left:
                yield chunk
            elif left:
                yield chunk[:left]
            if self.engine.tick >= end:
                engine.learn(False)
                notice(_LEARNED if engine.has_learned else _TOO_LITTLE)
                if not isinstance(chunk, Gap) and len(chunk) > left:
                    yield chunk[left:]
                yield from chunks
                return
        notice("the run ended while the detector was still learning, so it judged nothing")

    def resume(self, checkpoint: Checkpoint) -> None:
        self.engine.skip(checkpoint.tick)
        assert self.schedule and isinstance(self.engine, Learns)
        restore(checkpoint, self.schedule)
        if self._learning_ends is None and self.schedule.plan.can_learn:
            self.engine.learn(False)  # or it would never judge again
        self.account.losses.update(checkpoint.losses)
        self.clock.resume(checkpoint.tick / self.account.rate, checkpoint.time)

    def pass_over(self, ticks: int) -> None:
        """Samples that a killed run took after its checkpoint. It has written their results."""
        self.engine.skip(ticks)
        self.account.losses["missing_samples"] += ticks
        self._missing = sys.maxsize  # there is no last sample to bridge the next gap with

    def run(
        self,
        chunks: Iterable[Samples | Gap],
        to: Destinations,
        stop: Stop,
        inbox: Inbox | None = None,
    ) -> None:
        """Chunks are at most a block long. An `inbox` that they come from knows when each came."""
        stop.deferred = True
        self._save(to)
        try:
            self._stream(chunks, to, stop, inbox)
        except _InputFailed as failure:  # the results so far are still good
            self._end(to, for_good=False)
            raise failure.error from None
        self._end(to, for_good=not stop.requested)

    def _stream(
        self, chunks: Iterable[Samples | Gap], to: Destinations, stop: Stop, inbox: Inbox | None
    ) -> None:
        rate = self.account.rate
        if self._learning_ends is not None:
            chunks = self._learning(chunks)
        for chunk in _guarded(chunks):
            began, tick = inbox.arrival if inbox else time.monotonic(), self.engine.tick
            to.record(chunk, tick, rate)
            ticks = 0 if isinstance(chunk, Gap) else len(chunk)
            outputs = self._gap(chunk) if isinstance(chunk, Gap) else self._process(chunk)
            now = time.monotonic()
            if to.watcher:
                to.watcher.draw(self.engine.tick, ticks, now - began)
            if inbox and ticks:
                self._note_arrival(inbox, ticks, now - began)
            self._hand_on(outputs, to, tick)
            if isinstance(chunk, Gap) and not self._bridged():
                self._interrupted(to, tick)
            if ticks and to.checkpointer and to.checkpointer.is_due(now):
                self._save(to)
            self.pulse()
            if stop.requested and not inbox:  # an inbox first gives what has come already
                return

    def idle(self, to: Destinations) -> None:
        """While no sample comes, the last ones and what still waits must reach a checkpoint."""
        self.pulse()
        saver = to.checkpointer
        behind = saver and not (saver.is_settled and self._saved == self.engine.tick)
        if saver and behind and not self._missing and saver.is_due(time.monotonic()):
            self._save(to)

    def _note_arrival(self, inbox: Inbox, ticks: int, latency: float) -> None:
        rate = self.account.rate
        if inbox.paced:
            self.account.losses["deadline_misses"] += latency > max(ticks / rate, SHORTEST_DEADLINE)
        else:  # with no clock of its own, a sample is from when it came
            self.clock.forget()
        self.clock.note(self.engine.tick / rate, inbox.arrival)

    def _hand_on(self, outputs: Mapping[str, Output], to: Destinations, tick: int) -> None:
        self.account.count_answers(outputs)
        if self.dates_results:
            outputs = Dated(outputs, self.clock.unix_time(0))
        to.write(outputs, tick / self.account.rate, self.engine.tick / self.account.rate)

    def _interrupted(self, to: Destinations, tick: int) -> None:
        if to.changes:
            to.changes.interrupt()
        if self.gap_log:
            start, end = tick / self.account.rate, self.engine.tick / self.account.rate
            self.gap_log.happened(f"a gap from t = {start:.3f} s to {end:.3f} s")

    def _end(self, to: Destinations, *, for_good: bool) -> None:
        if not (for_good and self.gap_log):
            self._save(to)
        # What is pending belongs to the run that resumes, if there can be one.
        if for_good or not to.checkpointer:
            self._hand_on(self.engine.finish(), to, self.engine.tick)
        if for_good and self.gap_log:  # a live log is never cut back, so it must not come again
            self._save(to)

    def _save(self, to: Destinations) -> None:
        if to.checkpointer:
            self._saved = tick = self.engine.tick
            when = self.clock.unix_time(tick / self.account.rate)
            to.checkpointer.save(tick, when, self.account.losses)

    def _gap(self, gap: Gap) -> Mapping[str, Output]:
        self.account.losses.update(gaps=1, missing_samples=gap.ticks)
        self._missing += gap.ticks
        return self.engine.skip(gap.ticks, hold=self._bridged())

    def _bridged(self) -> bool:
        """Gaps in a row count as one: after a long one, there is no last sample to hold."""
        return Gap(self._missing).is_short(self.account.rate)

    def _process(self, chunk: Samples) -> Mapping[str, Output]:
        account = self.account
        began = time.perf_counter()
        outputs = self.engine.process(chunk)
        account.busy += time.perf_counter() - began
        account.samples += len(chunk)
        self._missing = 0 if len(chunk) else self._missing
        for name, total in self._totals.items():
            account.spikes[name] += int(total[0])
        return outputs


class _InputFailed(Exception):
    def __init__(self, error: Exception) -> None:
        self.error = error


def _guarded(chunks: Iterable[Samples | Gap]) -> Iterable[Samples | Gap]:
    """Tells a failure of the input from one of the output, after which nothing can be written."""
    try:
        yield from chunks
    except SpikelineError as error:
        raise _InputFailed(error) from None
