"""Where a text recording's table starts, and what its header says."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from runtime.errors import InputError, notice
from runtime.io.source import SourceRequest
from runtime.io.text.dialect import (
    MISSING,
    Dialect,
    detect_decimal,
    detect_separator,
    is_comment,
    is_value,
    labelled_cells,
)
from runtime.io.text.lines import read_lines

LABVIEW_HEADER_END = "***End_of_Header***"

_HEAD_LINES = 1000
_HEAD_CHARACTERS = 1 << 20
_UNIT = re.compile(
    r"[(\[].*[)\]]|[munµμk]?(s|sec|v|a|g|m|n|pa|hz|t)|(milli|micro|nano)?(second|volt|amp|ampere)s?"
    r"|sequence|min|h|%|°.?|deg.*|counts?|\S{1,4}/s\S{0,2}",
    re.I,
)
_ONE_COMMA = re.compile(r"([+-]?\d+)(?:,(\d+(?:e[+-]?\d+)?))?", re.I | re.A)


@dataclass(frozen=True)
class Layout:
    """What the head of a text recording shows."""

    dialect: Dialect
    first_line: int  # of the data, counted from 1
    above: list[str]  # every line before it
    names: list[str]  # one for each column; '' where there is none
    units: list[str]  # from a units row
    rows: list[list[str]]  # the first rows of data

    def cells(self, column: int) -> list[str]:
        """A column's first cells."""
        return [row[column] if column < len(row) else "" for row in self.rows]


def read_layout(path: Path, request: SourceRequest) -> Layout:
    """Look at the head of the file."""
    lines = head_lines(path)
    if not any(line.strip() for line in lines):
        raise InputError(f"{path}: the file is empty")
    if labelled := _labelled_layout(path, lines):
        return labelled
    labview = lines[0].startswith("LabVIEW Measurement")
    floor = next((i for i, x in enumerate(lines) if labview and x.startswith("X_Value")), 0)
    separator = detect_separator(lines[floor:])
    if separator in ",\t" and (settled := _settle_lone_comma(path, lines[floor:], request)):
        separator = settled
    split = Dialect(separator).split
    rows = [[] if is_comment(line) or i < floor else split(line) for i, line in enumerate(lines)]
    columns = _value_columns(rows)
    start = _first_data_row(path, rows, columns)
    data = [row for row in rows[start:] if any(is_value(cell) for cell in row)]
    width = Counter(map(len, data)).most_common(1)[0][0]
    if len(data) > 1 and len(data[-1]) < width:
        data.pop()  # perhaps cut short, so it shows nothing about its columns
    header = _header(lines[:start], separator, columns, width)
    names, units = ([*header.values(), [], []])[:2]
    skipped = [i + 1 for i in range(start) if any(rows[i]) and i not in header]
    if skipped:
        span = f"lines {skipped[0]} to {skipped[-1]}" if skipped[1:] else f"line {skipped[0]}"
        notice(f"{path}: {span} taken as a title; the samples start on line {start + 1}")
    width = max(width, len(names))
    return Layout(
        detect_decimal(data, separator, str(path)),
        start + 1,
        lines[:start],
        (names + [""] * width)[:width],
        (units + [""] * width)[:width],
        data,
    )


def _labelled_layout(path: Path, lines: list[str]) -> Layout | None:
    """For a log in which nearly every line names its values."""
    cells = [labelled_cells(line) for line in lines]
    labels, count = Counter(map(tuple, cells)).most_common(1)[0]
    if not labels:
        return None
    start = [tuple(row) for row in cells].index(labels)
    rows = [list(row.values()) for row in cells if tuple(row) == labels]
    if count < 0.8 * sum(bool(x.strip()) for x in lines[start:]) or not any(map(is_value, rows[0])):
        return None
    if any(map(str.strip, lines[:start])):
        notice(f"{path}: the samples start on line {start + 1}, below a title")
    names = list(labels)
    return Layout(Dialect(labels=labels), start + 1, lines[:start], names, [""] * len(names), rows)


def head_lines(path: Path) -> list[str]:
    lines: list[str] = []
    size = 0
    with closing(read_lines(path, quiet=True)) as blocks:
        for block in blocks:
            lines += block.text.split("\n")
            size += len(block.text)
            if len(lines) >= _HEAD_LINES or size >= _HEAD_CHARACTERS:
                break
    return lines[:_HEAD_LINES]


