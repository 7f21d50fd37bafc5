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

from firmware_bridge.c_export.arithmetic import COMPARISONS
from firmware_bridge.c_export.values import DOUBLE, FLOATS, Scalar, Statement, statements_in

_FLOAT_KINDS = {"+": "add", "-": "add", "*": "multiply", "/": "divide", "convert": "convert"}
_FLOAT_KINDS |= dict.fromkeys((*COMPARISONS, "min", "max"), "compare")
_LINEAR = ("+", "-", "*", "as", "wrap", "at")
_REGISTERS = 7  # that a Cortex-M0+ has for a loop


class Number(NamedTuple):
    """A value's identity, and the depth of the innermost loop that changes it."""

    key: Hashable
    depth: int = 0
    is_constant: bool = False
    is_linear: bool = False  # in that loop's counter, so that a compiler only steps it on


def kind_of(value: Scalar) -> str:
    op, types = value.op, {value.type, *(each.type for each in value.args)}
    precision = "double" if DOUBLE in types else "float"
    if op == "as" and value.args[0].op in COMPARISONS:
        return "truth as a number"
    if op in ("as", "not", "wrap"):
        return "extend" if op == "wrap" and value.type[-2:] not in ("32", "64") else ""
    if op == "routine" and value.of.startswith("magnitude"):
        op = "abs"
    elif op == "routine":
        return {"lowest_bit": "lowest bit"}.get(
            value.of, "" if "bits" in value.of else f"{precision} function"
        )
    if not types.isdisjoint(FLOATS):
        by = value.args[-1].value
        if (op == "*" and 1 in (abs(each.value or 0) for each in value.args)) or (op, by) in (
            ("/", 1),
            ("-", 0),
        ):
            return ""
        if op == "/" and by and abs(math.frexp(by)[0]) == 0.5:
            op = "*"
        kind = _FLOAT_KINDS.get(op)
        return f"{precision} {kind}" if kind else "sum"
    is_long = any(type.endswith("64") for type in types)
    if op in ("//", "%"):
        return (
            "long divide"
            if is_long
            else "divide"
            if value.args[1].value is None
            else "divide by constant"
        )
    if op in ("min", "max", "abs"):
        return "long" if is_long else "choose"
    return (
        "long"
        if is_long
        else "compare"
        if op in COMPARISONS
        else "shift"
        if op in ("<<", ">>")
        else "sum"
    )


def spelled_out(loop: Statement) -> range:
    """The turns of a loop so short and small that a compiler writes each one out; else none."""
    limits = [each.value for each in loop.args[1:]]
    if loop.kind != "for" or None in limits or len(turns := range(*limits)) > 3:
        return range(0)
    inner = [*statements_in(loop.body)]
    is_small = len(inner) <= 3 and all(each.kind in ("set", "for") for each in inner)
    return turns if is_small else range(0)


@dataclass
class _Loop:
    before: int  # the piece in which it begins
    at_hand: set[Hashable]  # there
    held: set[Hashable] = field(default_factory=set)  # what must stay in registers
    is_innermost: bool = True


class Operations:
    """A piece is code that runs straight through. Each belongs to a step of the plan."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, Counter[str]]] = []
        self.step = self.piece = 0
        self.at_hand: set[Hashable] = set()
        self._loops: list[_Loop] = []
        self._numbers: dict[Hashable, Number] = {}  # of each variable, and each array's contents
        self._serial = itertools.count()
        self._keys: dict[Hashable, int] = {}

    def new_piece(self, *kinds: str) -> int:
        self.pieces.append((self.step, Counter(kinds)))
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
        crowding = min(max(len(loop.held) - _REGISTERS + 3, 0), 8)
        self.pieces[turn][1]["crowding" if loop.is_innermost else "outer turn"] += (
            crowding if loop.is_innermost else 1
        )
        self.at_hand = loop.at_hand
        self.forget(changed)
