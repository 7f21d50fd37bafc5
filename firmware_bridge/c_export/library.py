"""A graph as one header and one source file."""

import hashlib
import re
import string
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from firmware_bridge.c_export.c_text import (
    c_type,
    declaration,
    indented,
    initialiser,
    number,
    pointer,
)
from firmware_bridge.c_export.layout import Placed
from firmware_bridge.c_export.learning import learning_parts
from firmware_bridge.c_export.names import Names, c_string
from firmware_bridge.c_export.translation import Translation
from firmware_bridge.sensors import names_and_units, scale_note
from firmware_bridge.translator.number_types import FLOAT
from firmware_bridge.translator.values import Array, literal
from runtime.errors import InputError
from runtime.graph.plan import Plan
from runtime.graph.trained_input import trained_input
from runtime.running.changes import USUAL_HOLD
from runtime.running.checkpoints import describe_graph

TEMPLATES = Path(__file__).with_name("templates")
USUAL_PREFIX = "graph"
_TAKEN_FILES = ("run", "math", "string", "float", "stddef", "stdint", "stdio", "stdlib")
_POINTERS = ("floats", "counts", "rounded", "checksum_of", "admitted")  # in the state
_OPTIONAL = re.compile(r"(?ms)^#if GRAPH_(INTEGER|DETECTOR)\n(.*?)^#endif\n")
_EMPTY_RECORD = {
    "output": "0", "tick": "0", "unit": "0", "lead": "0.0", "values": "NULL", "width": "0",
    "reason": "0", "score": "0.0f",
}  # fmt: skip


def graph_id(plan: Plan) -> str:
    described = repr(sorted(describe_graph(plan.graph).items()))
    return hashlib.sha256(described.encode()).hexdigest()[:16]


def counter_names(plan: Plan) -> list[str]:
    return [each.name for step in plan.steps for each in step.counted]


def from_template(name: str, prefix: str, **parts: object) -> str:
    """The prefix goes in first, so that it touches nothing of the user's.

    What stands under `#if GRAPH_INTEGER` or `GRAPH_DETECTOR` is kept if that part is true.
    """
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,30}", prefix) or prefix in _TAKEN_FILES:
        raise InputError(f"--prefix {prefix}: give a new name of lower-case letters, digits and _")
    text = (TEMPLATES / name).read_text(encoding="utf-8")
    text = _OPTIONAL.sub(lambda match: match[2] if parts.get(match[1].lower(), True) else "", text)
    text = re.sub(r"\bgraph(?=_|\.[cho]\b)", prefix, re.sub(r"\bGRAPH(?=_)", prefix.upper(), text))
    return string.Template(text).substitute(parts) if parts else text


def _lines(lines: Iterable[str], depth: int = 1) -> str:
    return textwrap.indent("\n".join(lines), "    " * depth)


def c_library(plan: Plan, prefix: str = USUAL_PREFIX) -> dict[str, str]:
    names, declared = Names(), re.findall(rf"\b{prefix}_\w+", from_template("graph.h", prefix))
    for taken in (*sorted(set(declared)), *_POINTERS):
        names.new(taken)
    code = Translation(plan, names, f"{prefix}_state")
    both = learning_parts(code.placed, graph_id(plan))
    both |= {"integer": code.is_integer, "detector": plan.can_learn}
    source = from_template("graph.c", prefix, **both, **_source_parts(code))
    header = from_template("graph.h", prefix, **both, **_header_parts(code, prefix))
    return {f"{prefix}.h": header, f"{prefix}.c": source}


def write_library(plan: Plan, folder: Path) -> None:
    for name, text in c_library(plan).items():
        (folder / name).write_text(text, encoding="utf-8")


def _source_parts(code: Translation) -> dict[str, Any]:
    plan, placed = code.plan, code.placed
    emits = _lines((line for n, each in enumerate(code.outputs) for line in _emit(n, each)), 2)
    held = [each.fields[key].code for each in placed if (key := each.step.program.last_good)]
    return {
        "value": c_type(plan.graph.input.type),
        "tables": "\n".join(constant.definition() for constant in code.constants(emits)),
        "functions": "\n\n".join(code.source.definitions.values()),
        "emits": emits,
        "steps": len(placed),
        "has_results": " || ".join(map(_count, code.outputs)),
        "restart": _lines(code.resets(kept=False)),
        "forget": _lines(code.resets(kept=True)),
        "rows": code.rows.code,
        "process": "process_int16" if code.is_integer else "process",
        "last_count": held[0],
        "last": held[-1],
        "counters": _lines(_counters(placed)),
        "counter_names": _lines(f"{c_string(name)}," for name in counter_names(plan)),
        "channels": _lines(_channels(plan)),
        "labels": "\n".join(_labels(plan)),
        "outputs": _lines(_outputs(plan)),
    }


