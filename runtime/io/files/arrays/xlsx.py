"""Excel workbooks: one sheet's rows, read as lines of text so that they mean the same."""

import datetime
import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from itertools import islice, repeat
from pathlib import Path
from typing import Any

from runtime.errors import InputError
from runtime.extras import import_extra
from runtime.io.files.arrays.variables import check_unpacked_size, library_errors
from runtime.io.source import Source, SourceRequest
from runtime.io.text.file import TextFile
from runtime.io.text.lines import HEAD_LINES, Lines

_WHAT = "an Excel workbook"
_LAST_ROW = 1 << 20  # of Excel's sheets
_MOST_EMPTY_CELLS = 20_000_000  # or 100 for each filled one


class Workbook(TextFile):
    format = _WHAT

    def __init__(self, path: Path, request: SourceRequest) -> None:
        self._path = path
        self._library = import_extra("openpyxl", "xlsx", f"{path}: reading .xlsx")
        with self._opened() as book:
            self._sheet = self._choose(book, request)
        super().__init__(path, request)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        with library_errors(self._path, _WHAT), self._path.open("rb") as file:
            with zipfile.ZipFile(file) as archive:
                check_unpacked_size(self._path, sum(x.file_size for x in archive.infolist()))
            with warnings.catch_warnings(action="ignore"):  # about styles that it does not know
                book = self._library.load_workbook(file, read_only=True, data_only=True)
            with closing(book):
                yield book

    def _choose(self, book: Any, request: SourceRequest) -> str:
        """The sheet that was asked for, or else the only one that is full of numbers."""
        titles = [sheet.title for sheet in book.worksheets]
        listed = ", ".join(map(repr, titles))
        if wanted := request.options.get("sheet"):
            for number, title in enumerate(titles, 1):
                if wanted.casefold() in (title.casefold(), str(number)):
                    return title
            raise InputError(f"{self._path}: it has no sheet '{wanted}', but {listed}")
        sizes = {title: sum(map(_has_number, islice(_cells(book[title]), 100))) for title in titles}
        title = max(sizes, key=sizes.__getitem__)
        full = [each for each in titles if 2 * sizes[each] > sizes[title]]
        if len(full) > 1:
            raise InputError(
                f"{self._path}: the sheets {', '.join(map(repr, full))} all hold rows of "
                f"numbers; choose one after the path, as in '{self._path.name}?sheet={full[0]}'"
            )
        return title

    def _head(self) -> list[str]:
        with closing(self._lines(1, quiet=True)) as blocks:
            return next(blocks, Lines(1, "")).text.split("\n")

    def _lines(self, start: int, *, quiet: bool) -> Generator[Lines, None, None]:
        with self._opened() as book:
            lines = map(_as_line, islice(_rows(self._path, book[self._sheet]), start - 1, None))
            while block := list(islice(lines, HEAD_LINES)):
                yield Lines(start, "\n".join(block))
                start += len(block)


def _cells(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    return islice(sheet.iter_rows(values_only=True), _LAST_ROW)


def _rows(path: Path, sheet: Any) -> Iterator[tuple[Any, ...]]:
    """Each as wide as the widest so far. Cells that are only formatted do not count."""
    width = waiting = filled = empty = 0
    for row in _cells(sheet):
        count = len(row) - row.count(None)
        if len(row) > width and row[width:].count(None) < len(row) - width:
            width = max(at for at, cell in enumerate(row, 1) if cell is not None)
        filled += count
        empty += max(len(row), (waiting + 1) * width if count else 0) - count
        if empty > max(_MOST_EMPTY_CELLS, 100 * filled):
            raise InputError(
                f"{path}: the sheet '{sheet.title}' spans over {_MOST_EMPTY_CELLS:,} empty cells, "
                "which is the limit; clear the cells outside its table, or save it as CSV"
            )
        if count:
            yield from repeat((None,) * width, waiting)
            yield row[:width] + (None,) * (width - len(row))
        waiting = 0 if count else waiting + 1


def _has_number(row: tuple[Any, ...]) -> bool:
    cells = (cell for cell in row if cell is not None)
    return any(isinstance(cell, int | float) or str(cell)[:1].isdigit() for cell in cells)


def _as_line(row: tuple[Any, ...]) -> str:
    return "\t".join(map(_as_cell, row))


def _as_cell(value: Any) -> str:
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    return "" if value is None else " ".join(str(value).split())


def open_recording(path: Path, request: SourceRequest) -> Source:
    return Workbook(path, request)
