"""What is known of a function's variables behind a test, where ways meet, and around a loop."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from .arithmetic import COMPARISONS
from .number_types import FLOATS, INT, LONG, UNSIGNED, Span, span_of, unified
from .values import Lost, Scalar, Value

Locals = dict[str, Value | Lost]
ZERO = Span(0, 0)
_OPPOSITE = dict(zip(COMPARISONS, (">=", ">", "<=", "<", "!=", "=="), strict=True))


class Way(NamedTuple):
    """One that is never taken gives no code and no spans, but numba widens types for it too."""

    locals: Locals
    is_taken: bool


def assume(locals: Locals, test: Scalar, holds: bool) -> None:
    """Narrows the spans of the variables that a test compares."""
    if test.op == "not" or test.op == ("and" if holds else "or"):
        for part in test.args:
            assume(locals, part, holds != (test.op == "not"))
    elif test.op in COMPARISONS and test.args[0].type not in FLOATS:
        sign, (a, b) = test.op if holds else _OPPOSITE[test.op], test.args
        pairs = {"<": [(a, b)], ">": [(b, a)], "=": [(a, b), (b, a)]}.get(sign[0], [])
        for less, more in pairs:
            gap = sign in ("<", ">")
            _narrow(locals, less, Span(less.span.low, more.span.high - gap))
            _narrow(locals, more, Span(less.span.low + gap, more.span.high))


def _narrow(locals: Locals, value: Scalar, span: Span) -> None:
    known = locals.get(value.of.name) if value.op == "variable" else None
    if isinstance(known, Scalar) and known.of is value.of:
        span = Span(max(span.low, known.span.low), min(span.high, known.span.high))
        if span.low <= span.high:
            locals[value.of.name] = replace(known, span=span)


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
