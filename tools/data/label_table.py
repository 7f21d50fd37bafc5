"""Labels tables: a start and an end in each row, then a label or numeric targets."""

import math
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from runtime.errors import InputError
from runtime.io.column_choice import find_columns
from runtime.io.column_roles import role_of
from runtime.io.text.dialect import Dialect, detect_decimal, is_number
from runtime.quantities import SECONDS, parse_quantity
from tools.data.label_layout import CLOCK, Row, Table, read_layout
from tools.data.labels import Labels
from tools.data.spellings import composed
from tools.data.take import several_label_columns

_LABEL = re.compile(
    r"(label|class|category|type|trial.type|annotation|text|activity|species|common.name)s?", re.I
)
_REMARK = re.compile(r"(comment|note|remark)s?", re.I)
_UNIT = re.compile(r"[(\[]\s*(?:in )?(.*?)\s*[)\]]|[ _/]([^\W\d_]+)$")
_NO_UNIT = re.compile(r"time|at|[hms]+(:[ms]+)+([.,]\w+)?|", re.I)


def read_label_table(
    path: Path, encoding: str | None = None, column: str | None = None
) -> dict[str | None, Labels]:
    """Each recording's labels, by its cell in the `file` column; by None if there is none."""
    table, column = _one_tier(read_layout(path, encoding), column)
    groups = _group_columns(table)
    table = replace(table, values=[c for c in table.values if c not in groups])
    label, numeric = _value_columns(table, column)
    if label is not None and table.names[label] == "trial_type":
        table, numeric = _bids_events(table, label), []
    counted = (table.start, table.end, *numeric)
    cells = [[c if i in counted else "" for i, c in enumerate(r.cells)] for r in table.rows]
    dialect = detect_decimal(cells, table.separator, str(path))
    starts, ends = _spans(table, dialect)
    classes = None if label is None else _column(table, label, composed)
    if label is not None and not numeric and _all_numbers(table, label, dialect):
        numeric = [label]
    targets = np.array([_column(table, c, partial(_number, dialect)) for c in numeric]).T
    names = tuple(table.names[c] or f"target {n + 1}" for n, c in enumerate(numeric))
    if len(set(names)) < len(names):
        raise InputError(f"{path}: two columns are named '{max(names, key=names.count)}'")

    files = [None] * len(starts) if table.file is None else _column(table, table.file, str)
    rows_of: dict[str | None, list[int]] = {file: [] for file in files}
    for row in np.lexsort((ends, starts)):
        rows_of[files[row]].append(int(row))
    return {
        file: Labels(
            starts[rows],
            ends[rows],
            None if classes is None else [classes[row] for row in rows],
            targets[rows] if numeric else None,
            names,
            [f"{path}:{table.rows[row].line}" for row in rows],
            group=table.rows[rows[0]].cells[groups[0]] if groups else "",
        )
        for file, rows in rows_of.items()
    }


def chosen_tier(path: Path, tiers: list[str], wanted: str | None) -> str:
    if wanted in tiers or (len(tiers) == 1 and not wanted):
        return wanted or tiers[0]
    flags = " or ".join(f"--label-column '{tier}'" for tier in tiers[:8])
    raise InputError(f"{path}: say which of its tiers holds the labels: {flags}")


def _one_tier(table: Table, wanted: str | None) -> tuple[Table, str | None]:
    """Praat and ELAN list their tiers one below the other. Also what is left of the wish."""
    nameless = not any(table.names) and table.start > 1 and 0 in table.values
    tier = 0 if nameless else next((c for c in table.values if table.names[c] == "tier"), None)
    if tier is None or len(table.values) < 2:
        return table, wanted
    name = chosen_tier(table.path, sorted({row.cells[tier] for row in table.rows}), wanted)
    rows = [row for row in table.rows if row.cells[tier] == name]
    return replace(table, rows=rows, values=[c for c in table.values if c != tier]), None


def _group_columns(table: Table) -> list[int]:
    """Those that name one person for each file. Speakers who take turns are labels."""
    files = ["" if table.file is None else row.cells[table.file] for row in table.rows]
    return [
        column
        for column in table.values
        if role_of(table.names[column]) == "group"
        and len({*zip(files, (row.cells[column] for row in table.rows), strict=True)})
        == len({*files})
    ][: len(table.values) - 1]


