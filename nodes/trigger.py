from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from numpy import int32 as i32
from pydantic import Field

from runtime.errors import ParameterError
from runtime.examples import Examples, Indices
from runtime.kernel_math import ZERO, float_bits
from runtime.kernels import bind, inline
from runtime.node import Fitted, Predictor, Program
from runtime.parameters import Auto, Delay, NonNegative, Positive, parameter
from runtime.streams import ANSWERED, AnswerBuffer, Floats, FrameBuffer, Ints, Stream

NOTHING = "(nothing)"  # the class of all that is to get no answer
LOWEST_LIMIT = 0.8  # that `false_alarms` gives: held-out streams lack much that a device meets
NO_CLASS = -1


class Tables(NamedTuple):
    columns: Ints  # of the input, for each class that is answered
    limit: int  # a probability's bits, which have its order and need no float operation
    wait: int  # frames, as is the next
    pause: int


class State(NamedTuple):
    best: Floats  # the frame at this run's best moment
    peak: Ints  # [1]: its probability's bits; 0 if no answer is pending
    age: Ints  # [1]: frames since the last best moment, up to the pause
    named: Ints  # [1]: the class of the run that goes on
    reason: Ints  # [1]: the fault that the watch reports


class Trigger(Predictor):
    """Turns a classifier's stream of probabilities into one answer for each event.

    A run begins when a class's probability passes the limit. Its best frame is the answer, which
    comes once `wait` has passed with no better one. The next run needs `pause` to pass since that
    frame, and the class to change or to fall under the limit. Nothing else gives a frame, except
    that a sensor that becomes `flat` or `out_of_range` gives one `unknown`.

    Training for events counts the false alarms in held-out streams at each limit. The limit is then
    the lowest, from 0.8, that gave at most `false_alarms`. No parameter needs a new training.
    """

    accepts = ("frames",)
    emits = "frames"
    example = "limit: 0.9, wait: 20 ms, pause: 100 ms"

    false_alarms: NonNegative = parameter("How many an hour the held-out streams may give.", 5)
    limit: Annotated[Annotated[Positive, Field(lt=1)] | None, Auto] = parameter(
        "The probability that an answer must pass; `auto` follows `false_alarms`.", "auto"
    )
    wait: Delay = parameter("How long after a best moment a better one may come.", "100 ms")
    pause: Delay = parameter("The least time from an answer's moment to the next run.", "500 ms")
    other: tuple[str, ...] = parameter("Classes that get no answer.", ())
    refuse: NonNegative = parameter("0 never answers `unknown`.", 1)

    trial_settings: ClassVar[Mapping[str, object]] = {"refuse": 0}

    @property
    def learns(self) -> bool:
        return self.limit is None or self.model is not None

    def fit_examples(self, source: Stream, examples: Examples) -> Fitted:
        """The classifier has seen these frames, so they say nothing of false alarms."""
        return {}, {}

    def chosen_limit(self) -> float:
        if self.limit is not None:
            return self.limit
        if not (count := self.stored.shape("limits")[0]):
            return LOWEST_LIMIT
        limits, rates = (self.stored.array(key, count) for key in ("limits", "false_alarms"))
        enough = np.append(limits[rates <= self.false_alarms], limits[-1])
        return max(float(enough[0]), LOWEST_LIMIT)

    def build(self, source: Stream) -> Program:
        if source.first is None:
            raise ParameterError("in", "a trigger needs evenly spaced frames")
        classes = source.labels or tuple(map(str, range(source.width)))
        if lacking := [name for name in self.other if name not in classes]:
            raise ParameterError("other", f"'{lacking[0]}' is none of {', '.join(classes)}")
        columns = [at for at, name in enumerate(classes) if name not in (*self.other, NOTHING)]
        if not columns:
            raise ParameterError("other", "leaves no class to answer")
        hop, refuses = source.spacing / source.rate, bool(self.learns and self.refuse)
        wait, pause = (min(round(each / hop), 1 << 30) for each in (self.wait, self.pause))
        tables = Tables(
            np.array(columns, i32),
            int(np.float32(self.chosen_limit()).view(i32)),
            wait,
            max(pause, wait),
        )
        starts = (0, tables.pause, NO_CLASS, ANSWERED)
        state = State(np.zeros(len(columns), np.float32), *(np.array([n], i32) for n in starts))
        labels = tuple(classes[at] for at in columns)
        output = source.with_values(len(labels), labels=labels, limit=0.0 if refuses else None)
        reach = source.reach + wait * source.spacing
        output = replace(output, first=None, trigger=object(), reach=reach)
        kernel, ending = (step_watched, finish_watched) if refuses else (step, finish)
        return Program(output, kernel, tables, state, delay=wait * hop, finish=ending)

    def replay(self, source: Stream, frames: Floats, limit: float) -> tuple[Indices, Floats]:
        """The frames at which it would answer with another limit, and its answers."""
        node = Trigger(limit=limit, wait=self.wait, pause=self.pause, other=self.other)
        program = node.build(source)
        given = FrameBuffer(np.array([len(frames)], i32), np.arange(len(frames), dtype=i32), frames)
        out: Any = program.output.buffer(len(frames) * source.spacing)
        bind(step, program.tables, program.state, given, out)(0, 0)
        return out.tick[: out.used[0]].astype(np.intp), out.values[: out.used[0]]


