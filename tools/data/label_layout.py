"""Finds the rows of a labels table among its other lines, and which column is which."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from runtime.decoding import read_text
from runtime.errors import InputError, notice
from runtime.io.text.dialect import Dialect, detect_separator, is_comment, is_number, trimmed
from runtime.quantities import SECONDS, counted

CLOCK = re.compile(r"(?:(\d{1,6}):)?(\d{1,6}):([0-5]?\d(?:[.,]\d+)?)", re.A)

_WITH_UNIT = re.compile(rf"[\d.,]+ ?({'|'.join(SECONDS)})")
_OPEN_QUOTE = re.compile(r'(^|[,;\t|]) *"([^"]|"")*$')
_RAVEN_OWN = re.compile(r"selection|view|channel|(begin|end) .*|.*\(.*\)", re.I)
_ROLES = {
    role: re.compile(rf"(?:(?:time|t)[ _.]?)?(?:{words})(?:[ _.]?time)?(?:[\W_].*)?", re.I)
    for role, words in (
        ("start", "start|begin|onset|from|tmin"),
        ("end", "end|stop|until|to|tmax"),
        ("offset", "offset"),  # an end or a length only where there is no other: it may be a target
        ("duration", "duration"),
    )
} | {"file": re.compile(r"(file|recording|record)[ _]?(name|path)?|path", re.I)}


class Row(NamedTuple):
    line: int
    cells: list[str]
    commented: bool = False


@dataclass(frozen=True)
class Table:
    path: Path
    separator: str
    names: list[str]  # '' where there is none
    rows: list[Row]  # each with a cell for every name
    start: int
    end: int
    end_is_duration: bool
    file: int | None
    values: list[int]


def read_rows(
    path: Path, encoding: str | None, readable: Callable[[str], bool]
) -> tuple[str, list[Row]]:
    """The separator that gives most rows two `readable` cells, and the rows that are not empty."""
    lines = read_text(path, encoding).rstrip("\0\x1a").split("\n")
    dialect, rows = Dialect(detect_separator(lines, readable)), []
    for number, line in enumerate(lines, 1):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line) and not is_comment(line):
            raise InputError(f"{path}:{number}: a quoted cell must end on its line")
        cells = trimmed(dialect.split(line))
        if cells and cells[0] != "\\":  # Audacity puts a label's frequency range after a backslash
            rows.append(Row(number, cells, is_comment(line)))
    return dialect.separator, rows


def read_layout(path: Path, encoding: str | None = None) -> Table:
    separator, rows = read_rows(path, encoding, is_time)
    header, rows = _header_and_body(rows, separator)
    if {"selection", "begin time (s)", "end time (s)"} <= {name.lower() for name in header}:
        return _raven_table(path, separator, header, rows)
    roles = _roles(header)
    end = next((roles[role] for role in ("end", "offset", "duration") if role in roles), None)
    if "start" in roles and end is not None:
        start, file = roles["start"], roles.get("file")
    else:
        start, end, file = _by_position(header, rows)
    # A row may begin with a label such as #1; a row that was commented out has no start.
    rows = [r for r in rows if not r.commented or _is_labelled_hash(r, start, end, file)]
    rows = [row for row in rows if row.cells != header]
    if header and rows and _is_units(rows[0], start):
        units = zip_longest(header, rows.pop(0).cells[: len(header)], fillvalue="")
        header = [
            f"{name} ({unit.strip('()[]')})" if column in (start, end) and unit else name
            for column, (name, unit) in enumerate(units)
        ]
    if not rows:
        raise InputError(f"{path}: no labels; expected rows of start, end, then a label or numbers")
    names = header or [""] * max(len(rows[0].cells), end + 1)
    rows = [_filled_out(path, row, len(names), separator) for row in rows]
    values = [
        column
        for column, name in enumerate(names)
        if column not in (start, end, file)
        and (name or column > end or not is_number(rows[0].cells[column]))  # not a row's number
        and not _repeats_times(name, start > 1 and 0 < column < len(names) - 1)
        and any(row.cells[column] for row in rows)
    ]
    return Table(
        path, separator, names, rows, start, end, roles.get("duration") == end, file, values
    )


def _raven_table(path: Path, separator: str, names: list[str], rows: list[Row]) -> Table:
    """Raven lists a selection once for each view, with measurements that are not targets."""
    place = {name.lower(): column for column, name in enumerate(names)}
    rows = [_filled_out(path, row, len(names), separator) for row in rows if not row.commented]
    rows = list({row.cells[place["selection"]]: row for row in rows[::-1]}.values())[::-1]
    if not rows:
        raise InputError(f"{path}: no labels; the table has no selections")
    start, end, file = place["begin time (s)"], place["end time (s)"], None
    if "begin file" in place and len({row.cells[place["begin file"]] for row in rows}) > 1:
        # The times then run on from file to file.
        if "file offset (s)" not in place or "delta time (s)" not in place:
            raise InputError(
                f"{path}: its selections lie in several files; add the measurements "
                "'File Offset' and 'Delta Time' in Raven, and save it again"
            )
        start, end, file = place["file offset (s)"], place["delta time (s)"], place["begin file"]
    values = [
        column
        for column, name in enumerate(names)
        if not _RAVEN_OWN.fullmatch(name) and any(row.cells[column] for row in rows)
    ]
    texts = [c for c in values if not all(is_number(r.cells[c] or "0") for r in rows)]
    return Table(path, separator, names, rows, start, end, file is not None, file, texts or values)


def time_role(name: str) -> str:
    return next((role for role, pattern in _ROLES.items() if pattern.fullmatch(name)), "")


def _repeats_times(name: str, between: bool) -> bool:
    """ELAN gives the duration too, and each time in several forms."""
    return (" - " in name and bool(time_role(name))) if name else between


def is_time(cell: str) -> bool:
    return is_number(cell) or bool(CLOCK.fullmatch(cell) or _WITH_UNIT.fullmatch(cell))


def _is_units(row: Row, start: int) -> bool:
    return "".join(row.cells[start : start + 1]).strip("()[]").lower() in SECONDS


def _is_labelled_hash(row: Row, start: int, end: int, file: int | None) -> bool:
    times = [cell for column, cell in enumerate(row.cells) if column in (start, end)]
    return 0 not in (start, end, file) and len(times) == 2 and all(map(is_time, times))


def _roles(names: list[str]) -> dict[str, int]:
    """The first column of each role."""
    return {time_role(name): column for column, name in reversed(list(enumerate(names)))}


def _header_and_body(rows: list[Row], separator: str) -> tuple[list[str], list[Row]]:
    """The header, if there is one, and all that follows it or the title lines."""

    def is_data(row: Row) -> bool:
        timed = sum(map(is_time, row.cells))
        return not row.commented and (timed > 1 or (len(row.cells) > 2 and is_time(row.cells[0])))

    first = next((at for at, row in enumerate(rows) if is_data(row)), len(rows))
    for at, row in reversed(list(enumerate(rows[:first]))):
        names = row.cells
        if row.commented:  # as numpy.savetxt writes it
            bare = names[0].lstrip("#/% ")
            names = names[1:] if separator == " " and not bare else [bare, *names[1:]]
        roles = _roles(names)
        if "start" in roles and roles.keys() & {"end", "offset", "duration"}:
            return names, rows[at + 1 :]
    above = [row.cells for row in rows[:first] if not row.commented]
    if above and first < len(rows) and len(above[-1]) == len(rows[first].cells):
        if any(map(is_time, above[-1])):
            return [], rows[first - 1 :]  # a row with a mistake in it
        return above[-1], rows[first:]
    return [], rows[first:]


def _by_position(header: list[str], rows: list[Row]) -> tuple[int, int, int | None]:
    """Start, end and file, where the names do not say."""
    file = _roles(header).get("file")
    firsts = [row.cells[0] for row in rows if not row.commented]
    if file is None and firsts and all(re.search(r"\.[a-z]\w{2,3}$", c, re.I) for c in firsts):
        file = 0
    start, end = [column for column in range(3) if column != file][:2]
    cells = next((row.cells for row in rows if not row.commented), [])
    if file is None and len(cells) > 4 and not any(map(is_time, cells[:2])):
        # ELAN's tier and participant come first, and a clock's time may be repeated in seconds.
        start, end = 2, 3 + bool(CLOCK.fullmatch(cells[2]) and is_number(cells[3]))
    if len(header) > end:
        notice(f"'{header[start]}' and '{header[end]}' are read as the start and end of each label")
    return start, end, file


def _filled_out(path: Path, row: Row, width: int, separator: str) -> Row:
    if len(row.cells) > width:
        mark = {" ": "a space", "\t": "a tab"}.get(separator, f"'{separator}'")
        raise InputError(
            f"{path}:{row.line}: {counted(len(row.cells), 'cells')}, where the table has "
            f"{counted(width, 'columns')}; put quotes around a cell with {mark} in it"
        )
    return row._replace(cells=row.cells + [""] * (width - len(row.cells)))
