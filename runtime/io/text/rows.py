"""Lines of a table to numbers: numpy's parser for clean blocks, cell by cell for the rest."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from runtime.errors import InputError, notice
from runtime.io.column_choice import column_label
from runtime.io.text.dialect import COMMENT_MARKS, is_comment, is_number, is_value
from runtime.io.text.layout import LABVIEW_HEADER_END, Layout
from runtime.io.text.lines import Lines

CellReader = Callable[[str], float]

_SWAP_MARKS = str.maketrans(",.", ".,")
_EMPTY = "empty rows"


@dataclass(frozen=True)
class Rows:
    """Parsed rows, with the line that each came from."""

    values: NDArray[np.float64]
    lines: Sequence[int]


class RowParser:
    """One pass over a table. `readers` holds the columns that are not plain numbers."""

    def __init__(
        self, name: str, layout: Layout, columns: list[int], readers: dict[int, CellReader]
    ) -> None:
        self._name, self._layout, self._columns = name, layout, columns
        self._readers: dict[int | str, CellReader] = dict(readers.items())
        self._dialect = layout.dialect
        self._usual_width = Counter(map(len, layout.rows)).most_common(1)[0][0]
        filled = sorted(max(i for i, cell in enumerate(row) if cell) for row in layout.rows)
        last = filled[len(filled) // 4]
        self._ends_in_text = not any(map(is_value, layout.cells(last)[:20]))
        self._least_width = 1 + max(*columns, last - self._ends_in_text)
        self._above = {line.strip() for line in layout.above}
        self._labview = any(line.startswith(LABVIEW_HEADER_END) for line in layout.above)
        self._in_segment_header = False
        self._empty_run: tuple[int, int] | None = None  # first line, count
        self._footer: tuple[int, InputError] | None = None
        self._skipped: dict[str, tuple[int, int]] = {}

    def parse(self, blocks: Iterable[Lines]) -> Iterator[Rows]:
        """Yield the rows of each block that has any."""
        found = False
        for block in blocks:
            lines = block.text.split("\n")
            rows = self._parse_clean(block, lines) or self._parse_carefully(block, lines)
            if len(rows.values):
                found = True
                yield rows
        if self._in_segment_header:
            raise InputError(f"{self._name}: a LabVIEW header lacks its {LABVIEW_HEADER_END}")
        if not found:
            raise self._footer[1] if self._footer else InputError(f"{self._name}: holds no samples")

    def report(self, timed: bool) -> None:
        """Say what was passed over. Empty rows cannot hide a sample where rows have times."""
        for what, (line, count) in self._skipped.items():
            if what != _EMPTY or not timed:
                notice(f"{self._name}: skipped {what} ({count}, from line {line})")
        if self._footer:
            notice(f"{self._name}: the text from line {self._footer[0]} on is not read as samples")

    def _parse_clean(self, block: Lines, lines: list[str]) -> Rows | None:
        text, separator = block.text, self._dialect.separator
        if self._in_segment_header or self._footer or any(mark in text for mark in COMMENT_MARKS):
            return None
        # loadtxt would not notice a row with a cell too many, which shifts the others.
        cells = len(text.split()) if separator == " " else text.count(separator) + len(lines)
        if cells != len(lines) * self._usual_width:
            return None
        if self._dialect.decimal == ",":
            lines = text.translate(_SWAP_MARKS).split("\n")
            separator = separator.translate(_SWAP_MARKS)
        try:
            with warnings.catch_warnings(action="ignore"):  # about a block of empty lines
                values = np.loadtxt(
                    lines,
                    delimiter=None if separator == " " else separator,
                    usecols=self._columns,
                    converters=self._readers,
                    comments=None,
                    quotechar='"',
                    ndmin=2,
                )
        except ValueError:
            return None
        if len(values) != len(lines):
            return None
        self._note_data()
        return Rows(values, range(block.first, block.first + len(lines)))

    def _parse_carefully(self, block: Lines, lines: list[str]) -> Rows:
        values, numbers = [], []
        for number, line in enumerate(lines, block.first):
            cells = self._dialect.split(line)
            if self._is_skipped(number, line, cells):
                continue
            try:
                row = self._parse_row(number, cells)
            except InputError as error:
                if self._could_be_footer(cells):
                    self._footer = self._footer or (number, error)
                elif block.unfinished and self._is_cut_short(cells):
                    self._skip("a last line that was cut short", number)
                elif line.count('"') % 2:
                    raise InputError(f"{error}; a quoted cell must end on its line") from None
                else:
                    raise (self._footer[1] if self._footer else error) from None
                continue
            self._note_data()
            values.append(row)
            numbers.append(number)
        return Rows(np.array(values, dtype=np.float64), numbers)

    def _is_skipped(self, number: int, line: str, cells: list[str]) -> bool:
        text = line.strip()
        if self._labview and (self._in_segment_header or text.startswith("Channels")):
            self._in_segment_header = not text.startswith(LABVIEW_HEADER_END)
            self._skip("repeated header lines", number)
        elif not any(cells):
            if text == '""':  # how pandas writes a lone missing value
                return False
            first, count = self._empty_run or (number, 0)
            self._empty_run = first, count + 1
        elif is_comment(text):
            self._skip("comment lines", number)
        elif text in self._above and not is_number(cells[0]):
            self._skip("repeated header lines", number)
        else:
            return False
        return True

    def _skip(self, what: str, line: int, count: int = 1) -> None:
        first, before = self._skipped.get(what, (line, 0))
        self._skipped[what] = first, before + count

    def _note_data(self) -> None:
        if self._footer:
            raise self._footer[1]  # samples follow, so it was a bad row after all
        if self._empty_run:
            self._skip(_EMPTY, *self._empty_run)
            self._empty_run = None

    def _could_be_footer(self, cells: list[str]) -> bool:
        apart = self._empty_run or self._footer or sum(map(bool, cells)) < self._least_width
        return bool(apart and re.match(r"[^\d+.,-]", cells[0])) and not is_value(cells[0])

    def _is_cut_short(self, cells: list[str]) -> bool:
        return len(cells) < self._least_width or cells[-1].endswith(("e", "E", "-", "+"))

    def _parse_row(self, number: int, cells: list[str]) -> list[float]:
        width = len(self._layout.names)
        if len(cells) < self._least_width or (any(cells[width:]) and not self._ends_in_text):
            raise InputError(
                f"{self._name}, line {number}: expected {self._usual_width} cells like the other "
                f"rows, but found {len(cells)} in {self._dialect.separator.join(cells)[:60]!r}"
            )
        row = []
        for column in self._columns:
            try:
                row.append(self._readers.get(column, self._dialect.number)(cells[column]))
            except ValueError as error:
                label = column_label(self._layout.names, column)
                raise InputError(f"{self._name}, line {number}, column {label}: {error}") from None
        return row
