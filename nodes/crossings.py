from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from runtime.calibration import channel_spread, typical_spread
from runtime.jit.tiles import bits, load, narrow, peek
from runtime.kernel_math import ONE, SIMD, ZERO, float_bits
from runtime.kernel_spikes import LANES, Totals, list_lanes, padded
from runtime.kernels import inline
from runtime.node import Learner, Program
from runtime.parameters import Auto, NonNegatives, Numbers, Positive, parameter, per_unit
from runtime.streams import Floats, SignalBuffer, SpikeBuffer, Stream

from ._tiles import ones_below


class Tables(NamedTuple):
    upper: Floats
    lower: Floats


class State(NamedTuple):
    armed: Floats  # 1 or 0, as floats so that the loop has one vector width
    fired: Floats  # on the host, room for a bit for each channel during a block


class Crossings(Learner):
    """A spike at each upward crossing of a threshold, with hysteresis.

    Channel c gives unit c. It spikes when x >= threshold + hysteresis, if x has been under
    threshold - hysteresis since its last spike (or since the start). A band's oscillation so
    becomes one spike a cycle, which is what `spll` locks on.
    """

    accepts = ("signal",)
    emits = "spikes"
    example = "hysteresis: 0.1"

    threshold: Numbers = parameter("The level that is crossed, by channel.", 0)
    hysteresis: Annotated[NonNegatives | None, Auto] = parameter(
        "How far past it the signal must go, by channel; `auto` learns it.", "auto"
    )
    scale: Positive = parameter("Learned hysteresis is this times the channel's median RMS.", 0.25)

    @property
    def learns(self) -> bool:
        return self.hysteresis is None

    def summarise(self, values: NDArray[Any]) -> NDArray[Any]:
        return channel_spread(values)

    def fit(self, summaries: Sequence[NDArray[Any]]) -> dict[str, NDArray[Any]]:
        return {"rms": typical_spread(summaries)}

    def build(self, source: Stream) -> Program:
        channels = source.width
        threshold = per_unit("threshold", self.threshold, channels, "channels")
        margin: NDArray[Any]
        if self.hysteresis is None:
            margin = self.scale * self.learned(source).array("rms", channels)
        else:
            margin = per_unit("hysteresis", self.hysteresis, channels, "channels")
        tables = Tables(
            (threshold + margin).astype(f32),
            (threshold - margin).astype(f32),
        )
        state = State(np.zeros(channels, f32), np.zeros(padded(channels), f32))
        output = Stream("spikes", channels, source.rate, channels, frequencies=source.frequencies)
        return Program(output, step, tables, state, delay=1 / source.rate, tally=tally)


@inline
def cross(t: Tables, s: State, x: f32, c: int) -> bool:
    """Whether the sample x makes channel c spike."""
    if float_bits(s.armed[c]) == 0:  # a scalar core tests integers more cheaply
        if x < t.lower[c]:
            s.armed[c] = ONE
    elif x >= t.upper[c]:
        s.armed[c] = ZERO
        return True
    return False


def step(
    t: Tables, s: State, source: SignalBuffer, out: SpikeBuffer, start: int, ticks: int
) -> None:
    """x < lower arms a channel; x >= upper then makes a spike, and disarms it."""
    if SIMD and s.armed.size > 1:
        step_words(t, s, source, out, ticks)
        return
    used = 0
    for k in range(ticks):
        for c in range(s.armed.size):
            if cross(t, s, source.values[k, c], c):
                out.tick[used] = k
                out.unit[used] = c
                used += 1
    out.used[0] = used


@inline
def step_words(t: Tables, s: State, source: SignalBuffer, out: SpikeBuffer, ticks: int) -> None:
    """The same with a bit for each channel."""
    armed, size, used = s.fired.view(np.uint32), s.armed.size, 0
    for first in range(0, size, LANES):
        armed[first // LANES] = bits(narrow(load(s.armed, first, 0)) > 0)
    for k in range(ticks):
        for first in range(0, size, LANES):
            x, at = narrow(peek(source.values[np.uintp(k)], first)), np.uintp(first // LANES)
            fired = armed[at] & bits(x >= narrow(peek(t.upper, first)))
            under = bits(narrow(peek(t.lower, first)) > x) & ones_below(size - first)
            armed[at] = under | (armed[at] ^ fired)
            used = list_lanes(fired, first, k, out, used)
    for c in range(size):
        s.armed[c] = (armed[c // LANES] >> c % LANES) & 1
    armed[:] = 0
    out.used[0] = used


def tally(
    t: Tables, s: State, source: SignalBuffer, total: Totals, start: int, first: int, end: int
) -> None:
    for k in range(first, end):
        for c in range(s.armed.size):
            x = source.values[k, c]
            if SIMD:  # `cross` with no branch
                fired = s.armed[c] if x >= t.upper[c] else ZERO
                s.armed[c] = ONE if x < t.lower[c] else s.armed[c] - fired
                total[c] += int(fired > ZERO)
            else:
                total[c] += int(cross(t, s, x, c))
