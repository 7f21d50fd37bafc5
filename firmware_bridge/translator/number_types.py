"""The types of numbers in a kernel, under numpy's names, and the values that they hold."""

import functools
from typing import NamedTuple

import numpy as np

BOOL, INT, UNSIGNED, LONG, UNSIGNED_LONG = "bool", "int32", "uint32", "int64", "uint64"
FLOAT, DOUBLE = FLOATS = "float32", "float64"
_SHORT = ("int8", "uint8", "int16", "uint16")
NUMBER_TYPES = (BOOL, *_SHORT, INT, UNSIGNED, LONG, UNSIGNED_LONG, *FLOATS)


class Span(NamedTuple):
    """The least and the greatest value that an integer can have."""

    low: int
    high: int

    def __or__(self, other: "Span") -> "Span":
        return Span(min(self.low, other.low), max(self.high, other.high))

    def plus(self, other: "Span") -> "Span":
        return Span(self.low + other.low, self.high + other.high)

    def within(self, other: "Span") -> bool:
        return other.low <= self.low and self.high <= other.high

    def fits(self, type: str) -> bool:
        return self.within(span_of(type))


@functools.cache
def span_of(type: str) -> Span:
    if type == BOOL:
        return Span(0, 1)
    limits = np.iinfo(LONG if type in FLOATS else type)
    return Span(int(limits.min), int(limits.max))


@functools.cache
def bits_of(type: str) -> int:
    return 8 * np.dtype(type).itemsize


@functools.cache
def unified(a: str, b: str) -> str:
    """The type of what may be either: a float32 or an int32 is a float64."""
    return str(np.promote_types(a, b).name)


def wrapped(whole: int, type: str) -> int:
    low, high = span_of(type)
    return (whole - low) % (high - low + 1) + low
