"""Reads a graph's YAML into plain data that remembers its lines."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.events import CollectionEndEvent, CollectionStartEvent, ScalarEvent
from ruamel.yaml.scalarbool import ScalarBoolean

from runtime.decoding import read_text
from runtime.disk.folders import finish_replacing
from runtime.errors import InputError, suggest
from runtime.graph.registry import INSTALL_ROOT

SHIPPED = INSTALL_ROOT / "graphs"
MOST_BYTES = 1 << 20
MOST_NESTING = 16
MOST_VALUES = 500_000  # with aliases expanded

_QUOTED_OR_TAB = re.compile(r"""("(?:\\.|[^"\\])*"|'[^']*'|^[ \t]+(?=[^\s#]))|\t""")
_EMPTY_LAST_DOCUMENT = re.compile(r"\n---\s*\Z")

Keys = tuple[str | int, ...]


@dataclass(frozen=True)
class GraphFile:
    """A graph as written, not yet validated."""

    data: dict[str, Any]
    path: Path | None = None
    places: dict[Keys, str] = field(default_factory=dict)
    text: str = ""  # the YAML of a graph that has no path, for its comments
    settings: frozenset[str] = frozenset()  # each `node.parameter` that `changed` has set

    @property
    def folder(self) -> Path:
        return self.path.absolute().parent if self.path else Path.cwd()

    def place(self, keys: Keys) -> str:
        """`file:line` of a value, or of the nearest thing that holds it."""
        for length in range(len(keys), -1, -1):
            if keys[:length] in self.places:
                return self.places[keys[:length]]
        return "graph"

    def error(self, keys: Keys, cause: str) -> InputError:
        return InputError(f"{self.place(keys)}: {cause}")

    def changed(self, settings: Mapping[str, object]) -> "GraphFile":
        """A copy with other values for some `node.parameter` or `input.key`."""
        data, places = dict(self.data), dict(self.places)
        for setting, value in settings.items():
            name, _, key = setting.rpartition(".")
            place = f"{self.path or 'graph'} (setting {setting})"
            if name == "input" and isinstance(data.get("input"), Mapping):
                data["input"] = {**data["input"], key: value}
                places["input", key] = place
                continue
            nodes = data.get("nodes")
            nodes = nodes if isinstance(nodes, Mapping) else {}
            if not name:
                raise InputError(f"{place}: write it as node.parameter=value")
            if not isinstance(nodes.get(name), Mapping):
                raise InputError(f"{place}: no node '{name}'; {suggest(name, map(str, nodes))}")
            data["nodes"] = {**nodes, name: {**nodes[name], key: value}}
            places["nodes", name, key] = place
        return replace(self, data=data, places=places, settings=self.settings.union(settings))


@runtime_checkable
class InMemory(Protocol):
    """A graph that is loaded already, such as one that has just been trained."""

    @property
    def file(self) -> GraphFile: ...


GraphSource = str | os.PathLike[str] | Mapping[str, Any] | InMemory


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.yaml"))


def find_graph(name: str | os.PathLike[str]) -> Path:
    """A file, a folder that `runtime train` wrote, or the name of a shipped graph."""
    path = Path(name)
    finish_replacing(path if path.is_dir() else path.parent)
    for candidate in (path, path / "graph.yaml"):
        if candidate.is_file():
            return candidate
    shipped = str(name).replace("-", "_")
    if shipped in shipped_names():
        return SHIPPED / f"{shipped}.yaml"
    hint = suggest(path.stem, shipped_names())
    raise InputError(f"{name}: no such graph file, and no shipped graph of that name; {hint}")


def read_graph(source: GraphSource) -> GraphFile:
    if isinstance(source, Mapping):
        return GraphFile(dict(source))
    if isinstance(source, InMemory):
        return source.file
    if not isinstance(source, str | os.PathLike):
        kind = type(source).__name__
        raise InputError(f"expected a graph's path, name or dict, or a trained model, not {kind}")
    path = find_graph(source)
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"{path}: over 1 MB, too big for a graph; put big arrays in .npy files")
    return replace(parse_graph(read_text(path), str(path)), path=path, text="")


def parse_graph(text: str, name: str = "graph") -> GraphFile:
    data, places = parse_yaml(text, name)
    if not isinstance(data, dict):
        raise InputError(f"{name}:1: expected a graph: version, input, nodes and outputs")
    return GraphFile(data, None, places, text)


def tidy_yaml(text: str) -> str:
    """Without the harmless things that the parser refuses. Lines keep their numbers."""
    text = text.replace("\N{NO-BREAK SPACE}", " ")  # as pasted from a web page
    # A tab that aligns a value or a comment is a space; one that indents stays an error.
    lines = (
        _QUOTED_OR_TAB.sub(lambda match: match[1] or " ", line) if "\t" in line else line
        for line in text.split("\n")
    )
    return _EMPTY_LAST_DOCUMENT.sub("\n", "\n".join(lines))


def parse_yaml(text: str, name: str) -> tuple[Any, dict[Keys, str]]:
    """Plain data, and the place of each value in it."""
    text = tidy_yaml(text)
    try:
        _refuse_tags_and_depth(text, name)
        document = YAML().load(text)
    except YAMLError as error:
        mark, cause = None, str(error).splitlines()[0]
        if isinstance(error, MarkedYAMLError):
            mark, cause = error.problem_mark, error.problem or cause
        if "'\\t'" in cause:
            cause = "a tab is used to indent; use spaces"
        elif "another document" in cause:
            cause = "`---` starts a second document; a file holds one graph"
        elif "duplicate key" in cause:
            cause = cause.split(" with value")[0]
        raise InputError(
            f"{name}:{mark.line + 1 if mark else 1}: not valid YAML: {cause}"
        ) from None
    except InputError:
        raise
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{name}:1: not valid YAML: {error}") from None
    places: dict[Keys, str] = {(): f"{name}:1"}
    return _plain(document, (), name, places), places


def _refuse_tags_and_depth(text: str, name: str) -> None:
    depth = 0
    for event in YAML().parse(text):
        depth += isinstance(event, CollectionStartEvent) - isinstance(event, CollectionEndEvent)
        place = f"{name}:{event.start_mark.line + 1}"
        if isinstance(event, ScalarEvent | CollectionStartEvent) and event.tag:
            raise InputError(f"{place}: YAML tags are not allowed ({event.tag})")
        if depth > MOST_NESTING:
            raise InputError(f"{place}: nested more than {MOST_NESTING} deep")


def _plain(value: Any, keys: Keys, name: str, places: dict[Keys, str]) -> Any:
    if len(places) > MOST_VALUES or len(keys) > MOST_NESTING:
        raise InputError(f"{places[keys[:1]]}: its aliases expand to too much")
    if isinstance(value, CommentedMap | CommentedSeq):
        is_map = isinstance(value, CommentedMap)
        items = {}
        for key, item in value.items() if isinstance(value, CommentedMap) else enumerate(value):
            inner = (*keys, str(key) if is_map else key)
            position = (value.lc.data or {}).get(key)  # merged keys have none
            places[inner] = f"{name}:{position[0] + 1}" if position else places[keys]
            items[inner[-1]] = _plain(item, inner, name, places)
        return items if is_map else list(items.values())
    if isinstance(value, bool | ScalarBoolean):
        return bool(value)
    for kind in (int, float):
        if isinstance(value, kind):
            return kind(value)
    if value is None:
        return None
    # As in JSON, two \u escapes may stand for one character.
    return str(value).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
