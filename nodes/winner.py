from typing import Annotated, Literal, NamedTuple

import numpy as np
from numpy import float32 as f32
from pydantic import PlainValidator

from runtime.errors import ParameterError
from runtime.kernel_math import HUGE, ONE, ZERO, exp32
from runtime.kernels import inline
from runtime.node import Program
from runtime.parameters import parameter
from runtime.quantities import counted
from runtime.streams import (
    ANSWERED,
    FLAT,
    AnswerBuffer,
    Floats,
    Ints,
    SignalBuffer,
    SpikeBuffer,
    Stream,
)

from ._windows import CLOSING, OPENING, Windowed, next_window

COUNT, MEAN, PEAK, LAST = range(4)


class Tables(NamedTuple):
    hop: int
    measure: int
    empty: f32  # the score of no ticks
    share: f32  # of one tick in a window


class State(NamedTuple):
    recent: Floats  # each unit's score since a window last opened or closed
    scores: Floats  # the same for each open window: a ring
    wait: Ints
    slot: Ints


def _labels(value: object) -> tuple[str, ...]:
    if not isinstance(value, list | tuple) or any(type(v) not in (str, int, float) for v in value):
        raise ValueError(f"expected a list of names, such as [left, right], not {value!r}")
    labels = tuple(map(str, value))
    if not all(label.strip() for label in labels):
        raise ValueError("one of them is empty")
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise ValueError(f"{twice[0]!r} is there twice")
    return labels


class Winner(Windowed):
    """A decision with nothing to train: the unit with most spikes, or the highest channel.

        spikes:  p = count / sum of all counts
        signal:  p = softmax(each channel's peak, mean or last value)

    Windows come as those of `count`. Of equal units the first wins. A window with no spikes, or
    in which all channels score the same, is `unknown` with the reason `flat`. The confidence is
    the winner's p, which is not calibrated.
    """

    accepts = ("spikes", "signal")
    emits = "frames"
    example = "window: 50 ms, hop: 20 ms"

    labels: Annotated[tuple[str, ...], PlainValidator(_labels)] | None = parameter(
        "A class for each unit or channel; by default their numbers.", None
    )
    score: Literal["peak", "mean", "last"] = parameter(
        "What counts of a signal: its `peak`, `mean` or `last` value.", "peak"
    )

    def build(self, source: Stream) -> Program:
        width = source.width
        labels = tuple(map(str, range(width))) if self.labels is None else self.labels
        if width < 2:
            raise ParameterError("in", "has one unit, and a decision needs two or more")
        if len(labels) != width:
            raise ParameterError(
                "labels", f"names {counted(len(labels), 'classes')} for {counted(width, 'units')}"
            )
        window, hop = self.steps(source)
        measure = {"peak": PEAK, "mean": MEAN, "last": LAST}[self.score]
        measure = COUNT if source.kind == "spikes" else measure
        tables = Tables(hop, measure, -HUGE if measure in (PEAK, LAST) else ZERO, f32(1 / window))
        state = State(np.full(width, tables.empty, f32), *self.ring(source, f32))
        state.scores[0] = tables.empty
        output = self.frames(source, labels=labels, limit=1)  # any limit lets it refuse
        kernel = step_spikes if source.kind == "spikes" else step_signal
        return Program(output, kernel, tables, state, delay=self.delay(source))


@inline
def extended(t: Tables, score: f32, later: f32) -> f32:
    if t.measure == LAST:
        return later
    return max(score, later) if t.measure == PEAK else score + later


@inline
def decide(t: Tables, s: State, out: AnswerBuffer, tick: int) -> None:
    frame = out.used[0]
    slot = s.slot[CLOSING]
    best = s.scores[slot, 0]
    worst = best
    for j in range(s.recent.size):
        best = max(best, s.scores[slot, j])
        worst = min(worst, s.scores[slot, j])
    flat = best == ZERO if t.measure == COUNT else best == worst
    total = ZERO
    for j in range(s.recent.size):
        score = s.scores[slot, j]
        out.values[frame, j] = score if t.measure == COUNT else exp32(score - best)
        total += out.values[frame, j]
    for j in range(s.recent.size):
        out.values[frame, j] = ZERO if flat else out.values[frame, j] / total
    out.reason[frame] = FLAT if flat else ANSWERED
    out.score[frame] = ZERO
    out.tick[frame] = tick
    out.used[0] = frame + 1


@inline
def end_tick(t: Tables, s: State, out: AnswerBuffer, k: int) -> None:
    s.wait[OPENING] -= 1
    s.wait[CLOSING] -= 1
    if s.wait[OPENING] == 0 or s.wait[CLOSING] == 0:
        for slot in range(s.scores.shape[0]):
            for j in range(s.recent.size):
                s.scores[slot, j] = extended(t, s.scores[slot, j], s.recent[j])
        if s.wait[CLOSING] == 0:
            decide(t, s, out, k + 1)
        for j in range(s.recent.size):
            s.recent[j] = t.empty
            if s.wait[OPENING] == 0:
                s.scores[s.slot[OPENING], j] = t.empty
        for edge in range(2):
            if s.wait[edge] == 0:
                next_window(s, edge, t.hop, s.scores.shape[0])


def step_spikes(
    t: Tables, s: State, source: SpikeBuffer, out: AnswerBuffer, start: int, ticks: int
) -> None:
    read = 0
    out.used[0] = 0
    for k in range(ticks):
        while read < source.used[0] and source.tick[read] == k:
            s.recent[source.unit[read]] += ONE
            read += 1
        end_tick(t, s, out, k)


def step_signal(
    t: Tables, s: State, source: SignalBuffer, out: AnswerBuffer, start: int, ticks: int
) -> None:
    out.used[0] = 0
    for k in range(ticks):
        for j in range(s.recent.size):
            value = source.values[k, j] * t.share if t.measure == MEAN else source.values[k, j]
            s.recent[j] = extended(t, s.recent[j], value)
        end_tick(t, s, out, k)
