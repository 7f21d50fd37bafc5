"""The labels of a data set that Edge Impulse exported."""

import json
from collections.abc import Callable
from pathlib import Path, PureWindowsPath
from typing import Any

from runtime.decoding import read_text
from runtime.io.files.arrays.variables import library_errors
from tools.data.labels import Labels, Span

_INDEX, _SPANS = "info.labels", "structured_labels.labels"
_PARTS = ("training", "testing")


def is_export(files: list[Path]) -> bool:
    """Whether files are named as in an export with no list: the label, a dot, and more."""
    named = all("." in path.stem for path in files if not path.name.startswith("."))
    parts = all(path.parent.name in _PARTS for path in files)
    return bool(files) and named and (parts or all(p.suffix in (".json", ".cbor") for p in files))


def exported_labels(
    folder: Path, files: list[Path], rate_of: Callable[[Path], float]
) -> dict[Path, Labels]:
    """From the export's lists, or else from the files' names. Empty for any other folder."""
    homes = [folder, *(folder / name for name in _PARTS)]
    homes += [folder.parent] * (folder.name in _PARTS)
    known, labelled, listed = set(files), {}, False
    for index in (home / name for home in homes for name in (_INDEX, _SPANS)):
        if not index.is_file():
            continue
        listed = True
        with library_errors(index, "Edge Impulse's list of labels"):
            for name, label in _entries(json.loads(read_text(index))):
                path = index.parent / PureWindowsPath(name).as_posix()
                if path in known and isinstance(label, list) and label:
                    labelled[path] = _spans(label, rate_of(path), index)
                elif path in known and label:
                    labelled[path] = Labels.whole(str(label))
    flat = all(path.parent in homes for path in files)
    if not listed and flat and is_export(files):
        return {path: Labels.whole(path.name.partition(".")[0]) for path in files}
    return labelled


def _entries(document: dict[str, Any]) -> list[tuple[str, Any]]:
    if "structuredLabels" in document:
        return list(document["structuredLabels"].items())
    labels = [(entry["path"], entry.get("label") or {}) for entry in document["files"]]
    return [(path, label.get("labels") or label.get("label")) for path, label in labels]


def _spans(spans: list[dict[str, Any]], rate: float, index: Path) -> Labels:
    found = [
        Span(x["startIndex"] / rate, (x["endIndex"] + 1) / rate, str(x["label"])) for x in spans
    ]
    return Labels.of_spans(found, str(index))
