from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from runtime.kernel_math import flush, flush_due
from runtime.node import Node, Program
from runtime.parameters import Durations, parameter, per_unit
from runtime.streams import Floats, SignalBuffer, Stream


class Tables(NamedTuple):
    leak: Floats


class State(NamedTuple):
    level: Floats


class Synapse(Node):
    """A first-order low-pass filter on each channel.

        tau dy/dt = -y + x

    y starts at 0. Each tick is integrated exactly, with the signal held.
    """

    accepts = ("signal",)
    emits = "signal"
    example = "tau: 5 ms"

    tau: Durations = parameter("The time constant, by channel.", "5 ms")

    def build(self, source: Stream) -> Program:
        tau = per_unit("tau", self.tau, source.width, "channels")
        tables = Tables((-np.expm1(-1 / (tau * source.rate))).astype(f32))
        state = State(np.zeros(source.width, f32))
        return Program(source, step, tables, state, delay=float(tau.max()))


def step(
    t: Tables, s: State, source: SignalBuffer, out: SignalBuffer, start: int, ticks: int
) -> None:
    for k in range(ticks):
        for c in range(s.level.size):
            s.level[c] += (source.values[k, c] - s.level[c]) * t.leak[c]
            out.values[k, c] = s.level[c]
        if flush_due(start + k):
            flush(s.level)
