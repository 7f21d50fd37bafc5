"""Writes a graph and all that it refers to into a folder, ready to run from anywhere."""

import hashlib
import io
import itertools
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap

from runtime.decoding import read_text
from runtime.disk.folders import check_folder, replace_folder
from runtime.disk.manifest import Manifest
from runtime.graph.file import parse_graph, read_graph, tidy_yaml
from runtime.graph.validation import Graph
from runtime.io.opening import input_address
from runtime.io.overwriting import files_read
from runtime.models import Model
from runtime.node import Learner

GRAPH_FILE = "graph.yaml"
_MOST_INLINE = 16  # values of an array that are written in the graph itself


def check_destination(graph: Graph, folder: Path) -> None:
    """Fail before the work, not after it."""
    check_folder(folder, [GRAPH_FILE], files_read(graph))


def save_graph(graph: Graph, folder: Path) -> Path:
    replace_folder(folder, graph_files(graph, folder), inputs=files_read(graph))
    return folder / GRAPH_FILE


def graph_files(graph: Graph, folder: Path, within: str = "") -> dict[str, bytes]:
    """What `save_graph` writes, by path from `folder`, for a graph in its sub-folder `within`."""
    written = read_text(graph.file.path) if graph.file.path else graph.file.text
    document = _document(graph, written)
    before = parse_graph(written).data if written else {}
    files: dict[str, bytes] = {}
    inputs, models = _inputs_in(folder / within, graph), _stamped_models(graph)
    manifest = Manifest(folder)

    def add(name: str, suffix: str, content: bytes) -> str:
        """Under a name that is safe on every file system, and that no file of the user's has."""
        stem = re.sub(r"[^a-z0-9_]+", "_", name.lower())[:60]
        names = (f"{stem}{f'_{n}' if n else ''}{suffix}" for n in itertools.count())
        unused = (each for each in names if each not in files and each not in inputs)
        free = next(each for each in unused if manifest.may_write(Path(within, each).as_posix()))
        files[free] = content
        return free

    for name, entry in graph.nodes.items():
        fields = _section(document["nodes"], name)
        for key, value in graph.file.data["nodes"][name].items():
            parsed = getattr(entry.node, key, None)
            if key == "model" and isinstance(entry.node, Learner):
                if name in models:
                    fields[key] = add(name, ".npz", models[name].to_bytes())
                else:
                    fields.pop(key, None)
            elif isinstance(parsed, np.ndarray) and _needs_file(value):
                content = io.BytesIO()
                np.save(content, parsed)
                fields[key] = add(f"{name}_{key}", ".npy", content.getvalue())
            elif key not in fields or _plain(value) != before["nodes"][name].get(key):
                fields[key] = _plain(value)
    _update_input(graph, document["input"], before.get("input", {}))

    text = io.StringIO()
    yaml = YAML()
    yaml.width = 4096
    yaml.dump(document, text)
    files[GRAPH_FILE] = text.getvalue().encode()
    return {Path(within, name).as_posix(): content for name, content in files.items()}


def _stamped_models(graph: Graph) -> dict[str, Model]:
    """Each with one digest of them all, by which a mix of two trainings is known."""
    models = {
        name: replace(node.stored, training="")
        for name, entry in graph.nodes.items()
        if isinstance(node := entry.node, Learner) and node.learns and node.model is not None
    }
    digest = hashlib.sha256(b"".join(model.to_bytes() for model in models.values())).hexdigest()
    return {name: replace(model, training=digest[:16]) for name, model in models.items()}


def _document(graph: Graph, written: str) -> Any:
    """The text with its comments and layout, or an outline to fill in."""
    if written:
        document = YAML().load(tidy_yaml(written))
        _separate(document["nodes"])
        return document
    nodes = {name: CommentedMap() for name in graph.nodes}
    return {"version": 1, "input": {}, "nodes": nodes, "outputs": list(graph.outputs)}


def _separate(nodes: Any) -> None:
    """Write out aliases and `<<` merges, so that a change to one node reaches no other."""
    for key, fields in list(nodes.items()):
        if fields.merge or sum(fields is other for other in nodes.values()) > 1:
            nodes[key] = CommentedMap(fields.items())


def _section(nodes: Any, name: str) -> Any:
    return next(fields for key, fields in nodes.items() if str(key) == name)


def _update_input(graph: Graph, fields: Any, before: Mapping[str, object]) -> None:
    for key, value in graph.file.data["input"].items():
        if value != before.get(key):
            fields[key] = _plain(value)
    source = graph.input.source
    if source and (address := input_address(graph)) != source:
        fields["source"] = address


def _needs_file(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.size > _MOST_INLINE
    return isinstance(value, str | Path) and str(value).lower().endswith(".npy")


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _inputs_in(folder: Path, graph: Graph) -> set[str]:
    """The files in this folder that the graph names, or named before it was trained or tuned."""
    written = replace(graph, file=read_graph(graph.file.path)) if graph.file.path else graph
    paths = [path.resolve() for each in (graph, written) for path in files_read(each)]
    return {p.name.lower() for p in paths if p.parent == folder.resolve() and p.exists()}
