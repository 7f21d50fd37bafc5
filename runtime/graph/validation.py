"""A validated graph: its input, its nodes in running order, and its outputs."""

import graphlib
import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from runtime.errors import InputError, ParameterError, suggest
from runtime.graph.file import GraphFile, GraphSource, Keys, read_graph
from runtime.graph.input import GraphInput
from runtime.graph.node_faults import check_program, locate_faults
from runtime.graph.registry import node_type, node_type_names
from runtime.node import Learner, Node, Program
from runtime.streams import Kind, Stream

VERSION = 1
INPUT = "input"
BACKEND = "the back end"  # its key among the settings
_SECTIONS = ("version", "input", "nodes", "outputs")
Parameters = TypeVar("Parameters", bound=BaseModel)


@dataclass(frozen=True)
class Entry:
    """One node of a graph, with its wiring."""

    type: str
    inputs: tuple[str, ...]
    node: Node

    def build(self, source: Stream) -> Program:
        # A node that copies its input's description must not take on another node's refusals.
        return check_program(self.node, source, self.node.build(replace(source, limit=None)))


@dataclass(frozen=True)
class Graph:
    file: GraphFile
    input: GraphInput
    nodes: dict[str, Entry]  # each after all that it reads
    outputs: tuple[str, ...]

    def changed(self, settings: Mapping[str, object]) -> "Graph":
        """A copy with other values for some `node.parameter`."""
        return validate(self.file.changed(settings))

    def kinds(self) -> dict[str, Kind]:
        """The kind of stream that the input and each node give."""
        kinds = {INPUT: self.input.kind}
        for name, entry in self.nodes.items():
            kinds[name] = entry.node.output_kind(kinds[entry.inputs[0]])
        return kinds

    def learners(self) -> dict[str, Learner]:
        """The nodes that need a model, in running order."""
        nodes = ((name, entry.node) for name, entry in self.nodes.items())
        return {name: node for name, node in nodes if isinstance(node, Learner) and node.learns}

    def ancestors(self, names: Iterable[str]) -> list[str]:
        """The named nodes and all that feed them, in running order."""
        wanted = set(names)
        for name in reversed(self.nodes):
            if name in wanted:
                wanted.update(self.nodes[name].inputs)
        return [name for name in self.nodes if name in wanted]

    def only(self, outputs: Iterable[str]) -> "Graph":
        """The part of the graph that is needed for other outputs."""
        outputs = tuple(dict.fromkeys(outputs))
        nodes = {name: self.nodes[name] for name in self.ancestors(outputs)}
        return replace(self, nodes=nodes, outputs=outputs)

    def settings(self, names: Iterable[str], backend: str = "host") -> dict[str, str]:
        """Every setting that shapes these nodes' output, as short text by `node.parameter`."""
        found = {f"{INPUT}.rate": _describe(self.input.rate)}
        if self.input.type != "float32":
            found[f"{INPUT}.type"] = self.input.type
        for name in self.ancestors(names):
            entry = self.nodes[name]
            if entry.node.runs_on_chip:
                found[BACKEND] = backend
            found[f"{name}.in"] = ", ".join(entry.inputs)
            for key, value in entry.node:
                if key in type(entry.node).model_fields and key != "model":
                    found[f"{name}.{key}"] = _describe(value)
        return found

    def upstream(self, inputs: Sequence[str], backend: str = "host") -> dict[str, str]:
        """What a model with these inputs is trained behind: their settings, and their order."""
        return self.settings(inputs, backend) | {"in": ", ".join(inputs)}

    @contextmanager
    def locate_errors(self, name: str) -> Iterator[None]:
        """Give a node's ParameterError its line in the graph, and a fault its line of source."""
        entry = self.nodes.get(name)
        try:
            with locate_faults(type(entry.node)) if entry else nullcontext():
                yield
        except ParameterError as error:
            keys: Keys = (INPUT,) if name == INPUT else ("nodes", name)
            subject = f"{name}.{error.parameter}" if error.parameter else f"node '{name}'"
            raise self.file.error((*keys, error.parameter), f"{subject}: {error.cause}") from None


def _describe(value: object) -> str:
    if isinstance(value, np.ndarray) and value.size > 1:
        digest = hashlib.sha256(value.astype("<f8").tobytes()).hexdigest()[:8]
        return f"array {list(value.shape)} {digest}"
    return str(value.item() if isinstance(value, np.ndarray) else value)


def load_graph(source: GraphSource, settings: Mapping[str, object] | None = None) -> Graph:
    return validate(read_graph(source).changed(settings or {}))


def validate(file: GraphFile) -> Graph:
    _check_sections(file)
    graph_input = _parameters(file, (INPUT,), GraphInput, file.data[INPUT])
    written = file.data["nodes"]
    if not isinstance(written, Mapping):
        raise file.error(("nodes",), "nodes: expected `name: {type: ..., in: ...}` for each node")
    entries = {name: _entry(file, name, fields) for name, fields in written.items()}
    nodes = {name: entries[name] for name in _running_order(file, entries)}
    outputs = _names(file, ("outputs",), file.data["outputs"], "outputs")
    graph = Graph(file, graph_input, nodes, tuple(dict.fromkeys(outputs)))
    _check_kinds(graph)
    return graph


