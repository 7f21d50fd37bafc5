"""Translates a kernel and the helpers that it calls, each for the arrays that it is given."""

import ast
import functools
import inspect
import re
import textwrap
from collections import Counter
from collections.abc import Sequence
from types import CodeType
from typing import Any, NamedTuple

from firmware_bridge.c_export.expressions import OPERATORS, Expressions, binary
from firmware_bridge.c_export.values import (
    INT,
    RESERVED,
    SHORT,
    Array,
    Group,
    Names,
    Scalar,
    Untranslatable,
    Value,
    literal,
    wider,
)

VOID = "void"


class Functions:
    """All of a graph's C functions, each after those that it calls."""

    def __init__(self, names: Names, state_type: str) -> None:
        self._definitions: dict[str, str] = {}  # by name
        self.state_type = state_type
        self.node = ""  # whose kernel is being translated
        self._names = names
        self._made: dict[object, tuple[str, str]] = {}

    def call(self, function: Any, arguments: Sequence[Value]) -> Scalar:
        """A whole number that is known at export goes into the function, not to it."""
        source = _parsed(function.__code__)
        names = [each.arg for each in source.tree.args.args]
        if len(names) != len(arguments):
            raise Untranslatable(f"a call that does not give {source.tree.name} each argument")
        known, given = {}, {}
        for name, each in zip(names, arguments, strict=True):
            if isinstance(each, Scalar) and type(each.value) is int and not source.stores[name]:
                known[name] = each if name in source.reads else literal(0)
            else:
                given[name] = each
        key = (function, *known.items(), *map(_kind, given.values()))
        is_bound = any(isinstance(each, Group) for each in arguments)
        if key not in self._made:
            made = _Function(self, function, given, known)
            name = self._names.new(f"{self.node if is_bound else 'do'}_{source.tree.name}")
            result, self._definitions[name] = made.translate(name)
            self._made[key] = name, result
        name, result = self._made[key]
        codes = [each.code for each in given.values() if not isinstance(each, Group)]
        return Scalar(f"{name}({', '.join(['self'] * is_bound + codes)})", result)

    def called_by(self, code: str) -> list[str]:
        """A call in a condition that is known beforehand is dropped, and so its function is too."""
        used, kept = set(re.findall(r"\w+", code)), []
        for name, text in reversed(self._definitions.items()):
            if name in used:
                used.update(re.findall(r"\w+", text))
                kept.append(text)
        return kept[::-1]


def _kind(value: Value) -> object:
    """What a C function must be made anew for."""
    if isinstance(value, Array):
        return value.stored, value.shape
    return value.type if isinstance(value, Scalar) else value


def _safe(name: str) -> str:
    return f"{name}_" if name in RESERVED else name


class _Source(NamedTuple):
    tree: ast.FunctionDef  # with the line numbers of its file
    stores: Counter[str]  # how often each name is assigned
    reads: set[str]


@functools.cache
def _parsed(code: CodeType) -> _Source:
    try:
        lines, first = inspect.getsourcelines(code)
        tree = ast.parse(textwrap.dedent("".join(lines))).body[0]
    except (OSError, SyntaxError):
        tree = None
    if not isinstance(tree, ast.FunctionDef):
        raise Untranslatable(f"{code.co_name}, which has no `def` in a file to translate")
    named = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    return _Source(ast.increment_lineno(tree, first - 1), Counter(_assigned(tree)), named)


