"""A translated kernel, as a tree of values and statements."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .number_types import FLOATS, Span, span_of


class Untranslatable(Exception):
    """The kernel uses something outside the subset."""

    place = ""  # the file and line, once they are known

    def __str__(self) -> str:
        return super().__str__() + (f" ({self.place})" if self.place else "")


@dataclass(eq=False)
class Variable:
    name: str


@dataclass(frozen=True, eq=False)
class Scalar:
    """`op` is an operator's sign, or says what `of` is: a variable, an element or a call."""

    op: str
    type: str
    span: Span  # means nothing for a float
    args: tuple["Scalar", ...] = ()
    of: Any = None
    value: Any = None  # where it is known at export
    may_be_unset: bool = False  # of a variable, which may then hold what an earlier turn left

    @functools.cached_property
    def acts(self) -> bool:
        """Whether working it out may write to an array."""
        return (self.op == "call" and self.of.acts) or any(each.acts for each in self.args)


@dataclass(frozen=True)
class Array:
    code: str
    type: str  # on the host
    stored: str  # in C, which may be narrower
    shape: tuple[int, ...]
    span: Span
    is_constant: bool = False
    uniform: Scalar | None = None  # every element, for a table of one float
    indices: tuple[Scalar, ...] = ()  # for a row: where it lies in the array
    whole: tuple[int, ...] = ()  # and that array's shape

    @property
    def size(self) -> int:
        """In bytes, with the padding that a word after it needs."""
        count = int(np.prod(np.maximum(self.shape, 1)))
        return -(-np.dtype(self.stored).itemsize * count // 4) * 4


@dataclass(frozen=True, eq=False)
class Group:
    """Tables, state or a buffer: a fixed place, which needs no parameter in C."""

    members: dict[str | int, "Value"]


@dataclass(frozen=True)
class Lost:
    """What a name holds where the C could not follow it. Only reading it is refused."""

    where: str


Value = Scalar | Array | Group


@dataclass(frozen=True, eq=False)
class Statement:
    """`set` has a target and a value, `for` a counter, a first value, an end and a step, `if` and
    `while` a test, `do` a call, and `return` its results. `point` has a pointer and its rows,
    `mark` the number of a step that has ended, and `break` and `continue` have nothing."""

    kind: str
    args: tuple[Scalar, ...] = ()
    body: Sequence["Statement"] = ()
    otherwise: Sequence["Statement"] = ()

    @property
    def is_unrolled(self) -> bool:
        """A loop that may be long, and does so little that counting would show."""
        if self.kind != "for" or self.args[0].span.high - self.args[0].span.low < 24:
            return False
        if any(each.kind in ("for", "while") for each in statements_in(self.body)):
            return False
        work = [p.op for p in parts_in(self.body) if p.op not in ("literal", "variable", "as")]
        return len(work) <= 9 and "call" not in work


@dataclass(eq=False)
class Function:
    name: str
    parameters: list[Variable | Array]
    is_bound: bool  # whether it takes the graph's state
    storage: str = "static"
    summary: str = ""
    body: list[Statement] = field(default_factory=list)
    results: list[Scalar] = field(default_factory=list)  # each reads a variable of its own
    types: dict[Variable, str] = field(default_factory=dict)  # in C, of the parameters read

    @functools.cached_property
    def acts(self) -> bool:
        return any(
            (each.kind == "set" and each.args[0].op == "element") or any(a.acts for a in each.args)
            for each in statements_in(self.body)
        )


def statements_in(body: Sequence[Statement]) -> Iterator[Statement]:
    for statement in body:
        yield statement
        yield from statements_in(statement.body)
        yield from statements_in(statement.otherwise)


def parts_of(value: Scalar) -> Iterator[Scalar]:
    yield value
    for each in value.args:
        yield from parts_of(each)


def parts_in(body: Sequence[Statement]) -> Iterator[Scalar]:
    return (part for each in statements_in(body) for arg in each.args for part in parts_of(arg))


def calls_in(body: Sequence[Statement]) -> list[Function]:
    """Every function that it reaches."""
    found: dict[Function, None] = {}
    bodies = [body]
    for each in bodies:  # grows while it is read
        for part in parts_in(each):
            if part.op == "call" and part.of not in found:
                found[part.of] = None
                bodies.append(part.of.body)
    return list(found)


def set_in(body: Sequence[Statement], names: Mapping[str, str]) -> set[Variable | str]:
    """The variables and arrays that it may set. `names` has what each parameter stands for."""
    changed: set[Variable | str] = set()
    for statement in statements_in(body):
        if statement.kind in ("set", "for", "point"):
            place = statement.args[0].of
            changed.add(names.get(place.code, place.code) if isinstance(place, Array) else place)
    for call in (part for part in parts_in(body) if part.op == "call"):
        given = (each.of.code for each in call.args if each.op == "array")
        taken = (each.code for each in call.of.parameters if isinstance(each, Array))
        inner = {a: names.get(b, b) for a, b in zip(taken, given, strict=True)}
        changed |= {each for each in set_in(call.of.body, inner) if isinstance(each, str)}
    return changed


def require_any_order(values: Sequence[Scalar]) -> None:
    """Python works operands and arguments out from left to right, and C in any order."""
    for n, value in enumerate(values):
        if not value.acts:
            continue
        others = [Statement("do", (e,)) for m, e in enumerate(values) if m != n and e.op != "array"]
        others += [statement for function in calls_in(others) for statement in function.body]
        used = {part.of.code for part in parts_in(others) if part.op in ("element", "array")}
        if used & set_in([Statement("do", (value,))], {}):
            raise Untranslatable(
                "a helper that writes to an array which the rest of the line uses; "
                "call it in a line of its own"
            )
        is_in_turn = value.op in ("and", "or", "choice")
        for together in [[each] for each in value.args] if is_in_turn else [[*value.args]]:
            require_any_order(together)


@functools.cache
def _name_of(type: np.dtype[Any]) -> str:
    return type.name  # which numpy works out anew each time


def literal(value: Any, type: str = "") -> Scalar:
    """A Python number has the type that numba gives it."""
    if not isinstance(value, int | float | np.bool_ | np.integer | np.float32):
        raise Untranslatable(f"a value of type {value.__class__.__name__}")
    type = type or _name_of(np.asarray(value).dtype)
    if type in FLOATS:
        return Scalar("literal", type, span_of(type), value=np.dtype(type).type(value))
    if type == "object":
        raise Untranslatable(f"{value}, which does not fit 64 bits")
    return Scalar("literal", type, Span(int(value), int(value)), value=int(value))


def read(variable: Variable, like: Scalar) -> Scalar:
    """The variable, while it holds that value."""
    return Scalar("variable", like.type, like.span, of=variable, value=like.value)
