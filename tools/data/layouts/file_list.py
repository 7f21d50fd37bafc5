"""A list of files, each with its class, as ESC-50 has."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from runtime.decoding import open_text, read_text
from runtime.errors import InputError
from runtime.io.column_choice import find_columns
from runtime.io.column_roles import role_of
from runtime.io.text.dialect import Dialect, is_comment, is_number
from tools.data.label_layout import time_role
from tools.data.labels import Labels
from tools.data.spellings import spelling_key
from tools.data.take import several_label_columns

FILE_NAME = re.compile(r".*\.[a-z]\w{1,6}", re.I)
_FILE_HEADING = re.compile(r".*(file|path).*|recording|record|fname|clip|audio|name|id", re.I)
_SEPARATORS = "\t;,| "


def is_file_list(path: Path, names: Collection[str]) -> bool:
    """Whether a table that is not named `labels` has a class column and names these files."""
    with suppress(InputError), open_text(path) as file:
        header, row = (re.split(r"[,;\t/\\\"]+", file.readline(2000).strip()) for _ in range(2))
        return "label" in map(role_of, header) and any(x in names for x in row if x != path.name)
    return False


def read_file_list(
    path: Path, column: str | None, encoding: str | None
) -> dict[str | None, Labels]:
    """Empty for a table of spans."""
    lines = enumerate(read_text(path, encoding).split("\n"), 1)
    filled = {at: line for at, line in lines if line.strip(_SEPARATORS) and not is_comment(line)}
    last = next(reversed(filled.values()), "")
    split = Dialect(next((mark for mark in _SEPARATORS if mark in last), ",")).split
    rows = {at: split(line) for at, line in filled.items()}
    first = next((at for at, row in rows.items() if sum(map(bool, row)) > 1), None)
    if first is None or any("start" in map(time_role, row) for row in list(rows.values())[:20]):
        return {}
    headed = not any(map(FILE_NAME.fullmatch, rows[first])) and not any(map(is_number, rows[first]))
    names = rows[first] if headed else [""] * len(rows[first])
    rows = {at: row + [""] * len(names) for at, row in rows.items() if at >= first + headed}
    columns = [[row[at] for row in rows.values()] for at in range(len(names))]
    files = [at for at, own in enumerate(columns) if own and all(map(FILE_NAME.fullmatch, own))]
    files = files or [at for at, name in enumerate(names) if _FILE_HEADING.fullmatch(name)]
    others = [at for at, cells in enumerate(columns) if at not in files[:1] and any(cells)]
    labels = [at for at in others if role_of(names[at]) == "label"]
    groups = [at for at in others if role_of(names[at]) == "group"]
    unknown = [at for at in others if at not in groups] or groups
    if not files or not rows or not (column or labels or len(unknown) == 1):
        return {}
    if column:
        label = find_columns(str(path), names, [column])[0]
    elif len({_pattern_of(columns[at]) for at in labels}) > 1:
        raise several_label_columns(path, names, labels)
    else:  # a class's name before its number
        label = min(labels or unknown, key=lambda at: is_number(columns[at][0]))
    found: dict[str | None, Labels] = {}
    for at, row in rows.items():
        if not row[label]:
            raise InputError(f"{path}:{at}, column {label + 1}: the cell is empty")
        labelled = replace(
            Labels.whole(row[label]),
            places=[f"{path}:{at}"],
            group=row[groups[0]] if groups else "",
        )
        if found.setdefault(row[files[0]], labelled).classes != labelled.classes:
            raise InputError(f"{path}:{at}: {row[files[0]]} is labelled twice")
    return found


def _pattern_of(cells: list[str]) -> tuple[int, ...]:
    """The same for two columns that part the files alike, as a class's name and number do."""
    firsts: dict[str, int] = {}
    return tuple(firsts.setdefault(spelling_key(cell), at) for at, cell in enumerate(cells))
