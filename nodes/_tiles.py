"""What the host's kernels do with tiles, and with words that have a bit for each unit of one.

Tiles have no C, so all of this is for branches under `SIMD`.
"""

from typing import Any

import numpy as np

from runtime.jit.tiles import TILE, bits, load, where
from runtime.kernel_math import OVERFLOWED, TINY, ZERO
from runtime.kernel_spikes import lowest_bit
from runtime.kernels import inline
from runtime.streams import Ints, SpikeBuffer

EVERY_UNIT = -1 if TILE == 64 else (1 << TILE) - 1


@inline
def ones_below(bit: int) -> int:
    """A word with a 1 for each unit of a tile before this one, which may lie outside it."""
    return EVERY_UNIT if bit >= TILE else (1 << max(bit, 0)) - 1


@inline
def flushed(x: Any) -> Any:
    """`kernel_math.flushed`, for a tile."""
    size = where(x > 0, x, x * -1)
    return where(size >= OVERFLOWED, 0, where(size > TINY, x, ZERO))


@inline
def list_spikes(
    words: Ints, idle: int, tiles: int, k: int, end: int, out: SpikeBuffer, used: int
) -> int:
    """A spike for each bit of `[ticks, tiles]` words that differs from `idle`."""
    count = (end - k) * tiles
    for first in range(0, count, TILE):
        found = bits(load(words[:count], first, idle) != idle)
        while found != 0:
            word = np.uint32(first + lowest_bit(found))
            found &= found - 1
            now, tile = int(word // np.uint32(tiles)), int(word % np.uint32(tiles))
            fired = (int(words[word]) ^ idle) & EVERY_UNIT
            while fired != 0:
                out.tick[np.uintp(used)] = k + now
                out.unit[np.uintp(used)] = tile * TILE + lowest_bit(fired)
                used += 1
                fired &= fired - 1
    return used
