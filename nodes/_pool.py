"""The random units of `patterns`, and how their thresholds are drawn from training windows."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from runtime import random_numbers
from runtime.examples import Indices

TAPS, MIXED = 9, 4  # of a delay line, and the most rows that feed one
UNITS_A_LINE = 4  # which saves most of the work of a unit with a line of its own
# What a line's units see. STATISTICS stands for a row's five statistics, which have no taps.
SHAPE, LEVEL, CHANGE, STATISTICS = range(4)
MEAN, DEVIATION, LEAST, GREATEST, ROUGHNESS = range(5)
UNPADDED, WHOLE = 0, 1  # the parts of a window; 2 and 3 are its halves, and 4 to 7 its quarters
_TRIPLES = np.array(list(itertools.combinations(range(TAPS), 3)))


class Pool(NamedTuple):
    """One row for each value of a frame: first the statistics, and then the units."""

    lines: Indices  # [values, MIXED + 2]: ±(row + 1) or 0, then the dilation and what it sees
    taps: Indices  # [values, 3]; a statistic has its number in the first
    parts: Indices


def draw_pool(rows: int, steps: int, units: int, seed: int) -> Pool:
    """The first half of the units counts over the whole window, and the second over a part."""

    def chance(purpose: str, each: int = 1, shared: int = 1) -> NDArray[np.float64]:
        drawn = random_numbers.uniform(seed, purpose, units * each).reshape(units, each)
        return drawn[np.arange(units) // shared]

    mixed = 1 + (chance("mixed", 1, UNITS_A_LINE) * min(MIXED, rows)).astype(np.intp)
    picks = 1 + (chance("rows", MIXED, UNITS_A_LINE) * rows).astype(np.intp)
    signs = np.where((chance("signs", MIXED, UNITS_A_LINE) < 0.5) & (picks != picks[:, :1]), -1, 1)
    widest = max((steps - 1) // (TAPS - 1), 1)
    # Even in the logarithm. Roots are exactly rounded on every machine, where powers are not.
    ladder = [1.0]
    ratio = float(np.sqrt(np.sqrt(np.sqrt(np.sqrt(np.sqrt(widest + 1.0))))))
    ladder += itertools.accumulate([ratio] * 31, float.__mul__)
    dilations = np.array(ladder, np.intp)[(32 * chance("dilation", 1, UNITS_A_LINE)).astype(int)]
    sees = np.array([SHAPE, SHAPE, LEVEL, CHANGE])[
        (4 * chance("sees", 1, UNITS_A_LINE)).astype(int)
    ]
    lines = np.hstack([picks * signs * (np.arange(MIXED) < mixed), dilations, sees])
    taps = _TRIPLES[(len(_TRIPLES) * chance("taps")[:, 0]).astype(np.intp)]
    which = (8 * chance("part")[:, 0]).astype(np.intp)
    whole = which % 2 if steps >= TAPS else WHOLE
    timed = np.array([2, 2, 3, 3, 4, 5, 6, 7])[which] if steps >= 4 else WHOLE
    parts = np.where(np.arange(units) < (units + 1) // 2, whole, timed)

    own = np.zeros((5 * rows, MIXED + 2), np.intp)
    own[:, 0], own[:, -1] = 1 + np.arange(len(own)) // 5, STATISTICS
    numbers = np.arange(len(own))[:, None] % 5 * np.array([1, 0, 0])
    return Pool(
        np.vstack([own, lines]),
        np.vstack([numbers, taps]),
        np.concatenate([np.full(len(own), WHOLE), parts]),
    )


def part_edges(steps: int) -> Indices:
    """Each part's first step and its end."""
    shares = [(0, 4), (0, 4), (0, 2), (2, 4), (0, 1), (1, 2), (2, 3), (3, 4)]
    return np.array(shares) * steps // 4


def draw_thresholds(pool: Pool, windows: NDArray[Any], seed: int) -> NDArray[np.int32]:
    """Each a random quantile of its unit's drive in one of the `[windows, rows, steps]`.

    A level's lies between those of two windows, or none would fall in the gap between two classes.
    """
    first, second, quantiles, share = (
        random_numbers.uniform(seed, purpose, len(pool.parts))
        for purpose in ("window", "other window", "quantile", "share")
    )
    thresholds, levels = _quantiles(pool, windows, first, quantiles), pool.lines[:, -1] == LEVEL
    of_levels = Pool(*(each[levels] for each in pool))
    others = _quantiles(of_levels, windows, second[levels], quantiles[levels])
    thresholds[levels] += np.rint(share[levels] * (others - thresholds[levels])).astype(np.int32)
    return thresholds


def _quantiles(
    pool: Pool, windows: NDArray[Any], which: NDArray[Any], quantiles: NDArray[Any]
) -> NDArray[np.int32]:
    steps, values = windows.shape[2], len(pool.parts)
    shown = (which * len(windows)).astype(np.intp)
    mixes, (dilations, sees) = pool.lines[:, :MIXED], pool.lines[:, MIXED:].T
    lines = np.zeros((values, steps), np.int32)
    for mix in mixes.T:
        lines += np.sign(mix)[:, None].astype(np.int32) * windows[shown, np.abs(mix) - 1]
    lines[sees == CHANGE] = np.diff(lines[sees == CHANGE], prepend=lines[sees == CHANGE, :1])
    edges = part_edges(steps)[pool.parts]
    edges += np.outer((pool.parts == UNPADDED) * dilations * (TAPS // 2), [1, -1])
    thresholds = np.zeros(values, np.int32)
    for dilation in np.unique(dilations[sees != STATISTICS]):
        units = np.flatnonzero(dilations == dilation)
        margin = np.repeat(lines[units].sum(axis=1, keepdims=True) // steps, 4 * dilation, axis=1)
        padded = np.hstack([margin, lines[units], margin], dtype=np.int32)
        weights = 3 * (pool.taps[units, :, None] == np.arange(TAPS)).sum(axis=1, dtype=np.int32)
        weights -= (sees[units] != LEVEL)[:, None]
        drives = np.zeros((len(units), steps), np.int32)
        for tap in range(TAPS):
            drives += weights[:, tap, None] * padded[:, tap * dilation :][:, :steps]
        first, end = edges[units].T
        outside = (np.arange(steps) < first[:, None]) | (np.arange(steps) >= end[:, None])
        ranked = np.sort(np.where(outside, np.iinfo(np.int32).max, drives), axis=1)
        ranks = (quantiles[units] * (end - first)).astype(np.intp)
        thresholds[units] = ranked[np.arange(len(units)), ranks]
    return thresholds
