"""What is known of a function's variables where ways through it meet."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from firmware_bridge.c_export.number_types import (
    FLOATS,
    INT,
    LONG,
    UNSIGNED,
    Span,
    span_of,
    unified,
)
from firmware_bridge.c_export.values import Lost, Scalar, Value

Locals = dict[str, Value | Lost]
ZERO = Span(0, 0)


class Way(NamedTuple):
    """One that is never taken gives no code and no spans, but numba widens types for it too."""

    locals: Locals
    is_taken: bool


def _anything(value: Value | Lost | None) -> Value | Lost | None:
    if isinstance(value, Scalar):
        return replace(value, span=span_of(value.type), value=None, may_be_unset=True)
    return value


def _either(a: Value | Lost | None, b: Value | Lost | None) -> Scalar | Lost:
    """A variable that one way never set may be anything."""
    a, b = a or _anything(b), b or _anything(a)
    if not (isinstance(a, Scalar) and isinstance(b, Scalar)):
        return next((e for e in (a, b) if isinstance(e, Lost)), Lost("where it may have no value"))
    type, span = unified(a.type, b.type), a.span | b.span
    if type in FLOATS and not span.fits(LONG):
        return Lost("where it may be an unsigned number that has wrapped below 0")
    span = span_of(type) if type in FLOATS else span
    return Scalar(a.op, type, span, of=a.of, may_be_unset=a.may_be_unset or b.may_be_unset)


def merged(ways: Sequence[Way]) -> Way:
    first, *others = sorted(ways, key=lambda way: not way.is_taken)
    known = dict(first.locals)
    for way in others:
        for name in {**known, **way.locals}:
            a, b = known.get(name), way.locals.get(name)
            if way.is_taken == first.is_taken:
                known[name] = a if a and a is b else _either(a, b)
            elif isinstance(a, Scalar) and isinstance(b, Scalar) and a.type != b.type:
                known[name] = replace(a, type=unified(a.type, b.type), value=None)
    return Way(known, first.is_taken)


def next_turn(
    entry: Locals, top: Locals, ends: Locals, totals: Mapping[str, Span], attempt: int
) -> Locals:
    """What must change at the `top` of a loop, for it to hold where a turn `ends` too.

    `totals` has the most that all the turns can add to a variable, which also narrows `ends`.
    """
    changes: Locals = {}
    for name, end in ends.items():
        first, now = entry.get(name), top.get(name)
        if end is now or isinstance(now, Lost):
            continue
        grown = _either(now, end)
        if not (isinstance(grown, Scalar) and isinstance(now, Scalar) and isinstance(end, Scalar)):
            changes[name] = grown
            continue
        if isinstance(first, Scalar) and grown.type not in FLOATS and not end.span.within(now.span):
            summed = first.span.plus(totals.get(name, ZERO))
            if summed.within(now.span):
                grown, ends[name] = replace(grown, span=now.span), replace(end, span=summed)
            elif attempt < 2 and summed.fits(grown.type):
                grown = replace(grown, span=now.span | summed)
            elif attempt:
                grown = replace(grown, span=_widened(now.span, end.span, grown.type))
        is_known_float = now.value is not None and now.type in FLOATS
        if is_known_float or (grown.type, grown.span) != (now.type, now.span):
            changes[name] = grown
    return changes


def _widened(span: Span, needed: Span, type: str) -> Span:
    """Moves the ends that must move in great strides, so that a loop soon settles."""
    limits = (ZERO, span_of(INT), span_of(UNSIGNED), span_of(LONG), span_of(type))
    wanted, ends = span | needed, [span, *limits]
    low = max(each.low for each in ends if each.low <= wanted.low)
    return Span(low, min(each.high for each in ends if each.high >= wanted.high))
