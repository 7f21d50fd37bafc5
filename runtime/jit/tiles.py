"""A tile: the float32 or int32 values of TILE units, as one value that stays in registers.

numba keeps arrays in memory, and LLVM will not turn a loop over ticks and units inside out. Each
operation on a tile is the scalar one on every unit, so it rounds in the same way.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
HAS_AVX512 = "+avx512f" in _FEATURES
# A tick waits for the one before, so a tile needs four registers' worth to keep a core busy.
TILE = 64 if HAS_AVX512 else 32
LANES = 32  # the units of a `narrow` tile
_IS_AVX2 = TILE == 32 and "+avx2" in _FEATURES
STACK_WORDS = (1 << 18) // TILE
_WORD = types.Integer(f"int{TILE}")  # a bit for each unit
_INDEX = ir.IntType(32)


class Tile(types.Type):
    def __init__(self, dtype: Any, width: int = TILE) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Tile({dtype}, {width})")


def _vector(dtype: Any, width: int = TILE) -> Any:
    bits = 1 if dtype == types.boolean else dtype.bitwidth
    return ir.VectorType(ir.FloatType() if dtype == types.float32 else ir.IntType(bits), width)


@register_model(Tile)
class _TileModel(models.PrimitiveModel):
    def __init__(self, manager: Any, tile: Tile) -> None:
        super().__init__(manager, tile, _vector(tile.dtype, tile.width))


def _spread(builder: Any, value: Any, width: int = TILE) -> Any:
    vector = ir.VectorType(value.type, width)
    first = builder.insert_element(vector(ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, width)(None))


def _as_tile(context: Any, builder: Any, value: Any, given: Any, like: Tile) -> Any:
    if isinstance(given, Tile):
        return value
    return _spread(builder, context.cast(builder, value, given, like.dtype), like.width)


def _counting(width: int) -> Any:
    return ir.VectorType(_INDEX, width)(list(range(width)))


def _place(
    context: Any, builder: Any, kind: Any, array: Any, first: Any, width: int = TILE
) -> tuple[Any, Any]:
    """A tile's address in a row, and how many values the row has from there on."""
    row, pointer = context.make_array(kind)(context, builder, array), _vector(kind.dtype, width)
    address = builder.bitcast(builder.gep(row.data, [first]), pointer.as_pointer())
    return address, builder.sub(row.nitems, first)


@intrinsic
def peek(typing: Any, row: Any, first: Any) -> Any:
    """`row[first : first + TILE]`, then whatever follows the row. int8 becomes float32.

    `runtime.memory` leaves room for that behind every array. Masked loads would need none, but
    where the processor lacks them they take LLVM many seconds to spell out.
    """
    dtype = types.float32 if row.dtype == types.int8 else row.dtype

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, _ = _place(context, builder, row, *arguments)
        tile = builder.load(address, align=1, typ=_vector(row.dtype))
        return tile if dtype == row.dtype else builder.sitofp(tile, _vector(dtype))

    return Tile(dtype)(row, types.int64), generate


