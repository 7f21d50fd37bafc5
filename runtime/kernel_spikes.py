"""How kernels turn a population's state into address events."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from runtime.jit.intrinsics import lowest_bit
from runtime.jit.tiles import (
    HAS_AVX512,
    LANES,
    bits,
    compress,
    count_bits,
    narrow,
    peek,
    poke,
    spread,
)
from runtime.kernel_math import SIMD
from runtime.kernels import inline
from runtime.streams import Floats, SpikeBuffer

__all__ = ["LANES", "Totals", "at_least", "collect", "first_from", "lowest_bit", "padded"]
Totals = NDArray[np.uint32]  # each unit's spikes so far; it wraps, and differences stay right
LAST_BIT = -1 << 63


def padded(size: int) -> int:
    """The length to allocate for `size` units that `at_least` will read."""
    return -(-size // LANES) * LANES


@inline
def first_from(spikes: SpikeBuffer, k: int) -> int:
    """The position of the first spike in tick k or later."""
    low = 0
    high = int(spikes.used[0]) if k > 0 else 0
    while low < high:
        middle = (low + high) >> 1
        if spikes.tick[middle] < k:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def at_least(values: NDArray[Any], limits: NDArray[Any], first: int, size: int) -> int:
    """A mask whose bit k says that `values[first + k] >= limits[first + k]`, for LANES units."""
    if SIMD:
        return int(bits(narrow(peek(values, first)) >= narrow(peek(limits, first))))
    mask = np.uint32(0)
    for lane in range(min(LANES, size - first)):  # a scalar core leaves out the padding
        if values[first + lane] >= limits[first + lane]:
            mask = np.uint32(mask | (1 << lane))
    return int(mask)


@inline
def list_word(fired: int, usual: int, first: int, k: int, out: SpikeBuffer, used: int) -> int:
    """On the host, append a spike in tick k for each bit. Returns the new total.

    No branch on their number could be predicted, so the `usual` few are written whether or not
    they are there, into the room that `runtime.memory` leaves behind every array.
    """
    total = used + count_bits(fired)
    for n in range(usual):
        out.tick[np.uintp(used + n)] = k
        out.unit[np.uintp(used + n)] = first + lowest_bit(fired | LAST_BIT)
        fired &= fired - 1
    while fired != 0:
        at = np.uintp(total - count_bits(fired))
        out.tick[at] = k
        out.unit[at] = first + lowest_bit(fired)
        fired &= fired - 1
    return total


@inline
def list_lanes(fired: int, first: int, k: int, out: SpikeBuffer, used: int) -> int:
    """The same for LANES units, of which many may fire."""
    if not HAS_AVX512:
        return list_word(fired, 4, first, k, out, used)
    poke(out.tick, used, narrow(spread(np.int32(k))))
    poke(out.unit, used, compress(fired, first))
    poke(out.unit, used + count_bits(fired & 0xFFFF), compress(fired >> 16, first + 16))
    return used + count_bits(fired)


@inline
def collect(
    values: Floats, limits: Floats, offset: int, k: int, out: SpikeBuffer, used: int
) -> int:
    """Append a spike in tick k for each value that has reached its limit. Returns the new total."""
    for first in range(0, values.size, LANES):
        mask = at_least(values, limits, first, values.size)
        if SIMD and mask & (mask - 1) != 0:
            used = list_lanes(mask, offset + first, k, out, used)
        elif SIMD:
            used = list_word(mask, 1, offset + first, k, out, used)
        else:
            while mask != 0:
                out.tick[np.uintp(used)] = k
                out.unit[np.uintp(used)] = offset + first + lowest_bit(mask)
                used += 1
                mask &= mask - 1
    return int(np.int32(used))
