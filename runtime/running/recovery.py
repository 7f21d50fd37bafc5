"""Writes checkpoints as a run goes, and brings the input back to one."""

import itertools
import math
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from runtime.disk.files import write_state
from runtime.engine.schedule import Schedule
from runtime.errors import InputError, SpikelineError, notice
from runtime.io.source import HEARTBEAT, Gap, Samples, Source, ticks_in
from runtime.outages import OutageLog
from runtime.running.changes import Changes
from runtime.running.checkpoints import Checkpoint, describe_graph, form_of, state_arrays
from runtime.running.outbox import Load, Outbox, Outlet

RECOGNISED_TICKS = 1 << 16
SETTLING = 0.3  # seconds of samples in step with the clock, which show that no backlog is left
_JITTER = 0.05  # seconds
_LONGEST_WAIT = 1.0  # seconds
_MOST_HELD = 10_000  # blocks
_FIRST_SAVE = 1.0  # seconds


class InputDigest:
    """A CRC of a recording's first samples, by which a resumed run knows it again."""

    def __init__(self) -> None:
        self.value = (0, 0)

    def add(self, block: Samples | Gap, limit: int = RECOGNISED_TICKS) -> None:
        ticks, crc = self.value
        if ticks < limit and not isinstance(block, Gap):
            part = np.ascontiguousarray(block[: limit - ticks])
            self.value = (
                ticks + len(part),
                zlib.crc32(part.data.cast("B") if part.size else b"", crc),
            )

    def watch(self, blocks: Iterable[Samples | Gap]) -> Iterator[Samples | Gap]:
        for block in blocks:
            self.add(block)
            yield block


def after_checkpoint(
    blocks: Iterable[Samples | Gap],
    source: Source,
    checkpoint: Checkpoint,
    rate: float,
    every: float,
) -> Iterator[Samples | Gap]:
    """The rest of the stream. A recording is read up to the checkpoint before this returns."""
    blocks = iter(blocks)
    if source.live:
        return _after_outage(blocks, checkpoint.time, rate, every) if source.paced else blocks
    known, crc = checkpoint.input
    seen, left = InputDigest(), checkpoint.tick
    rest: list[Samples | Gap] = []
    while (left > 0 or seen.value[0] < known) and (block := next(blocks, None)) is not None:
        seen.add(block, known)
        size = ticks_in(block)
        if size > left:
            rest.append(Gap(size - left) if isinstance(block, Gap) else block[left:])
        left = max(left - size, 0)
    if left or seen.value != (known, crc):
        raise InputError(
            f"{source.name}: this is not the input that the checkpoint was made from; "
            "to carry the state on into another recording, pipe it to `--input -`"
        )
    return itertools.chain(rest, blocks)


def _after_outage(
    blocks: Iterator[Samples | Gap], since: float, rate: float, every: float
) -> Iterator[Samples | Gap]:
    """First a gap up to the first sample, which is older than it seems if it heads a backlog.

    So samples are held until they come in step with the clock. A mere wait would not do, since
    time also passes while a busy computer reads none.
    """
    held: list[Samples | Gap] = []
    ticks, steady, waited, before = 0, 0, 0.0, 0.0
    first = anchor = math.inf
    for block in blocks:
        now = time.time()
        waited, before = waited + min(abs(now - before), HEARTBEAT) * bool(held), now
        if isinstance(block, Gap) or len(block):
            held.append(block)
            ticks += ticks_in(block)
            first = min(first, estimate := now - ticks / rate)
            if estimate < anchor - _JITTER:
                anchor, steady, waited = estimate, 0, 0.0
            elif estimate < anchor + _JITTER and not isinstance(block, Gap):
                steady += len(block)
        else:
            yield block
        if steady >= SETTLING * rate or waited > _LONGEST_WAIT or len(held) > _MOST_HELD:
            break
    if first < since - 1:
        notice("the computer's clock is behind the checkpoint's, so the outage's length is unknown")
        first = since + 2 * every + SETTLING  # past all that was written after the checkpoint
    if held and (lost := round((first - since) * rate)) > 0:
        yield Gap(lost)
    yield from held
    yield from blocks