@intrinsic
def load(typing: Any, row: Any, first: Any, beyond: Any) -> Any:
    """`row[first : first + TILE]`, with `beyond` after the row's end. A tile gives its width."""
    tile = beyond if isinstance(beyond, Tile) else Tile(row.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, left = _place(context, builder, row, arguments[0], arguments[1], tile.width)
        filler = _as_tile(context, builder, arguments[2], beyond, tile)
        ends = _spread(builder, builder.trunc(left, _INDEX), tile.width)
        inside = builder.icmp_signed("<", _counting(tile.width), ends)
        return builder.select(inside, builder.load(address, align=1, typ=filler.type), filler)

    return tile(row, types.int64, beyond), generate


@intrinsic
def store(typing: Any, row: Any, first: Any, tile: Any) -> Any:
    """`row[first : first + TILE] = tile`, as far as the row goes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, left = _place(context, builder, row, arguments[0], arguments[1], tile.width)
        is_whole = builder.icmp_signed(">=", left, left.type(tile.width))
        with builder.if_else(is_whole, likely=True) as (whole, part):
            with whole:
                builder.store(arguments[2], address, align=1)
            with part:
                copy = cgutils.alloca_once_value(builder, arguments[2])
                cgutils.raw_memcpy(builder, address, copy, left, row.dtype.bitwidth // 8)

    return types.none(row, types.int64, Tile(row.dtype, tile.width)), generate


@intrinsic
def poke(typing: Any, row: Any, first: Any, tile: Any) -> Any:
    """Like `store`, but it overwrites whatever follows the row, where `peek` would read."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, _ = _place(context, builder, row, arguments[0], arguments[1], tile.width)
        builder.store(arguments[2], address, align=1)

    return types.none(row, types.int64, Tile(row.dtype, tile.width)), generate


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """One value for every unit."""
    return Tile(value)(value), lambda _, builder, __, arguments: _spread(builder, arguments[0])


@intrinsic
def narrow(typing: Any, tile: Any) -> Any:
    """Its first LANES units, for nodes that seldom have more."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.shuffle_vector(arguments[0], arguments[0], _counting(LANES))

    return Tile(tile.dtype, LANES)(tile), generate


@intrinsic
def mask_of(typing: Any, word: Any, like: Any) -> Any:
    """The opposite of `bits`, as wide as the tile `like`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        low = builder.trunc(arguments[0], ir.IntType(like.width))
        return builder.bitcast(low, _vector(types.boolean, like.width))

    return Tile(types.boolean, like.width)(types.int64, like), generate


def _call(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(returns, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@intrinsic
def floors(typing: Any, tile: Any) -> Any:
    name = f"llvm.floor.v{tile.width}f32"
    return tile(tile), lambda _, builder, __, given: _call(builder, name, given[0].type, *given)


@intrinsic
def whole(typing: Any, tile: Any) -> Any:
    """Floats as int32."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fptosi(arguments[0], _vector(types.int32, tile.width))

    return Tile(types.int32, tile.width)(tile), generate


@intrinsic
def count_bits(typing: Any, word: Any) -> Any:
    """Of a whole number, or of each in a tile."""
    kind, suffix = (word, f"v{word.width}i32") if isinstance(word, Tile) else (types.int64, "i64")
    name = f"llvm.ctpop.{suffix}"
    return kind(kind), lambda _, builder, __, given: _call(builder, name, given[0].type, *given)


@intrinsic
def compress(typing: Any, word: Any, first: Any) -> Any:
    """A tile of 16 that begins with `first + n` for each set bit n of the word's lowest 16.

    It is only for a branch under HAS_AVX512.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, first = arguments
        mask = builder.bitcast(builder.trunc(word, ir.IntType(16)), _vector(types.boolean, 16))
        units = builder.add(_spread(builder, builder.trunc(first, _INDEX), 16), _counting(16))
        name = "llvm.x86.avx512.mask.compress.v16i32"
        return _call(builder, name, units.type, units, units, mask) if HAS_AVX512 else units

    return Tile(types.int32, 16)(types.int64, types.int64), generate


@intrinsic
def where(typing: Any, mask: Any, then: Any, otherwise: Any) -> Any:
    """For each unit, one of two values. Either may be a scalar, but not both."""
    tile = otherwise if isinstance(otherwise, Tile) else then

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        both = zip(arguments[1:], (then, otherwise), strict=True)
        return builder.select(arguments[0], *(_as_tile(context, builder, *b, tile) for b in both))

    return tile(Tile(types.boolean, tile.width), then, otherwise), generate


def _packed(builder: Any, mask: Any) -> Any:
    """The same mask by way of AVX2's packing. It permutes once, and LLVM's own way thrice."""

    def pick(vector: Any, places: Any) -> Any:
        return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, 8)(list(places)))

    def pack(name: str, width: int, *halves: Any) -> Any:
        narrower = ir.VectorType(ir.IntType(width), 256 // width)
        return _call(builder, f"llvm.x86.avx2.{name}", narrower, *halves)

    eight = ir.VectorType(_INDEX, 8)
    wide = builder.sext(mask, _vector(types.int32))
    a, b, c, d = (pick(wide, range(n, n + 8)) for n in range(0, 32, 8))
    mixed = pack("packsswb", 8, pack("packssdw", 16, a, b), pack("packssdw", 16, c, d))
    ordered = builder.bitcast(
        pick(builder.bitcast(mixed, eight), (0, 4, 1, 5, 2, 6, 3, 7)), mixed.type
    )
    return builder.icmp_signed("<", ordered, mixed.type(None))


@intrinsic
def bits(typing: Any, mask: Any) -> Any:
    """A comparison as a whole number, with a bit for each unit."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        each = _packed(builder, arguments[0]) if _IS_AVX2 else arguments[0]
        return builder.zext(builder.bitcast(each, ir.IntType(mask.width)), ir.IntType(64))

    return types.int64(Tile(types.boolean, mask.width)), generate


@intrinsic
def stack_words(typing: Any) -> Any:
    """An array of STACK_WORDS words of TILE bits, that lasts until the calling function returns."""
    kind = types.Array(_WORD, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():
            data = builder.alloca(ir.IntType(TILE), STACK_WORDS)
            data.align = 64
        words = context.make_array(kind)(context, builder)
        size, item = (context.get_constant(types.intp, n) for n in (STACK_WORDS, TILE // 8))
        context.populate_array(
            words, data=data, shape=[size], strides=[item], itemsize=item, meminfo=None
        )
        return words._getvalue()

    return kind(), generate


def _define(sign: Callable[[Any, Any], Any], name: str) -> None:
    """`tile sign tile` and `tile sign scalar`, as the LLVM instruction or comparison `name`."""

    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        is_float = a.dtype == types.float32

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            both = arguments[0], _as_tile(context, builder, arguments[1], b, a)
            if name.isidentifier():
                return getattr(builder, "f" * is_float + name)(*both)
            if name == "<" and is_float:  # the opposite of >=, so true of NaN
                return builder.fcmp_unordered(name, *both)
            return (builder.fcmp_ordered if is_float else builder.icmp_signed)(name, *both)

        return (a if name.isidentifier() else Tile(types.boolean, a.width))(a, b), generate

    @overload(sign, strict=False, jit_options={"forceinline": True})
    def on_tiles(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if isinstance(a, Tile) else None


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), _name)
    _define(getattr(operator, f"i{_name}"), _name)
_define(operator.truediv, "div")
_define(operator.and_, "and_")
_define(operator.ge, ">=")
_define(operator.lt, "<")
_define(operator.gt, ">")
_define(operator.ne, "!=")
