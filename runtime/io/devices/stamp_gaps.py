"""Finds lost samples in a live stream whose time stamps are only roughly right.

A stamp's lateness is how far it is behind the count of samples. Jitter and bunches raise it for a
moment, and a loss raises it for good. So late samples are held until it is clear which it was.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from runtime.io.source import Gap, Samples

JITTER = 0.02  # seconds of lateness that mean nothing
SETTLE = 0.5  # seconds in which late stamps may catch up
_DRIFT = 500e-6  # how slow a sensor's clock may be; it may be any amount fast


class StampGaps:
    def __init__(self, rate: float, counters: Counter[str], jitter: float = JITTER) -> None:
        self._rate = rate
        self._counters = counters
        self._jitter = max(jitter, 0.5 / rate)
        self._held: Samples = np.empty((0, 0), np.float32)
        self._lateness: NDArray[np.float64] = np.empty(0)  # of the held samples
        self._held_since = 0.0
        self._floor = np.inf  # the least lateness since the last gap
        self._last_stamp: float | None = None
        self._last_lateness = 0.0
        self._jumped_back = 0.0  # seconds, which a jump forward soon after only undoes
        self._jumped_at = -np.inf

    def push(
        self, samples: Samples, stamps: NDArray[np.float64], now: float
    ) -> Iterator[Samples | Gap]:
        """What can be passed on at `now`, in seconds. Call it when nothing has come, too."""
        if len(samples):
            if not len(self._held):
                self._held, self._held_since = samples[:0], now
            self._held = np.concatenate([self._held, samples])
            self._lateness = np.concatenate([self._lateness, self._lateness_of(stamps, now)])
        while len(self._held):
            floors = np.minimum(np.minimum.accumulate(self._lateness), self._floor)
            on_time = np.flatnonzero(self._lateness <= floors + self._jitter)
            if len(on_time):
                count = on_time[-1] + 1
                ready, self._held = self._held[:count], self._held[count:]
                self._floor, self._lateness = floors[count - 1], self._lateness[count:]
                self._held_since = self._held_since if now == np.inf else now
                yield ready
                continue
            span = self._lateness[-1] - self._lateness[0] + len(self._held) / self._rate
            if max(span - 1 / self._rate, now - self._held_since) < SETTLE:
                return
            if (ticks := self._accept_lateness()) > 0:
                yield Gap(ticks)

    def finish(self) -> Iterator[Samples | Gap]:
        return self.push(self._held[:0], np.empty(0), np.inf)

    def _lateness_of(self, stamps: NDArray[np.float64], now: float) -> NDArray[np.float64]:
        steps = np.diff(stamps, prepend=stamps[0] if self._last_stamp is None else self._last_stamp)
        self._last_stamp = stamps[-1]
        steps[~np.isfinite(steps)] = 1 / self._rate
        back = steps < -self._jitter
        if back.any():
            self._counters["stamps_back"] += int(back.sum())
            recent = self._jumped_back if now - self._jumped_at < 4 * SETTLE else 0.0
            self._jumped_back, self._jumped_at = recent + (1 / self._rate - steps[back]).sum(), now
            steps[back] = 1 / self._rate
        lateness = self._last_lateness + np.cumsum(steps - (1 + _DRIFT) / self._rate)
        self._last_lateness = lateness[-1]
        return lateness

    def _accept_lateness(self) -> int:
        """Make the held samples on time, and return how many ticks were lost before them."""
        least = int(self._lateness.argmin())
        lost = self._lateness[least] - self._floor + _DRIFT * (least + 1) / self._rate
        self._floor = self._lateness[least]
        if self._held_since - self._jumped_at < 4 * SETTLE:
            undone = min(lost, self._jumped_back)
            self._jumped_back -= undone
            lost -= undone
        return round(lost * self._rate) if lost > self._jitter else 0
