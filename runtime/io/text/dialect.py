"""How a table is punctuated: what parts its cells, and how its numbers are written."""

import csv
import math
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.io.text.dates import is_date

COMMENT_MARKS = ("#", "//", "%", "```")  # the last fences what was copied from Markdown
MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "---", "?"})

_SEPARATORS = ("\t", ";", ",", "|", " ")  # the earlier wins a tie
_SAMPLED_LINES = 60
_PLAIN = re.compile(
    r"[+-]?((\d+(\.\d*)?|[.,]\d+|\d+,\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.I | re.A
)
_HEX = re.compile(r"0[xX][0-9a-fA-F]{1,8}")
_OVERFLOW = re.compile(r"[+-]?(ovf|nan\(\w*\))", re.I)  # how Arduino and Windows print no number
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.A)
_RARER = (_GROUPED, _OVERFLOW, _HEX)
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.A)  # 1,234: one and a bit, or 1234
_TYPOGRAPHY = str.maketrans("\u2212\u2019\u00a0\u202f\u2009", "-'   ") | {
    wide: chr(wide - 0xFEE0)
    for wide in range(0xFF0B, 0xFF1A)  # full-width digits and signs
}
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+)')


@dataclass(frozen=True)
class Dialect:
    """A separator (a space stands for any run of white space) and a decimal mark."""

    separator: str = ","
    decimal: str = "."
    grouped: bool = False  # the table is known to group thousands with the other mark

    def split(self, line: str) -> list[str]:
        """The cells of a line, without their quotes and padding."""
        if self.separator == " ":
            return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
        cells = line.split(self.separator)
        if '"' in line and len(line) < csv.field_size_limit():
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        return [cell.strip() for cell in cells]

    def number(self, cell: str) -> float:
        """A cell's value, NaN if it is empty or NA. A ValueError says why it has none."""
        text = cell if cell.isascii() else cell.translate(_TYPOGRAPHY)
        if two_ways := _TWO_WAYS.fullmatch(text):
            if two_ways[1] == self.decimal:
                return float(text.replace(",", "."))
            if not self.grouped:
                raise ValueError(
                    f"'{cell}' may have a decimal mark or a thousands separator; "
                    "save the file with one decimal mark and no thousands separators"
                )
        elif _PLAIN.fullmatch(text):
            return float(text.replace(",", "."))
        if grouped := _GROUPED.fullmatch(text):
            return float(text.replace(grouped[1], "").replace(",", "."))
        if _HEX.fullmatch(text):
            return float(int(text, 16))
        if text.lower() in MISSING or _OVERFLOW.fullmatch(text):
            return math.nan
        raise ValueError(f"{cell[:40]!r} is not a number")


def plain_numbers(lines: list[str], separator: str, **options: Any) -> np.ndarray | None:
    """A row for each line, by numpy's fast parser; None unless it reads every line."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about a block of empty lines
            values = np.loadtxt(lines, delimiter=separator.strip(" ") or None, ndmin=2, **options)
    except ValueError:
        return None
    return values if len(values) == len(lines) else None


def trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_comment(line: str) -> bool:
    """Whether a line is a comment, and not a row that starts with #N/A or #DIV/0!."""
    text = line.lstrip()
    return text.startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(text)


def is_number(cell: str) -> bool:
    """Whether a cell is a number in any dialect."""
    text = cell if cell.isascii() else cell.translate(_TYPOGRAPHY)
    return bool(_PLAIN.fullmatch(text)) or any(x.fullmatch(text) for x in _RARER)


def looks_numeric(cell: str) -> bool:
    """An accountant's (1.5) or 1.5- is not read, but must not make its column pass for text."""
    return is_number(cell) or is_number(cell.strip("()-"))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a time of day."""
    return is_number(cell) or is_date(cell)


def detect_separator(lines: Sequence[str], readable: Callable[[str], bool] | None = None) -> str:
    """The separator that leaves the most cells readable, judged away from any title lines.

    A table whose text may hold digits gives a test of which cells are `readable`. Spaces also occur
    inside text cells, so they must do clearly better.
    """
    filled = [line for line in lines if line.strip() and not is_comment(line)]
    sample = filled[-_SAMPLED_LINES:]

    def merit(separator: str) -> tuple[bool, float, bool]:
        rows = [Dialect(separator).split(line) for line in sample]
        if readable:
            split = sum(sum(map(readable, row)) >= 2 for row in rows)
            wide = 2 * sum(len(row) > 2 for row in rows) > len(rows)
            return True, split / 2 if separator == " " else split, wide
        cells = [cell for row in rows for cell in row[:50] if any(map(str.isdigit, cell))]
        share = sum(map(is_value, cells)) / max(1, len(cells))
        splits = 2 * sum(len(row) > 1 for row in rows) > len(rows)
        if separator == " ":
            return splits and share > 0.6, share - 0.1, splits
        return splits or share > 0.6, share, splits

    return " " if _is_spaced_numbers(sample) else max(_SEPARATORS, key=merit)


def _is_spaced_numbers(lines: Sequence[str]) -> bool:
    """Whether 512 513 is two numbers, and not one with its thousands grouped."""
    rows = [line.strip() for line in lines]
    first = next((at for at, row in enumerate(rows) if is_number(row)), len(rows))
    numbers = [row for row in rows if is_number(row)]
    if first and re.fullmatch(r"\S+( [(\[].*)?", rows[first - 1]):
        return False  # under a single name
    spaced = all(" " in row and not re.search(r" 0\d", row) for row in numbers)
    return spaced and 2 * len(numbers) > len(rows)


def detect_decimal(
    rows: Sequence[Sequence[str]], separator: str, name: str, stated: str | None = None
) -> Dialect:
    """The dialect of rows that are already split, unless the user has `stated` the decimal mark."""
    if stated:
        return Dialect(separator, stated, grouped=True)
    if not any("," in cell or cell.count(".") > 1 for row in rows for cell in row):
        return Dialect(separator)  # as in most files, which need no vote
    votes = {".": 0, ",": 0}
    doubtful: dict[str, tuple[int, str]] = {}
    whole, grouped = set(), False
    for row in rows:
        for column, cell in enumerate(row):
            if two_ways := _TWO_WAYS.fullmatch(cell):
                doubtful.setdefault(two_ways[1], (column, cell))
            elif (match := _GROUPED.fullmatch(cell)) and match[1] in votes:
                votes["." if match[1] == "," else ","] += 1
                grouped = True
            elif cell.lstrip("+-").isdigit():
                whole.add(column)
            elif is_number(cell):
                votes["."] += "." in cell
                votes[","] += "," in cell
    if any(votes.values()):
        return Dialect(separator, max(votes, key=votes.__getitem__), grouped)
    if "," not in doubtful:
        return Dialect(separator)
    column, cell = doubtful[","]
    # Those who write decimal commas put semicolons between them.
    if separator == ";" and column not in whole and "." not in doubtful:
        return Dialect(separator, ",")
    raise InputError(
        f"{name}, column {column + 1}: '{cell}' may have a decimal comma or group thousands; save "
        "it with decimal points and no thousands separators, or add ?decimal=comma or "
        "?decimal=point to a recording's path"
    )
