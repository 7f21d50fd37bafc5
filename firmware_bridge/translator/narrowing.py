"""Gives each integer the narrowest type in C that yields the host's result, and drops dead code.

32 bits are enough for a value whose span fits them. They are also enough wherever only its low
32 bits matter, since those of a sum or a product depend on no others.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

from .arithmetic import COMPARISONS, binary, compare, converted
from .number_types import BOOL, FLOATS, INT, LONG, UNSIGNED, UNSIGNED_LONG, Span, bits_of, unified
from .values import (
    Function,
    Scalar,
    Statement,
    Variable,
    calls_in,
    literal,
    parts_of,
    statements_in,
)

_TESTS = (*COMPARISONS, "and", "or", "not")


def narrowed(roots: Sequence[Function], private: set[str]) -> list[Function]:
    """In what it returns, a value's type is its type in C, and `as` is a cast.

    `private` names the arrays that nothing else reads, which are written only if these read them.
    """
    narrowing = _Narrowing(roots, private)
    while True:  # a statement that is kept reads variables, which keeps further statements
        known, narrowing.done = (dict(narrowing.read), set(narrowing.unread)), {}
        functions = [*map(narrowing.function, roots)]
        if (narrowing.read, narrowing.unread) == known:
            return functions


def _fitting(*spans: Span) -> str:
    span = reduce(Span.__or__, spans)
    return INT if span.fits(INT) else UNSIGNED if span.fits(UNSIGNED) else LONG


def _as(value: Scalar, type: str) -> Scalar:
    if value.op == "as" and bits_of(value.type) >= bits_of(type) and value.type not in FLOATS:
        value = value.args[0]
    op = "convert" if {value.type, type} & {*FLOATS} else "as"
    return value if value.type == type else Scalar(op, type, value.span, (value,))


class _Narrowing:
    def __init__(self, roots: Sequence[Function], private: set[str]) -> None:
        self.unread = set(private)
        self.done: dict[Function, Function] = {}
        reached = [*roots, *calls_in([each for root in roots for each in root.body])]
        self._values: dict[Variable, list[Scalar]] = defaultdict(list)  # all that each is set to
        self.read: dict[Variable, int] = {}  # how many of its bits matter
        self._counters: dict[Variable, str] = {}
        for function in reached:
            for statement in statements_in(function.body):
                self._note(function, statement)
        for root in roots:  # each takes an int32, and gives one
            taken = [each for each in root.parameters if isinstance(each, Variable)]
            self._counters |= dict.fromkeys(taken, INT)
            self.read |= dict.fromkeys([*taken, root.results[0].of], 32)

    def _note(self, function: Function, statement: Statement) -> None:
        given: list[tuple[object, Scalar]] = []
        if statement.kind == "set":
            given += [(statement.args[0].of, statement.args[1])]
        elif statement.kind == "return":
            given += zip((each.of for each in function.results), statement.args, strict=False)
        elif statement.kind == "for":
            counter, first, end, step = statement.args
            beyond = binary("+", counter, step).span
            fits = _fitting(first.span, end.span, beyond) == INT
            self._counters[counter.of] = INT if fits else LONG
        for call in (p for each in statement.args for p in parts_of(each) if p.op == "call"):
            given += zip(call.of.parameters, call.args, strict=True)
        for variable, value in given:
            if isinstance(variable, Variable):
                self._values[variable].append(value)

    def _storage(self, variable: Variable) -> str:
        if variable in self._counters:
            return self._counters[variable]
        values = self._values[variable]
        if any(each.type in FLOATS for each in values):
            return reduce(unified, (each.type for each in values))
        type = _fitting(*(each.span for each in values))
        return INT if type == LONG and self.read[variable] < 64 else type

    def _reading(self, variable: Variable, type: str) -> str:
        """Notes that this much of it matters, and so of all that it is set to. Gives its type."""
        if self.read.get(variable, 0) < bits_of(type):
            self.read[variable] = bits_of(type)
            for value in self._values[variable]:
                self._into(value, self._storage(variable))
        return self._storage(variable)

    def _declared(self, variable: Variable) -> Scalar:
        return Scalar("variable", self._storage(variable), Span(0, 1), of=variable)

    def function(self, function: Function) -> Function:
        if function not in self.done:
            results = [each.of for each in function.results]
            for each in results if len(results) > 1 else ():
                self._reading(each, INT)
            kept = [each for each in results if each in self.read]
            body, declared = self._block(function.body, kept), [*map(self._declared, kept)]
            taken = [p for p in function.parameters if isinstance(p, Variable) and p in self.read]
            types = {each: self._storage(each) for each in taken}
            self.done[function] = replace(function, body=body, results=declared, types=types)
        return self.done[function]

    def _block(self, body: Sequence[Statement], results: list[Variable]) -> list[Statement]:
        return [new for statement in body for new in self._statement(statement, results)]

    def _statement(self, old: Statement, results: list[Variable]) -> list[Statement]:
        kind, args = old.kind, old.args
        body, otherwise = self._block(old.body, results), self._block(old.otherwise, results)
        if kind == "set" and args[0].op == "element" and args[0].of.code not in self.unread:
            place = self._place(args[0])
            type = place.type if bits_of(place.type) >= 32 else INT
            args = place, _as(self._into(args[1], type), place.type)
        elif kind == "set" and args[0].op == "variable" and args[0].of in self.read:
            args = (place := self._declared(args[0].of)), self._into(args[1], place.type)
        elif kind == "return" and results:
            args = tuple(map(self._into, args, map(self._storage, results)))
        elif kind == "return":
            return [*self._effects(args), replace(old, args=())]
        elif kind in ("set", "do") or (kind in ("if", "for") and not (body or otherwise)):
            return self._effects(args)
        elif kind == "for" and args[0].span.low == args[0].span.high and not _jumps(body):
            begins = compare("<" if args[3].value > 0 else ">", args[1], args[2])
            return body if begins.value else [Statement("if", (self._test(begins),), body)]
        elif kind == "for":
            counter = replace(self._declared(args[0].of), span=args[0].span)
            args = counter, *(self._whole(each, counter.type) for each in args[1:])
        elif kind == "while" and args[0].value == 0:
            return []
        elif kind not in ("mark", "point"):
            args = tuple(map(self._test, args))
        return [Statement(kind, args, body, otherwise)]

    def _effects(self, values: Sequence[Scalar]) -> list[Statement]:
        """What is left to do where nothing reads these values."""
        calls = (
            self._call(each) if each.op == "call" else self._own(each)
            for each in values
            if each.acts or (each.op == "call" and len(each.of.results) > 1)
        )
        return [Statement("do", (each,)) for each in calls]

    def _place(self, value: Scalar) -> Scalar:
        self.unread.discard(value.of.code)
        indices = tuple(self._whole(each, INT) for each in value.args)
        return replace(value, type=value.of.stored, args=indices)

    def _call(self, call: Scalar) -> Scalar:
        callee, args = self.function(call.of), []
        for parameter, given in zip(call.of.parameters, call.args, strict=True):
            if not isinstance(parameter, Variable):
                args.append(self._place(given))
            elif given.acts or parameter in self.read:
                args.append(self._into(given, self._reading(parameter, INT)))
        return replace(call, args=tuple(args), of=callee)

    def _into(self, value: Scalar, type: str) -> Scalar:
        return self._own(converted(value, type)) if type in FLOATS else self._whole(value, type)

    def _stored(self, value: Scalar, type: str) -> Scalar:
        """A variable's value or a call's result, as that type."""
        if value.op == "variable":
            return _as(replace(value, type=self._reading(value.of, type), value=None), type)
        stored = self._reading(value.of.results[0].of, type)
        return _as(replace(self._call(value), type=stored), type)

    def _own(self, value: Scalar) -> Scalar:
        """In a type that holds all of it."""
        if value.op == "element" and value.type in FLOATS:
            return self._place(value)
        if value.type not in FLOATS:
            return self._whole(value, _fitting(value.span))
        if value.op in ("variable", "call"):
            return self._stored(value, value.type)
        if value.op == "choice":
            return replace(value, args=(self._test(value.args[0]), *map(self._own, value.args[1:])))
        return replace(value, args=tuple(map(self._own, value.args)))

    def _test(self, value: Scalar) -> Scalar:
        if value.op not in _TESTS:
            return self._whole(value, INT)
        if value.op not in COMPARISONS:
            return replace(value, type=BOOL, args=tuple(map(self._test, value.args)))
        a, b = value.args
        type = a.type if a.type in FLOATS else _fitting(a.span, b.span)
        return replace(value, type=BOOL, args=(self._into(a, type), self._into(b, type)))

    def _whole(self, value: Scalar, type: str) -> Scalar:
        """The integer in a type of 32 or 64 bits: its low bits, where it does not fit."""
        op, args = value.op, value.args
        if op == "literal":
            return replace(value, type=type)
        if bits_of(type) > bits_of(own := _fitting(value.span)):
            return _as(self._whole(value, own), type)
        if op in ("variable", "call"):
            return self._stored(value, type)
        if op == "element":
            return _as(self._place(value), type)
        if op in _TESTS:
            return _as(self._test(value), type)
        if op in ("convert", "routine"):
            return _as(replace(value, type=own, args=tuple(map(self._own, args))), type)
        if op == "choice":
            both = (self._whole(each, type) for each in args[1:])
            return replace(value, type=type, args=(self._test(args[0]), *both))
        if op == "wrap":
            kept = min(type, value.of, key=bits_of)
            return _as(replace(value, type=kept, args=(self._whole(args[0], type),)), type)
        if op in ("//", "%") and (args[1].value or 0) > 0 and args[1].value.bit_count() == 1:
            by = literal(args[1].value.bit_length() - 1 if op == "//" else args[1].value - 1)
            by_bits = replace(value, op=">>" if op == "//" else "&", args=(args[0], by))
            return self._whole(by_bits, type)
        work = _working_type(value, type)
        types = (work, INT if op in ("<<", ">>") else work)
        made = replace(value, type=work, args=tuple(map(self._whole, args, types)))
        if op == "abs" and not value.span.fits(work):
            made = replace(made, op="routine", of=f"magnitude_{work}", type=f"u{work}")
        return _as(made, type)


def _working_type(value: Scalar, wanted: str) -> str:
    op, spans = value.op, [each.span for each in value.args]
    is_far = op in ("<<", ">>") and spans[1].high > 31
    if op in ("&", "|", "^"):
        return wanted
    if op in ("+", "-", "*", "<<"):  # in C, only an unsigned one may overflow
        fits = all(span.fits(wanted) for span in (value.span, *spans))
        if fits and not (op == "<<" and (is_far or spans[0].low < 0)):
            return wanted
        return UNSIGNED_LONG if is_far or bits_of(wanted) == 64 else UNSIGNED
    if op in ("//", "%"):
        if spans[0].low >= 0 and spans[1].low > 0:
            return UNSIGNED_LONG if _fitting(*spans) == LONG else UNSIGNED
        return INT if _fitting(value.span, *spans) == INT else LONG
    return LONG if is_far else _fitting(*spans[: 1 if op == ">>" else 2])


def _jumps(body: Sequence[Statement]) -> bool:
    return any(each.kind in ("break", "continue") for each in statements_in(body))
