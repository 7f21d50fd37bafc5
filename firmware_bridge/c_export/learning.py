"""The parts of graph_learn, graph_store and their like that depend on the graph."""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from firmware_bridge.c_export.c_text import number
from firmware_bridge.c_export.layout import Placed
from firmware_bridge.translator.values import literal

_VERSION, _CHECKSUM_BYTES = 1, 4


def learning_parts(placed: Sequence[Placed], graph_id: str) -> dict[str, Any]:
    on, off, enough, learned = [], [], [], []
    for each in placed:
        program, fields = each.step.program, each.fields
        for key, value in program.on_learn.items():
            on.append(f"    SET({fields[key].code}, {number(literal(value, fields[key].type))});")
        if program.learning:
            is_on, lacking, taken = (f"{fields[key].code}[0]" for key in program.learning)
            off.append(f"    {is_on} = 0;")
            enough.append(f"{taken} && !{lacking}")
        if program.on_learn:
            kept = (key for key in fields if program.outlives_gap(key))
            learned += [fields[key] for key in kept if key not in program.counters]
    sizes = [array.shape[0] * np.dtype(array.stored).itemsize for array in learned]
    return {
        "learning_on": "\n".join(on),
        "learning_off": "\n".join(off),
        "has_learned": " && ".join(enough),
        "learned": "".join(f"\\\n    DO({array.code}) " for array in learned).rstrip(),
        "normal_bytes": sum(sizes) + _CHECKSUM_BYTES,
        "normal_id": zlib.crc32(f"{_VERSION} {graph_id} {sizes}".encode()),
    }