def _check_sections(file: GraphFile) -> None:
    version = file.data.get("version", VERSION)
    if str(version) not in (f"{VERSION}", f"{VERSION}.0"):
        raise file.error(
            ("version",), f"version {version} is not known: this release reads version {VERSION}"
        )
    for key in file.data:
        if key not in _SECTIONS:
            raise file.error((key,), f"unknown key '{key}'; {suggest(key, _SECTIONS)}")
    for key in _SECTIONS[1:]:
        if key not in file.data:
            raise file.error((), f"the graph has no '{key}'")


def _entry(file: GraphFile, name: str, fields: object) -> Entry:
    keys = ("nodes", name)
    if name == INPUT or not isinstance(name, str) or not name:
        raise file.error(keys, f"a node cannot be named {name!r}")
    if not isinstance(fields, Mapping):
        raise file.error(keys, f"node '{name}': expected {{type: ..., in: ...}}")
    for key in ("type", "in"):
        if key not in fields:
            near = [other for other in fields if str(other).lower().startswith(key[:2])]
            hint = f"; did you mean '{key}' where it says '{near[0]}'?" if near else ""
            raise file.error(keys, f"node '{name}' has no '{key}'{hint}")
    type_name = fields["type"]
    if type_name not in node_type_names():
        hint = suggest(type_name, node_type_names())
        raise file.error((*keys, "type"), f"node '{name}': unknown type '{type_name}'; {hint}")
    inputs = _names(file, (*keys, "in"), fields["in"], f"{name}.in")
    values = {key: value for key, value in fields.items() if key not in ("type", "in")}
    kind = node_type(type_name)
    with locate_faults(kind):
        return Entry(type_name, inputs, _parameters(file, keys, kind, values))


def _names(file: GraphFile, keys: Keys, written: object, subject: str) -> tuple[str, ...]:
    names = list(written) if isinstance(written, list | tuple) else [written]
    if not names or written is None:
        raise file.error(keys, f"{subject}: names no node")
    known = [INPUT, *map(str, file.data["nodes"])]
    for index, name in enumerate(names):
        if str(name) not in known:
            raise file.error((*keys, index), f"{subject}: no node '{name}'; {suggest(name, known)}")
    return tuple(map(str, names))


def _parameters(file: GraphFile, keys: Keys, kind: type[Parameters], values: Any) -> Parameters:
    name = keys[-1]
    if not isinstance(values, Mapping):
        raise file.error(keys, f"{name}: expected keys and values, such as {{rate: 5 kHz}}")
    for key in values:
        if key not in kind.model_fields:
            cause = f"{name}: unknown key '{key}'; {suggest(key, kind.model_fields)}"
            if values[key] is None and str(key)[:1].isdigit():
                cause = (
                    f"{name}: a comma splits a number before '{key}'; write decimals with a point"
                )
            raise file.error((*keys, key), cause)
    try:
        return kind.model_validate(dict(values), context={"folder": file.folder})
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ").replace("Input should", "must")
        if first["type"] == "missing":
            cause = "is required"
        elif first["type"] != "value_error":
            cause += f", not {first['input']!r}"
        where = first["loc"][:1]
        subject = ".".join(map(str, (name, *where)))
        raise file.error((*keys, *where), f"{subject}: {cause}") from None


def _running_order(file: GraphFile, entries: Mapping[str, Entry]) -> list[str]:
    """As written, where that is a valid order."""
    try:
        graphlib.TopologicalSorter({name: e.inputs for name, e in entries.items()}).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1]
        cause = f"the nodes form a cycle: {' -> '.join(cycle)}; a graph only feeds forward"
        raise file.error(("nodes", cycle[0], "in"), cause) from None
    order = {INPUT: None}
    while len(order) <= len(entries):
        for name, entry in entries.items():
            if all(source in order for source in entry.inputs):
                order.setdefault(name)
    return list(order)[1:]


def _check_kinds(graph: Graph) -> None:
    kinds = graph.kinds()

    def wrong(name: str, cause: str) -> InputError:
        return graph.file.error(("nodes", name, "in"), f"{name}.in: wrong stream kind: {cause}")

    for name, entry in graph.nodes.items():
        first = entry.inputs[0]
        for source in entry.inputs:
            gives = f"'{source}' gives {kinds[source]}"
            if kinds[source] not in entry.node.accepts:
                raise wrong(
                    name, f"{entry.type} takes {' or '.join(entry.node.accepts)}, but {gives}"
                )
            if kinds[source] != kinds[first]:
                raise wrong(
                    name, f"'{first}' gives {kinds[first]} and {gives}; they cannot be joined"
                )
