"""Writes narrowed functions as C."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.c_export.names import Names
from firmware_bridge.translator.arithmetic import COMPARISONS
from firmware_bridge.translator.number_types import DOUBLE, FLOAT, FLOATS, LONG, bits_of, wrapped
from firmware_bridge.translator.values import Array, Function, Scalar, Statement, Variable, literal

_ATOM, _UNARY, _PRODUCT, _SUM, _LOOSE = range(5)  # how tightly an expression binds
_BINDINGS = {"*": _PRODUCT, "/": _PRODUCT, "//": _PRODUCT, "%": _PRODUCT, "+": _SUM, "-": _SUM}
_SIGNS = {"//": "/", "and": "&&", "or": "||", "not": "!", "negative": "-"}
_PLAIN = {FLOAT: "float", DOUBLE: "double", "bool": "uint8_t"}


def c_type(type: str) -> str:
    return _PLAIN.get(type, f"{type}_t")


def number(value: Scalar) -> str:
    if value.type in FLOATS and math.isfinite(value.value):
        return str(value.value) + "f" * (value.type == FLOAT)
    if value.type in FLOATS:
        return "NAN" if math.isnan(value.value) else "-" * (float(value.value) < 0) + "INFINITY"
    whole = wrapped(value.value, value.type)
    if value.type[0] == "u":
        return f"{whole:#x}u" if whole > 255 else f"{whole}u"
    return {-(2**31): "INT32_MIN", -(2**63): "INT64_MIN"}.get(whole, str(whole))


def declaration(array: Array, name: str) -> str:
    sizes = "".join(f"[{max(size, 1)}]" for size in array.shape)
    return f"{'const ' * array.is_constant}{c_type(array.stored)} {name}{sizes}"


def pointer(rows: Array, name: str = "") -> str:
    return declaration(replace(rows, shape=rows.shape[1:]), f"(*{name})")


def initialiser(array: NDArray[Any]) -> str:
    if not array.size:
        return "{" * array.ndim + "0" + "}" * array.ndim
    if array.ndim > 1:
        return "{\n" + textwrap.indent(",\n".join(map(initialiser, array)), "    ") + "\n}"
    is_short = array.dtype.kind != "f" and array.itemsize < 4 and array.dtype != np.bool_
    numbers = map(str, array.tolist()) if is_short else (number(literal(n)) for n in array)
    return "{" + "\n     ".join(textwrap.wrap(", ".join(numbers), 90, break_on_hyphens=False)) + "}"


def indented(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" for line in lines]


class Source:
    """A graph's functions, each after those that it calls. Those that read alike are one."""

    def __init__(self, names: Names, state_type: str) -> None:
        self.state_type, self.reserved = state_type, Names(names)
        self.definitions: dict[Function, str] = {}
        self._names = names
        self._by_text: dict[str, str] = {}
        self._by_function: dict[Function, str] = {}

    def name_of(self, function: Function) -> str:
        if function not in self._by_function:
            comment, start, rest = _Writer(self, function).definition()
            if start + rest not in self._by_text:
                name = self._by_text[start + rest] = self._names.new(function.name)
                self.definitions[function] = f"{comment}{start} {name}{rest}"
            self._by_function[function] = self._by_text[start + rest]
        return self._by_function[function]


