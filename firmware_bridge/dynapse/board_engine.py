"""Runs a graph with its populations on a board.

One engine runs ahead, to get the spikes that feed the board. A second runs the whole graph behind
it, as far as the board has answered, with the board's spikes in place of the populations'. So
answers come later, but every time in them is true.
"""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_bridge.dynapse.batching import EVENT, Batcher, Closed, Limits
from firmware_bridge.dynapse.board import NEURONS, Board, Numbers
from firmware_bridge.dynapse.forwarder import LATE_BOUND, REST, Forwarder
from firmware_bridge.dynapse.placement import Placement
from runtime.engine.engine import Engine, as_rows, check_skip, make_engine
from runtime.engine.outputs import concatenate_all
from runtime.engine.schedule import Schedule
from runtime.graph.plan import Plan

HOT_EVENTS = 200  # after a batch that ended at rest, before we look for hot neurons
_NO_EVENTS = np.empty(0, EVENT)


def from_board(t: Any, s: Any, source: Any, out: Any, start: int, ticks: int) -> None:
    """The kernel of a population on the board: its buffer has been filled already."""


class Population:
    """One node's spikes, from the board's answers to the engine's buffer."""

    def __init__(self, ids: Numbers, once: int, buffer: Any) -> None:
        self._units = np.full(NEURONS, -1)
        self._units[ids] = np.arange(len(ids))
        self._size, self._once, self._buffer = len(ids), once, buffer
        self.clear()

    def clear(self) -> None:
        self._waiting = np.empty(0, np.int64)  # tick × size + unit, in order
        self.burst_end = 0
        self._fired = np.zeros(self._size, bool)
        self._buffer.used[0] = 0

    def add(self, ticks: Numbers, neurons: Numbers, inputs: Numbers, start: int) -> None:
        """The answers to events at the ticks `inputs`. Those before `start` are known already."""
        units = self._units[neurons]
        if self.burst_end > start:  # noise may move a first spike to before the cut
            ticks = np.where(ticks >= self.burst_end - self._once, np.maximum(ticks, start), ticks)
        units[ticks < start] = -1
        spikes = np.unique((ticks * self._size + units)[units >= 0])
        self._waiting = np.append(
            self._waiting, self._firsts(spikes, inputs) if self._once else spikes
        )

    def _firsts(self, spikes: Numbers, inputs: Numbers) -> Numbers:
        """The silicon can neither fire only once nor be cleared, so both are done here."""
        kept = [spikes[:0]]
        while len(spikes):
            if spikes[0] // self._size >= self.burst_end:
                # Until there is new input, spikes are what is left of the last stimulus.
                fresh = inputs[inputs >= self.burst_end]
                spikes = spikes[spikes >= fresh[0] * self._size] if len(fresh) else spikes[:0]
                if not len(spikes):
                    break
                self.burst_end = spikes[0] // self._size + self._once
                self._fired[:] = False
            burst, spikes = np.split(spikes, [np.searchsorted(spikes, self.burst_end * self._size)])
            units, firsts = np.unique(burst % self._size, return_index=True)
            kept.append(burst[np.sort(firsts[~self._fired[units]])])
            self._fired[units] = True
        return np.concatenate(kept)

    def deliver(self, start: int, ticks: int) -> None:
        due = np.searchsorted(self._waiting, (start + ticks) * self._size)
        self._buffer.tick[:due], self._buffer.unit[:due] = np.divmod(
            self._waiting[:due] - start * self._size, self._size
        )
        self._buffer.used[0], self._waiting = due, self._waiting[due:]