def _bids_events(table: Table, label: int) -> Table:
    """BIDS writes n/a for the type of what is no trial, and for an instant's duration."""
    rows = [
        row._replace(cells=["0" if cell == "n/a" else cell for cell in row.cells])
        for row in table.rows
        if row.cells[label] != "n/a"
    ]
    return replace(table, rows=rows or table.rows)


def _value_columns(table: Table, wanted: str | None) -> tuple[int | None, list[int]]:
    """The column of labels, if there is one, and the other columns that hold numbers."""
    names = table.names
    if wanted:
        return find_columns(str(table.path), names, [wanted])[0], []
    values = [c for c in table.values if not _REMARK.fullmatch(names[c])] or table.values
    if not values:
        raise InputError(
            f"{table.path}:{table.rows[0].line}: there is no label or number after start and end"
        )
    if len(values) == 1:
        return values[0], []
    named = [c for c in values if _LABEL.fullmatch(names[c])]
    numeric = [c for c in values if c not in named[:1] and _mostly_numbers(table, c)]
    texts = named[:1] or [c for c in values if c not in numeric]
    if len(texts) > 1:
        texts = [c for c in texts if len({row.cells[c] for row in table.rows}) > 1] or texts
    if len(texts) > 1:
        raise several_label_columns(table.path, names, texts)
    return (texts[0] if texts else None), numeric


def _mostly_numbers(table: Table, column: int) -> bool:
    filled = [row.cells[column] for row in table.rows if row.cells[column]]
    return 2 * sum(map(is_number, filled)) >= len(filled)


def _all_numbers(table: Table, column: int, dialect: Dialect) -> bool:
    with suppress(ValueError):
        return all(math.isfinite(dialect.number(row.cells[column])) for row in table.rows)
    return False


def _spans(table: Table, dialect: Dialect) -> tuple[np.ndarray, np.ndarray]:
    units = [_unit(table, column) for column in (table.start, table.end)]
    starts, ends = (
        # A unit that only one of the two columns states holds for both.
        np.array(_column(table, column, partial(_seconds, dialect, unit or max(units) or 1.0)))
        for column, unit in zip((table.start, table.end), units, strict=True)
    )
    if table.end_is_duration:
        ends += starts
    for row, start, end in zip(table.rows, starts, ends, strict=True):
        if end < start:
            raise InputError(
                f"{table.path}:{row.line}: the end, {end:g} s, is before the start, {start:g} s"
            )
    return starts, ends


def _unit(table: Table, column: int) -> float:
    """The seconds in one unit of a time column; 0 if its name gives none."""
    found = _UNIT.search(unicodedata.normalize("NFKC", table.names[column]))
    word = (found[1] or found[2] or "").lower() if found else ""
    if _NO_UNIT.fullmatch(word):
        return 0.0
    if word not in SECONDS:
        raise InputError(
            f"{table.path}, column {column + 1} '{table.names[column]}': '{word}' is not a unit "
            "of time; give times in s, ms or min"
        )
    return SECONDS[word]


def _seconds(dialect: Dialect, unit: float, cell: str) -> float:
    if clock := CLOCK.fullmatch(cell):
        hours, minutes, seconds = clock.groups("0")
        return (int(hours) * 60 + int(minutes)) * 60 + float(seconds.replace(",", "."))
    if cell[-1].isalpha():
        with suppress(ValueError):
            return parse_quantity(re.sub(r",(?!\d{3}\D)", ".", cell), "time")
    return _number(dialect, cell) * unit


def _number(dialect: Dialect, cell: str) -> float:
    value = dialect.number(cell)
    if not math.isfinite(value):
        raise ValueError(f"{cell[:40]!r} is not a number")
    return value


def _column(table: Table, column: int, read: Callable[[str], object]) -> list:
    def value(row: Row) -> object:
        try:
            if not row.cells[column]:
                raise ValueError("the cell is empty")
            return read(row.cells[column])
        except ValueError as error:
            name = f" '{table.names[column]}'" if table.names[column] else ""
            place = f"{table.path}:{row.line}, column {column + 1}{name}"
            raise InputError(f"{place}: {error}") from None

    return [value(row) for row in table.rows]