def _settle_lone_comma(path: Path, lines: list[str], request: SourceRequest) -> str | None:
    """The separator when every row is like 12,5: one number or two. None for other files."""
    filled = [line.strip() for line in lines if line.strip() and not is_comment(line)]
    matches = [_ONE_COMMA.fullmatch(line) for line in filled]
    pairs = [match for match in matches if match and match[2]]
    if not pairs:
        return None
    start = next(index for index, match in enumerate(matches) if match)
    if sum(map(bool, matches)) < 0.9 * (len(filled) - start) or any(
        "," in line and not match and is_value(line.partition(",")[0])
        for line, match in zip(filled, matches, strict=True)
    ):
        return None
    header = filled[start - 1] if start else ""
    one, two = "\t", ","
    if re.search(r",\S", header) and len(Dialect(two).split(header)) == 2:
        return two
    if any(match[1] == "-0" or re.match(r"0\d", match[2]) for match in pairs):
        return one
    if "," in header:
        return two
    if re.fullmatch(r"\S+|.*[)\]\"]", header) or sum(map(bool, matches)) > len(pairs) + 1:
        return one
    rising = len(pairs) > 2 and all(float(a[1]) < float(b[1]) for a, b in pairwise(pairs))
    if rising or request.channels > 1:
        return two
    if request.columns:
        notice(f"{path}: '{pairs[0][0][:40]}' is read as two columns, not as a decimal comma")
        return two
    raise InputError(
        f"{path}: '{pairs[0][0][:40]}' may be two columns or one number with a decimal comma; "
        "pick a column with --columns, or put a one-word header above the numbers"
    )


def _value_columns(rows: list[list[str]]) -> tuple[int, ...]:
    """The columns that hold values in a typical row."""
    weights: Counter[tuple[int, ...]] = Counter()
    for place, row in enumerate([row for row in rows if any(row)][-100:]):
        columns = tuple(index for index, cell in enumerate(row) if is_value(cell))
        weights[columns] += len(columns) * (place + 1)  # settings come first, samples later
    return weights.most_common(1)[0][0] if weights else ()


def _first_data_row(path: Path, rows: list[list[str]], columns: tuple[int, ...]) -> int:
    under_header = False
    for index, row in enumerate(rows if columns else ()):
        if not any(row):
            continue
        cells = [row[column] for column in columns if column < len(row)]
        values = [is_value(cell) for cell in cells]
        readable = [is_value(cell) or cell.lower() in MISSING for cell in cells]
        whole = len(cells) == len(columns)
        later = [other for other in rows[index + 1 : index + 20] if any(other)]
        if _is_numbered_header(row, later):
            continue
        blank = whole and all(cells) and all(c.lower() in MISSING - {"-"} for c in cells)
        # A damaged first row is still data, so that it is reported and not taken for a title.
        data = (whole and all(readable) and any(values)) or (whole and values[0])
        data = data or (under_header and (blank or (is_value(row[0]) and len(row) > 1)))
        data = data or (under_header and whole and any(values) and _is_followed(later, columns))
        if (data or blank) and (data or index == 0) and any(map(is_value, _flat([row, *later]))):
            return index
        under_header = whole and not any(readable)
    where = f" in its first {_HEAD_LINES} lines" if len(rows) == _HEAD_LINES else ""
    raise InputError(f"{path}: holds no samples (no rows of numbers{where})")


def _flat(rows: Sequence[list[str]]) -> list[str]:
    return [cell for row in rows for cell in row]


def _is_followed(later: list[list[str]], columns: tuple[int, ...]) -> bool:
    return bool(later) and all(c < len(later[0]) and is_value(later[0][c]) for c in columns)


def _is_numbered_header(row: list[str], later: list[list[str]]) -> bool:
    """Whether this is the 0, 1, 2... that pandas writes above nameless columns."""
    counted = [str(number) for number in range(len(row))]
    if len(row) > 1 and row == ["", *counted[:-1]]:
        return bool(later)
    fractions = bool(later) and not any(cell.lstrip("-").isdigit() for cell in _flat(later))
    return len(row) > 2 and row == counted and fractions


def _header(
    above: list[str], separator: str, columns: tuple[int, ...], width: int
) -> dict[int, list[str]]:
    """The row of names and then any row of units, by line index."""
    filled = [(index, line) for index, line in enumerate(above) if line.strip(" \t,;|-=")]
    plain = [(index, line) for index, line in filled if not is_comment(line)]
    for candidates in (plain, filled):
        found: dict[int, list[str]] = {}
        for index, line in reversed(candidates[-2:]):
            cells = _header_cells(line, separator, width)
            if len(cells) <= columns[-1] or (separator == " " and len(cells) != width):
                break
            if found and any(is_value(cells[column]) for column in columns[:1]):
                break
            found = {index: cells, **found}
            if 2 * sum(bool(_UNIT.fullmatch(cells[c])) for c in columns) <= len(columns):
                break
        if len(found) == 2 and len(columns) == 1 and " " in next(iter(found.values()))[0]:
            found.pop(min(found))  # a title above a short name, not a name above its unit
        if found:
            return found
    return {}


def _header_cells(line: str, separator: str, width: int) -> list[str]:
    if is_comment(line):
        line = line.lstrip().lstrip("#/% ")
    cells = Dialect(separator).split(line)
    if separator == " " and len(cells) != width:
        cells = re.split(r"\s{2,}|\t", line.strip())
        if len(cells) != width:
            cells = re.split(r"\s+(?![\s(\[])", line.strip())
    return cells
