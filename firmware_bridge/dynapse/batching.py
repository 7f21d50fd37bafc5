"""Gathers a stream's events into batches, which close in a quiet gap, with a burst, or at a bound.

Where the graph is slower than the chip, a batch is played faster than it happened. The neurons then
forget one batch before the next, which therefore begins with the input that they need again.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.dynapse.board import Numbers
from firmware_bridge.dynapse.forwarder import LATE_BOUND, LEAD_IN
from firmware_bridge.dynapse.populations import read_populations
from runtime.graph.plan import Plan

EVENT = np.dtype([("tick", np.int64), ("time", np.float64), ("tag", np.int64), ("mask", np.int64)])
SETTLING = 6  # time constants after which a population is taken to be at rest
MEMORY = 3  # time constants of earlier input that are played again
SHORTEST_BOUND = 0.1
# The chip's time constants in Costa and De Luca's experiment, and in INI's tests, are milliseconds
# and less. Calibration reaches down to 0.2 ms.
SHORTEST_TAU = 0.4e-3
MOST_SPEED = 50
OVERHEAD = LEAD_IN + LATE_BOUND


@dataclass(frozen=True)
class Limits:
    quiet: int  # ticks without input that close a batch
    bound: int  # ticks in the longest batch
    tonic: bool  # some neuron fires with no input, so there is no quiet
    speed: int = 1  # how many times faster than the stream the board runs
    replay: int = 0  # ticks before a batch or its burst that are played again
    burst: int = 0  # the ticks of a `once`, if a batch closes when it does

    @staticmethod
    def of(plan: Plan, bound: float | None = None) -> "Limits":
        populations, rate = read_populations(plan), plan.graph.input.rate
        nodes = [dict(plan.graph.nodes[each.name].node) for each in populations]
        taus = [tau for each in populations for tau in each.time_constants]
        quiet, once = SETTLING * max(taus), max(node["once"] or 0 for node in nodes)
        tonic = any(np.any(node["bias"] >= node["threshold"]) for node in nodes)
        speed = min(int(min(taus) / SHORTEST_TAU), MOST_SPEED)

        def ticks(seconds: float) -> int:
            return max(round(seconds * rate), 1)

        replay = min(MEMORY * max(taus), once or np.inf)
        # What has come in one batch's time must be played, and the board rest, within the next.
        pace = (once + replay + quiet + speed * OVERHEAD) / max(speed - 1, 1e-9)
        if tonic or pace > max(once + 2 * quiet, SHORTEST_BOUND):
            usual = max(SHORTEST_BOUND, once + 2 * quiet)
            return Limits(ticks(quiet), ticks(bound or usual), tonic)
        bound = bound or max(SHORTEST_BOUND, once / 2, pace)
        burst = ticks(once) if len(nodes) == 1 and bound <= once else 0
        replay += 0 if burst else once
        return Limits(ticks(quiet), ticks(bound), False, speed, ticks(replay), burst)

    def delay(self, rate: float) -> float:
        """The most that the board adds, in seconds, but for the upload."""
        playing = (self.replay + max(self.bound, self.burst)) / rate / self.speed + OVERHEAD
        if not self.burst:
            return self.bound / rate + playing
        # The batch that found the burst may still be under way when the burst ends.
        busy = playing + self.quiet / rate / self.speed
        return playing + max(busy - (self.burst - self.bound) / rate, 0)


class Closed(NamedTuple):
    """The events of the ticks from `start` up to `end`."""

    start: int
    end: int
    events: NDArray[np.void]
    at_rest: bool  # it ended in quiet


class Batcher:
    def __init__(self, limits: Limits, tick: int) -> None:
        self.settled = tick  # every earlier tick is in a closed batch, or in a quiet gap
        self.deadline = 0  # the end of a burst that is open, which is the next batch's end
        self._limits = limits
        self._events = np.empty(0, EVENT)
        self._busy_until = tick  # the board must be listened to until then

    def add(self, events: NDArray[np.void], now: int, *, ending: bool = False) -> Iterator[Closed]:
        """The batches that are complete by the tick `now`."""
        limits = self._limits
        self._events = np.concatenate([self._events, events])
        while self.settled < now:
            ticks: Numbers = self._events["tick"]
            if not limits.tonic and self._busy_until <= self.settled:
                self.settled = int(ticks[0]) if len(ticks) else now
                if not len(ticks):
                    return
                self._busy_until = self.settled + 1
            start = self.settled
            latest = self.deadline if self.deadline > start else start + limits.bound
            ticks = ticks[: np.searchsorted(ticks, latest)]
            busy = np.maximum(np.append(self._busy_until, ticks + limits.quiet), self._busy_until)
            rest = int(busy[np.argmax(np.append(ticks, np.inf) >= busy)])
            end = latest if limits.tonic else min(rest, latest)
            if end > now and not ending:
                return
            end = min(end, now)
            taken = int(np.searchsorted(ticks, end))
            closed = Closed(start, end, self._events[:taken], end == rest and not limits.tonic)
            self._events = self._events[taken:]
            self._busy_until, self.settled = int(busy[taken]), end
            yield closed
