"""Mutual information, in bits, between discrete values and between a signal and words."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import digamma

from runtime.errors import InputError
from runtime.kernels import bind
from runtime.parameters import Array

NEIGHBOURS = 3
Symbols = NDArray[np.int64]


class Decomposition(NamedTuple):
    redundant: float
    unique_first: float
    unique_second: float
    synergistic: float


def symbols(values: ArrayLike) -> Symbols:
    """A number from 0 for each distinct value, or for each distinct row."""
    values = np.asarray(values)
    return np.unique(values, axis=0 if values.ndim > 1 else None, return_inverse=True)[1].ravel()


def _paired(*variables: ArrayLike) -> list[NDArray[Any]]:
    arrays = [np.asarray(variable) for variable in variables]
    lengths = [len(array) for array in arrays]
    if len(set(lengths)) > 1 or lengths[0] < 4:
        raise InputError(f"information needs four or more paired samples; these have {lengths}")
    if any(array.dtype.kind == "f" and not np.isfinite(array).all() for array in arrays):
        raise InputError("information cannot be estimated from values that are not finite")
    return arrays


def _specific(target: Symbols, source: Symbols) -> Array:
    """Each target value's share of the plug-in information."""
    width = source.max() + 1
    cells, counts = np.unique(target * width + source, return_counts=True)
    rows, columns = np.divmod(cells, width)
    expected = np.bincount(target)[rows] * (np.bincount(source)[columns] / len(target))
    return np.bincount(rows, counts * np.log2(counts / expected)) / len(target)


def quadratic_limit(sizes: ArrayLike, bits: ArrayLike) -> float:
    """The a of the best a + b / size + c / size²: the information at an endless size."""
    return float(np.polynomial.polynomial.polyfit(1 / np.asarray(sizes), np.asarray(bits), 2)[0])


def discrete_information(
    first: ArrayLike, second: ArrayLike, *, extrapolate: bool = True, seed: int = 0
) -> float:
    """From counts; the bias is extrapolated away from the whole, its halves and its quarters."""
    x, y = map(symbols, _paired(first, second))
    if not extrapolate:
        return float(_specific(x, y).sum())
    order = np.random.default_rng(seed).permutation(len(x))
    splits = (1, 2, 4)
    bits = [
        np.mean([_specific(x[part], y[part]).sum() for part in np.array_split(order, parts)])
        for parts in splits
    ]
    return quadratic_limit([1 / parts for parts in splits], bits)


def decompose(target: ArrayLike, first: ArrayLike, second: ArrayLike) -> Decomposition:
    """Williams and Beer's atoms of what two discrete sources tell about a discrete target."""
    x, a, b = map(symbols, _paired(target, first, second))
    from_a, from_b = _specific(x, a), _specific(x, b)
    joint = float(_specific(x, symbols(a * (b.max() + 1) + b)).sum())
    redundant = float(np.minimum(from_a, from_b).sum())
    only_a, only_b = float(from_a.sum()) - redundant, float(from_b.sum()) - redundant
    return Decomposition(redundant, only_a, only_b, joint - redundant - only_a - only_b)


def ranks(signal: NDArray[Any], seed: int = 0) -> Symbols:
    """Each sample's place in sorted order. Ties fall at random, which adds no information."""
    shuffled = np.random.default_rng(seed).permutation(len(signal))
    places = np.empty(len(signal), np.int64)
    places[shuffled[np.argsort(signal[shuffled], kind="stable")]] = np.arange(len(signal))
    return places


def _sum_over_words(keys: Symbols, psi: Array, total: Array, k: int, samples: int) -> None:
    """Ross's sum. `keys` are sorted, with the word in the upper half and the rank in the lower."""
    nats = 0.0
    end = 0
    while end < samples:
        begin = end
        while end < samples and keys[end] >> 32 == keys[begin] >> 32:
            end += 1
        near = min(k, end - begin - 1)
        if near == 0:  # a word seen once shows nothing
            continue
        for at in range(begin, end):
            left, right = at - 1, at + 1
            below = above = 0
            for _ in range(near):
                down = keys[at] - keys[left] if left >= begin else samples
                up = keys[right] - keys[at] if right < end else samples
                if down <= up:  # of two ranks equally far away, the lower counts as nearer
                    below, above, left = down, down - 1, left - 1
                else:
                    below, above, right = up, up, right + 1
            rank = keys[at] & 0xFFFFFFFF
            nats -= psi[min(below, rank) + min(above, samples - 1 - rank)]
        nats += (end - begin) * (psi[samples] - psi[end - begin] + psi[near])
    total[0] = nats


@functools.lru_cache(maxsize=4)
def _digammas(samples: int) -> Array:
    return np.asarray(digamma(np.arange(samples + 1)))


def ranked_information(places: Symbols, words: Symbols, k: int = NEIGHBOURS) -> float:
    """`neighbour_information` for a signal's `ranks`, and words that differ in 32 low bits."""
    total, samples = np.zeros(1), len(places)
    keys = (words << 32) | places
    keys.sort()
    bind(_sum_over_words, keys, _digammas(samples), total)(k, samples)
    return float(total[0] / samples / np.log(2))


def neighbour_information(
    signal: ArrayLike, words: ArrayLike, *, k: int = NEIGHBOURS, seed: int = 0
) -> float:
    """Ross's nearest-neighbour estimate, on ranks. A word is a value or a row."""
    values, rows = _paired(signal, words)
    if values.ndim != 1 or k < 1:
        raise InputError("the nearest-neighbour estimate takes one channel, and k of 1 or more")
    return ranked_information(ranks(values, seed), symbols(rows), k)


def word_information(signal: ArrayLike, spikes: ArrayLike, length: int, shift: int = 0) -> float:
    """Between each sample and the `length` ticks of spike counts that start `shift` after it."""
    values, counts = _paired(signal, spikes)
    letters = symbols(counts)
    ticks = np.arange(max(-shift, 0), min(len(values), len(values) - length - shift + 1))
    words = np.zeros(len(ticks), np.int64)
    for offset in range(shift, shift + length):
        words = symbols(words * (letters.max() + 1) + letters[ticks + offset])
    return neighbour_information(values[ticks], words)


def best_latency(
    signal: ArrayLike, spikes: ArrayLike, length: int = 1, shifts: range = range(16)
) -> tuple[int, float]:
    """The shift at which words tell most about the signal, and their bits there."""
    bits = [word_information(signal, spikes, length, shift) for shift in shifts]
    return shifts[int(np.argmax(bits))], max(bits)


def train_information(
    signal: ArrayLike,
    spikes: ArrayLike,
    lengths: tuple[int, ...] = (2, 3, 4, 6, 8),
    shifts: range = range(-4, 5),
) -> float:
    """What whole spike trains tell: words at their best latency, extrapolated over length."""
    return quadratic_limit(lengths, [best_latency(signal, spikes, n, shifts)[1] for n in lengths])
