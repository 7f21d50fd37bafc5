"""A tree of half-band splits in integers, which sums the magnitudes in each of its bands.

A split passes alternate samples through two first-order all-passes, with the coefficients 9/16 and
1/8 (Regalia, Mitra and Vaidyanathan, "The digital all-pass filter"). Their sum is the low half and
their difference the high half, each at half the rate and twice the size. The low half, halved, is
the next octave's input. The high half is split `depth` more times, in place.

Formats: a sample is an int32 of counts << GUARD_BITS. No path through the tree makes a peak more
than PEAK_GAIN times larger, beside the doubling at each of up to four splits. So samples take 26
bits with their sign, and an all-pass's state and differences 29. Nothing saturates. `sums` and
`taken` wrap, and only their differences are read; `magnitude_shift` keeps those within 31 bits.
"""

from typing import NamedTuple

import numpy as np
from numpy import int32 as i32
from numpy import uintp

from runtime.kernels import inline, seldom
from runtime.memory import zeros
from runtime.streams import Counts, Ints

GUARD_BITS = 4
PEAK_GAIN = 4
ROOM = 48  # samples that an octave gathers: over twice the 16 that give each of 8 bands a sample


class Tree(NamedTuple):
    depth: Ints  # by octave, from the top: it has 2**depth bands
    shift: int  # of each magnitude


class TreeState(NamedTuple):
    gathered: Ints  # [channels, octaves + 1, ROOM]: the last takes what is dropped
    held: Ints  # how many of those each octave has
    passes: Ints  # [channels, octaves, bands, 2]: an octave has as many splits as bands
    sums: Ints  # [channels, octaves, bands], in the order of the splits
    taken: Ints  # the samples that each band of an octave has summed
    is_primed: Ints  # [1]


def magnitude_shift(window: int) -> int:
    """The top octave has the most samples; a window can hold one group more than its length."""
    return max(((window + ROOM) * PEAK_GAIN << 15 + GUARD_BITS).bit_length() - 31, 0)


def make_tree(depths: list[int], channels: int, window: int) -> tuple[Tree, TreeState]:
    shape = channels, len(depths), 1 << max(depths)
    state = TreeState(
        zeros((channels, len(depths) + 1, ROOM), i32, blame="octaves"),
        np.zeros(len(depths) + 1, i32),
        np.zeros((*shape, 2), i32),
        np.zeros(shape, i32),
        np.zeros(len(depths), i32),
        np.zeros(1, i32),
    )
    return Tree(np.array(depths, i32), magnitude_shift(window)), state


def rising_order(depth: int) -> list[int]:
    """An octave's bands by frequency. Every high half is mirrored, the octave itself too."""
    gray = (n ^ n >> 1 for n in reversed(range(1 << depth)))
    return [int(f"{code:0{depth}b}"[::-1], 2) for code in gray]


@inline
def split(first: int, second: int, early: int, late: int) -> tuple[int, int, int, int]:
    """Two samples and the all-passes' states give the low half, the high half and new states."""
    gap = i32(first - early)
    early_step = i32(gap + (gap >> 3)) >> 1
    late_step = i32(second - late) >> 3
    a, b = i32(early + early_step), i32(late + late_step)
    return i32(b + a), i32(b - a), i32(first + early_step), i32(second + late_step)  # type: ignore[return-value]


@inline
def magnitude(x: int) -> int:
    """One less than |x| for a negative x, which saves an instruction."""
    return int(i32(x) ^ (i32(x) >> 31))


@inline
def split_at(passes: Ints, at: int, first: int, second: int) -> tuple[int, int]:
    low, high, early, late = split(first, second, passes[at, 0], passes[at, 1])
    passes[at, 0], passes[at, 1] = early, late
    return low, high


@inline
def split_four(x: Ints, n: int, lower: Ints, at: int, passes: Ints) -> tuple[int, int]:
    """Four samples give two to the next octave, and one to each half of this one."""
    low, first, early, late = split(x[uintp(n)], x[uintp(n + 1)], passes[0, 0], passes[0, 1])
    lower[uintp(at)] = low >> 1
    low, second, early, late = split(x[uintp(n + 2)], x[uintp(n + 3)], early, late)
    passes[0, 0], passes[0, 1] = early, late
    lower[uintp(at + 1)] = low >> 1
    low, high = split_at(passes, 1, first, second)
    return low, high