class _Writer:
    def __init__(self, source: Source, function: Function) -> None:
        self._source, self._function = source, function
        self._names = Names(source.reserved)
        self._given: dict[object, str] = {}
        self._locals: dict[Variable, str] = {}  # with their types
        self._used: set[str] = set()

    def _name(self, of: Variable | Array) -> str:
        key = of if isinstance(of, Variable) else of.code
        if key not in self._given:
            self._given[key] = self._names.new(of.name if isinstance(of, Variable) else of.code)
        return self._given[key]

    def definition(self) -> tuple[str, str, str]:
        """Its comment, and what comes before and after its name."""
        function = self._function
        parameters = {"self": f"{self._source.state_type} *self"} if function.is_bound else {}
        for each in function.parameters:
            if isinstance(each, Array):
                parameters[self._name(each)] = declaration(each, self._name(each))
            elif each in function.types:
                parameters[self._name(each)] = f"{c_type(function.types[each])} {self._name(each)}"
        several = function.results if len(function.results) > 1 else []
        pointers = [f"{c_type(each.type)} *{self._name(each.of)}" for each in several]
        body = self._block(function.body)
        head = [
            f"{c_type(type)} {self._name(variable)} = 0;"
            for variable, type in self._locals.items()
            if variable not in function.types
        ]
        named = [*parameters, *(self._name(v) for v in self._locals if v not in function.types)]
        head += [f"(void){name};" for name in named if name not in self._used]
        result = c_type(function.results[0].type) if len(function.results) == 1 else "void"
        summary = function.summary
        is_safe = summary and summary.isascii() and "*/" not in summary and "/*" not in summary
        listed = ", ".join([*parameters.values(), *pointers]) or "void"
        rest = "\n".join([f"({listed})", "{", *indented(head + body), "}"])
        return f"/* {summary} */\n" if is_safe else "", f"{function.storage} {result}", rest

    def _block(self, body: Sequence[Statement]) -> list[str]:
        return [line for statement in body for line in self._statement(statement)]

    def _statement(self, statement: Statement) -> list[str]:
        kind, args = statement.kind, statement.args
        if kind == "set" and args[0].op == "variable":
            self._locals[args[0].of] = args[0].type
            return [f"{self._name(args[0].of)} = {self._code(args[1])};"]
        codes = [*map(self._code, args)]
        if kind == "set":
            return [f"{codes[0]} = {codes[1]};"]
        if kind == "do":
            return [f"{codes[0]};" if args[0].op == "call" else f"(void)({codes[0]});"]
        if kind == "point":
            return [f"{codes[0]} = ({pointer(args[0].of)}){codes[1]};"]
        if kind == "mark":
            return [f"MARK({codes[0]});"]
        if kind == "return" and len(args) > 1:
            names = (self._name(each.of) for each in self._function.results)
            return [*map("*{} = {};".format, names, codes), "return;"]
        if kind in ("return", "break", "continue"):
            return [" ".join([kind, *codes]) + ";"]
        head = codes[0]
        if kind == "for":
            name, first, end, step = codes
            head = f"{c_type(args[0].type)} {name} = {first}"
            if args[2].value is None:  # Python works the end out once
                limit = self._names.new(f"{name}_end")
                head, end = f"{head}, {limit} = {end}", limit
            advance = f"{name}++" if step == "1" else f"{name} += {step}"
            head += f"; {name} {'<' if args[3].value > 0 else '>'} {end}; {advance}"
        lines = ["UNROLLED"] * statement.is_unrolled
        lines += [f"{kind} ({head}) {{", *indented(self._block(statement.body))]
        if statement.otherwise:
            lines += ["} else {", *indented(self._block(statement.otherwise))]
        return [*lines, "}"]

    def _code(self, value: Scalar, within: int = _LOOSE) -> str:
        code, binding = self._bound(value)
        return code if binding <= within else f"({code})"

    def _typed(self, value: Scalar, within: int) -> str:
        """A small number by itself is an `int`, which has only 16 bits on an AVR."""
        if value.op == "literal" and value.type not in FLOATS:
            return f"({c_type(value.type)}){self._code(value, _UNARY)}"
        return self._code(value, within)

    def _bound(self, value: Scalar) -> tuple[str, int]:
        op, args = value.op, value.args
        if op == "literal":
            return (text := number(value)), _UNARY * text.startswith("-")
        if op == "variable":
            self._used.add(name := self._name(value.of))
            return name, _ATOM
        if op in ("element", "array"):
            code = self._given.get(value.of.code, value.of.code)
            self._used.add("self" if "self" in code and code not in self._given.values() else code)
            return code + "".join(f"[{self._code(each)}]" for each in args), _ATOM
        if op == "wrap" and args[0].type == value.type:
            return self._bound(args[0])
        if op == "convert" and (args[0].type, value.type) == (FLOAT, LONG):
            return f"whole_part({self._code(args[0])})", _ATOM
        if op in ("as", "wrap", "convert"):
            return f"({c_type(value.type)}){self._code(args[0], _UNARY)}", _UNARY
        if op in ("not", "negative"):
            return _SIGNS[op] + self._code(args[0], _ATOM), _UNARY
        if op == "choice":
            test, then = self._code(args[0], _UNARY), self._typed(args[1], _SUM)
            return f"{test} ? {then} : {self._code(args[2], _SUM)}", _LOOSE
        if name := self._routine(value):
            return f"{name}({', '.join(self._arguments(value))})", _ATOM
        binding = _BINDINGS.get(op, _LOOSE)
        left, right = (binding, binding - 1) if op in _BINDINGS else (_UNARY, _UNARY)
        if op in (*COMPARISONS, "and", "or"):
            left = right = _SUM
        # The low 32 bits of a wide number may be small, and a shift takes its left side's type.
        is_typed = op in ("<<", ">>") or bits_of(args[0].type) == 64
        first = (self._typed if is_typed else self._code)(args[0], left)
        others = (self._code(each, right) for each in args[1:])
        return f" {_SIGNS.get(op, op)} ".join([first, *others]), binding

    def _routine(self, value: Scalar) -> str:
        op, type = value.op, c_type(value.type).removesuffix("_t")
        if op == "abs" and value.type in FLOATS:
            return "fabsf" if value.type == FLOAT else "fabs"
        if op in ("//", "%") and value.type[0] != "u":
            return f"{'quotient' if op == '//' else 'remainder'}_{type}"
        if op in ("min", "max", "abs"):
            return f"{op}_{type}"
        if op == "call":
            return self._source.name_of(value.of)
        return value.of if op == "routine" else ""

    def _arguments(self, value: Scalar) -> list[str]:
        codes = [*map(self._code, value.args)]
        if value.op == "call" and len(value.of.results) > 1:
            self._locals |= {each.of: each.type for each in value.of.results}
            codes += [f"&{self._name(each.of)}" for each in value.of.results]
        if value.op == "call" and value.of.is_bound:
            self._used.add("self")
            codes.insert(0, "self")
        return codes
