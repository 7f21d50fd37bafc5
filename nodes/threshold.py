from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from runtime.kernel_math import TINY
from runtime.kernel_spikes import collect, padded
from runtime.node import Node, Program
from runtime.parameters import Array, Numbers, parameter, per_unit
from runtime.streams import Floats, SignalBuffer, SpikeBuffer, Stream


class Tables(NamedTuple):
    level: Floats


class State(NamedTuple):
    row: Floats  # a tick's samples, padded for `collect`


class Threshold(Node):
    """A comparator on each channel: a spike in every tick in which x > threshold."""

    accepts = ("signal",)
    emits = "spikes"
    example = "threshold: 0.5"

    threshold: Numbers = parameter("The level, by channel.")

    def build(self, source: Stream) -> Program:
        threshold = per_unit("threshold", self.threshold, source.width, "channels")
        tables = Tables(spike_levels(threshold, strict=True))
        output = Stream("spikes", source.width, source.rate, per_tick=source.width)
        return Program(output, step, tables, State(np.zeros(padded(source.width), f32)))


def spike_levels(threshold: Array, *, strict: bool) -> Floats:
    """The least values that reach the thresholds, or pass them, padded for `at_least`."""
    levels = threshold.astype(f32)
    if strict:  # no denormal above 0: a processor may read that as 0
        levels = np.maximum(np.nextafter(levels, f32(np.inf)), levels + TINY)
    return np.append(levels, np.full(padded(len(levels)) - len(levels), np.inf, f32))


def step(
    t: Tables, s: State, source: SignalBuffer, out: SpikeBuffer, start: int, ticks: int
) -> None:
    used = 0
    for k in range(ticks):
        for c in range(source.values.shape[1]):
            s.row[c] = source.values[k, c]
        used = collect(s.row, t.level, 0, k, out, used)
    out.used[0] = used
