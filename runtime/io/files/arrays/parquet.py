"""Parquet tables, read a batch at a time."""

from collections.abc import Generator
from pathlib import Path
from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.extras import import_extra
from runtime.io.column_choice import block_ticks
from runtime.io.files.arrays.variables import head_cells, library_errors
from runtime.io.source import Source, SourceRequest
from runtime.io.text.layout import HEAD_ROWS, Layout
from runtime.io.text.table import Rows, TableFile
from runtime.io.text.time_names import hints_at_time
from runtime.quantities import SECONDS


class ParquetFile(TableFile):
    format = "Parquet"

    def __init__(self, path: Path, request: SourceRequest) -> None:
        self._path = path
        self._arrow = import_extra("pyarrow", "parquet", f"{path}: reading Parquet")
        self._parquet = import_extra("pyarrow.parquet", "parquet", f"{path}: reading Parquet")
        with library_errors(path, "Parquet"), path.open("rb") as file:
            head = next(self._parquet.ParquetFile(file).iter_batches(HEAD_ROWS), None)
            if head is None or not head.num_rows or not head.num_columns:
                raise InputError(f"{path}: holds no samples")
            self._fields = head.schema.names
            cells = [self._cells(column) for column in head.columns]
        timed = [self._arrow.types.is_temporal(column.type) for column in head.columns]
        names = list(map(_heading, self._fields, timed))
        rows = [list(row) for row in zip(*cells, strict=True)]
        super().__init__(str(path), Layout(names, ["s" * x for x in timed], rows), request)

    def _numbers(self, column: Any) -> np.ndarray | None:
        """Times are in seconds."""
        types, kind = self._arrow.types, column.type
        if types.is_date(kind):
            return self._numbers(column.cast(self._arrow.timestamp("ms")))
        if types.is_temporal(kind):
            counts = self._numbers(column.cast(f"int{kind.bit_width}"))
            return None if counts is None else counts / round(1 / SECONDS[kind.unit])
        numeric = types.is_integer, types.is_floating, types.is_boolean, types.is_decimal
        if any(test(kind) for test in numeric):
            return column.cast("float64", safe=False).to_numpy(zero_copy_only=False)
        return None

    def _cells(self, column: Any) -> list[str]:
        if (numbers := self._numbers(column)) is not None:
            return head_cells(numbers)
        return ["" if cell is None else str(cell) for cell in column.to_pylist()]

    def _column(self, batch: Any, index: int) -> np.ndarray:
        column = batch.column(self._fields[index])
        numbers = self._numbers(column)
        return self._numbers_in(index, self._cells(column)) if numbers is None else numbers

    def rows(self, *, quiet: bool) -> Generator[Rows, None, None]:
        columns, row = self.table.columns, 1
        fields = sorted({self._fields[index] for index in columns})
        with library_errors(self._path, "Parquet"), self._path.open("rb") as file:
            table = self._parquet.ParquetFile(file)
            for batch in table.iter_batches(block_ticks(len(fields)), columns=fields):
                values = np.stack([self._column(batch, index) for index in columns], axis=1)
                yield Rows(values, range(row, row + len(values)))
                row += len(values)


def _heading(field: str, is_time: bool) -> str:
    if is_time and not hints_at_time(field):
        return "time"
    return "" if field.startswith("__index") else field  # as pandas names a nameless index


def open_recording(path: Path, request: SourceRequest) -> Source:
    return ParquetFile(path, request)
