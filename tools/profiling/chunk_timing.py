"""Times whole chunks through the engine of any back end."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np

from runtime.engine.backends import Processor
from runtime.io.source import Samples
from tools.profiling.durations import Durations, Excerpt, Nanoseconds
from tools.profiling.spool import Spool

WARM_UP_SECONDS = 2  # of signal: nodes behind a window do nothing until it is full
WARM_UP_CHUNKS = (10, 5000)
_PASSES, _MOST_REPEATED = 3, 200_000  # chunks


class Clock(NamedTuple):
    now: Callable[[], int]  # nanoseconds
    sleep: Callable[[float], None]  # seconds


SYSTEM_CLOCK = Clock(time.perf_counter_ns, time.sleep)


@dataclass
class ChunkTimes:
    period: float  # a chunk's duration, in nanoseconds
    compute: Durations = field(default_factory=Durations)
    latency: Durations = field(default_factory=Durations)  # unpaced, the same as `compute`
    excerpt: Excerpt = field(default_factory=lambda: Excerpt(3))
    misses: int = 0

    def add(self, readings: Nanoseconds) -> None:
        due, began, ended = readings.T
        self.compute.add(ended - began)
        self.latency.add(ended - due)
        self.misses += int(np.count_nonzero(ended - due > self.period))
        self.excerpt.add(readings)

    @property
    def realtime_factor(self) -> float:
        return self.period * self.compute.count / max(self.compute.total, 1)


def time_size(
    engine: Processor, spool: Spool, chunk: int, *, least: int = 0, paced: bool = False
) -> ChunkTimes:
    """Warms up, and then times the spool in chunks of one size, round and round for `least`."""
    warming = int(np.clip(WARM_UP_SECONDS * spool.rate / chunk, *WARM_UP_CHUNKS))
    for samples in chain.from_iterable(spool.batches(chunk, warming)):
        engine.process_view(samples)
    engine.reset()
    batches = spool.batches(chunk, max(least, spool.ticks // chunk))
    return time_chunks(engine, batches, 1e9 * chunk / spool.rate, paced=paced)


def time_chunks(
    engine: Processor,
    batches: Iterable[Samples],
    period: float,
    *,
    paced: bool = False,
    clock: Clock = SYSTEM_CLOCK,
) -> ChunkTimes:
    """When paced, chunk k is due k + 1 periods (ns) from the start, however late the others are."""
    times, process, now = ChunkTimes(period), engine.process_view, clock.now
    elapsed = 0
    for batch in batches:
        chunks, readings = list(batch), np.empty((len(batch), 3), np.int64)
        # The run's clock stands still between batches: our bookkeeping neither makes a backlog
        # nor clears one.
        origin = now() - elapsed
        for at, samples in enumerate(chunks):
            if paced:
                due = origin + round((times.compute.count + at + 1) * period)
                while (early := due - now()) > 0:
                    clock.sleep(early / 1e9)
            began = now()
            process(samples)
            ended = now()
            readings[at] = due if paced else began, began, ended
        elapsed = now() - origin
        times.add(readings - origin)
    return times


def time_undisturbed(
    engine: Processor, spool: Spool, chunk: int, clock: Clock = SYSTEM_CLOCK
) -> ChunkTimes:
    """Each chunk's best of several passes: the graph's work repeats, and interruptions do not."""
    count = min(spool.ticks // chunk, _MOST_REPEATED)
    best = np.full(count, np.iinfo(np.int64).max)
    for _ in range(_PASSES):
        engine.reset()
        for at, samples in enumerate(chain.from_iterable(spool.batches(chunk, count))):
            began = clock.now()
            engine.process_view(samples)
            best[at] = min(clock.now() - began, best[at])
    times = ChunkTimes(1e9 * chunk / spool.rate)
    times.add(np.outer(best, [0, 0, 1]))
    return times
