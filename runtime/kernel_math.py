"""Float32 arithmetic shared by kernels.

`exp32` and `log32` use only +, ×, ÷ and bit patterns, so they give the same bits on every
target, which no maths library promises.
"""

import numpy as np
from numpy import float32 as f32

from runtime.jit.intrinsics import bits_float, float_bits
from runtime.kernels import inline
from runtime.streams import Floats

ZERO = f32(0)
ONE = f32(1)
TINY = f32(1e-25)
HUGE = f32(1e30)
OVERFLOWED = HUGE * f32(1e7)
_TINY_BITS, _OVERFLOWED_BITS = TINY.view(np.int32), OVERFLOWED.view(np.int32)
FLUSH_EVERY = 32  # ticks; a power of two
# True on the host, where loops with no branch are vectorised. The C export knows this object and
# makes it false: on a scalar core, a branch that skips work is cheaper.
SIMD = np.int64(1)


@inline
def flush_due(tick: int) -> bool:
    """Tied to the absolute tick, so that chunking cannot matter."""
    return tick & (FLUSH_EVERY - 1) == 0


@inline
def flushed(x: f32) -> f32:
    """0 for what has decayed to almost nothing (denormals are slow), or has overflowed."""
    size = abs(x)
    return x if (size > TINY) & (size < OVERFLOWED) else ZERO


@inline
def flush(state: Floats) -> None:
    for j in range(state.size):
        if SIMD:  # adding 0 stops LLVM from using masked stores, which AMD runs slowly
            state[j] = flushed(state[j] + ZERO)
        elif not _TINY_BITS < float_bits(state[j]) & 0x7FFFFFFF < _OVERFLOWED_BITS:
            state[j] = ZERO  # a scalar core compares integers more cheaply


@inline
def exp32(x: f32) -> f32:
    """e**x for x <= 0, within 3e-7 relative; 0 below -80."""
    if not x > f32(-80):
        return ZERO
    power = np.int32(x * f32(1.44269504) - f32(0.5))
    r = x - f32(power) * f32(0.693359375) + f32(power) * f32(2.12194440e-4)
    series = f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720))
    series = ONE + r * (ONE + r * (f32(0.5) + r * (f32(1 / 6) + r * series)))
    return series * bits_float(np.int32((power + 127) << 23))


@inline
def log32(x: f32) -> f32:
    """The natural logarithm of a positive, normal x, within 2e-7 relative."""
    power = np.int32(float_bits(x) - 0x3F3504F3) >> 23  # leaves a mantissa from 1/√2 to √2
    mantissa = bits_float(np.int32(float_bits(x) - power * 0x800000))
    z = (mantissa - ONE) / (mantissa + ONE)
    w = z * z
    series = f32(2) + w * (f32(2 / 3) + w * (f32(2 / 5) + w * (f32(2 / 7) + w * f32(2 / 9))))
    return f32(power) * f32(0.693147181) + z * series
