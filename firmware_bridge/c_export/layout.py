"""Places each step's tables, state and buffer in C: constants in flash, the rest in one struct."""

import math
import textwrap
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.c_export.values import (
    C_TYPES,
    DOUBLE,
    FLOAT,
    INT,
    RESERVED,
    Array,
    Group,
    Names,
    Untranslatable,
    Value,
    literal,
    narrowest,
)
from runtime.graph.plan import Step
from runtime.streams import SPARE_SPIKES, Stream


def _c_type(array: NDArray[Any]) -> str:
    if array.dtype.name not in C_TYPES:
        raise Untranslatable(f"an array of {array.dtype}")
    return C_TYPES[array.dtype.name]


def size_of(array: Array) -> int:
    """In bytes, with the padding that a word after it needs."""
    name = array.stored.split()[-1]
    each = np.dtype({FLOAT: "float32", DOUBLE: "float64"}.get(name, name.removesuffix("_t")))
    return -(-each.itemsize * math.prod(max(size, 1) for size in array.shape) // 4) * 4


def initialiser(array: NDArray[Any]) -> str:
    if not array.size:
        return "{" * array.ndim + "0" + "}" * array.ndim
    if array.ndim > 1:
        return (
            "{\n" + ",\n".join(textwrap.indent(initialiser(row), "    ") for row in array) + "\n}"
        )
    numbers = ", ".join(literal(number).code for number in array)
    return "{" + "\n     ".join(textwrap.wrap(numbers, 90, break_on_hyphens=False)) + "}"


class Constant(NamedTuple):
    array: Array
    value: NDArray[Any]

    def definition(self) -> str:
        return f"static {self.array.declaration(self.array.code)} = {initialiser(self.value)};"


@dataclass
class Placed:
    """A step, as C sees it. It runs one tick at a time, which keeps its buffer small."""

    step: Step
    name: str
    names: Names
    offset: int | None  # of its frames in the pool
    timing: Group | None  # for a join that copies nothing: the buffer of its left side
    constants: list[Constant] = field(default_factory=list)
    members: dict[str, Array] = field(default_factory=dict)
    _fills: dict[str, str] = field(default_factory=dict)  # statements, for state that is not 0

    def __post_init__(self) -> None:
        program = self.step.program
        self.tables = Group(
            {key: self._table(key, value) for key, value in _fields(program.tables)}
        )
        self.state = Group({key: self._state(key, value) for key, value in _fields(program.state)})
        self.out = self._buffer()

    def _table(self, key: str, value: Any) -> Value:
        if not isinstance(value, np.ndarray):
            return literal(value)
        stored = _c_type(value)
        if stored == INT and value.size:
            stored = narrowest(value.min(), value.max())
        return self._constant(key, value, stored)

    def _constant(self, key: str, value: NDArray[Any], stored: str) -> Array:
        """A table takes no flash if it repeats another, or one float."""
        for known, same in self.constants:
            is_alike = (known.stored, known.shape) == (f"const {stored}", value.shape)
            if is_alike and same.tobytes() == value.tobytes():
                return known
        uniform = None
        if stored == FLOAT and len(np.unique(value.view(np.uint32))) == 1:
            uniform = replace(literal(value.flat[0]), value=None)
        array = Array(self.names.new(f"{self.name}_{key}"), f"const {stored}", value.shape, uniform)
        self.constants.append(Constant(array, value))
        return array

    def _member(self, key: str, stored: str, *shape: int) -> Array:
        key = f"{key}_" if key in RESERVED else key
        self.members[key] = Array(f"self->{self.name}.{key}", stored, shape)
        return self.members[key]

    def _state(self, key: str, value: NDArray[Any]) -> Array:
        array = self._member(key, _c_type(value), *value.shape)
        if value.tobytes().strip(b"\0"):
            first = self._constant(f"first_{key}", value, array.stored).code
            self._fills[key] = f"memcpy({array.code}, {first}, sizeof {array.code});"
        return array

    def resets(self, *, kept: bool) -> list[str]:
        """The statements that set what outlives a gap in the input (from 0), or what does not."""
        lasting = {*self.step.program.counters, *self.step.program.kept}
        state: dict[Any, Any] = self.state.members
        chosen = [key for key in state if (key in lasting) == kept]
        cleared = [] if kept else [state[key].code for key in chosen if key not in self._fills]
        if cleared and not lasting:
            cleared = [f"self->{self.name}"]
        clears = [f"memset(&{code}, 0, sizeof {code});" for code in cleared]
        return clears + [self._fills[key] for key in chosen if key in self._fills]

    def _buffer(self) -> Group:
        stream = self.step.program.output
        if stream.kind == "signal":
            return Group({"values": self._member("out", FLOAT, 1, stream.width)})
        if stream.kind == "frames":
            return self._frame_buffer(stream)
        used = self._member("out_used", INT, 1)
        size = stream.per_tick + SPARE_SPIKES
        leads = size if self.step.leads and stream.between_ticks else 0
        unit = self._member("out_unit", narrowest(0, stream.width - 1), size)
        lead = self._member("out_lead", DOUBLE, leads) if leads else Array("", DOUBLE, (0,))
        return Group({"used": used, "tick": Array("", INT, (size,)), "unit": unit, "lead": lead})

    def _frame_buffer(self, stream: Stream) -> Group:
        width = stream.width
        if self.offset is None:
            values = self._member("out", FLOAT, 1, width)
        else:
            values = Array(f"POOLED(self, {self.offset}, {width})", FLOAT, (1, width))
        if self.timing:
            return Group(self.timing.members | {"values": values})
        types = {"used": INT, "tick": INT}
        if stream.refuses:
            types |= {"reason": INT, "score": FLOAT}
        return Group(
            {"values": values, **{key: self._member(f"out_{key}", types[key], 1) for key in types}}
        )


def _fields(fields: Any) -> list[tuple[str, Any]]:
    return list(fields._asdict().items()) if fields else []
