"""Any number of durations in fixed memory: their histogram, and a few kept whole for a trace."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from runtime.quantities import format_time

Nanoseconds = NDArray[np.int64]
PERCENTILES = {"p50_us": 50.0, "p99_us": 99.0, "p999_us": 99.9}
BUCKET_BITS = 11  # a bucket holds the durations that agree in this many leading bits
FIRST_KEPT, SLOWEST_KEPT = 1000, 100


def format_us(microseconds: float) -> str:
    return format_time(microseconds / 1e6)


class Durations:
    """Percentiles to three digits; the maximum and the total are exact."""

    def __init__(self) -> None:
        self._buckets: Counter[int] = Counter()  # by the longest duration that each can hold
        self.count = self.total = self.longest = 0

    def add(self, values: Nanoseconds) -> None:
        spare_bits = np.maximum(np.frexp(values)[1] - BUCKET_BITS, 0).astype(np.int64)
        tops, counts = np.unique(values | ((1 << spare_bits) - 1), return_counts=True)
        self._buckets.update(dict(zip(tops.tolist(), counts.tolist(), strict=True)))
        self.count += len(values)
        self.total += int(values.sum())
        self.longest = max(self.longest, int(values.max()))

    def microseconds(self, percentiles: list[float]) -> list[float]:
        tops, counts = np.array(sorted(self._buckets.items())).T
        ranks = np.ceil(np.round(np.array(percentiles) * self.count / 100, 6))
        # A bucket is reported by its top, which may lie above all that it holds.
        found = np.minimum(tops[np.searchsorted(counts.cumsum(), ranks)], self.longest)
        return (found / 1e3).tolist()

    def summary(self) -> dict[str, float]:
        values = self.microseconds(list(PERCENTILES.values()))
        return {
            **dict(zip(PERCENTILES, values, strict=True)),
            "max_us": self.longest / 1e3,
            "mean_us": round(self.total / self.count) / 1e3,
        }


class Excerpt:
    """Rows of clock readings, one a chunk: the first chunks, and the slowest of the others."""

    def __init__(self, readings: int) -> None:
        self._rows = np.empty((0, 1 + readings), np.int64)
        self._seen = 0

    def add(self, readings: Nanoseconds) -> None:
        numbers = self._seen + np.arange(len(readings))
        self._seen += len(readings)
        rows = np.concatenate([self._rows, np.column_stack([numbers, readings])])
        later = rows[FIRST_KEPT:]
        slowest = np.argsort(later[:, -1] - later[:, 1])[-SLOWEST_KEPT:]
        self._rows = np.concatenate([rows[:FIRST_KEPT], later[np.sort(slowest)]])

    def rows(self) -> list[list[int]]:
        """Each chunk's number, then its readings."""
        return self._rows.tolist()
