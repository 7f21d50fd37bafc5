"""Counter-based random numbers: each is a hash of (seed, purpose, position).

numpy does not promise the same draws in its next release; a stored graph needs that promise.
"""

import zlib

import numpy as np
from numpy.typing import NDArray

from runtime.kernels import inline

_STEP = np.uint64(0x9E3779B97F4A7C15)


def _mix(state: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The output function of SplitMix64 (Steele, Lea and Flood)."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


def words(seed: int, purpose: str, count: int) -> NDArray[np.uint64]:
    """64-bit words. Asking for more leaves the first ones unchanged."""
    key = _mix(_mix(np.array([seed], np.uint64) + _STEP) ^ np.uint64(zlib.crc32(purpose.encode())))
    return _mix(key + np.arange(1, count + 1, dtype=np.uint64) * _STEP)


def uniform(seed: int, purpose: str, count: int) -> NDArray[np.float64]:
    """Numbers strictly between 0 and 1."""
    return ((words(seed, purpose, count) >> np.uint64(12)) + 0.5) / 2.0**52


def normal(seed: int, purpose: str, count: int) -> NDArray[np.float64]:
    """Standard normal numbers, by the Box-Muller transform."""
    radius, angle = uniform(seed, purpose, 2 * count).reshape(count, 2).T
    return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)


@inline
def scramble(word: np.uint32) -> np.uint32:
    """For kernels: MurmurHash3's 32-bit finaliser, which vector units and small cores both have."""
    a = np.uint32((word ^ (word >> np.uint32(16))) * np.uint32(0x85EBCA6B))
    b = np.uint32((a ^ (a >> np.uint32(13))) * np.uint32(0xC2B2AE35))
    return np.uint32(b ^ (b >> np.uint32(16)))


@inline
def tick_key(key: np.uint32, tick: int) -> np.uint32:
    high = scramble(np.uint32(key ^ np.uint32(tick >> 32)))
    return scramble(np.uint32(high ^ np.uint32(tick)))


@inline
def draw(key: np.uint32, unit_key: np.uint32) -> np.float32:
    """Uniform over (0, 1], from a tick's key and a unit's."""
    word = scramble(np.uint32(key ^ unit_key))
    return np.float32(np.int32(word >> np.uint32(8)) + 1) * np.float32(2**-24)
