from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from runtime.errors import ParameterError
from runtime.node import Node, Program
from runtime.parameters import Numbers, Positives, parameter, per_unit
from runtime.streams import Floats, Ints, SignalBuffer, SpikeBuffer, Stream


class Tables(NamedTuple):
    delta: Floats
    initial: Floats


class State(NamedTuple):
    level: Ints  # up spikes minus down spikes: a whole number, so it cannot drift


class AdmDecoder(Node):
    """The staircase that `adm` follows, with no delay.

        y = initial + delta (up spikes - down spikes)

    Units 2c and 2c+1 give channel c. Spikes do not carry the first sample: with that as
    `initial`, the output is within delta of the signal wherever the encoder did not saturate.
    """

    accepts = ("spikes",)
    emits = "signal"
    example = "delta: 0.15"

    delta: Positives = parameter("The encoder's step, by channel.")
    initial: Numbers = parameter("The signal's first sample, by channel.", 0)

    def build(self, source: Stream) -> Program:
        channels, odd = divmod(source.width, 2)
        if odd:
            raise ParameterError(
                "in",
                f"needs an up and a down unit for each channel, but gets {source.width} in all",
            )
        tables = Tables(
            per_unit("delta", self.delta, channels, "channels").astype(f32),
            per_unit("initial", self.initial, channels, "channels").astype(f32),
        )
        state = State(np.zeros(channels, np.int32))
        return Program(Stream("signal", channels, source.rate), step, tables, state)


def step(
    t: Tables, s: State, source: SpikeBuffer, out: SignalBuffer, start: int, ticks: int
) -> None:
    read = 0
    for k in range(ticks):
        while read < source.used[0] and source.tick[read] == k:
            s.level[source.unit[read] >> 1] += 1 - 2 * (source.unit[read] & 1)
            read += 1
        for c in range(s.level.size):
            out.values[k, c] = t.initial[c] + t.delta[c] * f32(s.level[c])
