"""A run's whole state in one file: the magic, a CRC-32, then one msgpack map."""

import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import msgpack
import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from runtime.disk.files import is_of_kind
from runtime.engine.schedule import Schedule
from runtime.errors import InputError, notice
from runtime.graph.trained_input import trained_input
from runtime.graph.validation import Graph

VERSION = 3
MAGIC = b"SPKLCKPT"
_ANY_PATH = "surrogateescape"  # a folder's name need not be UTF-8

Count = Annotated[int, Field(ge=0, lt=1 << 53)]
Pair = Annotated[list[Count], Field(min_length=2, max_length=2)]
Triple = Annotated[
    list[Annotated[int, Field(ge=-2, lt=1 << 53)]], Field(min_length=3, max_length=3)
]


class Checkpoint(BaseModel):
    model_config = ConfigDict(strict=True, defer_build=True)

    graph: dict[str, str]  # all that shapes the output
    tick: Count
    time: Annotated[float, Field(ge=0, lt=1e11)]  # of that tick, by the wall clock
    state: dict[str, bytes]  # by `node.field`
    input: Pair  # a file's first ticks: how many, and their CRC
    outputs: dict[str, Pair]  # each file's mark, by its path
    losses: dict[str, Count]
    # From version 2 on:
    missed: dict[str, Count] = {}  # results, by output
    changes: dict[str, Triple] = {}  # what --changes remembers of each node
    # From version 3 on:
    forms: dict[str, str] = {}  # each state field's type and shape, as "<i2[3, 4]"

    def to_bytes(self) -> bytes:
        body = msgpack.packb({"version": VERSION, **vars(self)}, unicode_errors=_ANY_PATH)
        return MAGIC + zlib.crc32(body).to_bytes(4, "little") + body


def describe_graph(graph: Graph) -> dict[str, str]:
    found = {
        "nodes": repr(sorted((name, entry.type) for name, entry in graph.nodes.items())),
        "outputs": repr(list(graph.outputs)),
        "input.channels": f"{graph.input.channels} of {graph.input.kind}",
    }
    if graph.input.type == "int16":  # its state is in counts
        rows = trained_input(graph).rows()
        found["input.scale"] = f"{rows.scales.tolist()} from {rows.offsets.tolist()}"
    found |= {f"{name}.model": node.stored.digest() for name, node in graph.learners().items()}
    return found | graph.settings(graph.nodes)


def state_arrays(schedule: Schedule) -> dict[str, NDArray[Any]]:
    """By `node.field`. A nested field goes by its own name unless an earlier one has taken it."""
    found: dict[str, NDArray[Any]] = {}
    for bound in schedule.steps:
        for path, array in bound.changing.items():
            name = bound.step.short_name(path)
            found[f"{bound.step.node}.{path}" if name in found else name] = array
    return found


def form_of(array: NDArray[Any]) -> str:
    return f"{array.dtype.str}{list(array.shape)}"


def check_replaceable(path: Path) -> None:
    """A checkpoint replaces an older one, and nothing else."""
    if path.exists() and not is_of_kind(path, MAGIC):
        raise InputError(f"{path}: it exists and is not a checkpoint; choose another --checkpoint")


def read_checkpoint(path: Path, graph: Graph) -> Checkpoint:
    """Refuses one that is damaged, or of another graph."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: not a checkpoint, but a folder, pipe or device")
    try:
        with path.open("rb") as file:
            if file.read(len(MAGIC)) != MAGIC:
                raise InputError(f"{path}: not a Spikeline checkpoint")
            crc, body = file.read(4), file.read()
    except OSError as error:
        raise InputError(f"{path}: cannot read the checkpoint: {error.strerror}") from None
    if zlib.crc32(body).to_bytes(4, "little") != crc or not body:
        raise InputError(f"{path}: the checkpoint is damaged")
    checkpoint = _parse(path, body)
    if difference := _difference(checkpoint.graph, graph):
        raise InputError(f"{path}: this is the checkpoint of another graph: {difference}")
    return checkpoint


def _parse(path: Path, body: bytes) -> Checkpoint:
    try:
        fields = msgpack.unpackb(body, unicode_errors=_ANY_PATH)
        version = fields["version"]
    except (ValueError, TypeError, LookupError, OverflowError, msgpack.UnpackException):
        raise InputError(f"{path}: the checkpoint is damaged: it has no version") from None
    if type(version) is not int or not 1 <= version <= VERSION:
        raise InputError(
            f"{path}: checkpoint version {version!r:.20}; "
            f"this release reads versions 1 to {VERSION}"
        )
    try:
        return Checkpoint.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        fault = "missing" if first["type"] == "missing" else "not valid"
        raise InputError(
            f"{path}: the checkpoint is damaged: its '{first['loc'][0]}' is {fault}"
        ) from None


def _difference(stored: Mapping[str, str], graph: Graph) -> str | None:
    """A later release may have dropped a parameter, or added one that is now at its default."""
    now = describe_graph(graph)
    if stored.get("nodes") != now["nodes"]:
        return "its nodes differ"
    for key, value in now.items():
        then = stored[key] if key in stored else _default(graph, key, value)
        if then != value:
            return f"{key} was {then or 'not set'} and is now {value}"
    if stored.get("input.type") != now.get("input.type"):
        return "its input.type differs"
    lost = [key for key in stored if key.endswith(".model") and key not in now]
    return f"{lost[0]} is no longer used" if lost else None


def _default(graph: Graph, key: str, value: str) -> str | None:
    """What a setting that is now `value` would be at its default; None if it has none."""
    name, _, parameter = key.rpartition(".")
    owner = graph.nodes[name].node if name in graph.nodes else graph.input
    declared = type(owner).model_fields.get(parameter)
    if declared is None or parameter not in owner.model_fields_set:
        return value
    if declared.is_required() or parameter == "model":
        return None
    try:
        graph = graph.changed({key: declared.get_default(call_default_factory=True)})
    except InputError:
        return None
    return graph.settings(graph.nodes).get(key)


def restore(checkpoint: Checkpoint, schedule: Schedule) -> None:
    """A field that a later release added keeps its first value, and one it dropped is ignored."""
    misfits = []
    for name, array in state_arrays(schedule).items():
        if (stored := checkpoint.state.get(name)) is None:
            continue
        # Before version 3, only the length was kept.
        form = checkpoint.forms.get(name, form_of(array))
        if form == form_of(array) and len(stored) == array.nbytes:
            array[...] = np.frombuffer(stored, array.dtype).reshape(array.shape)
        else:
            misfits.append(name)
    if misfits:
        # All of them, since the windows of nodes that are joined must stay in step.
        for step in schedule.steps:
            step.reset(after_gap=True)
        notice(
            f"this release keeps {misfits[0]} in another form than the checkpoint does: "
            "the clock goes on, and every node starts afresh, as after a gap"
        )
