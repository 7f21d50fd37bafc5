"""Counter-based random numbers: each is a hash of (seed, purpose, position).

numpy does not promise the same draws in its next release; a stored graph needs that promise.
"""

import zlib

import numpy as np
from numpy.typing import NDArray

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
