"""Translates a kernel and the helpers that it calls, each for the arrays and spans that it gets.

It follows the flow, so that at each line it knows every variable's type and span.
"""

import ast
import contextlib
import copy
import functools
import inspect
import itertools
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace
from types import CodeType
from typing import Any

from firmware_bridge.c_export.arithmetic import COMPARISONS, binary, compare, converted, folded
from firmware_bridge.c_export.expressions import SIGNS, Expressions, address
from firmware_bridge.c_export.number_types import (
    FLOATS,
    INT,
    LONG,
    UNSIGNED,
    Span,
    span_of,
    unified,
)
from firmware_bridge.c_export.values import (
    Array,
    Function,
    Group,
    Scalar,
    Statement,
    Untranslatable,
    Value,
    Variable,
    literal,
    read,
)

Locals = dict[str, Value]
Body = Sequence[ast.stmt]
_ZERO = Span(0, 0)
_ENDLESS = 1 << 64  # turns of a `while`, and the gain of a variable that is not only added to
_OPPOSITE = dict(zip(COMPARISONS, (">=", ">", "<=", "<", "!=", "=="), strict=True))


class Functions:
    def __init__(self) -> None:
        self.node = ""  # whose kernel is being translated
        self._made: dict[object, Function] = {}

    def call(self, function: Any, arguments: Sequence[Value]) -> Scalar:
        tree = _parsed(function.__code__)
        if len(tree.args.args) != len(arguments):
            raise Untranslatable(f"a call that does not give {tree.name} each argument")
        key = (function, *map(_kind, arguments))
        if key not in self._made:
            self._made[key] = _Function(self, function).translate(arguments)
        made = self._made[key]
        passed = (address(a) if isinstance(a, Array) else a for a in arguments)
        result = made.results[0] if made.results else Scalar("", INT, span_of(INT))
        given = tuple(each for each in passed if isinstance(each, Scalar))
        return Scalar("call", result.type, result.span, given, of=made)


def _kind(value: Value) -> object:
    """What a function must be translated anew for."""
    if isinstance(value, Array):
        return value.type, value.stored, value.shape, value.span, value.is_constant
    return (value.type, value.span) if isinstance(value, Scalar) else value


@functools.cache
def _parsed(code: CodeType) -> ast.FunctionDef:
    """With the line numbers of its file."""
    try:
        lines, first = inspect.getsourcelines(code)
        tree = ast.parse(textwrap.dedent("".join(lines))).body[0]
    except (OSError, SyntaxError):
        tree = None
    if not isinstance(tree, ast.FunctionDef):
        raise Untranslatable(f"{code.co_name}, which has no `def` in a file to translate")
    return ast.increment_lineno(tree, first - 1)


def _times_set(name: str, body: Body) -> int:
    names = (node for each in body for node in ast.walk(each) if isinstance(node, ast.Name))
    return sum(node.id == name and isinstance(node.ctx, ast.Store) for node in names)


def _either(a: Scalar, b: Scalar) -> Scalar:
    type = unified(a.type, b.type)
    return Scalar(a.op, type, span_of(type) if type in FLOATS else a.span | b.span, of=a.of)


def _set(variable: Variable, value: Scalar) -> Statement:
    return Statement("set", (read(variable, value), value))


def _merged(ways: Sequence[Locals]) -> Locals:
    """What holds where these ways meet. A variable that one of them never set may be anything."""
    merged = dict(ways[0])
    for way in ways[1:]:
        for name in {**merged, **way}:
            a, b = merged.get(name), way.get(name)
            if a is not b and isinstance(known := a or b, Scalar):
                unset = replace(known, span=span_of(known.type))
                merged[name] = _either(*(e if isinstance(e, Scalar) else unset for e in (a, b)))
            elif a is not b:
                merged.pop(name, None)
    return merged


def _widened(span: Span, needed: Span, type: str) -> Span:
    """Moves the ends that must move in great strides, so that a loop soon settles."""
    limits = (_ZERO, span_of(INT), span_of(UNSIGNED), span_of(LONG), span_of(type))
    wanted, ends = span | needed, [span, *limits]
    low = max(each.low for each in ends if each.low <= wanted.low)
    return Span(low, min(each.high for each in ends if each.high >= wanted.high))


