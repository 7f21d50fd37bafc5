"""Exact spike times for periodic band-limited signals: closed-form integrals, float64 roots."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from runtime.parameters import Array

POINTS_PER_CYCLE = 32  # of the highest harmonic, when looking for peaks and brackets


class Encoder(NamedTuple):
    """Integrates (input + bias) / kappa from -delta; at +delta it spikes and starts again."""

    kappa: float
    delta: float
    bias: float

    @property
    def quantum(self) -> float:
        """The integral of input + bias from one spike to the next."""
        return 2 * self.kappa * self.delta

    def areas(self, spikes: Array) -> Array:
        """The integral of the input over each interval between spikes."""
        return self.quantum - self.bias * np.diff(spikes)


@dataclass(frozen=True)
class Periodic:
    """Real signals: the sum of c[k] exp(2πikt / period) over k = -K..K, with c[-k] = conj(c[k])."""

    coefficients: Array  # complex, [K + 1, channels], from k = 0
    period: float

    @staticmethod
    def basis(harmonics: int, period: float) -> "Periodic":
        """A channel for the constant, and for each cosine and each sine."""
        unit = np.eye(harmonics + 1)
        return Periodic(np.hstack([unit, 1j * unit[:, 1:]]), period)

    def values(self, times: Array) -> Array:
        waves = np.exp(1j * np.outer(times, self._frequencies()))
        return self.coefficients[0].real + 2 * (waves @ self.coefficients[1:]).real

    def integral(self, times: Array) -> Array:
        """From 0 to each time: [times, channels]."""
        turns = 1j * self._frequencies()
        waves = (np.exp(np.outer(times, turns)) - 1) / turns
        return np.outer(times, self.coefficients[0].real) + 2 * (waves @ self.coefficients[1:]).real

    def mixed(self, weights: Array) -> "Periodic":
        return Periodic(self.coefficients @ weights, self.period)

    def grid(self, duration: float) -> Array:
        points = POINTS_PER_CYCLE * len(self.coefficients) * duration / self.period
        return np.linspace(0, duration, int(points) + 2)

    def peak(self) -> float:
        """The largest magnitude on the grid, which is within 0.5 % of the true one."""
        return float(np.abs(self.values(self.grid(self.period))).max())

    def _frequencies(self) -> Array:
        return 2 * np.pi / self.period * np.arange(1, len(self.coefficients), dtype=np.float64)


def filtered_spikes(trains: Sequence[Array], period: float, harmonics: int) -> Periodic:
    """Each train, repeated every period, through a filter of gain 1 to `harmonics`, then 0."""
    turns = -2j * np.pi / period * np.arange(harmonics + 1)
    sums = [np.exp(np.outer(turns, train)).sum(axis=1) for train in trains]
    return Periodic(np.stack(sums, axis=1) / period, period)


def encode(signal: Periodic, encoder: Encoder, duration: float) -> list[Array]:
    """Each channel's spike times in (0, duration]."""
    return [
        _spike_times(Periodic(column[:, None], signal.period), encoder, duration)
        for column in signal.coefficients.T
    ]


def _spike_times(signal: Periodic, encoder: Encoder, duration: float) -> Array:
    def slope(times: Array) -> Array:
        return signal.values(times)[:, 0] + encoder.bias

    def charge(times: Array) -> Array:
        return signal.integral(times)[:, 0] + encoder.bias * times

    # With a bias under the peak the charge can fall, and may touch a level between grid points.
    grid = signal.grid(duration)
    rising = slope(grid) > 0
    tops = np.flatnonzero(rising[:-1] & ~rising[1:])
    if len(tops):
        grid = np.union1d(grid, _bisect(lambda t: -slope(t), grid[tops], grid[tops + 1]))
    highest = np.maximum.accumulate(charge(grid))
    levels = encoder.quantum * np.arange(1, int(highest[-1] / encoder.quantum) + 2)
    levels = levels[levels <= highest[-1]]
    after = np.searchsorted(highest, levels)
    return _roots(lambda t: charge(t) - levels, slope, grid[after - 1], grid[after])


def _roots(
    rising: Callable[[Array], Array], slope: Callable[[Array], Array], low: Array, high: Array
) -> Array:
    """Newton's method; bisection where that is slow or leaves the bracket."""
    times = (low + high) / 2
    for _ in range(8):
        step = rising(times) / np.maximum(slope(times), 1e-300)
        times = np.clip(times - step, low, high)
        if np.all(np.abs(step) <= 1e-10 * (high - low)):
            return times
    return _bisect(rising, low, high)


def _bisect(rising: Callable[[Array], Array], low: Array, high: Array) -> Array:
    for _ in range(52):
        middle = (low + high) / 2
        under = rising(middle) < 0
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    return high
