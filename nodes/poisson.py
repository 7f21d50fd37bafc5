from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from runtime import random_numbers
from runtime.errors import ParameterError
from runtime.kernel_math import ONE, ZERO, log32
from runtime.kernel_spikes import collect, padded
from runtime.kernels import inline
from runtime.memory import require_memory
from runtime.node import Learner, Program
from runtime.parameters import (
    Auto,
    Frequency,
    NonNegative,
    Numbers,
    Seed,
    Size,
    parameter,
    per_unit,
)
from runtime.random_numbers import draw, scramble, tick_key
from runtime.streams import Counters, Floats, SignalBuffer, SpikeBuffer, Stream

Keys = NDArray[np.uint32]


class Tables(NamedTuple):
    low: Floats
    inverse_range: Floats
    unit_keys: Keys  # [channels, size]
    noise_keys: Keys
    key: Keys  # [1]
    peak: f32  # the chance of a spike in one tick, at the top of the range
    noise: f32


class State(NamedTuple):
    chance: Floats
    drawn: Floats
    clipped: Counters


class Poisson(Learner):
    """A rate encoder: `size` independent Poisson units for each channel.

        rate = max_rate × ((x - low) / (high - low) + noise × N(0, 1))

    Each tick is one Bernoulli trial for each unit, and one Gaussian draw for each channel.
    Channel c gives units c × size onward. Above `high` the rate goes on rising, up to a spike in
    every tick. Draws depend only on the seed, the unit and the tick. Training takes the greatest
    value as `high`, and puts `low` a tenth of the range under the least.
    """

    accepts = ("signal",)
    emits = "spikes"
    example = "size: 20, noise: 0.05"

    size: Size = parameter("Units for each channel.", 1)
    low: Annotated[Numbers | None, Auto] = parameter(
        "The value that gives no spikes; `auto` learns it.", "auto"
    )
    high: Annotated[Numbers | None, Auto] = parameter(
        "The value that gives `max_rate`; `auto` learns it.", "auto"
    )
    max_rate: Annotated[Frequency | None, Auto] = parameter(
        "`auto` is 0.8 × the tick rate.", "auto"
    )
    noise: NonNegative = parameter("The deviation of added noise, as a share of the range.", 0)
    seed: Seed = parameter("Chooses the draws.", 0)

    @property
    def learns(self) -> bool:
        return self.low is None or self.high is None

    def summarise(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.stack([values.min(axis=0), values.max(axis=0)])

    def fit(self, summaries: Sequence[NDArray[Any]]) -> dict[str, NDArray[Any]]:
        least, greatest = np.min(summaries, axis=(0, 1)), np.max(summaries, axis=(0, 1))
        if np.any(least == greatest):
            raise ParameterError(
                "", "its input is constant in training: there is no range to learn"
            )
        return {"low": least - (greatest - least) / 10, "high": greatest}

    def _end(self, name: str, source: Stream) -> NDArray[Any]:
        if getattr(self, name) is None:
            return self.learned(source).array(name, source.width)
        return per_unit(name, getattr(self, name), source.width, "channels")

    def build(self, source: Stream) -> Program:
        low, high = self._end("low", source), self._end("high", source)
        if np.any(high - low < 1e-30):
            raise ParameterError("high", "must be above low")
        peak = self.max_rate / source.rate if self.max_rate else 0.8
        if peak > 1:
            raise ParameterError("max_rate", f"is over the tick rate, {source.rate:g} Hz")
        units = source.width * self.size
        require_memory(16 * units, "size")

        def keys(purpose: str, count: int) -> Keys:
            return random_numbers.words(self.seed, purpose, count).astype(np.uint32)

        tables = Tables(
            low.astype(f32),
            (1 / (high - low)).astype(f32),
            keys("units", units).reshape(source.width, self.size),
            keys("noise", source.width),
            keys("ticks", 1),
            f32(peak),
            f32(self.noise),
        )
        lanes = padded(self.size)
        state = State(np.zeros(lanes, f32), np.ones(lanes, f32), np.zeros(1, np.int64))
        counters = {"clipped": "samples were outside the range that it can encode"}
        return Program(
            Stream("spikes", units, source.rate, units), step, tables, state, counters=counters
        )


@inline
def gaussian(key: np.uint32, channel_key: np.uint32) -> f32:
    """By Marsaglia's polar method, which needs no sine."""
    for attempt in range(32):
        salt = scramble(np.uint32(channel_key + np.uint32(attempt)))
        u = f32(2) * draw(key, salt) - ONE
        v = f32(2) * draw(key, scramble(salt)) - ONE
        radius = u * u + v * v
        if ZERO < radius < ONE:
            return u * np.sqrt(f32(-2) * log32(radius) / radius)
    return ZERO


def step(
    t: Tables, s: State, source: SignalBuffer, out: SpikeBuffer, start: int, ticks: int
) -> None:
    size = t.unit_keys.shape[1]
    used = 0
    for k in range(ticks):
        key = tick_key(t.key[0], start + k)
        for c in range(t.low.size):
            level = (source.values[k, c] - t.low[c]) * t.inverse_range[c]
            if level < ZERO or level * t.peak > ONE:
                s.clipped[0] += 1
            if t.noise > ZERO:
                level += t.noise * gaussian(key, t.noise_keys[c])
            for j in range(size):
                s.chance[j] = level * t.peak
                s.drawn[j] = draw(key, t.unit_keys[c, j])
            used = collect(s.chance, s.drawn, c * size, k, out, used)
    out.used[0] = used
