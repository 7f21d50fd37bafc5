"""Writes a graph and all that it refers to into a folder, ready to run from anywhere."""

import io
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap

from runtime.atomic_file import write_atomically
from runtime.errors import InputError
from runtime.graph import Graph
from runtime.graph_file import read_graph
from runtime.io.opening import split_scheme
from runtime.io.text_decoding import read_text
from runtime.node import Learner

GRAPH_FILE = "graph.yaml"
_MOST_INLINE = 16  # values of an array that are written in the graph itself


def check_destination(graph: Graph, folder: Path) -> None:
    """Fail before the work, not after it."""
    if graph.file.path and (folder / GRAPH_FILE).resolve() == graph.file.path.resolve():
        raise InputError(f"{folder}: this would overwrite {graph.file.path}; choose another --out")
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{folder}: --out takes a folder, and {existing} is a file")


def save_graph(graph: Graph, folder: Path) -> Path:
    document = _document(graph)
    before = read_graph(graph.file.path).data if graph.file.path else {}
    files: dict[str, bytes] = {}
    for name, entry in graph.nodes.items():
        fields = _section(document["nodes"], name)
        for key, value in graph.file.data["nodes"][name].items():
            parsed = getattr(entry.node, key, None)
            if key == "model" and isinstance(entry.node, Learner):
                if entry.node.learns and value is not None:
                    fields[key] = _add(files, name, ".npz", entry.node.stored.to_bytes())
                else:
                    fields.pop(key, None)
            elif isinstance(parsed, np.ndarray) and _needs_file(value):
                content = io.BytesIO()
                np.save(content, parsed)
                fields[key] = _add(files, f"{name}_{key}", ".npy", content.getvalue())
            elif key not in fields or _plain(value) != before["nodes"][name].get(key):
                fields[key] = _plain(value)
    _update_input(graph, document["input"], before.get("input", {}))

    text = io.StringIO()
    yaml = YAML()
    yaml.width = 4096
    yaml.dump(document, text)
    # The graph goes last: it never names a file that is not there yet.
    for file_name, data in (*files.items(), (GRAPH_FILE, text.getvalue().encode())):
        write_atomically(folder / file_name, data)
    return folder / GRAPH_FILE


def _document(graph: Graph) -> Any:
    """The file with its comments and layout, or an outline to fill in."""
    if graph.file.path:
        return YAML().load(read_text(graph.file.path).replace("\N{NO-BREAK SPACE}", " "))
    nodes = {name: CommentedMap() for name in graph.nodes}
    return {"version": 1, "input": {}, "nodes": nodes, "outputs": list(graph.outputs)}


def _section(nodes: Any, name: str) -> Any:
    key = next(key for key in nodes if str(key) == name)
    if sum(nodes[key] is other for other in nodes.values()) > 1:  # an alias of another node
        nodes[key] = CommentedMap(nodes[key])
    return nodes[key]


def _update_input(graph: Graph, fields: Any, before: Mapping[str, object]) -> None:
    for key, value in graph.file.data["input"].items():
        if value != before.get(key):
            fields[key] = _plain(value)
    source = graph.input.source
    if source and source != "-" and not split_scheme(source, graph.file.folder):
        fields["source"] = str(graph.file.folder / source)


def _needs_file(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.size > _MOST_INLINE
    return isinstance(value, str | Path) and str(value).lower().endswith(".npy")


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _add(files: dict[str, bytes], name: str, suffix: str, content: bytes) -> str:
    """Store under a name that is safe on every file system, whatever the node is called."""
    stem = re.sub(r"[^a-z0-9_]+", "_", name.lower())[:60]
    names: Iterable[str] = (f"{stem}{f'_{n}' if n else ''}{suffix}" for n in range(len(files) + 1))
    free = next(candidate for candidate in names if candidate not in files)
    files[free] = content
    return free
