"""Translates a kernel's expressions."""

import ast
import builtins
import contextlib
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial, reduce
from types import ModuleType
from typing import Any

import numpy as np

from runtime import kernel_math, kernel_spikes

from . import arithmetic
from .arithmetic import converted, folded
from .number_types import (
    BOOL,
    DOUBLE,
    FLOAT,
    FLOATS,
    INT,
    LONG,
    NUMBER_TYPES,
    UNSIGNED,
    Span,
    span_of,
)
from .values import Array, Group, Lost, Scalar, Untranslatable, Value, literal

SIGNS: dict[type, str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%",
    ast.Pow: "**", ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^", ast.LShift: "<<",
    ast.RShift: ">>", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==",
    ast.NotEq: "!=", ast.USub: "-", ast.Invert: "~",
}  # fmt: skip
_CASTS: dict[object, str] = {np.dtype(name).type: name for name in NUMBER_TYPES}
_CASTS |= {float: DOUBLE, bool: BOOL, np.uintp: "uint64"}
_MATHS: dict[object, str] = {np.floor: "floor", np.ceil: "ceil", np.sqrt: "sqrt", math.sqrt: "sqrt"}
# Those that graph.c defines, with the argument's type, and the result's type and span.
_INTRINSICS: dict[object, tuple[str, str, Span]] = {
    kernel_spikes.lowest_bit: (UNSIGNED, LONG, Span(0, 31)),
    kernel_math.float_bits: (FLOAT, INT, span_of(INT)),
    kernel_math.bits_float: (INT, FLOAT, span_of(FLOAT)),
}


def address(array: Array) -> Scalar:
    """An array as a call's argument."""
    return Scalar("array", array.type, array.span, array.indices, of=array)


@cache
def _as_python_folds(node: ast.expr) -> object:
    """Arithmetic on bare numbers, such as `2**-15`, is done by Python before numba sees it."""
    if not any(isinstance(each, ast.Name) for each in ast.walk(node)):
        with contextlib.suppress(ArithmeticError, TypeError, ValueError):
            return eval(ast.unparse(node))
    return None


