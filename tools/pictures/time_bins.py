"""Summarises a stream of any length in a fixed number of time bins."""

import numpy as np
from numpy.typing import NDArray

from runtime.engine.outputs import Ticks
from runtime.parameters import Array

BINS = 2048


class TimeBins:
    """`[BINS, rows]` values. When time runs past the end, neighbouring bins merge."""

    def __init__(self, rows: int, merge: np.ufunc = np.add) -> None:
        """`merge` is np.add, or np.fmin or np.fmax, whose empty bins are NaN."""
        self._merge = merge
        self._empty = 0.0 if merge is np.add else np.nan
        self._values = np.full((BINS, rows), self._empty)
        self.span = 1  # ticks in a bin

    def _reach(self, tick: int) -> None:
        while tick >= BINS * self.span:
            self._values[: BINS // 2] = self._merge(self._values[::2], self._values[1::2])
            self._values[BINS // 2 :] = self._empty
            self.span *= 2

    def add(self, ticks: Ticks, values: NDArray[np.floating]) -> None:
        """One row of values for each tick, in order of time."""
        if len(ticks):
            self._reach(int(ticks[-1]))
            bins, firsts = np.unique(ticks // self.span, return_index=True)
            merged = self._merge.reduceat(values, firsts, axis=0)
            self._values[bins] = self._merge(self._values[bins], merged)

    def count(self, ticks: Ticks, rows: NDArray[np.integer]) -> None:
        """One event for each tick, in order of time."""
        if len(ticks):
            self._reach(int(ticks[-1]))
            counts = self._values.reshape(-1)
            np.add.at(counts, ticks // self.span * self._values.shape[1] + rows, 1.0)

    def count_spikes(self, ticks: Ticks, units: NDArray[np.integer], row_of: Ticks) -> None:
        """The same for a row of each unit. Crowded bins are counted one at a time, in the cache."""
        if len(ticks):
            self._reach(int(ticks[-1]))
            bins = np.arange(ticks[0] // self.span, ticks[-1] // self.span + 1)
            if len(ticks) < 1000 * len(bins):
                self.count(ticks, row_of[units])
                return
            parts = np.split(units, np.searchsorted(ticks, bins[1:] * self.span))
            for at, part in zip(bins, parts, strict=True):
                np.add.at(self._values[at], row_of, 1.0 * np.bincount(part, minlength=len(row_of)))

    def until(self, tick: int) -> Array:
        """The bins from the start up to the one that holds this tick."""
        self._reach(tick)
        return self._values[: tick // self.span + 1]

    def coarse(self, tick: int, most: int) -> tuple[Array, int]:
        """The same in at most `most` columns, each wider than a pixel, and the ticks in one."""
        values = self.until(tick)
        step = -(-len(values) // most)
        return self._merge.reduceat(values, np.arange(0, len(values), step)), step * self.span


class Envelope:
    """The least and the greatest value in each bin, so that no peak is lost."""

    def __init__(self, rows: int) -> None:
        self.low, self.high = TimeBins(rows, np.fmin), TimeBins(rows, np.fmax)

    def add(self, ticks: Ticks, values: NDArray[np.floating]) -> None:
        self.low.add(ticks, values)
        self.high.add(ticks, values)

    def outline(self, tick: int, row: int) -> tuple[Array, Array]:
        """The ticks and values of a line through each bin's extremes; NaN in empty bins."""
        values = np.column_stack([self.low.until(tick)[:, row], self.high.until(tick)[:, row]])
        middles = np.arange(len(values)) * self.low.span + (self.low.span - 1) / 2
        return np.repeat(middles, 2), values.ravel()