@seldom
def sum_four_bands(
    t: Tree, x: Ints, count: int, lower: Ints, at: int, passes: Ints, sums: Ints
) -> None:
    """`sum_bands` for the usual depth of 2, with no sample stored on the way."""
    for group in range(count >> 3):
        low_first, high_first = split_four(x, 8 * group, lower, at + 4 * group, passes)
        low_second, high_second = split_four(x, 8 * group + 4, lower, at + 4 * group + 2, passes)
        low, high = split_at(passes, 2, low_first, low_second)
        sums[0] += magnitude(low) >> t.shift
        sums[2] += magnitude(high) >> t.shift
        low, high = split_at(passes, 3, high_first, high_second)
        sums[1] += magnitude(low) >> t.shift
        sums[3] += magnitude(high) >> t.shift


@seldom
def split_band(x: Ints, count: int, band: int, stride: int, passes: Ints) -> None:
    """Of `stride` interleaved bands, one becomes two: `band` and `band + stride`."""
    early, late = passes[0], passes[1]
    n = band
    while n < count:
        low, high, early, late = split(x[uintp(n)], x[uintp(n + stride)], early, late)
        x[uintp(n)], x[uintp(n + stride)] = low, high
        n += 2 * stride
    passes[0], passes[1] = early, late


@seldom
def sum_bands(
    t: Tree, x: Ints, count: int, lower: Ints, at: int, passes: Ints, sums: Ints, bands: int
) -> None:
    """The low half goes to `lower` from `at` on. The high half is split further, in place."""
    early, late = passes[0, 0], passes[0, 1]
    for n in range(count >> 1):
        low, high, early, late = split(x[uintp(2 * n)], x[uintp(2 * n + 1)], early, late)
        lower[uintp(at + n)] = low >> 1
        x[uintp(n)] = high
    passes[0, 0], passes[0, 1] = early, late
    stride = 1
    while stride < bands:
        for band in range(stride):
            split_band(x, count >> 1, band, stride, passes[stride + band])
        stride *= 2
    for band in range(bands):
        total, n = sums[band], band
        while n < count >> 1:
            total = i32(total + (magnitude(x[uintp(n)]) >> t.shift))
            n += bands
        sums[band] = total


@inline
def descend(t: Tree, s: TreeState, least: int) -> None:
    """Filter each octave that holds over `least` samples, in groups that give each band one."""
    octaves = t.depth.size
    for octave in range(octaves):
        held = s.held[octave]
        if held <= least:
            if least > 0:
                break
            continue
        groups = held >> (t.depth[octave] + 1)
        count = groups << (t.depth[octave] + 1)
        at = s.held[octave + 1]
        for c in range(s.gathered.shape[0]):
            x, lower = s.gathered[c, octave], s.gathered[c, octave + 1]
            passes, sums = s.passes[c, octave], s.sums[c, octave]
            if t.depth[octave] == 2:
                sum_four_bands(t, x, count, lower, at, passes, sums)
            else:
                sum_bands(t, x, count, lower, at, passes, sums, 1 << t.depth[octave])
            for n in range(i32(held - count)):
                x[uintp(n)] = x[uintp(count + n)]
        if octave + 1 < octaves:
            s.held[octave + 1] = at + (count >> 1)
        s.held[octave] = held - count
        s.taken[octave] += groups


@inline
def prime(t: Tree, s: TreeState, values: Counts, k: int) -> None:
    """As if the first sample had always been there, so that an offset gives no step."""
    for c in range(s.passes.shape[0]):
        for octave in range(t.depth.size):
            for side in range(2):
                s.passes[c, octave, 0, side] = i32(values[k, c]) << GUARD_BITS
    s.is_primed[0] = 1


@inline
def forget(s: TreeState) -> None:
    """All but the running totals, so that the next sample is like the first."""
    s.is_primed[0] = 0
    for octave in range(s.taken.size):
        s.held[octave] = 0
        for c in range(s.passes.shape[0]):
            for band in range(s.passes.shape[2]):
                s.passes[c, octave, band, 0], s.passes[c, octave, band, 1] = 0, 0


@inline
def gather(t: Tree, s: TreeState, values: Counts, first: int, count: int) -> None:
    """There must be room for them."""
    if s.is_primed[0] == 0:
        prime(t, s, values, first)
    held = s.held[0]
    for c in range(s.gathered.shape[0]):
        for n in range(count):
            s.gathered[c, 0, uintp(held + n)] = i32(values[uintp(first + n), c]) << GUARD_BITS
    s.held[0] = held + count
