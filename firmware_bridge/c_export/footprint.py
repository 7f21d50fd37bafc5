"""The flash and RAM of a graph's reference firmware, without a compiler.

Tables and state are counted exactly. Code is estimated from the translated C, not from a list of
node types, so it holds for any node. The constants are those of GCC 12.2 at -O2, with newlib-nano.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from firmware_bridge.c_export.operations import kind_of
from firmware_bridge.c_export.translation import Translation, translation_of
from firmware_bridge.cores import CORES, USUAL_CORE, check_core
from firmware_bridge.translator.number_types import DOUBLE, LONG
from firmware_bridge.translator.values import Scalar, Statement, parts_of, statements_in
from runtime.graph.plan import Plan
from runtime.memory import format_bytes

# Start-up, the serial link with its buffers, and the stack.
FIRMWARE_FLASH, FIRMWARE_RAM = 4860, 2540
LINK_VALUES = 256  # its buffer grows only for a row that is wider than this
BYTES_PER_OPERATION, BYTES_PER_SLOW_OPERATION = 5.5, 14
# What a core with no floating-point unit adds to the Cortex-M4F's code, by the graph's type.
SOFT_FLASH = {"int16": 2000, "float32": 6500}

_FREE = ("literal", "variable", "as", "wrap", "not", "and", "or")
# Library routines, by the operations that call them, and their bytes.
_ROUTINES = {
    "floorf": 150, "ceilf": 140, "floor": 340, "ceil": 340, "sqrt": 630, "whole double": 500,
    "double add": 890, "double multiply": 600, "double divide": 460, "double compare": 270,
    "double convert": 160, "long divide": 860,
}  # fmt: skip


class Footprint(NamedTuple):
    flash_bytes: int
    ram_bytes: int
    core: str = USUAL_CORE

    def __str__(self) -> str:
        flash, ram = (format_bytes(float(f"{size:.3g}")) for size in self[:2])
        return f"about {flash} of flash and {ram} of RAM, as firmware for a {CORES[self.core]}"


def footprint(plan: Plan, core: str | None = None) -> Footprint:
    """Raises InputError for a graph that cannot become C."""
    code, core = translation_of(plan), check_core(core)
    channels, each_value = plan.graph.input.channels, np.dtype(plan.graph.input.type).itemsize
    texts = (text for name in plan.graph.outputs for text in (name, *plan.stream(name).labels))
    tables = sum(constant.array.size for constant in code.constants())
    tables += sum(len(text.encode(errors="replace")) + 5 for text in texts)
    state = sum(array.size for each in code.placed for array in each.members.values())
    rows = each_value * (code.pool.size + code.is_integer * code.block * channels)
    link = 4 * max(channels - LINK_VALUES, 0)
    flash = FIRMWARE_FLASH + tables + _code_bytes(code)
    flash += 0 if core == "m4f" else SOFT_FLASH[plan.graph.input.type]
    return Footprint(flash, FIRMWARE_RAM + state + rows + link, core)


def _code_bytes(code: Translation) -> int:
    functions = (each for each in code.source.definitions if each.storage != "static")
    operations = [part for each in functions for part in _operations(each.body)]
    routines = {*map(_routine, operations)}
    if any(name.startswith("double") for name in routines):
        routines.add("double add")  # which also holds the conversions to a double
    slow = sum(any(p.type.endswith("64") for p in (each, *each.args)) for each in operations)
    inline = slow * BYTES_PER_SLOW_OPERATION + (len(operations) - slow) * BYTES_PER_OPERATION
    return round(inline) + sum(_ROUTINES.get(name, 0) for name in routines)


def _operations(body: Sequence[Statement]) -> Iterator[Scalar]:
    """With those of a helper at each place where it is inlined."""
    for statement in statements_in(body):
        if statement.kind == "for":  # a step, a test and a jump
            yield from statement.args[:3]
        for part in (part for each in statement.args for part in parts_of(each)):
            if part.op == "call" and part.of.storage == "static":
                yield from _operations(part.of.body)
            elif part.op not in _FREE:
                yield part


def _routine(operation: Scalar) -> str:
    """Its name in `_ROUTINES`, if it calls one."""
    if operation.op == "routine":
        return str(operation.of)
    if operation.op == "convert" and (operation.args[0].type, operation.type) == (DOUBLE, LONG):
        return "whole double"
    return kind_of(operation) if operation.args else ""
