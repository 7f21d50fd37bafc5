"""A list of files, each with its class, as ESC-50 has."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from runtime.decoding import open_text
from runtime.errors import InputError
from runtime.io.column_choice import find_columns
from runtime.io.column_roles import role_of
from runtime.io.text.dialect import is_number
from tools.data.label_layout import is_time, read_rows, time_role
from tools.data.labels import Labels
from tools.data.spellings import composed, spelling_key
from tools.data.take import several_label_columns

FILE_NAME = re.compile(r".*\.[a-z]\w{1,6}", re.I)
_FILE_HEADING = re.compile(r".*(file|path).*|recording|record|fname|clip|audio|name|id", re.I)
_HEAD = 20  # lines, among which a header is looked for


def is_file_list(path: Path, names: Collection[str]) -> bool:
    """Whether a table that is not named `labels` has a class column and names these files."""
    with suppress(InputError), open_text(path) as file:
        words = [re.split(r"[,;\t/\\\"]+", file.readline(2000).strip()) for _ in range(_HEAD)]
        for header, row in pairwise(words):
            if any(x in names for x in row if x != path.name) and "label" in map(role_of, header):
                return True
    return False


def read_file_list(
    path: Path, column: str | None, encoding: str | None
) -> dict[str | None, Labels]:
    """Empty for a table of spans."""
    rows = {row.line: row.cells for row in read_rows(path, encoding, bool)[1] if not row.commented}
    head = [(at, row) for at, row in rows.items() if sum(map(bool, row)) > 1][:_HEAD]
    if not head or any("start" in map(time_role, row) for _, row in head):
        return {}
    first, names = next(
        (x for x in head if "label" in map(role_of, x[1]) and _is_header(x[1])), head[0]
    )
    headed = _is_header(names)
    rows = {at: row for at, row in rows.items() if at >= first + headed}
    names = names if headed else [""] * max(map(len, rows.values()))
    rows = {at: row + [""] * len(names) for at, row in rows.items()}
    columns = [[row[at] for row in rows.values()] for at in range(len(names))]
    files = [at for at, own in enumerate(columns) if own and all(map(FILE_NAME.fullmatch, own))]
    files = files or [at for at, name in enumerate(names) if _FILE_HEADING.fullmatch(name)]
    others = [at for at, cells in enumerate(columns) if at not in files[:1] and any(cells)]
    labels = [at for at, name in enumerate(names) if role_of(name) == "label"]
    labels = [at for at in labels if at in others] or labels  # an empty one is an error
    groups = [at for at in others if role_of(names[at]) == "group"]
    unknown = [at for at in others if at not in groups] or groups
    if not files or not rows or not (column or labels or unknown):
        return {}
    if not (column or labels) and len(unknown) > 1:
        if sum(is_time(columns[at][0]) for at in unknown) > 1 or not FILE_NAME.fullmatch(
            columns[files[0]][0]
        ):
            return {}
        raise several_label_columns(path, names, unknown)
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
            Labels.whole(composed(row[label])),
            places=[f"{path}:{at}"],
            group=row[groups[0]] if groups else "",
        )
        if found.setdefault(row[files[0]], labelled).classes != labelled.classes:
            raise InputError(f"{path}:{at}: {row[files[0]]} is labelled twice")
    return found


def _is_header(cells: list[str]) -> bool:
    return not any(FILE_NAME.fullmatch(cell) or is_number(cell) for cell in cells)


def _pattern_of(cells: list[str]) -> tuple[int, ...]:
    """The same for two columns that part the files alike, as a class's name and number do."""
    firsts: dict[str, int] = {}
    return tuple(firsts.setdefault(spelling_key(cell), at) for at, cell in enumerate(cells))
