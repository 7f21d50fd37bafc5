"""Translates a kernel and the helpers that it calls, each for the arrays and spans that it gets.

It follows the flow, so that at each line it knows every variable's type and span.
"""

import ast
import functools
import inspect
import itertools
import textwrap
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from types import CodeType
from typing import Any, cast

from .arithmetic import EXACT_IN_DOUBLE, binary, compare, converted, folded
from .expressions import SIGNS, Expressions, address
from .flow import ZERO, Locals, Way, assume, merged, next_turn
from .number_types import FLOATS, INT, LONG, UNSIGNED_LONG, Span, span_of, unified
from .values import (
    Array,
    Function,
    Group,
    Lost,
    Scalar,
    Statement,
    Untranslatable,
    Value,
    Variable,
    literal,
    read,
    require_any_order,
)

Body = Sequence[ast.stmt]
_ENDLESS = 1 << 64  # turns of a `while`, and the gain of a variable that is not only added to
_SPENT = Lost("outside the loop that it counts")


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


@functools.cache
def _times_set(within: ast.AST) -> Counter[str]:
    names = (node for node in ast.walk(within) if isinstance(node, ast.Name))
    return Counter(node.id for node in names if isinstance(node.ctx, ast.Store))


def _is_unsigned(value: Value | Lost | None) -> bool:
    return isinstance(value, Scalar) and value.type[0] == "u"


def _set(variable: Variable, value: Scalar) -> Statement:
    return Statement("set", (read(variable, value), value))


def _counter_type(limits: Sequence[Scalar]) -> str:
    """numba counts in the widest type of the limits, of at least 32 bits."""
    if all(each.type[0] == "u" for each in limits):
        return UNSIGNED_LONG
    types = [each.type for each in limits]
    if LONG in types[:2]:
        types = [LONG if type == UNSIGNED_LONG else type for type in types]
    if (type := functools.reduce(unified, types, INT)) in FLOATS:
        raise Untranslatable("a range of floats, or of mixed signs; cast its limits to np.int64")
    return type


