"""Streaming change of sample rate."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import soxr

from runtime.io.source import Gap, Samples
from runtime.kernel_math import HUGE

_MOST_OUTPUT = 1 << 16  # ticks in a block, however much the rate goes up
_DELAY = 0.25  # seconds that the filter may look ahead
_LEAST_LOBES, _MOST_LOBES = 2, 24  # on each side, in periods of the lower rate
_MOST_WEIGHTS = 1 << 18  # at once


class _PromptResampler:
    """For slow devices: libsoxr works in blocks, which at 50 Hz take many seconds to fill.

    Each output is the input weighted by a windowed sinc (J. O. Smith, "Digital Audio Resampling").
    What came before the first sample is taken as zero.
    """

    def __init__(self, rate: float, new_rate: float, channels: int) -> None:
        lower = min(rate, new_rate)
        self._step, self._cutoff = rate / new_rate, lower / rate
        lobes = min(max(int(_DELAY * lower), _LEAST_LOBES), _MOST_LOBES)
        self._reach = math.ceil(lobes / self._cutoff)  # in input samples
        self._kept: Samples = np.zeros((self._reach, channels), np.float32)
        self._first = -self._reach  # the number of the first sample that is kept
        self._given = 0

    def resample_chunk(self, block: Samples) -> Samples:
        self._kept = np.concatenate([self._kept, block])
        last = self._first + len(self._kept) - 1 - self._reach
        end = max(math.floor(last / self._step) + 1, self._given)
        most = max(_MOST_WEIGHTS // (2 * self._reach), 1)
        parts = [self._outputs(at, min(at + most, end)) for at in range(self._given, end, most)]
        self._given = end
        spent = max(math.floor(end * self._step) - self._reach - self._first, 0)
        self._kept, self._first = self._kept[spent:], self._first + spent
        return np.concatenate([block[:0], *parts])

    def _outputs(self, start: int, end: int) -> Samples:
        places = np.arange(start, end)[:, None] * self._step
        taps = np.floor(places).astype(int) + np.arange(1 - self._reach, self._reach + 1)
        distance = taps - places
        weights = np.sinc(self._cutoff * distance) * np.cos(np.pi / 2 * distance / self._reach) ** 2
        weights /= weights.sum(axis=1, keepdims=True)
        return np.einsum("ot,otc->oc", weights, self._kept[taps - self._first]).astype(np.float32)


class _Stretch:
    """Resamples one stretch with no gap. The ends are held, so an offset does not ring."""

    def __init__(self, first: Samples, rate: float, new_rate: float, prompt: bool) -> None:
        self._ratio = new_rate / rate
        self._stream = (
            _PromptResampler(rate, new_rate, first.size)
            if prompt
            else soxr.ResampleStream(rate, new_rate, first.size, dtype="float32")
        )
        self._origin = self._last = np.where(np.abs(first) <= HUGE, first, np.float32(0))
        self._bad = np.empty((0, 2), np.int64)  # (output tick, channel) still to be marked
        self._taken = self._given = 0

    def push(self, block: Samples) -> Samples:
        good = np.abs(block) <= HUGE
        if not good.all():
            block = self._hold(block, good)
        self._last = block[-1]
        self._taken += len(block)
        return self._give(self._stream.resample_chunk(block - self._origin))

    def finish(self) -> Iterator[Samples]:
        held = np.tile(self._last - self._origin, (max(int(1024 / self._ratio), 1), 1))
        while (owed := round(self._taken * self._ratio) - self._given) > 0:
            yield self._give(self._stream.resample_chunk(held)[:owed])

    def _hold(self, block: Samples, good: np.ndarray) -> Samples:
        """A NaN would spread through the filter: hold it here, and put it back afterwards."""
        bad = np.argwhere(~good)
        bad[:, 0] = (bad[:, 0] + self._taken) * self._ratio
        self._bad = np.concatenate([self._bad, bad])
        newest = np.maximum.accumulate(good * np.arange(1, len(block) + 1)[:, None])
        return np.take_along_axis(np.vstack([self._last, block]), newest, axis=0)

    def _give(self, block: Samples) -> Samples:
        block = block + self._origin
        due = self._bad[:, 0] < self._given + len(block)
        block[self._bad[due, 0] - self._given, self._bad[due, 1]] = np.nan
        self._bad = self._bad[~due]
        self._given += len(block)
        return block


def resample(
    blocks: Iterable[Samples | Gap], rate: float, new_rate: float, *, prompt: bool = False
) -> Iterator[Samples | Gap]:
    """With `prompt`, samples are held back only briefly, and the filter is less sharp."""
    step = max(int(_MOST_OUTPUT * rate / new_rate), 1)
    stretch: _Stretch | None = None
    taken = given = 0
    for block in blocks:
        if isinstance(block, Gap):
            for rest in stretch.finish() if stretch else iter(()):
                given += len(rest)
                yield rest
            stretch, taken = None, taken + block.ticks
            # From the totals, so that rounding does not add up over many gaps.
            missing = max(round(taken * new_rate / rate) - given, 0)
            given += missing
            yield Gap(missing)
            continue
        if not len(block):  # a live source's heartbeat
            yield block
        for start in range(0, len(block), step):
            stretch = stretch or _Stretch(block[0], rate, new_rate, prompt)
            resampled = stretch.push(block[start : start + step])
            given += len(resampled)
            yield resampled
        taken += len(block)
    if stretch:
        yield from stretch.finish()
