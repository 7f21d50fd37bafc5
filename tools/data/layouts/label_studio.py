"""Label Studio's exports of audio labels: CSV, JSON and JSON-MIN."""

import csv
import io
import json
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from runtime.decoding import open_text, read_text
from runtime.errors import InputError
from runtime.io.files.arrays.variables import library_errors
from tools.data.labels import Labels, Span
from tools.data.layouts.file_list import FILE_NAME


def is_studio_export(path: Path) -> bool:
    with suppress(InputError), open_text(path) as file:
        head = file.read(4096)
        return "annotation_id" in head or bool(re.match(r'\s*\[.*"annotations"', head, re.S))
    return False


def read_studio_export(path: Path, column: str | None) -> dict[str | None, Labels]:
    text, found = read_text(path), dict[str | None, Labels]()
    with library_errors(path, "Label Studio's export of labels"):
        is_json = text.lstrip().startswith("[")
        for task in json.loads(text) if is_json else csv.DictReader(io.StringIO(text)):
            cells = [each for each in task.get("data", task).values() if isinstance(each, str)]
            file = next(x for x in cells if "@" not in x and FILE_NAME.fullmatch(x))
            labels = _labels(path, _results(task, column))
            if labels and found.setdefault(unquote(file), labels) is not labels:
                raise InputError(f"{path}: {file} is labelled twice; keep one annotation")
    return found


def _results(task: dict[str, Any], column: str | None) -> list[dict[str, Any]]:
    """The values of the one control that labels, in the full export's form."""
    controls = defaultdict(list)
    done = [each for each in task.get("annotations", ()) if not each.get("was_cancelled")]
    for result in done[-1]["result"] if done else ():
        controls[result.get("from_name")].append(result["value"])
    for name, cell in task.items() if "annotations" not in task else ():
        value = json.loads(cell) if isinstance(cell, str) and cell.startswith("[{") else cell
        if isinstance(value, list):
            controls[name] = value
        elif value and name in (column, "label", "choice", "topic", "intent", "sentiment"):
            controls[name] = [{"choices": [value]}]
    if len(controls) > 1 and column not in controls:
        raise InputError(" or ".join(f"--label-column {x}" for x in controls) + " picks the labels")
    return controls[column if column in controls else next(iter(controls), "")]


def _labels(path: Path, values: list[dict[str, Any]]) -> Labels | None:
    if any("timeserieslabels" in value for value in values):
        raise InputError(
            f"{path}: Label Studio does not give the unit of a time series' labels; "
            "write them as a table of file, start, end and label, in seconds"
        )
    if values and "choices" in values[0]:
        return replace(Labels.whole(str(values[0]["choices"][0])), places=[str(path)])
    spans = [Span(float(x["start"]), float(x["end"]), str(x["labels"][0])) for x in values]
    return Labels.of_spans(spans, str(path)) if spans else None
