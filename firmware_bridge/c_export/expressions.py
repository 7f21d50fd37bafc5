"""Translates a kernel's expressions, with numba's types, working out what is known at export."""

import ast
import builtins
import contextlib
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from types import ModuleType
from typing import Any

import numpy as np

from firmware_bridge.c_export.values import (
    ATOM,
    DOUBLE,
    FLOAT,
    INT,
    LONG,
    LOOSE,
    PRODUCT,
    SHORT,
    SUM,
    UNARY,
    UNSIGNED,
    Array,
    Group,
    Scalar,
    Untranslatable,
    Value,
    cast,
    converted,
    literal,
    promoted,
    wider,
)
from runtime import kernel_math, kernel_spikes

OPERATORS: dict[type, tuple[str, Callable[[Any, Any], Any], int]] = {
    ast.Add: ("+", operator.add, SUM),
    ast.Sub: ("-", operator.sub, SUM),
    ast.Mult: ("*", operator.mul, PRODUCT),
    ast.Div: ("/", operator.truediv, PRODUCT),
    ast.FloorDiv: ("/", operator.floordiv, PRODUCT),  # kernels divide no negative integer
    ast.Mod: ("%", operator.mod, PRODUCT),
    ast.Pow: ("", operator.pow, PRODUCT),  # of constants only
    ast.BitAnd: ("&", operator.and_, LOOSE),
    ast.BitOr: ("|", operator.or_, LOOSE),
    ast.BitXor: ("^", operator.xor, LOOSE),
    ast.LShift: ("<<", operator.lshift, LOOSE),
    ast.RShift: (">>", operator.rshift, LOOSE),
}
_COMPARISONS: dict[type, tuple[str, Callable[[Any, Any], Any]]] = {
    ast.Lt: ("<", operator.lt),
    ast.LtE: ("<=", operator.le),
    ast.Gt: (">", operator.gt),
    ast.GtE: (">=", operator.ge),
    ast.Eq: ("==", operator.eq),
    ast.NotEq: ("!=", operator.ne),
}
_CASTS: dict[object, str] = {
    int: INT, np.int32: INT, np.uintp: INT, np.uint32: UNSIGNED, np.int64: LONG,
    np.int8: "int8_t", np.int16: "int16_t", np.float32: FLOAT, np.float64: DOUBLE, float: DOUBLE,
}  # fmt: skip
_MATHS: dict[object, str] = {np.floor: "floor", np.ceil: "ceil", np.sqrt: "sqrt", math.sqrt: "sqrt"}
_INTRINSICS = {"at_least": UNSIGNED, "lowest_bit": INT, "float_bits": INT, "bits_float": FLOAT}


def _is_plain(value: Scalar) -> bool:
    return type(value.value) in (int, float)


def binary(kind: type, a: Scalar, b: Scalar) -> Scalar:
    if kind not in OPERATORS:
        raise Untranslatable(f"the operator {kind.__name__}")
    sign, apply, binding = OPERATORS[kind]
    if _is_plain(a) and _is_plain(b):
        return literal(apply(a.value, b.value))
    c_type = promoted(wider(a.type, b.type))
    if kind is ast.Div and c_type != FLOAT:
        c_type = DOUBLE
    if not sign:
        raise Untranslatable("`**` on a variable, where C needs a product such as `x * x`")
    if kind in (ast.FloorDiv, ast.Mod) and c_type in (FLOAT, DOUBLE):
        raise Untranslatable("`//` or `%` on floats")
    if kind in (ast.LShift, ast.RShift):
        c_type = UNSIGNED if kind is ast.LShift else promoted(a.type)  # C's may not overflow
        a = converted(a, c_type)
        a = cast(a, c_type) if a.narrow else a
    elif c_type == DOUBLE:
        a, b = converted(a, c_type), converted(b, c_type)
    elif a.narrow and b.narrow:
        a = cast(a, c_type)
    left, right = (UNARY, UNARY) if binding == LOOSE else (binding, binding - 1)
    return Scalar(f"{a.within(left)} {sign} {b.within(right)}", c_type, binding=binding)