class Expressions:
    """Of one function. Its statements keep `locals` up to date."""

    def __init__(self, function: Any, call: Callable[[Any, Sequence[Value]], Scalar]) -> None:
        self.locals: dict[str, Value | Lost] = {}
        self.globals, self._file = function.__globals__, function.__code__.co_filename
        self.read_unset: set[str] = set()  # the names that it reads where they may have no value
        self.types: dict[ast.expr | ast.stmt, set[str]] = defaultdict(set)  # that each has had
        self._call_helper = call

    @contextlib.contextmanager
    def placing(self, node: ast.expr | ast.stmt) -> Iterator[None]:
        """Give a refusal the line of the innermost thing that it is about."""
        try:
            yield
        except Untranslatable as error:
            error.place = error.place or f"{self._file}:{node.lineno}"
            raise

    def argument(self, node: ast.expr) -> Value:
        if not isinstance(value := self.value(node), Scalar):
            return value
        if value.op == "call" and len(value.of.results) != 1:
            raise Untranslatable(f"`{ast.unparse(node)}` as one number")
        return folded(value)

    def scalar(self, node: ast.expr) -> Scalar:
        if not isinstance(value := self.argument(node), Scalar):
            raise Untranslatable(f"`{ast.unparse(node)}` as a number")
        return value

    def test(self, node: ast.expr) -> Scalar:
        if isinstance(node, ast.BoolOp):
            return arithmetic.logic(type(node.op).__name__.lower(), map(self.test, node.values))
        return converted(self.scalar(node), BOOL)

    def value(self, node: ast.expr) -> Value:
        with self.placing(node):
            value = self._value(node)
        if isinstance(value, Scalar):
            self.types[node].add(value.type)
        return value

    def _value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(constant):
                return literal(constant)
            case ast.Name(name):
                return self._named(name)
            case ast.BinOp() if (number := _as_python_folds(node)) is not None:
                return literal(number)
            case ast.Attribute(ast.Name(owner), name) if self._is_module(owner):
                return literal(getattr(self.globals[owner], name, None))
            case ast.Attribute(owner, name):
                return self._member(self.value(owner), name)
            case ast.Subscript(owner, index):
                indices = index.elts if isinstance(index, ast.Tuple) else [index]
                return reduce(self._element, indices, self.value(owner))
            case ast.BinOp(left, sign, right) if type(sign) in SIGNS:
                return arithmetic.binary(SIGNS[type(sign)], self.scalar(left), self.scalar(right))
            case ast.UnaryOp(ast.Not(), operand):
                return arithmetic.negation(self.test(operand))
            case ast.UnaryOp(sign, operand) if type(sign) in SIGNS:
                return arithmetic.unary(SIGNS[type(sign)], self.scalar(operand))
            case ast.Compare(first, signs, others) if all(type(s) in SIGNS for s in signs):
                terms = [self.scalar(term) for term in (first, *others)]
                if any(term.acts for term in terms[1:-1]):
                    raise Untranslatable("a helper that writes, in the middle of two comparisons")
                tests = map(arithmetic.compare, (SIGNS[type(s)] for s in signs), terms, terms[1:])
                return arithmetic.logic("and", tests)
            case ast.BoolOp(sign, parts):
                return arithmetic.logic(type(sign).__name__.lower(), map(self._truth_value, parts))
            case ast.IfExp(test, then, otherwise):
                return self._choice(test, then, otherwise)
            case ast.Call(function, arguments, []):
                return self._call(self._callee(function), arguments)
        raise Untranslatable(f"`{ast.unparse(node)}`")

    def types_both_ways(self, test: ast.expr) -> bool:
        """Where only the export knows a test's outcome, the way not taken still widens types."""
        names = {node.id for node in ast.walk(test) if isinstance(node, ast.Name)}
        return "SIMD" not in names and not names.isdisjoint(self.locals)

    def _choice(self, node: ast.expr, then: ast.expr, otherwise: ast.expr) -> Scalar:
        if (test := self.test(node)).value is None:
            return arithmetic.choice(test, self.scalar(then), self.scalar(otherwise))
        value = self.scalar(then if test.value else otherwise)
        if self.types_both_ways(node):
            with contextlib.suppress(Untranslatable):
                other = self.scalar(otherwise if test.value else then)
                return converted(value, arithmetic.unified(value.type, other.type))
        return value

    def _truth_value(self, node: ast.expr) -> Scalar:
        if not (value := self.scalar(node)).span.fits(BOOL):
            raise Untranslatable(f"`and` or `or` to choose the number `{ast.unparse(node)}`")
        return converted(value, BOOL)

    def _is_module(self, name: str) -> bool:
        return name not in self.locals and isinstance(self.globals.get(name), ModuleType)

    def _named(self, name: str) -> Value:
        if isinstance(value := self.locals.get(name), Lost):
            raise Untranslatable(f"`{name}` {value.where}")
        if isinstance(value, Scalar) and value.may_be_unset:
            self.read_unset.add(name)
        if value:
            return value
        if name not in self.globals:
            raise Untranslatable(f"`{name}` where it may have no value")
        return literal(False if self.globals[name] is kernel_math.SIMD else self.globals[name])

    def _member(self, owner: Value, name: str) -> Value:
        if isinstance(owner, Group) and name in owner.members:
            return owner.members[name]
        if isinstance(owner, Array) and name == "size":
            return literal(math.prod(owner.shape))
        if isinstance(owner, Array) and name == "shape":
            return Group({axis: literal(size) for axis, size in enumerate(owner.shape)})
        raise Untranslatable(f"`.{name}`")

    def _element(self, owner: Value, node: ast.expr) -> Value:
        index = self.scalar(node)
        if isinstance(owner, Group) and index.value in range(len(owner.members)):
            return [*owner.members.values()][index.value]
        if not isinstance(owner, Array) or index.type in FLOATS or (index.value or 0) < 0:
            raise Untranslatable(f"the index `{ast.unparse(node)}`")
        # Many buffers have one row, which needs no address to be worked out.
        indices = (*owner.indices, literal(0) if owner.shape[0] == 1 and not index.acts else index)
        if owner.shape[1:]:
            whole = owner.whole or owner.shape
            return replace(owner, shape=owner.shape[1:], indices=indices, whole=whole)
        return owner.uniform or Scalar("element", owner.type, owner.span, indices, of=owner)

    def _callee(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Attribute):
            return getattr(self._callee(node.value), node.attr, None)
        if isinstance(node, ast.Name):
            return self.globals.get(node.id, getattr(builtins, node.id, None))
        return None

    def _call(self, function: Any, nodes: Sequence[ast.expr]) -> Scalar:
        if hasattr(function, "py_func"):
            return self._call_helper(function.py_func, [*map(self.argument, nodes)])
        if function in _INTRINSICS:
            taken, type, span = _INTRINSICS[function]
            given = tuple(converted(self.scalar(node), taken) for node in nodes)
            return Scalar("routine", type, span, given, of=function.__name__)
        if nodes and (function in (int, min, max, abs) or function in _CASTS | _MATHS):
            first, *others = map(self.scalar, nodes)
            if function is int:
                return converted(first, LONG) if first.type in (BOOL, *FLOATS) else first
            if function in _CASTS:
                return converted(first, _CASTS[function])
            if function in (min, max):
                return reduce(partial(arithmetic.extreme, function.__name__), others, first)
            if function is abs:
                return arithmetic.unary("abs", first)
            if first.type in FLOATS:
                name = _MATHS[function] + "f" * (first.type == FLOAT)
                return Scalar("routine", first.type, first.span, (first,), of=name)
        raise Untranslatable(f"a call of {getattr(function, '__name__', 'an unknown function')}")
