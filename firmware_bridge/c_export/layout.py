"""Places each step's tables, state and buffer in C: constants in flash, the rest in one struct."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.c_export.c_text import declaration, initialiser
from firmware_bridge.c_export.names import Names
from firmware_bridge.translator.number_types import (
    DOUBLE,
    FLOAT,
    FLOATS,
    INT,
    NUMBER_TYPES,
    Span,
    bits_of,
    span_of,
)
from firmware_bridge.translator.values import Array, Group, Untranslatable, Value, literal
from runtime.graph.plan import Plan, Step
from runtime.graph.validation import INPUT
from runtime.node import Program
from runtime.streams import SPARE_SPIKES

BLOCKS = (32, 16, 8, 4, 2, 1)  # ticks
LEAST_SPARE, MOST_SPARE = 512, 2048  # bytes
_NO_LEADS = Array("", DOUBLE, DOUBLE, (0,), span_of(DOUBLE))


def capacity(program: Program, block: int) -> int:
    """The most rows, frames or spikes that it gives in a block."""
    stream = program.output
    if stream.kind == "spikes":
        most = block * stream.per_tick
        return min(most, program.most_spikes(block)) if program.most_spikes else most
    return -(-block // (stream.spacing if stream.kind == "frames" else 1))


def choose_block(plan: Plan) -> int:
    """The longest whose buffers take little more RAM than the graph needs anyway."""

    def ram(block: int) -> int:
        placed = (Placed(step, "", Names(), block, has_tables=False) for step in plan.steps)
        return sum(array.size for each in placed for array in each.members.values())

    least = ram(1)
    spare = min(max(least, LEAST_SPARE), MOST_SPARE)
    return next(block for block in BLOCKS if ram(block) - least <= spare)


def _type_of(array: NDArray[Any]) -> str:
    if array.dtype.name not in NUMBER_TYPES:
        raise Untranslatable(f"an array of {array.dtype}")
    return str(array.dtype.name)


def _narrowest(span: Span, type: str) -> str:
    types = ("uint8", "uint16", "int16", type)
    return min((each for each in types if span.fits(each)), key=bits_of)


def _group(fields: Any, place: Callable[[str, Any], Value], path: str = "") -> Group:
    """With each of `leaves` in its place."""
    members: dict[str | int, Value] = {}
    for key, value in zip(getattr(fields, "_fields", range(len(fields or ()))), fields or ()):  # noqa: B905
        is_nested = isinstance(value, tuple) or value is None
        name = f"{path}{key}"
        members[key] = _group(value, place, f"{name}.") if is_nested else place(name, value)
    return Group(members)


class Constant(NamedTuple):
    array: Array
    value: NDArray[Any]

    def definition(self) -> str:
        return f"static {declaration(self.array, self.array.code)} = {initialiser(self.value)};"


@dataclass
class Placed:
    """A step, as C sees it."""

    step: Step
    name: str
    names: Names
    block: int
    elsewhere: str = ""  # where its values lie, if not in its own part of the state
    timing: Group | None = None  # for a join that copies nothing: the buffer of its left side
    has_tables: bool = True
    constants: list[Constant] = field(default_factory=list)
    members: dict[str, Array] = field(default_factory=dict)  # by their names in C
    fields: dict[str, Array] = field(default_factory=dict)  # of its state, named as by `leaves`

    def __post_init__(self) -> None:
        program = self.step.program
        self._member_names, self._fills = Names(), dict[str, Array]()
        self.tables = _group(program.tables if self.has_tables else (), self._table)
        self.state = _group(program.state, self._state)
        self.out = self._buffer()

    def _table(self, key: str, value: Any) -> Value:
        if key in self.step.program.on_learn:
            return self._state(key, value)
        return self.table(key, value) if isinstance(value, np.ndarray) else literal(value)

    def table(self, key: str, value: NDArray[Any]) -> Array:
        type = _type_of(value)
        if type in FLOATS or not value.size:
            return self._constant(key, value, type, span_of(type))
        span = Span(int(value.min()), int(value.max()))
        return self._constant(key, value, _narrowest(span, type), span)

    def _constant(self, key: str, value: NDArray[Any], stored: str, span: Span) -> Array:
        """A table takes no flash if it repeats another, or one number."""
        array = Array("", value.dtype.name, stored, value.shape, span, is_constant=True)
        for known, same in self.constants:
            if replace(known, code="", uniform=None) == array and same.tobytes() == value.tobytes():
                return known
        if stored in FLOATS and len(np.unique(value.view(f"u{value.itemsize}"))) == 1:
            array = replace(array, uniform=literal(value.flat[0]))
        array = replace(array, code=self.names.new(f"{self.name}_{key}"))
        self.constants.append(Constant(array, value))
        return array

    def _member(self, key: str, type: str, *shape: int, most: int | None = None) -> Array:
        """A buffer's counts, ticks and units are never negative, and never over `most`."""
        key, span = self._member_names.new(key), span_of(type) if most is None else Span(0, most)
        stored = type if most is None or shape == (1,) else _narrowest(span, type)
        array = Array(f"self->{self.name}.{key}", type, stored, shape, span)
        if span.low < span.high or shape == (1,):
            self.members[key] = array
        return array

    def _state(self, key: str, value: NDArray[Any]) -> Array:
        array = self.fields[key] = self._member(key, _type_of(value), *value.shape)
        if self.has_tables and value.tobytes().strip(b"\0"):
            is_uniform = value.size > 1 and value.tobytes() == value.flat[:1].tobytes() * value.size
            first = value.flat[:1] if is_uniform else value
            self._fills[key] = self._constant(f"first_{key}", first, array.stored, array.span)
        return array

    @property
    def used(self) -> Array | None:
        """How many spikes or frames it has given in this block."""
        return used if isinstance(used := self.out.members.get("used"), Array) else None

    def private(self) -> list[str]:
        """The state that only kernels read: not the input's, nor what is counted or learned."""
        program = self.step.program
        if self.step.node == INPUT or program.on_learn or program.learning:
            return []
        counted = {each.field for each in self.step.counted}
        return [array.code for key, array in self.fields.items() if key not in counted]

    def resets(self, *, kept: bool) -> list[str]:
        """The statements that set what outlives a gap in the input (from 0), or what does not."""
        lasting = [*filter(self.step.program.outlives_gap, self.fields)]
        chosen = [key for key in self.fields if (key in lasting) == kept]
        cleared = [self.fields[key].code for key in chosen if not kept and key not in self._fills]
        if cleared and not lasting:
            cleared = [f"self->{self.name}"]
        filled = [(self.fields[key], self._fills[key]) for key in chosen if key in self._fills]
        zeros = [f"memset(&{code}, 0, sizeof {code});" for code in cleared]
        return zeros + [f"FILL({array.code}, {first.code});" for array, first in filled]

    def _buffer(self) -> Group:
        stream, rows = self.step.program.output, capacity(self.step.program, self.block)
        members: dict[str | int, Value]
        if stream.kind == "spikes":
            size, has_leads = rows + SPARE_SPIKES, self.step.leads and stream.between_ticks
            members = {
                "used": self._member("out_used", INT, 1, most=rows),
                "tick": self._member("out_tick", INT, size, most=self.block - 1),
                "unit": self._member("out_unit", INT, size, most=stream.width - 1),
                "lead": self._member("out_lead", DOUBLE, size) if has_leads else _NO_LEADS,
            }
            return Group(members)
        type, shape = stream.type, (rows, stream.width)
        if self.elsewhere:
            values = Array(self.elsewhere, type, type, shape, span_of(type))
        else:
            values = self._member("out", type, *shape)
        if stream.kind == "signal" or self.timing:
            return Group((self.timing.members if self.timing else {}) | {"values": values})
        members = {
            "used": self._member("out_used", INT, 1, most=rows),
            "tick": self._member("out_tick", INT, rows, most=self.block),
            "values": values,
        }
        if stream.refuses:
            members["reason"] = self._member("out_reason", INT, rows)
            members["score"] = self._member("out_score", FLOAT, rows)
        return Group(members)
