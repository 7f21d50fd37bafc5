import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy import float32 as f32

from runtime.errors import ParameterError
from runtime.kernel_math import HUGE, ONE, ZERO, exp32, flush, flush_due
from runtime.node import Node, Program, Synapses
from runtime.parameters import Auto, Duration, Numbers, Size, matrix, parameter
from runtime.quantities import counted
from runtime.streams import Floats, SignalBuffer, SpikeBuffer, Stream


class Tables(NamedTuple):
    weights: Floats  # [inputs, outputs]
    dt: f32  # one tick, in time constants
    leak: f32


class State(NamedTuple):
    level: Floats


class Mix(Node):
    """Weighted sums of channels, or of filtered spikes.

    A signal gives y = x @ weights. A spike of unit i at time s adds
    weights[i] exp(-(t - s) / tau) from then on, where s may lie between ticks.
    """

    accepts = ("signal", "spikes")
    emits = "signal"
    needs_leads = True
    example = "weights: 0.5, size: 3"

    weights: Numbers = parameter("`[inputs, outputs]`, or one value for all.")
    size: Annotated[Size | None, Auto] = parameter(
        "The number of outputs; `auto` takes it from the weights.", "auto"
    )
    tau: Duration = parameter("The synapse's time constant; for spikes only.", "5 ms")

    def outputs(self, inputs: int) -> int:
        if self.size is not None:
            return self.size
        if self.weights.ndim > 2:
            raise ParameterError(
                "weights", f"has {counted(self.weights.ndim, 'axes')}, not [inputs, outputs]"
            )
        if self.weights.ndim == 2:
            return int(self.weights.shape[1])
        return self.weights.size if inputs == 1 else 1

    def build(self, source: Stream) -> Program:
        size = self.outputs(source.width)
        weights = matrix("weights", self.weights, source.width, size, "[inputs, outputs]")
        dt = min(1 / (self.tau * source.rate), 1e30)
        tables = Tables(weights.astype(f32, order="C"), f32(dt), f32(-math.expm1(-dt)))
        output, state = Stream("signal", size, source.rate), State(np.zeros(size, f32))
        kernel, delay = (step_signal, 0) if source.kind == "signal" else (step_spikes, self.tau)
        return Program(output, kernel, tables, state, delay, synapses=(Synapses.of(weights),))


def step_signal(
    t: Tables, s: State, source: SignalBuffer, out: SignalBuffer, start: int, ticks: int
) -> None:
    for k in range(ticks):
        for j in range(s.level.size):
            out.values[k, j] = ZERO
        for i in range(t.weights.shape[0]):
            for j in range(s.level.size):
                out.values[k, j] += source.values[k, i] * t.weights[i, j]
        for j in range(s.level.size):  # an overflow must not reach the nodes behind
            out.values[k, j] = out.values[k, j] if abs(out.values[k, j]) < HUGE else ZERO


def step_spikes(
    t: Tables, s: State, source: SpikeBuffer, out: SignalBuffer, start: int, ticks: int
) -> None:
    read = 0
    for k in range(ticks):
        for j in range(s.level.size):
            s.level[j] -= s.level[j] * t.leak
        while read < source.used[0] and source.tick[read] == k:
            decay = ONE
            if source.lead.size > 0:
                decay = exp32(-f32(source.lead[read]) * t.dt)
            for j in range(s.level.size):
                s.level[j] += decay * t.weights[source.unit[read], j]
            read += 1
        if flush_due(start + k):
            flush(s.level)
        for j in range(s.level.size):
            out.values[k, j] = s.level[j]
