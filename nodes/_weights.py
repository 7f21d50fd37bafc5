"""Weights as a kernel reads them: in float32, or in 8 bits with a scale."""

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from runtime.parameters import Array
from runtime.streams import Floats

Weights = NDArray[np.float32 | np.int8]


def quantise(weights: Array, bits: int = 8, *, binary: bool = False) -> tuple[Weights, Floats]:
    """A table of codes, and what 1 stands for in each column; no scale for 32 bits.

    A `binary` scale is a power of two, by which a float is multiplied with no rounding.
    """
    if bits == 32:
        return weights.astype(f32), np.zeros(0, f32)
    scale = np.abs(weights).max(axis=0, initial=0) / 127
    if binary:
        scale = np.ldexp(1.0, np.frexp(scale)[1].clip(-126, 127))
    else:
        scale[np.all(weights == np.clip(np.round(weights), -128, 127), axis=0)] = 1
    return np.round(weights / scale).astype(np.int8), scale.astype(f32)