def _compare(kind: type, a: Scalar, b: Scalar) -> Scalar:
    sign, apply = _COMPARISONS[kind]
    if a.value is not None and b.value is not None:
        return literal(bool(apply(a.value, b.value)))
    if wider(a.type, b.type) == DOUBLE:
        a, b = converted(a, DOUBLE), converted(b, DOUBLE)
    elif a.narrow and b.narrow and all(x.value is None or x.value < 0 for x in (a, b)):
        a = cast(a, INT)
    return _truth(f"{a.within(SUM)} {sign} {b.within(SUM)}")


def _truth(code: str, binding: int = LOOSE) -> Scalar:
    return Scalar(code, INT, binding=binding, narrow=True)


def _logic(both: bool, parts: Iterable[Scalar]) -> Scalar:
    """What follows a part that settles it is not translated, as with `SIMD and ...`."""
    unknown = []
    for part in parts:
        if part.value is None:
            unknown.append(part)
        elif bool(part.value) != both:
            return literal(not both)
    if len(unknown) < 2:
        return unknown[0] if unknown else literal(both)
    return _truth((" && " if both else " || ").join(part.within(SUM) for part in unknown))


class Expressions:
    """Subclassed by what knows the function's own names, and how to call another."""

    globals: dict[str, Any]
    file: str

    @contextlib.contextmanager
    def placing(self, node: ast.expr | ast.stmt) -> Iterator[None]:
        """Give a refusal the line of the innermost thing that it is about."""
        try:
            yield
        except Untranslatable as error:
            error.place = error.place or f"{self.file}:{node.lineno}"
            raise

    def local(self, name: str) -> Value | None:
        raise NotImplementedError

    def call_helper(self, function: Any, arguments: Sequence[Value]) -> Scalar:
        raise NotImplementedError

    def scalar(self, node: ast.expr) -> Scalar:
        if not isinstance(value := self.value(node), Scalar):
            raise Untranslatable(f"`{ast.unparse(node)}` as a number")
        return value

    def value(self, node: ast.expr) -> Value:
        with self.placing(node):
            return self._value(node)

    def _value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(constant):
                return literal(constant)
            case ast.Name(name):
                return self.local(name) or self._named_constant(name)
            case ast.Attribute(ast.Name(owner), name) if self._is_module(owner):
                return literal(getattr(self.globals[owner], name, None))
            case ast.Attribute(owner, name):
                return self._member(self.value(owner), name)
            case ast.Subscript(owner, index):
                indices = index.elts if isinstance(index, ast.Tuple) else [index]
                return reduce(self._element, indices, self.value(owner))
            case ast.BinOp(left, sign, right):
                return binary(type(sign), self.scalar(left), self.scalar(right))
            case ast.UnaryOp(ast.USub() | ast.Not() as sign, operand):
                return self._unary(isinstance(sign, ast.Not), self.scalar(operand))
            case ast.Compare(first, signs, others) if all(type(s) in _COMPARISONS for s in signs):
                terms = [self.scalar(term) for term in (first, *others)]
                return _logic(True, [*map(_compare, map(type, signs), terms, terms[1:])])
            case ast.BoolOp(sign, parts):
                return _logic(isinstance(sign, ast.And), map(self.scalar, parts))
            case ast.IfExp(test, then, otherwise):
                return self._choice(self.scalar(test), then, otherwise)
            case ast.Call(function, arguments, []):
                return self._call(self._callee(function), [*map(self.value, arguments)])
        raise Untranslatable(f"`{ast.unparse(node)}`")

    def _is_module(self, name: str) -> bool:
        return not self.local(name) and isinstance(self.globals.get(name), ModuleType)

    def _named_constant(self, name: str) -> Scalar:
        if name not in self.globals:
            raise Untranslatable(f"`{name}` where it may have no value")
        constant = literal(False if self.globals[name] is kernel_math.SIMD else self.globals[name])
        code = constant.code if name in ("ZERO", "ONE") else f"{constant.code} /* {name} */"
        return replace(constant, code=code)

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
        if isinstance(owner, Group) and index.value in owner.members:
            return owner.members[index.value]
        if not isinstance(owner, Array) or (index.value or 0) < 0:
            raise Untranslatable(f"the index `{ast.unparse(node)}`")
        if not owner.code:
            return literal(0)
        # Buffers hold one tick, so most have one row, which needs no address to be worked out.
        is_first = owner.shape[0] == 1 and not any(isinstance(n, ast.Call) for n in ast.walk(node))
        code = f"{owner.code}[{0 if is_first else index.code}]"
        if owner.shape[1:]:
            return Array(code, owner.stored, owner.shape[1:], owner.uniform)
        if owner.uniform:
            return owner.uniform
        return Scalar(code, owner.type, narrow=owner.stored.endswith(("8_t", "16_t")))

    def _unary(self, is_not: bool, operand: Scalar) -> Scalar:
        if operand.value is not None:
            return literal(not operand.value if is_not else -operand.value)
        if is_not:
            return _truth(f"!{operand.within(ATOM)}", UNARY)
        c_type = promoted(operand.type)
        wide = cast(operand, c_type) if operand.narrow else operand
        negative = Scalar(f"-{wide.within(ATOM)}", c_type, binding=UNARY)
        # numba negates a short integer before it widens it.
        return cast(cast(negative, operand.type), INT) if operand.type in SHORT else negative

    def _choice(self, test: Scalar, then: ast.expr, otherwise: ast.expr) -> Scalar:
        if test.value is not None:
            return self.scalar(then if test.value else otherwise)
        a, b = self.scalar(then), self.scalar(otherwise)
        a, b = (converted(each, wider(a.type, b.type)) for each in (a, b))
        first = cast(a, promoted(a.type)) if a.narrow and b.narrow else a
        code = f"{test.within(UNARY)} ? {first.within(SUM)} : {b.within(SUM)}"
        return Scalar(code, a.type, binding=LOOSE)

    def _callee(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Attribute):
            return getattr(self._callee(node.value), node.attr, None)
        if isinstance(node, ast.Name):
            return self.globals.get(node.id, getattr(builtins, node.id, None))
        return None

    def _call(self, function: Any, arguments: Sequence[Value]) -> Scalar:
        if hasattr(function, "py_func"):
            return self.call_helper(function.py_func, arguments)
        for name, c_type in _INTRINSICS.items():
            if function is getattr(kernel_spikes, name, None) or function is getattr(
                kernel_math, name, None
            ):
                codes = (each.code for each in arguments if not isinstance(each, Group))
                return Scalar(f"{name}({', '.join(codes)})", c_type)
        numbers = [each for each in arguments if isinstance(each, Scalar)]
        if numbers and len(numbers) == len(arguments):
            first = numbers[0]
            if function in _CASTS:
                return converted(first, _CASTS[function])
            if function in (min, max):
                return reduce(lambda a, b: _extreme(function, a, b), numbers)
            if function is abs and first.type == INT:
                return _extreme(max, first, self._unary(False, first))
            if (function is abs or function in _MATHS) and first.type in (FLOAT, DOUBLE):
                name = _MATHS.get(function, "fabs") + "f" * (first.type == FLOAT)
                return Scalar(f"{name}({first.code})", first.type)
        raise Untranslatable(f"a call of {getattr(function, '__name__', 'an unknown function')}")


def _extreme(function: Any, a: Scalar, b: Scalar) -> Scalar:
    if _is_plain(a) and _is_plain(b):
        return literal(function(a.value, b.value))
    c_type = wider(a.type, b.type)
    codes = ", ".join(converted(each, c_type).code for each in (a, b))
    return Scalar(f"{function.__name__}_{promoted(c_type).removesuffix('_t')}({codes})", c_type)