class _Function(Expressions):
    def __init__(self, functions: Functions, function: Any) -> None:
        super().__init__(function, functions.call)
        self._storage = getattr(function, "c_storage", "static")
        self._functions, self._tree = functions, _parsed(function.__code__)
        self._variables: dict[object, Variable] = {}
        self._results: list[Scalar] = []
        self._is_reached = True
        # In the innermost loop: what one turn can add to each variable, and its ways out.
        self._gains: dict[str, Span] = {}
        self._jumps: dict[str, list[Locals]] = {}

    def _variable(self, name: str, *purpose: object) -> Variable:
        return self._variables.setdefault((name, *purpose), Variable(name))

    def translate(self, arguments: Sequence[Value]) -> Function:
        parameters: list[Variable | Array] = []
        for name, given in zip((a.arg for a in self._tree.args.args), arguments, strict=True):
            if isinstance(given, Array):
                given = replace(given, code=f"{name}_", uniform=None, indices=(), whole=())
                parameters.append(given)
            elif isinstance(given, Scalar):
                parameters.append(self._variable(name))
                given = replace(read(self._variable(name), given), value=None)
            self.locals[name] = given
        is_bound = any(isinstance(each, Group) for each in arguments)
        name = f"{self._functions.node if is_bound else 'do'}_{self._tree.name}"
        summary = (ast.get_docstring(self._tree) or "").partition("\n")[0]
        body = self._block(self._tree.body)
        return Function(name, parameters, is_bound, self._storage, summary, body, self._results)

    def _block(self, nodes: Body) -> list[Statement]:
        statements = []
        for node in itertools.takewhile(lambda _: self._is_reached, nodes):
            with self.placing(node):
                statements += self._statement(node)
        return statements

    def _statement(self, node: ast.stmt) -> list[Statement]:
        match node:
            case ast.Expr(ast.Constant()) | ast.Pass():
                return []
            case ast.Expr(ast.Call() as call) if isinstance(made := self.value(call), Scalar):
                return [Statement("do", (made,))]
            case ast.Assign([ast.Tuple(targets)], value):
                return self._unpack(targets, value)
            case ast.Assign([target], value) | ast.AnnAssign(target, _, ast.expr() as value):
                return self._bind(target, self.argument(value))
            case ast.Assign([ast.Name() as first, *others], value):
                statements = self._assign(first, self.scalar(value))
                return statements + [s for t in others for s in self._assign(t, self.scalar(first))]
            case ast.AugAssign(target, sign, value) if type(sign) in SIGNS:
                return self._update(target, SIGNS[type(sign)], self.scalar(value))
            case ast.If(test, then, otherwise):
                return self._if(test, then, otherwise)
            case ast.While(test, body, []):
                return self._while(test, body)
            case ast.For(ast.Name(counter), ast.Call(ast.Name("range"), limits, []), body, []):
                return self._for(counter, [*map(self.scalar, limits)], body)
            case ast.Break() | ast.Continue():
                kind = type(node).__name__.lower()
                self._jumps[kind].append(dict(self.locals))
                self._is_reached = False
                return [Statement(kind)]
            case ast.Return(ast.Tuple(values)):
                return self._return(values)
            case ast.Return(value):
                return self._return([value] if value else [])
        raise Untranslatable(f"`{ast.unparse(node).splitlines()[0]}`")

    def _return(self, nodes: Sequence[ast.expr]) -> list[Statement]:
        values = [*map(self.scalar, nodes)]
        found = [read(self._variable("result", n), v) for n, v in enumerate(values)]
        self._results = [*map(_either, found, self._results or found)]
        self._is_reached = False
        return [Statement("return", tuple(values))]

    def _assign(self, target: ast.expr, value: Scalar) -> list[Statement]:
        if isinstance(target, ast.Name):
            variable = self._variable(target.id)
            self.locals[target.id] = read(variable, value)
            self._gains[target.id] = Span(-_ENDLESS, _ENDLESS)
            return [_set(variable, value)]
        place = self.value(target)
        if not isinstance(place, Scalar) or place.op != "element" or place.of.is_constant:
            raise Untranslatable(f"a write to `{ast.unparse(target)}`")
        if place.span.low == place.span.high:  # such as a spike's tick, in a block of one
            return [Statement("do", (value,))]
        return [Statement("set", (place, converted(value, place.type)))]

    def _update(self, target: ast.expr, sign: str, change: Scalar) -> list[Statement]:
        old = self.scalar(target)
        if old.acts:
            raise Untranslatable(f"`{sign}=` where the index calls a helper that writes")
        gain = self._gains.get(name := getattr(target, "id", ""), _ZERO)
        statements = self._assign(target, new := binary(sign, old, change))
        if name and sign in ("+", "-") and new.op != "wrap":
            low, high = _ZERO | change.span
            self._gains[name] = gain.plus(Span(low, high) if sign == "+" else Span(-high, -low))
        return statements

    def _unpack(self, targets: Sequence[ast.expr], node: ast.expr) -> list[Statement]:
        """All of the right side is worked out before any of the left is set."""
        values: Sequence[Value]
        if isinstance(node, ast.Tuple):
            values = [*map(self.argument, node.elts)]
            numbers = {n: v for n, v in enumerate(values) if isinstance(v, Scalar)}
            held = {n: _set(Variable("next"), v) for n, v in numbers.items()}
            statements = [*held.values()]
            values = [held[n].args[0] if n in held else v for n, v in enumerate(values)]
        elif isinstance(given := self.value(node), Scalar) and given.op == "call":
            statements, values = [Statement("do", (given,))], given.of.results
        elif isinstance(given, Group):
            statements, values = [], [*given.members.values()]
        else:
            raise Untranslatable(f"`{ast.unparse(node)}` as several numbers")
        for target, value in zip(targets, values, strict=True):
            statements += self._bind(target, value)
        return statements

    def _bind(self, target: ast.expr, place: Value) -> list[Statement]:
        """A name may also stand for one array, row or tuple."""
        if isinstance(place, Scalar):
            return self._assign(target, folded(place))
        if not isinstance(target, ast.Name):
            raise Untranslatable(f"a write of more than a number to `{ast.unparse(target)}`")
        name = target.id
        if _times_set(name, [self._tree]) > 1:
            raise Untranslatable(f"`{name}` for more than one array")
        statements = []
        if isinstance(place, Array):
            statements = [_set(self._variable(name, n), i) for n, i in enumerate(place.indices)]
            place = replace(place, indices=tuple(folded(each.args[0]) for each in statements))
        self.locals[name] = place
        return statements

    def _assume(self, test: Scalar, holds: bool) -> None:
        """Narrows the spans of the variables that a test compares."""
        if test.op == "not" or test.op == ("and" if holds else "or"):
            for part in test.args:
                self._assume(part, holds != (test.op == "not"))
        elif test.op in COMPARISONS and test.args[0].type not in FLOATS:
            sign, (a, b) = test.op if holds else _OPPOSITE[test.op], test.args
            pairs = {"<": [(a, b)], ">": [(b, a)], "=": [(a, b), (b, a)]}.get(sign[0], [])
            for less, more in pairs:
                gap = sign in ("<", ">")
                self._narrow(less, Span(less.span.low, more.span.high - gap))
                self._narrow(more, Span(less.span.low + gap, more.span.high))

    def _narrow(self, value: Scalar, span: Span) -> None:
        known = self.locals.get(value.of.name) if value.op == "variable" else None
        if isinstance(known, Scalar) and known.of is value.of:
            span = Span(max(span.low, known.span.low), min(span.high, known.span.high))
            if span.low <= span.high:
                self.locals[value.of.name] = replace(known, span=span)

    def _only(self, node: ast.expr, taken: Body, other: Body) -> list[Statement]:
        """An `if` whose outcome is known."""
        unreached = copy.copy(self)
        unreached.locals, unreached._gains = dict(self.locals), {}
        unreached._jumps = {"break": [], "continue": []}
        statements = self._block(taken)
        if self.types_both_ways(node):
            with contextlib.suppress(Untranslatable):
                unreached._block(other)
                for name, b in unreached.locals.items() if unreached._is_reached else ():
                    a = self.locals.get(name)
                    if isinstance(a, Scalar) and isinstance(b, Scalar) and a.type != b.type:
                        self.locals[name] = replace(_either(a, b), span=a.span)
                        self._gains.setdefault(name, _ZERO)
        return statements

    def _if(self, node: ast.expr, then: Body, otherwise: Body) -> list[Statement]:
        if (test := self.test(node)).value is not None:
            return self._only(node, *((then, otherwise) if test.value else (otherwise, then)))
        before, ways, bodies = self.locals, [], []
        for holds, nodes in ((True, then), (False, otherwise)):
            self.locals, self._is_reached = dict(before), True
            self._assume(test, holds)
            bodies.append(self._block(nodes))
            ways += [self.locals] * self._is_reached
        self.locals, self._is_reached = _merged(ways or [before]), bool(ways)
        return [Statement("if", (test,), bodies[0], bodies[1])]

    def _while(self, node: ast.expr, body: Body) -> list[Statement]:
        def turn() -> Statement:
            self._assume(test := self.test(node), True)
            return Statement("while", (test,), self._block(body) if test.value != 0 else [])

        return [self._loop(_ENDLESS, turn)]

    def _for(self, name: str, limits: list[Scalar], body: Body) -> list[Statement]:
        first, end = (literal(0), limits[0]) if len(limits) == 1 else limits[:2]
        step = limits[2].value if len(limits) == 3 else 1
        if not step:
            raise Untranslatable("a range whose step is not a constant")
        if _times_set(name, body):
            raise Untranslatable(f"a loop that sets its own counter `{name}`")
        begins = compare("<" if step > 0 else ">", first, end)
        if begins.value == 0:
            return []
        rising = Span(first.span.low, end.span.high - 1)
        span = rising if step > 0 else Span(end.span.low + 1, first.span.high)
        turns = max((span.high - span.low) // abs(step) + 1, 1)
        if first.value is not None:
            last = first.value + (turns - 1) * step
            span = first.span | Span(last, last)
        # numba counts in the widest type of the limits, of at least 32 bits.
        type = functools.reduce(unified, (each.type for each in limits), INT)
        counter = Scalar("variable", LONG if type in FLOATS else type, span, of=Variable(name))

        def turn() -> Statement:
            self.locals[name] = counter
            return Statement("for", (counter, first, end, literal(step)), self._block(body))

        self.locals.pop(name, None)
        loop = self._loop(turns, turn)
        self.locals.pop(name, None)
        return [loop]

    def _loop(self, turns: int, turn: Callable[[], Statement]) -> Statement:
        """Translates a turn again and again, until the spans at its start hold for every turn."""
        outer_gains, outer_jumps, entry = self._gains, self._jumps, self.locals
        top = dict(entry)
        for attempt in itertools.count():
            self.locals, self._is_reached = dict(top), True
            self._gains, self._jumps = {}, {"break": [], "continue": []}
            loop = turn()
            ends = _merged([entry, *self._jumps["continue"], *[self.locals] * self._is_reached])
            totals = {name: Span(turns * g.low, turns * g.high) for name, g in self._gains.items()}
            is_settled = True
            for name, total in totals.items() if turns > 1 else ():
                known = [
                    v for each in (entry, top, ends) if isinstance(v := each.get(name), Scalar)
                ]
                if len(known) < 3:
                    continue
                first, now, end = known
                summed, grown = first.span.plus(total), _either(now, end)
                if grown.type not in FLOATS and not end.span.within(now.span):
                    if summed.within(now.span):
                        grown, ends[name] = replace(grown, span=now.span), replace(end, span=summed)
                    elif attempt < 2 and summed.fits(grown.type):
                        grown = replace(grown, span=now.span | summed)
                    elif attempt:
                        grown = replace(grown, span=_widened(now.span, end.span, grown.type))
                is_known_float = now.value is not None and now.type in FLOATS
                if is_known_float or (grown.type, grown.span) != (now.type, now.span):
                    top[name], is_settled = grown, False
            if is_settled:
                break
        self.locals, self._is_reached = _merged([ends, *self._jumps["break"]]), True
        self._gains, self._jumps = outer_gains, outer_jumps
        for name, total in totals.items():
            outer_gains[name] = outer_gains.get(name, _ZERO).plus(total)
        return loop
