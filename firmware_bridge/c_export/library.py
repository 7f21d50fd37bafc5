"""A graph as one header and one source file."""

import hashlib
import re
import string
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from firmware_bridge.c_export.layout import Placed, size_of
from firmware_bridge.c_export.translation import Translation
from firmware_bridge.c_export.values import Names, c_string, literal
from runtime.errors import InputError
from runtime.graph.plan import Plan
from runtime.graph.trained_input import trained_input
from runtime.running.checkpoints import describe_graph

TEMPLATES = Path(__file__).with_name("templates")
USUAL_PREFIX = "graph"
_TAKEN_FILES = ("run", "math", "string", "float", "stddef", "stdint", "stdio", "stdlib")
_EMPTY_RECORD = {
    "output": "0", "tick": "0", "unit": "0", "lead": "0.0", "values": "NULL", "width": "0",
    "reason": "0", "score": "0.0f",
}  # fmt: skip


def graph_id(plan: Plan) -> str:
    return hashlib.sha256(repr(sorted(describe_graph(plan.graph).items())).encode()).hexdigest()[
        :16
    ]


def counter_names(plan: Plan) -> list[str]:
    return [f"{step.node}.{name}" for step in plan.steps for name in step.program.counters]


def from_template(name: str, prefix: str, **parts: object) -> str:
    """The prefix goes in first, so that it touches nothing of the user's."""
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,30}", prefix) or prefix in _TAKEN_FILES:
        raise InputError(f"--prefix {prefix}: give a new name of lower-case letters, digits and _")
    text = (TEMPLATES / name).read_text(encoding="utf-8")
    text = re.sub(r"\bgraph(?=_|\.[cho]\b)", prefix, re.sub(r"\bGRAPH(?=_)", prefix.upper(), text))
    return string.Template(text).substitute(parts) if parts else text


def _lines(lines: Iterable[str], depth: int = 1) -> str:
    return textwrap.indent("\n".join(lines), "    " * depth)


def c_library(plan: Plan, prefix: str = USUAL_PREFIX) -> dict[str, str]:
    names = Names()
    for public in sorted(set(re.findall(rf"\b{prefix}_\w+", from_template("graph.h", prefix)))):
        names.new(public)
    names.new("frame_pool")
    code = Translation(plan, names, f"{prefix}_state")
    placed = code.placed
    parts = {
        "tables": "\n".join(constant.definition() for constant in code.constants),
        "functions": code.functions,
        "calls": _lines(code.calls),
        "finishes": _lines(code.finishes),
        "emits": _lines(
            line
            for n, name in enumerate(plan.graph.outputs)
            for line in _emit(n, placed[plan.position[name]])
        ),
        "restart": _lines(code.resets(kept=False)),
        "forget": _lines(code.resets(kept=True)),
        "last": f"self->{placed[0].name}.last",
        "counters": _lines(_counters(placed)),
        "counter_names": _lines(f"{c_string(name)}," for name in counter_names(plan)),
        "channels": _lines(_channels(plan)),
        "labels": "\n".join(_labels(plan)),
        "outputs": _lines(_outputs(plan)),
    }
    header = from_template(
        "graph.h",
        prefix,
        rate=repr(plan.graph.input.rate),
        channels=plan.graph.input.channels,
        outputs=len(plan.graph.outputs),
        counters=len(counter_names(plan)),
        id=graph_id(plan),
        members=_lines(_members(code)),
    )
    source = from_template("graph.c", prefix, **parts)
    return {f"{prefix}.h": header, f"{prefix}.c": source}


def _members(code: Translation) -> Iterator[str]:
    """The small ones first, since an instruction reaches only so far from the struct's start."""
    for each in sorted(code.placed, key=lambda each: sum(map(size_of, each.members.values()))):
        keys = sorted(each.members, key=lambda key: size_of(each.members[key]))
        if members := [f"{each.members[key].declaration(key)};" for key in keys]:
            yield f"struct {{\n{_lines(members)}\n}} {each.name};"
    if code.pool.size:
        yield f"float frame_pool[{code.pool.size}]; /* frames on their way from node to node */"


def _emit(number: int, placed: Placed) -> list[str]:
    out: Any = placed.out.members
    stream = placed.step.program.output
    fields = {"output": str(number), "tick": "self->tick_now"}
    if stream.kind == "frames":
        fields["tick"] += f" + {out['tick'].code}[n]"
    if stream.kind != "spikes":
        fields["width"] = str(stream.width)
    for key in ("unit", "lead", "values", "reason", "score"):
        if key in out and out[key].code:
            fields[key] = f"{out[key].code}[n]"
    given = ", ".join(fields.get(key, nothing) for key, nothing in _EMPTY_RECORD.items())
    count = f"{out['used'].code}[0]" if "used" in out else "ticks"
    return [
        f"for (int32_t n = 0; n < {count}; n++) {{",
        f"    const record_type record = {{{given}}};",
        "    emit(context, &record);",
        "}",
    ]


def _counters(placed: list[Placed]) -> list[str]:
    arrays: list[Any] = [
        each.state.members[key] for each in placed for key in each.step.program.counters
    ]
    sums = (" + ".join(f"{array.code}[{n}]" for n in range(array.shape[0])) for array in arrays)
    return [f"case {index}: return {total};" for index, total in enumerate(sums)]


def _channels(plan: Plan) -> Iterator[str]:
    rows = trained_input(plan.graph)
    blank = [""] * rows.channels
    for name, unit in zip(rows.names or blank, rows.unit or blank, strict=True):
        yield f"{{{c_string(name)}, {c_string(unit)}}},"


def _labels(plan: Plan) -> list[str]:
    return [
        f"static const char *const Labels{n}[] = {{{', '.join(map(c_string, labels))}}};"
        for n, name in enumerate(plan.graph.outputs)
        if (labels := plan.stream(name).labels)
    ]


def _outputs(plan: Plan) -> Iterator[str]:
    for n, name in enumerate(plan.graph.outputs):
        stream = plan.stream(name)
        labels = f"Labels{n}" if stream.labels else "NULL"
        limit = literal(np.float32(stream.limit if stream.refuses else np.inf)).code
        is_regular = stream.kind != "spikes" and stream.trigger is None
        fields = c_string(name), labels, int(stream.refuses), limit, stream.width, int(is_regular)
        yield f"{{{', '.join(map(str, fields))}}},"