def _header_parts(code: Translation, prefix: str) -> dict[str, Any]:
    plan, rows = code.plan, code.plan.steps[0].program.output
    return {
        "rate": repr(plan.graph.input.rate),
        "channels": plan.graph.input.channels,
        "outputs": len(plan.graph.outputs),
        "counters": len(counter_names(plan)),
        "id": graph_id(plan),
        "block": code.block,
        "hold": round(USUAL_HOLD * plan.graph.input.rate),
        "scales": initialiser(rows.scales).replace("\n", " \\\n"),
        "offsets": initialiser(rows.offsets).replace("\n", " \\\n"),
        "members": _lines(_members(code)),
        "labels": "".join(_label_enums(plan, prefix)),
    }


def _members(code: Translation) -> Iterator[str]:
    """The small ones first, since an instruction reaches only so far from the struct's start."""
    yield from (f"{pointer(rows, name)};" for name, rows in code.pointers.items())
    for each in sorted(code.placed, key=lambda each: sum(a.size for a in each.members.values())):
        keys = sorted(each.members, key=lambda key: each.members[key].size)
        if members := [f"{declaration(each.members[key], key)};" for key in keys]:
            yield f"struct {{\n{_lines(members)}\n}} {each.name};"
    if code.pool.size:
        pool = f"{c_type(code.plan.graph.input.type)} frame_pool[{code.pool.size}];"
        yield f"{pool} /* frames on their way from node to node */"


def _count(placed: Placed) -> str:
    return f"{placed.used.code}[0]" if placed.used else "ticks"


def _element(array: Array, index: str) -> str:
    if array.uniform:
        return number(array.uniform)
    return f"{array.code}[{index}]" if array.span.low < array.span.high else "0"


def _emit(output: int, placed: Placed) -> list[str]:
    """Those of its results that tick k of the block, or an earlier one, has brought."""
    out: Any = placed.out.members
    stream, n = placed.step.program.output, f"next[{output}]"
    fields = {key: _element(array, n) for key, array in out.items() if array.code}
    tick, lines = fields.get("tick", n), []
    fields |= {"output": str(output), "tick": f"self->tick_now + {tick}"}
    if stream.kind != "spikes":
        fields["width"] = str(stream.width)
    if stream.kind != "spikes" and stream.type != FLOAT:
        scale, offset = (
            _element(placed.table(key, np.array(values)), "c")
            for key, values in (("scale", stream.scales), ("offset", stream.offsets))
        )
        real = f"(float)({fields['values']}[c] * {scale} + {offset})"
        lines = [f"float real[{stream.width}];"]
        lines += [f"for (int c = 0; c < {stream.width}; c++) real[c] = {real};"]
        fields["values"] = "real"
    given = ", ".join(fields.get(key, nothing) for key, nothing in _EMPTY_RECORD.items())
    lines += [f"const record_type record = {{{given}}};", "emit(context, &record);"]
    is_due = f"(int32_t){tick} <= k{' + 1' * (stream.kind == 'frames')}"
    return [f"for (; {n} < {_count(placed)} && {is_due}; {n}++) {{", *indented(lines), "}"]


def _counters(placed: list[Placed]) -> list[str]:
    arrays = [(each.fields[c.field], c.part) for each in placed for c in each.step.counted]
    sums = (
        " + ".join(f"{array.code}[{n}]" for n in range(array.shape[0])[part])
        for array, part in arrays
    )
    return [f"case {index}: return {total};" for index, total in enumerate(sums)]


def _channels(plan: Plan) -> Iterator[str]:
    rows = trained_input(plan.graph)
    for c, (name, unit) in enumerate(names_and_units(rows)):
        yield f"{{{c_string(name)}, {c_string(unit)}, SCALE({c_string(scale_note(rows, c))})}},"


def _labels(plan: Plan) -> list[str]:
    return [
        f"static const char *const Labels{n}[] = {{{', '.join(map(c_string, labels))}}};"
        for n, name in enumerate(plan.graph.outputs)
        if (labels := plan.stream(name).labels)
    ]


def _label_enums(plan: Plan, prefix: str) -> Iterator[str]:
    labelled = [name for name in plan.graph.outputs if plan.stream(name).labels]
    names = Names()
    for output in labelled:
        stem = f"label_{output}" if len(labelled) > 1 else "label"
        found = (names.new(f"{stem}_{label}") for label in plan.stream(output).labels)
        members = _lines(f"{prefix}_{name},".upper() for name in found).removesuffix(",")
        yield f"/* What {prefix}_best gives for each label. */\nenum {{\n{members}\n}};\n\n"


def _outputs(plan: Plan) -> Iterator[str]:
    for n, name in enumerate(plan.graph.outputs):
        stream = plan.stream(name)
        labels = f"Labels{n}" if stream.labels else "NULL"
        limit = number(literal(stream.limit if stream.refuses else np.inf, FLOAT))
        is_regular = stream.kind != "spikes" and stream.trigger is None
        fields = c_string(name), labels, int(stream.refuses), limit, stream.width, int(is_regular)
        yield f"{{{', '.join(map(str, fields))}}},"
