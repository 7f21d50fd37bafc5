"""The header of a `.npy` array, of samples or of events."""

import tokenize
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from runtime.errors import InputError


def read_npy_header(file: BinaryIO, name: str) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether columns come one after another, and the type."""
    try:
        if npy_format.read_magic(file) == (1, 0):
            return npy_format.read_array_header_1_0(file)
        return npy_format.read_array_header_2_0(file)
    except (ValueError, SyntaxError, TypeError, MemoryError, tokenize.TokenError):
        raise InputError(f"{name}: not a .npy file, or its header is damaged") from None
