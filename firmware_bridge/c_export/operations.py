"""Sorts a translated graph's work into kinds, and leaves out what an optimising compiler would.

Equal values are numbered alike. So one that is at hand is not worked out again, and one that a loop
does not change is worked out before that loop.
"""

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from firmware_bridge.translator.arithmetic import COMPARISONS
from firmware_bridge.translator.number_types import DOUBLE, FLOATS
from firmware_bridge.translator.values import Scalar, Statement, parts_in, statements_in

_FLOAT_KINDS = {"+": "add", "-": "add", "*": "multiply", "/": "divide", "convert": "convert"}
_FLOAT_KINDS |= dict.fromkeys((*COMPARISONS, "min", "max"), "compare")
_INTEGER_KINDS = dict.fromkeys(COMPARISONS, "compare") | dict.fromkeys(("<<", ">>"), "shift")
_INTEGER_KINDS |= dict.fromkeys(("min", "max", "abs", "routine"), "choose")
_ROUTINE_KINDS = {"lowest_bit": "lowest bit", "float_bits": "", "bits_float": ""}
_LINEAR = ("+", "-", "*", "as", "wrap", "at")
_FREE_REGISTERS = 4  # that a Cortex-M0+ has for what a loop holds


class Number(NamedTuple):
    """A value's identity, and the depth of the innermost loop that changes it."""

    key: Hashable
    depth: int = 0
    is_constant: bool = False
    is_linear: bool = False  # in that loop's counter, so that a compiler only steps it on


Indices = tuple[Number, ...]


def kind_of(value: Scalar) -> str:
    """Empty for what costs nothing."""
    op, types = value.op, {value.type, *(each.type for each in value.args)}
    precision = "double" if DOUBLE in types else "float"
    if op == "as":
        return "truth as a number" if value.args[0].op in COMPARISONS else ""
    if op in ("not", "wrap"):
        return "extend" if op == "wrap" and value.type[-2:] not in ("32", "64") else ""
    if op == "routine" and not value.of.startswith("magnitude"):
        return _ROUTINE_KINDS.get(value.of, f"{precision} function")
    by = value.args[-1].value
    if not types.isdisjoint(FLOATS):
        if (op, by) in (("*", 1), ("*", -1), ("/", 1), ("-", 0)):
            return ""
        if op == "/" and by and abs(math.frexp(by)[0]) == 0.5:
            op = "*"
        return f"{precision} {_FLOAT_KINDS[op]}" if op in _FLOAT_KINDS else "sum"
    if any(type.endswith("64") for type in types):
        return "long divide" if op in ("//", "%") else "long"
    if op in ("//", "%"):
        return "divide" if by is None else "divide by constant"
    return _INTEGER_KINDS.get(op, "sum")


def is_threaded(test: Scalar) -> bool:
    """Whether it asks a helper that returns only constants, whose returns then do the jumping."""
    while test.op in ("as", "!=", "==") and all(each.op == "literal" for each in test.args[1:]):
        test = test.args[0]
    if test.op != "call" or test.of.storage != "static":
        return False
    returns = (each for each in statements_in(test.of.body) if each.kind == "return")
    return all(each.args[0].value is not None for each in returns)


def spelled_out(loop: Statement) -> range:
    """The turns of a loop so short and small that a compiler writes each one out; else none."""
    limits = [each.value for each in loop.args[1:]]
    if loop.kind != "for" or None in limits or len(turns := range(*limits)) > 3:
        return range(0)
    kinds = [each.kind for each in statements_in(loop.body)]
    branches = "if" in kinds or any(part.op == "choice" for part in parts_in(loop.body))
    is_small = len(kinds) <= 4 and {*kinds} <= {"set", "for", "if"}
    return turns if is_small and (len(turns) < 3 or not branches) else range(0)


@dataclass
class _Loop:
    before: int  # the piece in which it begins
    at_hand: set[Hashable]  # there
    held: set[Hashable] = field(default_factory=set)  # what must stay in registers
    is_innermost: bool = True


