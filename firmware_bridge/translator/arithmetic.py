"""Arithmetic with numba's types, which works out the span of every integer and what is constant.

numba does sums on integers in 64 bits, and only a cast or a store wraps them to fewer.
"""

import operator
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from runtime.kernels import inline

from .number_types import (
    BOOL,
    DOUBLE,
    FLOAT,
    FLOATS,
    INT,
    LONG,
    UNSIGNED,
    UNSIGNED_LONG,
    Span,
    span_of,
    unified,
    wrapped,
)
from .values import Scalar, Untranslatable, literal

APPLY: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "//": operator.floordiv, "%": operator.mod,
    "&": operator.and_, "|": operator.or_, "^": operator.xor,
    "<<": operator.lshift, ">>": operator.rshift,
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "==": operator.eq, "!=": operator.ne,
}  # fmt: skip
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
EXACT_IN_DOUBLE = Span(-(2**53), 2**53)


def folded(value: Scalar) -> Scalar:
    if value.type not in FLOATS and value.span.low == value.span.high and not value.acts:
        return literal(value.span.low, value.type)
    return value if value.value is None or value.op == "literal" else literal(value.value)


def _made(op: str, type: str, span: Span | None, *args: Scalar) -> Scalar:
    return folded(Scalar(op, type, span or span_of(type), args))


def _wrap(value: Scalar, type: str) -> Scalar:
    if value.span.fits(type):
        return value if value.type == type else replace(value, type=type)
    if value.value is not None:
        return literal(wrapped(value.value, type), type)
    return Scalar("wrap", type, span_of(type), (value,), of=type)


def _exact(value: Scalar) -> Scalar:
    if not value.span.fits(LONG):
        raise Untranslatable(
            "an unsigned number that may have wrapped below 0; cast it or its parts to np.int32"
        )
    return value


def converted(value: Scalar, type: str) -> Scalar:
    if value.type == type:
        return value
    if type == BOOL:
        return compare("!=", value, literal(0, value.type))
    if type in FLOATS:
        if value.value is not None:
            with np.errstate(all="ignore"):
                return literal(value.value, type)
        return _made("convert", type, None, _exact(value))
    if value.type in FLOATS:
        whole = LONG if type.endswith("64") else UNSIGNED if type == UNSIGNED else INT
        is_known = value.value is not None and np.isfinite(value.value)
        value = literal(int(value.value)) if is_known else _made("convert", whole, None, value)
    return _wrap(value, type)


def _corners(sign: str, a: Span, b: Span) -> Span:
    results = [APPLY[sign](x, y) for x in a for y in b]
    return Span(min(results), max(results))


def _span_after(sign: str, a: Span, b: Span) -> Span:
    if sign in ("//", "%") and b.low <= 0 <= b.high:  # numba gives 0 for a division by 0
        size = max(map(abs, a if sign == "//" else b))
        return Span(0 if min(a.low, b.low) >= 0 else -size, size)
    if sign not in ("%", "&", "|", "^") or (a.low == a.high and b.low == b.high):
        return _corners(sign, a, b)
    if sign == "%":
        return Span(min(b.low + 1, 0), max(b.high - 1, 0))
    if sign == "&" and max(a.low, b.low) >= 0:
        return Span(0, min(each.high for each in (a, b) if each.low >= 0))
    size = 1 << max(max(end, ~end).bit_length() for end in (*a, *b))
    return Span(0 if min(a.low, b.low) >= 0 else -size, size - 1)


def _float_type(a: Scalar, b: Scalar) -> str:
    """That in which numba works on these two as floats. Unlike numpy, it widens for a uint16."""
    is_single = unified(a.type, b.type) == FLOAT and "uint16" not in (a.type, b.type)
    return FLOAT if is_single else DOUBLE


@inline
def _host_power(a: Any, b: Any) -> Any:
    return a**b


def _power(a: Scalar, b: Scalar) -> Scalar:
    """numba works it out, for its powers round and wrap unlike Python's, and `2 ** -n` is 0."""
    if a.value is None or b.value is None:
        raise Untranslatable("`**` on a variable, where C needs a product such as `x * x`")
    if b.type in FLOATS:
        type = _float_type(a, b)
    else:
        type = a.type if a.type in FLOATS else binary("*", a, b).type
    return literal(_host_power(*(np.dtype(x.type).type(x.value) for x in (a, b))), type)