class BoardEngine:
    def __init__(self, plan: Plan, placement: Placement, board: Board, limits: Limits) -> None:
        self.rate, self.channels = plan.graph.input.rate, plan.graph.input.channels
        self._plan, self._placement, self._board, self._limits = plan, placement, board, limits
        self._ahead = make_engine(plan.graph.only(placement.inputs))
        steps = list(plan.steps)
        for at in (plan.position[name] for name in placement.populations):
            fed = replace(steps[at].program, kernel=from_board, tables=(), state=(), counters={})
            steps[at] = replace(steps[at], program=fed)
        schedule = Schedule(replace(plan, steps=steps))
        self._behind = Engine(schedule)
        self._populations = []
        for name, ids in placement.populations.items():
            once = round((dict(plan.graph.nodes[name].node)["once"] or 0) * self.rate)
            self._populations.append(Population(ids, once, schedule.buffer(name)))
        self._forwarder = Forwarder(board, placement)
        self._forwarder.start(expect_rest=not limits.tonic)
        self._at_rest = 0.0  # by the board's clock
        self._begin()

    def _begin(self) -> None:
        self._batcher = Batcher(self._limits, self.tick)
        self._samples: deque[NDArray[Any]] = deque()
        self._history = _NO_EVENTS  # what a later batch may need again
        self._last = np.zeros((1, self.channels), np.float32)
        for population in self._populations:
            population.clear()

    @property
    def tick(self) -> int:
        return self._ahead.tick

    @property
    def counters(self) -> dict[str, int]:
        ours = {f"dynapse.{name}": count for name, count in self._forwarder.counters.items()}
        return self._behind.counters | ours | {"dynapse.flooded_events": self._board.dropped}

    def process(self, samples: ArrayLike) -> dict[str, Any]:
        samples = as_rows(samples, self.channels).copy()
        events = self._events(self._ahead.process(samples))
        if len(samples):
            self._samples.append(samples)
            self._last = samples[-1:]
        return concatenate_all(self._advance(events, ending=False))

    process_view = process

    def finish(self) -> dict[str, Any]:
        return concatenate_all([*self._advance(_NO_EVENTS, ending=True), self._behind.finish()])

    def skip(self, ticks: int, *, hold: bool = False) -> dict[str, Any]:
        ticks = check_skip(ticks)
        if hold:
            is_spikes = self._plan.graph.input.kind == "spikes"
            return self.process(np.repeat(self._last * (not is_spikes), ticks, axis=0))
        parts = [*self._advance(_NO_EVENTS, ending=True), self._behind.skip(ticks)]
        self._ahead.skip(ticks)
        self._settle()
        self._begin()
        return concatenate_all(parts)

    def reset(self) -> None:
        self._ahead.reset()
        self._behind.reset()
        self._forwarder.counters.subtract(self._forwarder.counters)
        self._settle()
        self._begin()

    def _settle(self) -> None:
        if (left := self._at_rest - self._board.now()) > 0:
            self._board.wait(left)
        self._forwarder.drain()

    def _events(self, outputs: dict[str, Any]) -> NDArray[np.void]:
        parts = []
        for name, (tags, masks) in self._placement.inputs.items():
            spikes = outputs[name]
            part = np.empty(len(spikes), EVENT)
            # One tick later, so that it falls within the tick that revealed it.
            part["tick"], part["time"] = spikes.ticks, spikes.times + 1 / self.rate
            part["tag"], part["mask"] = tags[spikes.units], masks[spikes.units]
            parts.append(part[part["mask"] > 0])
        events = np.concatenate(parts)
        return events[np.lexsort((events["time"], events["tick"]))] if len(parts) > 1 else events

    def _advance(self, events: NDArray[np.void], *, ending: bool) -> list[dict[str, Any]]:
        for closed in self._batcher.add(events, self.tick, ending=ending):
            self._play(closed)
        if self._batcher.settled == self.tick:
            self._forwarder.drain()
        parts = []
        while (behind := self._batcher.settled - self._behind.tick) > 0:
            samples = self._samples.popleft()
            if len(samples) > (size := min(behind, self._plan.block)):
                self._samples.appendleft(samples[size:])
            parts.append(self._run_behind(samples[:size]))
        return [*parts, self._run_behind(self._last[:0])]

    def _run_behind(self, samples: NDArray[Any]) -> dict[str, Any]:
        for population in self._populations:
            population.deliver(self._behind.tick, len(samples))
        return self._behind.process(samples)

    def _play(self, batch: Closed) -> None:
        limits, pace = self._limits, self.rate * self._limits.speed
        events, origin = batch.events, batch.start
        if limits.replay:
            events = self._with_history(batch)
            origin = min(origin, int(events["tick"][0])) if len(events) else origin
            self._settle()
        if len(events) or not limits.replay:
            times = np.maximum(events["time"] - origin / self.rate, 0) / limits.speed
            listen = (batch.end - origin) / pace - (times[-1] if len(times) else 0)
            seconds, neurons = self._forwarder.play(times, events["tag"], events["mask"], listen)
            self._at_rest = self._board.now() + limits.quiet / pace - LATE_BOUND
            ticks = np.minimum(origin + (seconds * pace).astype(np.int64), batch.end - 1)
            for population in self._populations:
                population.add(ticks, neurons, events["tick"], batch.start)
        if limits.burst:
            self._batcher.deadline = self._populations[0].burst_end
        if batch.at_rest and self._forwarder.strays > HOT_EVENTS:
            self._board.wait(REST)
            self._forwarder.drain()
            self._forwarder.silence_hot(REST)

    def _with_history(self, batch: Closed) -> NDArray[np.void]:
        """Its events, after those that bring neurons at rest to where they were."""
        limits, burst_end = self._limits, self._batcher.deadline
        if burst_end > batch.start:
            first = burst_end - limits.burst - limits.replay
        else:  # the end of a burst clears the neurons, as on the host
            first = max(batch.start - limits.replay, burst_end)
        self._history = np.append(self._history[self._history["tick"] >= first], batch.events)
        return self._history
