"""Gives one `unknown` for a sensor's fault, in an output that would otherwise just fall silent."""

from typing import NamedTuple

import numpy as np

from runtime.kernel_math import ZERO
from runtime.kernels import seldom
from runtime.node import Program
from runtime.streams import ANSWERED, AnswerBuffer, FrameBuffer, Ints, Stream


class Tables(NamedTuple):
    patience: int  # ticks in which an event may report the fault itself


class State(NamedTuple):
    latest: Ints  # [1]: the watch's last reason
    fault: Ints  # [1]: the one that is to be reported
    due: Ints  # [1]: the tick of this block at which it will be; 0 if none is


def needs_alarms(answers: Stream) -> bool:
    """Evenly spaced answers tell of a fault themselves, and an infinite limit is `refuse: 0`."""
    return answers.trigger is not None and answers.limit != np.inf


def alarm_program(predictor: Program) -> Program:
    """Its source is a predictor of events, whose answers it passes on, and that one's watch."""
    # Two spacings of silence before each alarm also leave room for it in the buffer.
    tables = Tables(min(2 * predictor.output.spacing, 1 << 30))
    state = State(*(np.zeros(1, np.int32) for _ in State._fields))
    return Program(predictor.output, step, tables, state, synapses=predictor.synapses)


@seldom
def sound(s: State, out: AnswerBuffer) -> None:
    at = out.used[0]
    for j in range(out.values.shape[1]):
        out.values[at, j] = ZERO
    out.tick[at] = s.due[0]
    out.reason[at] = s.fault[0]
    out.score[at] = ZERO
    out.used[0] += 1
    s.due[0] = 0


@seldom
def pass_on(s: State, answers: AnswerBuffer, frame: int, out: AnswerBuffer) -> None:
    at = out.used[0]
    for j in range(out.values.shape[1]):
        out.values[at, j] = answers.values[frame, j]
    out.tick[at] = answers.tick[frame]
    out.reason[at] = answers.reason[frame]
    out.score[at] = answers.score[frame]
    out.used[0] += 1
    s.due[0] = 0


def step(
    t: Tables,
    s: State,
    source: tuple[AnswerBuffer, FrameBuffer],
    out: AnswerBuffer,
    start: int,
    ticks: int,
) -> None:
    out.used[0] = 0
    verdicts = source[1].used[0]
    if verdicts == 0 and source[0].used[0] == 0 and s.due[0] == 0:
        return
    read = 0
    for at in range(verdicts + 1):
        tick = source[1].tick[at] if at < verdicts else ticks
        reason = np.int32(source[1].values[at, 0]) if at < verdicts else s.latest[0]
        if 0 < s.due[0] <= tick:
            sound(s, out)
        if reason != s.latest[0] and reason != ANSWERED:
            s.fault[0] = reason
            if s.due[0] == 0:
                s.due[0] = tick + t.patience
        s.latest[0] = reason
        while read < source[0].used[0] and source[0].tick[read] <= tick:
            pass_on(s, source[0], read, out)
            read += 1
    s.due[0] = max(s.due[0] - ticks, 0)
