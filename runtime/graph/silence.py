"""Watches a spike input for a readout that may refuse: no events are no evidence of a class."""

from typing import Any, NamedTuple

import numpy as np

from runtime.graph.input import GraphInput
from runtime.models import Model
from runtime.node import Program
from runtime.streams import ANSWERED, FrameBuffer, Ints, Stream

SILENT = -1  # a reason that a readout gives as `flat`, and at which its evidence ends


class Tables(NamedTuple):
    silence: int


class State(NamedTuple):
    left: Ints  # [1]: ticks until the last event is that old; a stream starts in silence


def silence_program(rows: GraphInput, model: Model, frames: Stream) -> Program | None:
    """Its source is the caller's rows and the readout's `frames`; it gives a reason for each."""
    # The ticks with no event that make the input flat; 0 where silence is one of the classes.
    silence = model.array("input_silence", 1, dtype=np.int32)[0] if rows.kind == "spikes" else 0
    if not silence:
        return None
    state = State(np.zeros(1, np.int32))
    return Program(frames.with_values(1, type=rows.type), step, Tables(int(silence)), state)


def step(t: Tables, s: State, source: Any, out: FrameBuffer, start: int, ticks: int) -> None:
    frames = source[1].used[0]
    out.used[0] = frames
    done = 0
    for frame in range(frames + 1):
        tick = source[1].tick[frame] if frame < frames else ticks
        for k in range(done, tick):
            s.left[0] = max(s.left[0] - 1, 0)
            for unit in range(source[0].values.shape[1]):
                if source[0].values[k, unit] > 0:
                    s.left[0] = t.silence
                    break
        done = tick
        if frame < frames:
            out.tick[frame] = tick
            out.values[frame, 0] = ANSWERED if s.left[0] > 0 else SILENT
