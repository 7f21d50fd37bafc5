"""A whole table in memory, with its columns of text. Any of its rows can be opened as a source."""

from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from runtime.io.column_choice import block_ticks, column_label
from runtime.io.column_roles import role_of
from runtime.io.gate import Rate
from runtime.io.source import Source, SourceRequest, samples_in
from runtime.io.text.dates import DateReader, is_date
from runtime.io.text.dialect import MISSING, looks_numeric
from runtime.io.text.layout import HEAD_ROWS, Layout
from runtime.io.text.table import Rows, TableFile, read_cells
from runtime.io.text.time_names import hints_at_time

Values = NDArray[np.float64]


class Words(dict[str, float]):
    """Numbers each distinct cell of a column of text as it comes."""

    def __init__(self) -> None:
        self.places: dict[str, int] = {}

    def __missing__(self, cell: str) -> float:
        return self.setdefault(cell, self.places.setdefault(cell.strip(), len(self.places)))


@dataclass(frozen=True)
class Sheet:
    name: str
    format: str
    names: Sequence[str]
    units: Sequence[str]
    values: Values  # [rows, columns]; a column of text holds places in its `words`
    lines: NDArray[np.intp]  # where in the file each row is
    words: Mapping[int, Sequence[str]] = field(default_factory=dict)
    rates: Sequence[float | None] = ()  # each column's, where the file states them
    stated: Rate | None = None  # above the rows

    @staticmethod
    def of_columns(name: str, form: str, columns: Mapping[str, Any]) -> "Sheet":
        values, words = [], {}
        for at, cells in enumerate(columns.values()):
            try:
                values.append(np.array(cells, float))
            except (ValueError, TypeError, OverflowError):
                seen = Words()
                values.append(np.array([seen["" if x is None else str(x)] for x in cells], float))
                words[at] = list(seen.places)
        names, lines = list(columns), np.arange(1, len(values[0]) + 1)
        return Sheet(name, form, names, [""] * len(names), np.column_stack(values), lines, words)

    def __len__(self) -> int:
        return len(self.values)

    def part(self, rows: slice | NDArray[Any]) -> "Sheet":
        return replace(self, values=self.values[rows], lines=self.lines[rows])

    def renamed(self, column: int, heading: str) -> "Sheet":
        return replace(self, names=[*self.names[:column], heading, *self.names[column + 1 :]])

    def cells(self, column: int, rows: slice | NDArray[Any] = slice(HEAD_ROWS)) -> list[str]:
        values = self.values[rows, column].tolist()
        if column in self.words:
            return [self.words[column][int(value)] for value in values]
        return [repr(value).removesuffix(".0") for value in values]

    @cached_property
    def clocks(self) -> dict[int, Values]:
        """The columns that hold times, each in its own unit."""
        found = {}
        for column, heading in enumerate(self.names):
            stamps = self.values[:, column]
            if column in self.words and all(map(is_date, head := self.cells(column))):
                place = f"{self.name}, column {column_label(self.names, column)}"
                stamps = read_cells(place, DateReader(head), self.cells(column, slice(None)))
            elif column in self.words or not hints_at_time(heading):
                continue
            steps = np.diff(stamps)
            if np.sum(steps > 0) > 1.5 * np.sum(steps < 0):
                found[column] = stamps
        return found

    @cached_property
    def times(self) -> Values | None:
        """By the finest clock, and of those the one that began first, which others may share."""

        def merit(stamps: Values) -> tuple[int, float]:
            steps = np.diff(stamps)
            return int(np.sum(steps > 0)), abs(stamps[0]) / np.median(steps[steps > 0])

        return max(self.clocks.values(), key=merit, default=None)

    def open(self, request: SourceRequest) -> Source:
        return SheetSource(self, request)


class SheetSource(TableFile):
    """Its times, channels and units are judged as any table's are."""

    def __init__(self, sheet: Sheet, request: SourceRequest) -> None:
        self.sheet, self.format = sheet, sheet.format
        head = zip(*map(sheet.cells, range(len(sheet.names))), strict=True)
        names, units = list(sheet.names), list(sheet.units)
        layout = Layout(names, units, list(map(list, head)), rates=sheet.rates, stated=sheet.stated)
        super().__init__(sheet.name, layout, request)

    def rows(self, *, quiet: bool) -> Generator[Rows, None, None]:
        sheet, table = self.sheet, self.table
        step = block_ticks(len(table.columns))
        for first in range(0, len(sheet), step):
            rows = slice(first, first + step)
            values = sheet.values[rows][:, table.columns]
            for at, column in enumerate(table.columns):
                if column in sheet.words or column in table.readers:
                    values[:, at] = self._numbers_in(column, sheet.cells(column, rows))
            yield Rows(values, sheet.lines[rows].tolist())


def as_written(request: SourceRequest) -> SourceRequest:
    """Opens a table whatever its times and channels are, to see its rows."""
    return SourceRequest(
        rate=1.0, encoding=request.encoding, options=request.options, silent=True, as_written=True
    )


def head_of(source: Source) -> Layout | None:
    return source.table.layout if isinstance(source, TableFile) else None


def read_sheet(source: Source) -> Sheet:
    """All of a source that was opened `as_written`."""
    if isinstance(source, SheetSource):
        return source.sheet
    if not isinstance(source, TableFile):
        samples = np.concatenate([*samples_in(source.blocks())], dtype=float)
        lines = np.arange(1, len(samples) + 1)
        names, units = (x or ("",) * samples.shape[1] for x in (source.names, source.units))
        return Sheet(source.name, source.format, names, units, samples, lines)
    table, layout = source.table, source.table.layout
    width, shortest = len(layout.names), min(map(len, layout.rows))
    while width > shortest and _is_remark(layout, width - 1):  # that some rows stop short of
        width -= 1
    table.columns = list(range(width))
    words = {column: Words() for column in table.columns if _is_text(layout.cells(column))}
    readers: dict[int, Any] = {column: seen.__getitem__ for column, seen in words.items()}
    table.readers, source.keeps_words = readers, bool(words)
    with closing(source.rows(quiet=False)) as blocks:
        parts = [(rows.values, np.asarray(rows.lines)) for rows in blocks]
    values, lines = map(np.concatenate, zip(*parts, strict=True))
    return Sheet(
        source.name,
        source.format,
        layout.names[:width],
        layout.units[:width],
        values,
        lines,
        {column: list(seen.places) for column, seen in words.items()},
        layout.rates[:width] if any(layout.rates) else (),
        layout.stated,
    )


def _is_remark(layout: Layout, column: int) -> bool:
    return _is_text(layout.cells(column)) and not role_of(layout.names[column])


def _is_text(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.lower() not in MISSING][:50]
    return 2 * sum(map(looks_numeric, filled)) <= len(filled)