class _Function(Expressions):
    def __init__(
        self, functions: Functions, function: Any, given: dict[str, Value], known: dict[str, Scalar]
    ) -> None:
        self.globals = function.__globals__
        self._storage = getattr(function, "c_storage", "static")
        self.file = function.__code__.co_filename
        self._functions = functions
        self._tree, self._assignments, _ = _parsed(function.__code__)
        self._arguments = given
        self._types: dict[str, str] = {}
        self._constants = dict(known)
        self._counters: dict[str, Scalar] = {}  # of the loops that we are in
        self._result = VOID

    def local(self, name: str) -> Value | None:
        given = self._arguments.get(name)
        if name in self._counters:
            return self._counters[name]
        if isinstance(given, Array):
            return Array(_safe(name), given.stored, given.shape)
        if isinstance(given, Scalar):
            return Scalar(_safe(name), given.type, narrow=given.type in SHORT)
        if name in self._types:
            return Scalar(_safe(name), self._types[name], narrow=self._types[name] in SHORT)
        return given or self._constants.get(name)

    def call_helper(self, function: Any, arguments: Sequence[Value]) -> Scalar:
        return self._functions.call(function, arguments)

    def translate(self, name: str) -> tuple[str, str]:
        """Its result's type, and its text. A variable has the widest type that it is ever given."""
        types = None
        while types != self._types:
            types = dict(self._types)
            body = self._block(self._tree.body)
        parameters = (
            {"self": f"{self._functions.state_type} *self"}
            if any(isinstance(each, Group) for each in self._arguments.values())
            else {}
        )
        for key, given in self._arguments.items():
            if not isinstance(given, Group):
                safe = _safe(key)
                parameters[safe] = (
                    given.declaration(safe) if isinstance(given, Array) else f"{given.type} {safe}"
                )
        variables = {_safe(key): c_type for key, c_type in self._types.items()}
        text = re.sub(r"/\*.*?\*/", "", "\n".join(body))
        # What only a left-out branch would have read.
        unread = [
            v
            for v in (*parameters, *variables)
            if not re.search(rf"(?<![\w.>]){v}\b(?! [-+]?=[^=])", text)
        ]
        head = [f"{c_type} {variable} = 0;" for variable, c_type in variables.items()]
        lines = [*head, *(f"(void){variable};" for variable in unread), *body]
        summary = (ast.get_docstring(self._tree) or "").partition("\n")[0]
        comment = (
            f"/* {summary} */\n" if summary.isascii() and summary and "*/" not in summary else ""
        )
        signature = (
            f"{self._storage} {self._result} {name}({', '.join(parameters.values()) or VOID})"
        )
        return self._result, comment + "\n".join([signature, "{", *_indented(lines), "}"])

    def _block(self, statements: Sequence[ast.stmt]) -> list[str]:
        lines = []
        for statement in statements:
            with self.placing(statement):
                lines += self._statement(statement)
        return lines

    def _statement(self, node: ast.stmt) -> list[str]:
        match node:
            case ast.Expr(ast.Constant()) | ast.Pass():
                return []
            case ast.Expr(ast.Call() as call):
                return [f"{self.scalar(call).code};"]
            case ast.Assign([target], value):
                return self._assign(target, self.scalar(value))
            case ast.AugAssign(target, sign, value):
                old, change = self.scalar(target), self.scalar(value)
                new = binary(type(sign), old, change)
                if new.type == old.type and isinstance(sign, ast.Add | ast.Sub):
                    return [f"{old.code} {OPERATORS[type(sign)][0]}= {change.code};"]
                return self._assign(target, new)
            case ast.If(test, then, otherwise):
                return self._if(self.scalar(test), then, otherwise)
            case ast.While(test, body, []):
                return [f"while ({self.scalar(test).code}) {{", *_indented(self._block(body)), "}"]
            case ast.For(ast.Name(counter), ast.Call(ast.Name("range"), limits, []), body, []):
                return self._for(counter, [*map(self.scalar, limits)], body)
            case ast.Return(None) | ast.Break() | ast.Continue():
                return [f"{type(node).__name__.lower()};"]
            case ast.Return(ast.expr() as value):
                result = self.scalar(value)
                self._result = (
                    result.type if self._result == VOID else wider(self._result, result.type)
                )
                return [f"return {result.code};"]
        raise Untranslatable(f"`{ast.unparse(node).splitlines()[0]}`")

    def _assign(self, target: ast.expr, value: Scalar) -> list[str]:
        if isinstance(target, ast.Name) and target.id not in self._arguments:
            name = target.id
            if value.value is not None and self._assignments[name] == 1:
                self._constants[name] = value
                return []
            self._types[name] = wider(self._types.get(name, value.type), value.type)
        place = self.scalar(target).code
        return [] if place == "0" else [f"{place} = {value.code};"]

    def _if(self, test: Scalar, then: list[ast.stmt], otherwise: list[ast.stmt]) -> list[str]:
        if test.value is not None:
            return self._block(then if test.value else otherwise)
        lines = [f"if ({test.code}) {{", *_indented(self._block(then))]
        if other := self._block(otherwise):
            lines += ["} else {", *_indented(other)]
        return [*lines, "}"]

    def _for(self, counter: str, limits: list[Scalar], body: list[ast.stmt]) -> list[str]:
        first, end = (literal(0), limits[0]) if len(limits) == 1 else limits[:2]
        step = limits[2].value if len(limits) == 3 else 1
        if not step or step < 0:
            raise Untranslatable("a range whose step is not a positive constant")
        is_known = first.value is not None and end.value is not None
        if is_known and first.value >= end.value:
            return []
        jumps = (isinstance(n, ast.Break | ast.Continue) for each in body for n in ast.walk(each))
        is_once = is_known and first.value + step >= end.value and not any(jumps)
        is_once = is_once and not any(counter in _assigned(each) for each in body)
        outer, name = self._counters, _safe(counter)
        self._counters = outer | {counter: first if is_once else Scalar(name, INT)}
        lines = self._block(body)
        self._counters = outer
        if is_once:
            return lines
        start, limit = f"{name} = {first.code}", end.code
        if end.value is None:  # Python works the end out once
            start, limit = f"{start}, {name}_end = {end.code}", f"{name}_end"
        advance = f"{name}++" if step == 1 else f"{name} += {step}"
        return (
            [f"for ({INT} {start}; {name} < {limit}; {advance}) {{", *_indented(lines), "}"]
            if lines
            else []
        )


def _assigned(node: ast.AST) -> list[str]:
    names = (each for each in ast.walk(node) if isinstance(each, ast.Name))
    return [name.id for name in names if isinstance(name.ctx, ast.Store)]


def _indented(lines: Sequence[str]) -> list[str]:
    return [f"    {line}" for line in lines]
