"""The few operations that kernels need and numba cannot spell."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 32  # units compared by one `at_least`; arrays given to it are padded to a multiple


def padded(size: int) -> int:
    """The length to allocate for `size` units that `at_least` will read."""
    return -(-size // LANES) * LANES


@intrinsic
def lanes_at_least(typing: Any, values: Any, limits: Any, first: Any) -> Any:
    """A mask whose bit k says that `values[first + k] >= limits[first + k]`, for float32."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), LANES)
        loaded = []
        for kind, argument in zip(signature.args[:2], arguments, strict=False):
            data = context.make_array(kind)(context, builder, argument).data
            address = builder.bitcast(builder.gep(data, [arguments[2]]), vector.as_pointer())
            loaded.append(builder.load(address, align=4))
        mask = builder.bitcast(builder.fcmp_ordered(">=", *loaded), ir.IntType(LANES))
        return builder.zext(mask, ir.IntType(64))

    if values.dtype == limits.dtype == types.float32:
        return types.int64(values, limits, types.int64), generate
    return None


@intrinsic
def lowest_bit(typing: Any, mask: Any) -> Any:
    """The position of the lowest set bit of a mask that is not zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.Constant(ir.IntType(1), 1))

    return types.int64(types.int64), generate


@intrinsic
def float_bits(typing: Any, value: Any) -> Any:
    """The bit pattern of a float32."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(32))

    return types.int32(types.float32), generate


@intrinsic
def bits_float(typing: Any, bits: Any) -> Any:
    """The float32 with a given bit pattern."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.FloatType())

    return types.float32(types.int32), generate
