"""Finds the event in each clip of a data set, by where the signal moves."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from runtime.io.source import Samples
from runtime.parameters import Array

LONGEST_EVENT = (3.0, 300)  # in a clip that holds more: in seconds or ticks, whichever is longer
BLOCKS, LONGEST_PAUSE = 40, 8  # in such an event or in a clip; and the blocks of a pause within one
OVER_NOISE, UNDER_PEAK = 3, 20  # the ratios of a level that is part of an event
FAINT = 5  # nothing happens in a steady clip that is this many times weaker than the strong ones
FILLED, TRIMMED = 0.8, 0.65  # the share that is loud: of a clip with no rest, and of trimmed ones
MOSTLY = 0.8


class Event(NamedTuple):
    """In ticks. It is empty in a clip in which nothing happens."""

    first: int
    end: int
    is_plain: bool  # it is short, and the clip holds only rest besides
    is_trimmed: bool = False


def unpadded(x: Samples) -> slice:
    """A run of exact zeros at either end is padding, unless there is nothing else."""
    live = np.flatnonzero(x.any(axis=1))
    return slice(live[0], live[-1] + 1) if len(live) > 8 else slice(0, len(x))


def events_in(clips: Sequence[Samples], rate: float) -> list[Event]:
    longest = max(LONGEST_EVENT[0] * rate, LONGEST_EVENT[1])
    block = max(int(min(np.median([len(x) for x in clips]), longest) / BLOCKS), 2)
    by_channel = [_variances(x, block) for x in clips]
    # Each channel counts against its own peaks, and one that is all noise counts little.
    quiet, loud = np.quantile(np.concatenate(by_channel), [0.1, 0.99], axis=0)
    size = np.maximum(loud, UNDER_PEAK**2 * quiet) + 1e-30
    levels = [np.sqrt((each / size).mean(axis=1)) for each in by_channel]
    swings = np.array([(x.var(axis=0) / size).mean() ** 0.5 for x in clips])
    are_faint = swings <= np.quantile(swings, 0.9) / FAINT
    pairs = zip(levels, are_faint, strict=True)
    found = [_event(each, block, longest, is_faint=is_faint) for each, is_faint in pairs]
    found = [e._replace(end=min(e.end, len(x))) for e, x in zip(found, clips, strict=True)]
    # A trimmed clip has no rest by which to tell its event, so it is judged by its fellows.
    sizes = np.array(
        [(e.end - e.first, len(x)) for e, x in zip(found, clips, strict=True) if e.end]
    )
    if len(sizes) and np.median(sizes[:, 0] / sizes[:, 1]) >= TRIMMED:
        short, long = np.quantile(sizes[:, 1], [0.25, 0.75])
        if long > 1.05 * short:
            whole = [Event(0, len(x), False, True) for x in clips]
            return [new if old.end else old for old, new in zip(found, whole, strict=True)]
    return found


def mostly(clips: Iterable[tuple[str, Event]], test: Callable[[Event], bool]) -> set[str]:
    """The labels of which most clips pass."""
    passed = defaultdict(list)
    for label, event in clips:
        passed[label].append(test(event))
    return {label for label, own in passed.items() if np.mean(own) >= MOSTLY}


def _variances(x: Samples, block: int) -> Array:
    """Around each block, by channel."""
    blocks = np.pad(x, ((0, -len(x) % block), (0, 0)), "edge").reshape(-1, block, x.shape[1])
    means = blocks.mean(axis=1, dtype=np.float64)
    steps = np.diff(means, axis=0, prepend=means[:1])
    return np.asarray(uniform_filter1d(blocks.var(axis=1) + steps**2 / 2, 2, axis=0).clip(0))


def _event(levels: Array, block: int, longest: float, *, is_faint: bool) -> Event:
    quiet, peak, top = np.quantile(levels, 0.1), levels.max(), int(levels.argmax())
    if peak <= OVER_NOISE * quiet or not peak:
        return Event(0, 0 if is_faint else block * len(levels), False)
    loud = np.flatnonzero(levels >= max(min(OVER_NOISE * quiet, peak / 3), peak / UNDER_PEAK))
    runs = np.split(loud, 1 + np.flatnonzero(np.diff(loud) > LONGEST_PAUSE))
    own = next(run for run in runs if top in run)
    first, end = int(own[0]) * block, int(own[-1] + 1) * block
    fills = end - first >= FILLED * block * len(levels)
    if end - first > (2 * longest if fills else longest):
        peak_at = top * block
        return Event(
            int(max(peak_at - 0.6 * longest, first)), int(min(peak_at + 0.4 * longest, end)), False
        )
    is_alone = len(own) >= FILLED * len(loud) and not fills
    return Event(first, end, is_alone and peak > 2 * OVER_NOISE * quiet)
