"""The engine: samples in, each output node's spikes or frames out."""

from collections.abc import Mapping
from operator import attrgetter
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike, NDArray

from runtime.engine.events import TakesEvents
from runtime.engine.outputs import concatenate_all
from runtime.engine.schedule import Schedule
from runtime.engine.taps import LatestOutputs, make_tap
from runtime.errors import InputError
from runtime.graph.plan import Plan, fused, make_plan
from runtime.graph.validation import Graph
from runtime.kernels import in_turn

_FLOAT32 = np.dtype(np.float32)
_REAL = "fiub"  # kinds of dtype


class Engine(TakesEvents):
    """A loaded graph with its state. Make one with `runtime.load`; use it from one thread."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._plan = plan = schedule.plan
        self._steps = schedule.steps
        self.input = plan.graph.input
        self.rate, self.channels = self.input.rate, self.input.channels
        self._call = in_turn(step.call for step in self._steps)
        taps = {
            name: make_tap(plan.stream(name), schedule.buffer(name)) for name in plan.graph.outputs
        }
        self._taps, self._latest = tuple(taps.items()), LatestOutputs(taps)
        self._tick = 0
        # For each shape that a call has had, the part of the schedule's rows that it fills.
        self._targets: dict[tuple[int, ...], NDArray[np.float32]] = {}

    @property
    def tick(self) -> int:
        """The number of the next sample."""
        return self._tick

    @property
    def counters(self) -> dict[str, int]:
        """What went wrong so far, by `node.counter`: samples held, encoders saturated..."""
        return {
            each.name: int(attrgetter(each.field)(bound.state)[each.part].sum())
            for bound in self._steps
            for each in bound.step.counted
        }

    def process(self, samples: ArrayLike) -> dict[str, Any]:
        """Run `[ticks]` or `[ticks, channels]` samples. The result is the caller's to keep."""
        # This and `process_view` share no helper: on a few samples, a call would add a tenth.
        if type(samples) is not ndarray:
            samples = np.asarray(samples)
        target = self._targets.get(samples.shape)
        if target is None and (target := self._new_target(samples)) is None:
            return self._process_long(samples)
        if samples.dtype is not _FLOAT32 and samples.dtype.kind not in _REAL:
            _check_samples(samples, self.channels)
        target[...] = samples
        call, start, ticks = self._call, self._tick, len(target)
        call(start, ticks)
        self._tick = start + ticks
        outputs = {}
        for name, tap in self._taps:
            outputs[name] = tap(start, ticks, True)
        return outputs

    def process_view(self, samples: ArrayLike) -> Mapping[str, Any]:
        """Like `process` with no copy: the result is valid only until the engine's next call."""
        if type(samples) is not ndarray:
            samples = np.asarray(samples)
        target = self._targets.get(samples.shape)
        if target is None or (samples.dtype is not _FLOAT32 and samples.dtype.kind not in _REAL):
            return self.process(samples)
        target[...] = samples
        call, latest = self._call, self._latest
        latest.start = start = self._tick
        latest.ticks = ticks = len(target)
        call(start, ticks)
        self._tick = start + ticks
        return latest

    def finish(self) -> dict[str, Any]:
        """End the stream, and return whatever was still pending."""
        if last := self._last_events():
            return concatenate_all([*last, self.finish()])
        for step in self._steps:
            step.call(self._tick, 0)
            before = step.step.program.finish_before
            if step.finish and (before is None or self._tick < before):
                step.finish(self._tick, 0)
        return {name: tap(self._tick, 0, True) for name, tap in self._taps}

    def skip(self, ticks: int, *, hold: bool = False) -> dict[str, Any]:
        """Pass over missing samples: return what was pending, then start afresh `ticks` later.

        With `hold`, go on as if the last sample had stayed (or no spike had come) instead.
        """
        ticks = check_skip(ticks)
        if hold:
            return self.process(np.broadcast_to(self._last_row(), (ticks, self.channels)))
        pending = self.finish()
        for step in self._steps:
            step.reset(after_gap=True)
        self._tick += ticks
        return pending

    @property
    def can_learn(self) -> bool:
        """Whether the graph has a detector."""
        return self._plan.can_learn

    @property
    def has_learned(self) -> bool:
        """Whether, since `learn(True)`, the detectors have seen enough of a steady normal."""
        return self.can_learn and all(
            bound.changing[fields.taken][0] and not bound.changing[fields.lacking][0]
            for bound in self._steps
            if (fields := bound.step.program.learning)
        )

    def learn(self, on: bool) -> None:
        """Start the detectors' normal afresh from the samples to come, or end that learning."""
        self._plan.require_learning()
        for bound in self._steps:
            program = bound.step.program
            ending = {program.learning.is_on: 0} if program.learning else {}
            for name, value in (program.on_learn if on else ending).items():
                bound.changing[name][...] = value

    def reset(self) -> None:
        """Return to the state of a fresh load."""
        for step in self._steps:
            step.reset()
        self._tick, self._held = 0, None

    def _last_row(self) -> NDArray[np.float32]:
        """The last good one."""
        if self.input.kind == "spikes":
            return np.zeros(self.channels, np.float32)
        *_, holder = (bound for bound in self._steps if bound.step.program.last_good)
        program = holder.step.program
        return program.output.real(holder.changing[program.last_good].copy())

    def _new_target(self, samples: NDArray[Any]) -> NDArray[np.float32] | None:
        """None for more than a block."""
        _check_samples(samples, self.channels)
        shape = samples.shape
        if shape[0] > self._plan.block:
            return None
        if len(self._targets) > 256:
            self._targets.clear()
        self._targets[shape] = self._schedule.rows[: shape[0]].reshape(shape)
        return self._targets[shape]

    def _process_long(self, samples: NDArray[Any]) -> dict[str, Any]:
        block = self._plan.block
        starts = range(0, len(samples), block)
        return concatenate_all([self.process(samples[start : start + block]) for start in starts])


def make_engine(graph: Graph | Plan, like: Engine | None = None) -> Engine:
    """One `like` another shares its tables and buffers, so the two must never run at once."""
    plan = graph if isinstance(graph, Plan) else make_plan(graph)
    return Engine(Schedule(fused(plan), like._schedule if like else None))


def as_rows(samples: ArrayLike, channels: int) -> NDArray[np.float32]:
    """The caller's samples as `[ticks, channels]`. Every engine checks its input with this."""
    samples = np.asarray(samples)
    _check_samples(samples, channels)
    return np.ascontiguousarray(samples, np.float32).reshape(-1, channels)


def _check_samples(samples: NDArray[Any], channels: int) -> None:
    flat = samples.ndim == 1 and (channels == 1 or not samples.size)
    if not flat and samples.shape[1:] != (channels,):
        raise InputError(
            f"samples have shape {list(samples.shape)}, but the graph takes [ticks, {channels}]"
        )
    if samples.dtype.kind not in _REAL:
        raise InputError(f"samples must be real numbers, not {samples.dtype}")


def check_skip(ticks: int) -> int:
    if ticks < 0:
        raise InputError(f"cannot skip {ticks} ticks: time does not run backwards")
    return int(ticks)