class Checkpointer:
    def __init__(
        self,
        path: Path,
        every: float,
        schedule: Schedule,
        outlets: list[Outlet],
        changes: Changes | None,
        seen: InputDigest,
        outbox: Outbox,
        *,
        live: bool,
    ) -> None:
        """A `live` run goes on when a save fails, since its samples do not come again."""
        self.counters: Counter[str] = Counter()
        self._path, self._every, self._changes, self._seen = path, every, changes, seen
        self._outbox, self._live = outbox, live
        self._graph = describe_graph(schedule.plan.graph)
        self._arrays = state_arrays(schedule)
        self._forms = {name: form_of(array) for name, array in self._arrays.items()}
        self._outlets = [outlet for outlet in outlets if not outlet.is_display]
        self._logs = {str(o.log.path.resolve()): o.log for o in self._outlets if o.log}
        self._marks = {path: [0, 0] for path in self._logs}
        self._rotations = 0
        self.is_settled = False  # whether the last save found every result delivered or counted
        self._due = 0.0  # on the monotonic clock
        self._outages = OutageLog(str(path))
        self.failure: SpikelineError | None = None  # of the last save

    def is_due(self, now: float) -> bool:
        """Early after a rotation, since a file that has been rotated away cannot be cut back."""
        rotated = self._rotations != sum(log.rotations for log in self._logs.values())
        return now >= self._due or (rotated and self._due < math.inf)

    def save(self, tick: int, when: float, losses: Mapping[str, int]) -> None:
        """Copies the state now, and writes it once the results so far are on the disk."""
        changes = self._changes.state if self._changes else {}
        checkpoint = Checkpoint.model_construct(
            graph=self._graph,
            tick=tick,
            time=when,
            state={name: array.tobytes() for name, array in self._arrays.items()},
            forms=self._forms,
            input=list(self._seen.value),
            outputs={},
            losses=dict(losses),
            missed={},
            changes={name: list(state) for name, state in changes.items()},
        )
        self._due = math.inf  # a slow disk must not be sent more than it can write
        self._rotations = sum(log.rotations for log in self._logs.values())
        held: dict[str, int] = {}
        waits = [
            (outlet, outlet.outbox.after(partial(self._mark, outlet, checkpoint, held)))
            for outlet in self._outlets
        ]
        self._outbox.put(partial(self._write, checkpoint, waits, held), Load(records=1))

    def _mark(self, outlet: Outlet, checkpoint: Checkpoint, held: dict[str, int]) -> None:
        """In the output's own thread, behind the results up to the checkpoint."""
        outlet.sink.flush()
        held[outlet.place] = outlet.sink.held
        for path, log in self._logs.items():
            if log is outlet.log:
                checkpoint.outputs[path] = list(log.mark())

    def _write(
        self,
        checkpoint: Checkpoint,
        waits: list[tuple[Outlet, Callable[[], bool]]],
        held: dict[str, int],
    ) -> None:
        try:
            for outlet, reached in waits:
                outbox, sink, written = outlet.outbox, outlet.sink, reached()
                waiting = held[outlet.place] if written else outbox.pending + sink.held
                if not self._live and (waiting if written else outbox.patience == "always"):
                    return  # the last checkpoint stays, from which the results can be made again
                # A kill would lose what still waits, and the next run must count it.
                lost = outbox.counters["missed_results"] + sink.counters["lost_messages"]
                checkpoint.missed[outlet.place] = lost + waiting
            self._marks |= checkpoint.outputs
            checkpoint.outputs = dict(self._marks)
            write_state(self._path, checkpoint.to_bytes())
            self.is_settled = not any(each.outbox.pending + each.sink.held for each, _ in waits)
            self.failure = None
            self._outages.ended("it is saved again")
        except SpikelineError as error:
            if not self._live:
                raise
            self.failure = error
            self.counters["failed_saves"] += 1
            self._outages.began(f"{str(error).removeprefix(f'{self._path}: ')}; the run goes on")
        finally:
            # The first save could only guess when a device's first sample would come.
            soon = self._live and not checkpoint.tick
            self._due = time.monotonic() + (min(self._every, _FIRST_SAVE) if soon else self._every)

    def close(self) -> None:
        self._outbox.close(time.monotonic())
        if self.failure:
            raise self.failure