class Operations:
    """A piece is code that runs straight through. Each belongs to a step of the plan."""

    def __init__(self, step: int) -> None:
        self.pieces: list[tuple[int, Counter[str]]] = []
        self.step, self.piece = step, 0
        self.at_hand: set[Hashable] = set()
        self._loops: list[_Loop] = []
        self._numbers: dict[Hashable, Number] = {}  # of each variable, and each array's contents
        self._stored: dict[Hashable, dict[Indices, Number]] = {}  # by the contents' key
        self._serial = itertools.count()
        self._keys: dict[Hashable, int] = {}

    def new_piece(self, *kinds: str) -> int:
        self.pieces.append((self.step, Counter(kinds)))
        return len(self.pieces) - 1

    def in_place_of(self, kind: str, cheaper: str) -> int:
        """A new piece, which turns one operation into a cheaper one or none."""
        self.pieces.append((self.step, Counter({kind: -1} | ({cheaper: 1} if cheaper else {}))))
        return len(self.pieces) - 1

    def add(self, kind: str) -> None:
        self.pieces[self.piece][1][kind] += 1

    def unknown(self) -> Number:
        return Number(next(self._serial), len(self._loops))

    def number_of(self, place: Hashable) -> Number:
        return self._numbers.get(place, Number(place))

    def assign(self, place: Hashable, number: Number) -> None:
        self._numbers[place] = number

    def forget(self, places: Iterable[Hashable]) -> None:
        self._numbers |= {place: self.unknown() for place in places}

    def load(self, array: str, indices: Indices, address: Number) -> Number:
        contents = self.number_of(array)
        if stored := self._stored.get(contents.key, {}).get(indices):
            return stored
        parts = [address] if address.is_constant else [address, contents]
        return self.work_out("load", ("load",), *parts)[0]

    def store(self, array: str, indices: Indices, address: Number, value: Number) -> None:
        """What was stored before stays at hand where it surely lies elsewhere."""
        self.add("store")
        self.use(value, address)
        before = self._stored.get(self.number_of(array).key, {})
        self.forget([array])
        self._stored[self.number_of(array).key] = {indices: value} | {
            other: number
            for other, number in before.items()
            if any(
                a.is_constant and b.is_constant and a != b
                for a, b in zip(indices, other, strict=True)
            )
        }

    def work_out(self, kind: str, op: tuple[object, ...], *parts: Number) -> tuple[Number, bool]:
        """And whether that takes work here."""
        key = self._keys.setdefault((op, *(each.key for each in parts)), next(self._serial))
        depth = min(max(each.depth for each in parts), len(self._loops))
        is_linear = op[0] in _LINEAR and not kind.startswith(("float", "double"))
        is_linear = is_linear and all(each.is_linear or each.depth < depth for each in parts)
        number = Number(key, depth, all(each.is_constant for each in parts), is_linear)
        if is_linear and depth == len(self._loops) > 0:
            kind, parts = "stream" if op[0] == "at" and kind else "", ()
        is_new = key not in self.at_hand and not number.is_constant
        self.at_hand.add(key)
        if depth < len(self._loops):
            if is_new and kind and key not in self._loops[depth].at_hand:
                self.pieces[self._loops[depth].before][1][kind] += 1
                self._loops[depth].at_hand.add(key)
            return number, False
        if is_new and kind:
            self.add(kind)
            self.use(*parts)
            if kind == "stream":
                self._loops[-1].held.add(key)
        return number, is_new

    def use(self, *numbers: Number) -> None:
        for each in numbers:
            if each.depth < len(self._loops) and not each.is_constant:
                self._loops[-1].held.add(each.key)
                self.add("outer value")

    def enter_loop(self, changed: set[Hashable], carried: set[Hashable]) -> None:
        self.add("loop")
        if self._loops:
            self._loops[-1].is_innermost = False
        self._loops.append(_Loop(self.piece, set(self.at_hand), carried))
        self.forget(changed)

    def leave_loop(self, turn: int, changed: set[Hashable]) -> None:
        loop = self._loops.pop()
        crowding = min(max(len(loop.held) - _FREE_REGISTERS, 0), 8)
        self.pieces[turn][1].update({"crowding": crowding} if loop.is_innermost else ["outer turn"])
        self.at_hand = loop.at_hand
        self.forget(changed)