def binary(sign: str, a: Scalar, b: Scalar) -> Scalar:
    if sign == "**":
        return _power(a, b)
    if sign == "/" or a.type in FLOATS or b.type in FLOATS:
        if sign not in ("+", "-", "*", "/"):
            raise Untranslatable(f"`{sign}` on floats")
        type = _float_type(a, b)
        a, b = converted(a, type), converted(b, type)
        with np.errstate(all="ignore"):
            if a.value is not None and b.value is not None:
                return literal(APPLY[sign](a.value, b.value))
        return _made(sign, type, None, a, b)
    is_shift = sign in ("<<", ">>")
    if is_shift and not b.span.within(Span(0, 63)):
        raise Untranslatable("a shift by what may lie outside 0 to 63; mask it, as in `n & 31`")
    is_unsigned = a.type[0] == "u" and (is_shift or b.type[0] == "u")
    type = UNSIGNED_LONG if is_unsigned else LONG
    if sign in ("&", "|", "^") and a.type == b.type == BOOL:
        type = BOOL
    a, b = _wrap(a, type), _wrap(b, type)
    if sign in (">>", "//", "%"):
        a, b = _exact(a), _exact(b)
    is_mask = sign == "&" and b.value is not None and b.value & (b.value + 1) == 0
    if is_mask and a.span.within(Span(0, b.value)):
        return a
    return _wrap(_made(sign, type, _span_after(sign, a.span, b.span), a, b), type)


def unary(sign: str, a: Scalar) -> Scalar:
    """`-`, `~` and `abs` work in their operand's own type, however short."""
    if a.type in FLOATS and sign != "~":
        if a.value is not None:
            return literal(-a.value if sign == "-" else abs(a.value))
        return _made("negative" if sign == "-" else "abs", a.type, None, a)
    if a.type in (BOOL, *FLOATS):
        raise Untranslatable(f"`{sign}` on a {a.type}")
    if sign == "abs":
        low, high = _exact(a).span
        span = Span(max(-high, low, 0), max(-low, high))
        return a if low >= 0 else _wrap(_made("abs", a.type, span, a), a.type)
    first = literal(0 if sign == "-" else -1)
    result = _wrap(_made("-", LONG, _corners("-", first.span, a.span), first, a), a.type)
    return _wrap(result, UNSIGNED_LONG if a.type[0] == "u" else LONG)


def _is_float32(value: Scalar) -> bool:
    """A constant that a float32 holds exactly, so that comparing with it needs no double."""
    known = value.value
    return known is not None and abs(known) < 2**24 and float(np.float32(known)) == known


def compare(sign: str, a: Scalar, b: Scalar) -> Scalar:
    # numba also compares a uint64 with a signed number as floats, which shows where both are large.
    are_large = not any(each.span.within(EXACT_IN_DOUBLE) for each in (a, b))
    if a.type in FLOATS or b.type in FLOATS or (are_large and unified(a.type, b.type) == DOUBLE):
        type = FLOAT if a.type == FLOAT and _is_float32(b) else _float_type(a, b)
        a, b = converted(a, type), converted(b, type)
        if a.value is not None and b.value is not None:
            return literal(APPLY[sign](a.value, b.value))
        return _made(sign, BOOL, None, a, b)
    low, high = _corners("-", _exact(a).span, _exact(b).span)
    outcomes = [int(APPLY[sign](d, 0)) for d in (low, high, min(max(0, low), high))]
    return _made(sign, BOOL, Span(min(outcomes), max(outcomes)), a, b)


def negation(test: Scalar) -> Scalar:
    return _made("not", BOOL, Span(1 - test.span.high, 1 - test.span.low), test)


def logic(sign: str, tests: Iterable[Scalar]) -> Scalar:
    """What follows a part that settles it is not translated, as with `SIMD and ...`."""
    settling, parts = int(sign == "or"), []
    for test in tests:
        if test.value != 1 - settling:
            parts.append(test)
        if test.value == settling:
            break
    if len(parts) < 2:
        return parts[0] if parts else literal(not settling)
    return _made(sign, BOOL, parts[-1].span | Span(settling, settling), *parts)


def choice(test: Scalar, a: Scalar, b: Scalar) -> Scalar:
    a, b = (converted(each, unified(a.type, b.type)) for each in (a, b))
    return _made("choice", a.type, a.span | b.span, test, a, b)


def extreme(name: str, a: Scalar, b: Scalar) -> Scalar:
    a, b = (converted(each, unified(a.type, b.type)) for each in (a, b))
    pick = min if name == "min" else max
    if a.type in FLOATS:
        is_known = a.value is not None and b.value is not None
        return literal(pick(a.value, b.value)) if is_known else _made(name, a.type, None, a, b)
    for kept, other in ((a, b), (b, a)):
        if compare("<=" if pick is min else ">=", kept, other).value:
            return kept
    return _made(name, a.type, Span(*map(pick, a.span, b.span)), a, b)
