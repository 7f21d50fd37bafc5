from dataclasses import replace
from typing import NamedTuple

import numpy as np

from runtime.errors import ParameterError
from runtime.kernels import inline
from runtime.memory import zeros
from runtime.node import Node, Program
from runtime.parameters import Delays, parameter, per_unit
from runtime.streams import Floats, Ints, Kind, SignalBuffer, SpikeBuffer, Stream


class Tables(NamedTuple):
    ticks: Ints  # each channel's delay


class State(NamedTuple):
    ring: Floats  # [longest delay + 1, channels]: the samples, or spike counts, that are due
    now: Ints  # [1]: the row of this tick


class Delay(Node):
    """A delay line on each channel or unit: y(t) = x(t - delay).

    It gives the kind of stream that it gets, and zeros or no spikes until the delay has passed.
    Delays are rounded to whole ticks, and a spike between ticks moves to its tick.
    """

    accepts = ("signal", "spikes")
    emits = "signal"
    example = "delay: 7 ms"

    delay: Delays = parameter("The delay, by channel or unit.")

    def output_kind(self, source: Kind) -> Kind:
        return source

    def build(self, source: Stream) -> Program:
        ticks = np.round(per_unit("delay", self.delay, source.width, "channels") * source.rate)
        if ticks.max() >= 2**30:
            raise ParameterError("delay", f"is too long: over 2^30 ticks at {source.rate:g} Hz")
        ring = zeros((int(ticks.max()) + 1, source.width), np.float32, blame="delay")
        # The worst ticks of lines with different delays may come out together.
        per_tick = source.per_tick * len(np.unique(ticks))
        return Program(
            replace(source, per_tick=per_tick, between_ticks=False),
            step_signal if source.kind == "signal" else step_spikes,
            Tables(ticks.astype(np.int32)),
            State(ring, np.zeros(1, np.int32)),
            delay=float(ticks.max() / source.rate),
        )


@inline
def row_after(s: State, ticks: int) -> int:
    row = int(np.int32(s.now[0] + ticks))
    return row if row < s.ring.shape[0] else row - s.ring.shape[0]


def step_signal(
    t: Tables, s: State, source: SignalBuffer, out: SignalBuffer, start: int, ticks: int
) -> None:
    for k in range(ticks):
        for c in range(t.ticks.size):
            s.ring[row_after(s, t.ticks[c]), c] = source.values[k, c]
            out.values[k, c] = s.ring[s.now[0], c]
        s.now[0] = row_after(s, 1)


def step_spikes(
    t: Tables, s: State, source: SpikeBuffer, out: SpikeBuffer, start: int, ticks: int
) -> None:
    read = 0
    used = 0
    for k in range(ticks):
        while read < source.used[0] and source.tick[read] == k:
            sender = source.unit[read]
            s.ring[row_after(s, t.ticks[sender]), sender] += np.float32(1)
            read += 1
        for unit in range(t.ticks.size):
            for _ in range(np.int32(s.ring[s.now[0], unit])):
                out.tick[used] = k
                out.unit[used] = unit
                used += 1
            s.ring[s.now[0], unit] = np.float32(0)
        s.now[0] = row_after(s, 1)
    out.used[0] = used