class _Function(Expressions):
    def __init__(self, functions: Functions, function: Any) -> None:
        super().__init__(function, functions.call)
        self._storage = getattr(function, "c_storage", "static")
        self._functions, self._tree = functions, _parsed(function.__code__)
        self._variables: dict[object, Variable] = {}
        self._kinds: dict[str, set[str]] = defaultdict(set)  # of the numbers that each name holds
        self._returns: list[Way] = []  # with the results as their variables
        self._is_reached = self._is_taken = self._loops_go_round = True
        self._turns_signed = False  # whether a loop may have made an unsigned variable signed
        # In the innermost loop: what one turn can add to each variable, and its ways out.
        self._gains: dict[str, Span] = {}
        self._jumps: dict[str, list[Way]] = {}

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
                given = replace(self._holding(name, given), value=None)
            self.locals[name] = given
        is_bound = any(isinstance(each, Group) for each in arguments)
        name = f"{self._functions.node if is_bound else 'do'}_{self._tree.name}"
        summary = (ast.get_docstring(self._tree) or "").partition("\n")[0]
        start, body = dict(self.locals), self._block(self._tree.body)
        self._meet(self._returns or [Way({}, True)])
        with self.placing(self._tree):
            results = [cast(Scalar, self._named(key)) for key in self.locals]
        if self._turns_signed:
            self._require_one_sign(start)
        return Function(name, parameters, is_bound, self._storage, summary, body, results)

    def _require_one_sign(self, start: Locals) -> None:
        """numba first types it all as if no loop went round, and later only widens those types.

        What is a uint64 at first and an int64 later thus ends as a float.
        """
        self._loops_go_round = False
        self._meet([Way(start, False)])
        self._block(self._tree.body)
        for node in (node for node, types in self.types.items() if {LONG, UNSIGNED_LONG} <= types):
            with self.placing(node):
                raise Untranslatable("a number that a loop turns signed; begin it as an np.int64")

    def _here(self) -> list[Way]:
        return [Way(dict(self.locals), self._is_taken)] if self._is_reached else []

    def _meet(self, ways: Sequence[Way]) -> None:
        """Go on from where these ways meet."""
        self._is_reached = bool(ways)
        if ways:
            self.locals, self._is_taken = merged(ways)

    def _block(self, nodes: Body) -> list[Statement]:
        statements = []
        for node in itertools.takewhile(lambda _: self._is_reached, nodes):
            if not self._is_taken:
                self._note_types(node)
                continue
            with self.placing(node):
                for statement in self._statement(node):
                    is_store = statement.kind == "set"
                    place = statement.args[0].args if is_store else ()
                    require_any_order([*place, *statement.args[is_store:]])
                    statements.append(statement)
        return statements

    def _note_types(self, node: ast.stmt) -> None:
        """Of what never runs. It may well use what C lacks, and is then passed over."""
        here, gains, jumps, self._gains = self._here(), self._gains, self._jumps, {}
        try:
            self._statement(node)
        except Untranslatable:
            self._meet(here)
        self._gains, self._jumps = gains, jumps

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
                return self._update(node, SIGNS[type(sign)], self.scalar(value))
            case ast.If(test, then, otherwise):
                return self._if(test, then, otherwise)
            case ast.While(test, body, []):
                return self._while(test, body)
            case ast.For(ast.Name(counter), ast.Call(ast.Name("range"), limits, []), body, []):
                return self._for(counter, [*map(self.scalar, limits)], body)
            case ast.Break() | ast.Continue():
                kind = type(node).__name__.lower()
                self._jumps[kind] += self._here()
                self._is_reached = False
                return [Statement(kind)]
            case ast.Return(ast.Tuple(values)):
                return self._return(values)
            case ast.Return(value):
                return self._return([value] if value else [])
        raise Untranslatable(f"`{ast.unparse(node).splitlines()[0]}`")

    def _return(self, nodes: Sequence[ast.expr]) -> list[Statement]:
        values = [*map(self.scalar, nodes)]
        found = (read(self._variable("result", n), v) for n, v in enumerate(values))
        named: Locals = {f"result {n}": replace(v, value=None) for n, v in enumerate(found, 1)}
        self._returns.append(Way(named, self._is_taken))
        self._is_reached = False
        return [Statement("return", tuple(values))]

    def _holding(self, name: str, value: Scalar) -> Scalar:
        """A name is one variable in C, which is a float if it ever holds one."""
        if self._is_taken and (value.type in FLOATS or not value.span.within(EXACT_IN_DOUBLE)):
            self._kinds[name].add("float" if value.type in FLOATS else "large")
        if len(self._kinds[name]) > 1:
            raise Untranslatable(f"`{name}` for both floats and large integers; use two names")
        return read(self._variable(name), value)

    def _assign(self, target: ast.expr, value: Scalar) -> list[Statement]:
        if isinstance(target, ast.Name):
            self.locals[target.id] = self._holding(target.id, value)
            self._gains[target.id] = Span(-_ENDLESS, _ENDLESS)
            return [_set(self._variable(target.id), value)]
        place = self.value(target)
        if not isinstance(place, Scalar) or place.op != "element" or place.of.is_constant:
            raise Untranslatable(f"a write to `{ast.unparse(target)}`")
        if place.span.low == place.span.high:  # such as a spike's tick, in a block of one
            return [Statement("do", (value,))]
        return [Statement("set", (place, converted(value, place.type)))]

    def _update(self, node: ast.AugAssign, sign: str, change: Scalar) -> list[Statement]:
        old = self.scalar(target := node.target)
        if old.acts:
            raise Untranslatable(f"`{sign}=` where the index calls a helper that writes")
        gain = self._gains.get(name := getattr(target, "id", ""), ZERO)
        statements = self._assign(target, new := binary(sign, old, change))
        self.types[node].add(new.type)
        if name and sign in ("+", "-") and new.op != "wrap":
            low, high = ZERO | change.span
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
        if _times_set(self._tree)[name] > 1:
            raise Untranslatable(f"`{name}` for more than one array")
        statements = []
        if isinstance(place, Array):
            statements = [_set(self._variable(name, n), i) for n, i in enumerate(place.indices)]
            place = replace(place, indices=tuple(folded(each.args[0]) for each in statements))
        self.locals[name] = place
        return statements

    def _if(self, node: ast.expr, then: Body, otherwise: Body) -> list[Statement]:
        test, before, ways = self.test(node), self._here(), []
        bodies: dict[bool, list[Statement]] = {}
        for holds, nodes in ((True, then), (False, otherwise)):
            self._meet(before)
            if test.value is None:
                assume(self.locals, test, holds)
            elif test.value != holds:
                self._is_taken = False
                self._is_reached = self.types_both_ways(node)
            bodies[holds] = self._block(nodes)
            ways += self._here()
        self._meet(ways)
        if test.value is not None:
            return bodies[bool(test.value)]
        return [Statement("if", (test,), bodies[True], bodies[False])]

    def _while(self, node: ast.expr, body: Body) -> list[Statement]:
        def turn() -> Statement:
            assume(self.locals, test := self.test(node), True)
            self._is_taken &= test.value != 0
            return Statement("while", (test,), self._block(body))

        return [self._loop(_ENDLESS, turn)]

    def _for(self, name: str, limits: list[Scalar], body: Body) -> list[Statement]:
        first, end = (literal(0), limits[0]) if len(limits) == 1 else limits[:2]
        step = limits[2].value if len(limits) == 3 else 1
        if not step:
            raise Untranslatable("a range whose step is not a constant")
        if any(_times_set(each)[name] for each in body):
            raise Untranslatable(f"a loop that sets its own counter `{name}`")
        may_begin = compare("<" if step > 0 else ">", first, end).value != 0
        rising = Span(first.span.low, end.span.high - 1)
        span = rising if step > 0 else Span(end.span.low + 1, first.span.high)
        turns = max((span.high - span.low) // abs(step) + 1, 1)
        if first.value is not None or not may_begin:
            last = first.span.low + (turns - 1) * step
            span = first.span | Span(last, last)
        counter = Scalar("variable", _counter_type(limits), span, of=Variable(name))

        def turn() -> Statement:
            self.locals[name] = counter
            self._is_taken &= may_begin
            return Statement("for", (counter, first, end, literal(step)), self._block(body))

        self.locals[name] = _SPENT
        loop = self._loop(turns, turn)
        return [loop] if may_begin else []

    def _loop(self, turns: int, turn: Callable[[], Statement]) -> Statement:
        """Translates a turn again and again, until what is known at its top holds for each."""
        outer_gains, outer_jumps, (entry,) = self._gains, self._jumps, self._here()
        top = dict(entry.locals)
        for attempt in itertools.count():
            self._meet([Way(top, entry.is_taken)])
            self._gains, self._jumps = {}, {"break": [], "continue": []}
            loop = turn()
            again = [*self._jumps["continue"], *self._here()] if self._loops_go_round else []
            ends = merged([entry, *again])
            back = ends if turns > 1 else merged([entry, *(Way(w.locals, False) for w in again)])
            totals = {name: Span(turns * g.low, turns * g.high) for name, g in self._gains.items()}
            changes = next_turn(entry.locals, top, back.locals, totals, attempt)
            if not (needed := changes.keys() & {*top, *self.read_unset}):
                break
            self._turns_signed |= any(_is_unsigned(top.get(name)) for name in needed)
            top |= {name: value for name, value in changes.items() if name in needed}
        self._meet([ends, *self._jumps["break"]])
        self._gains, self._jumps = outer_gains, outer_jumps
        for name, total in totals.items():
            outer_gains[name] = outer_gains.get(name, ZERO).plus(total)
        return loop