@inline
def is_due(t: Tables, s: State, row: Floats) -> bool:
    """Takes a frame. Whether the pending answer is now to be given."""
    top, peak = NO_CLASS, t.limit
    for j in range(t.columns.size):
        if float_bits(row[t.columns[j]]) > peak:
            top, peak = j, int(float_bits(row[t.columns[j]]))
    s.age[0] = min(s.age[0] + 1, t.pause)
    begins = s.peak[0] == 0 and s.age[0] == t.pause and top != s.named[0]
    if top != NO_CLASS and (begins or 0 < s.peak[0] < peak):
        for j in range(t.columns.size):
            s.best[j] = row[t.columns[j]]
        s.peak[0] = peak
        s.age[0] = 0
        s.named[0] = top
    elif top == NO_CLASS:
        s.named[0] = NO_CLASS
    return bool(s.peak[0] > 0 and s.age[0] >= t.wait)


@inline
def answer(s: State, out: Any, tick: int) -> None:
    for j in range(s.best.size):
        out.values[out.used[0], j] = s.best[j]
    out.tick[out.used[0]] = tick
    out.used[0] += 1
    s.peak[0] = 0


@inline
def answer_if_sound(s: State, out: AnswerBuffer, tick: int) -> None:
    if s.reason[0] == ANSWERED:
        out.reason[out.used[0]] = ANSWERED
        out.score[out.used[0]] = ZERO
        answer(s, out, tick)
    s.peak[0] = 0


def step(
    t: Tables, s: State, source: FrameBuffer, out: FrameBuffer, start: int, ticks: int
) -> None:
    out.used[0] = 0
    for frame in range(source.used[0]):
        if is_due(t, s, source.values[frame]):
            answer(s, out, source.tick[frame])


def step_watched(
    t: Tables, s: State, source: Any, out: AnswerBuffer, start: int, ticks: int
) -> None:
    """The second source is the watch on the graph's input: a reason at each frame's tick."""
    out.used[0] = 0
    for frame in range(source[0].used[0]):
        s.reason[0] = i32(source[1].values[min(frame, source[1].used[0] - 1), 0])
        if is_due(t, s, source[0].values[frame]):
            answer_if_sound(s, out, source[0].tick[frame])


def finish(
    t: Tables, s: State, source: FrameBuffer, out: FrameBuffer, start: int, ticks: int
) -> None:
    if s.peak[0] > 0:
        answer(s, out, 0)


def finish_watched(
    t: Tables, s: State, source: Any, out: AnswerBuffer, start: int, ticks: int
) -> None:
    if s.peak[0] > 0:
        answer_if_sound(s, out, 0)
