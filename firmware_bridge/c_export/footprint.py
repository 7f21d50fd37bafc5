"""The flash and RAM of a graph's reference firmware for the Cortex-M4F, without a compiler.

Tables and state are counted exactly. Code is estimated from the translated C, not from a list of
node types, so it holds for any node. The constants are those of GCC 12.2 at -O2, with newlib-nano.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from firmware_bridge.c_export.layout import size_of
from firmware_bridge.c_export.translation import Translation
from firmware_bridge.c_export.values import DOUBLE, LONG, Names
from runtime.graph.plan import Plan
from runtime.memory import format_bytes

# Start-up, the serial link with its buffers, and the stack.
FIRMWARE_FLASH, FIRMWARE_RAM = 4860, 2540
LINK_VALUES = 256  # its buffer grows only for a row that is wider than this
BYTES_PER_OPERATION, BYTES_PER_SLOW_OPERATION = 6, 12

_OPERATION = re.compile(r" [-+*/%&|^<>=!]{1,2} |\[|\w\(")
# Library routines: the type that needs them, what calls them, and their bytes.
_ROUTINES = (
    ("", r"\bfloorf\(", 150),
    ("", r"\bceilf\(", 140),
    (DOUBLE, r" [-+]=? |\(double\)", 890),
    (DOUBLE, r" \* ", 600),
    (DOUBLE, r" / ", 460),
    (DOUBLE, r" [<>]=? | [=!]= |m(in|ax)_double", 270),
    (DOUBLE, r"\(float\)", 160),
    (DOUBLE, r"\b(floor|ceil)\(", 340),
    (DOUBLE, r"\bsqrt\(", 630),
    (LONG, r" [/%] (?!\d+\.)", 860),
    (LONG, r"\(float\)", 540),
)


class Footprint(NamedTuple):
    flash_bytes: int
    ram_bytes: int

    def __str__(self) -> str:
        flash, ram = (format_bytes(float(f"{size:.3g}")) for size in self)
        return f"about {flash} of flash and {ram} of RAM, as firmware for a Cortex-M4F"


def footprint(plan: Plan) -> Footprint:
    """Raises InputError for a graph that cannot become C."""
    code = Translation(plan, Names(), "state")
    channels = plan.graph.input.channels
    texts = (text for name in plan.graph.outputs for text in (name, *plan.stream(name).labels))
    tables = sum(size_of(constant.array) for constant in code.constants)
    tables += sum(len(text.encode(errors="replace")) + 5 for text in texts)
    state = sum(size_of(array) for each in code.placed for array in each.members.values())
    rows = 4 * (code.pool.size + channels + max(channels - LINK_VALUES, 0))
    return Footprint(FIRMWARE_FLASH + tables + _code_bytes(code), FIRMWARE_RAM + state + rows)


def _code_bytes(code: Translation) -> int:
    lines = list(_typed_lines(code))
    operations = sum(
        len(_OPERATION.findall(line)) * (BYTES_PER_SLOW_OPERATION if wide else BYTES_PER_OPERATION)
        for wide, line in lines
    )
    routines = sum(
        size
        for c_type, caller, size in _ROUTINES
        if any(c_type in ("", wide) and re.search(caller, line) for wide, line in lines)
    )
    return operations + routines


def _typed_lines(code: Translation) -> Iterator[tuple[str, str]]:
    """Each statement, with the 64-bit type that it works in, if any: the core has no such sums."""
    arrays = [constant.array for constant in code.constants]
    arrays += [array for each in code.placed for array in each.members.values()]
    resets = "\n".join(code.resets(kept=True) + code.resets(kept=False))
    for function in (*re.sub(r"/\*.*?\*/", "", code.functions).split("\n}"), resets):
        wide = {
            c_type: {
                f"({c_type})",
                *re.findall(rf"\b{c_type} (\w+)", function),
                *(array.code for array in arrays if array.type == c_type),
            }
            for c_type in (DOUBLE, LONG)
        }
        for line in re.sub(r"POOLED\(.*?\)", "pool", function).splitlines():
            if re.match(r"static |SELDOM |RARE | *\w+ \w+ = 0;", line):
                continue
            target, sign, value = line.rpartition(" = ")
            c_type = _widest(value, wide)
            if not c_type and _widest(target, wide) == DOUBLE:
                yield DOUBLE, "(double)"
            yield c_type, target + sign + value


def _widest(text: str, wide: dict[str, set[str]]) -> str:
    words = re.findall(r"\((?:double|int64_t)\)|(?:\w|->|\.)+", text)
    return next((c_type for c_type, names in wide.items() if names.intersection(words)), "")
