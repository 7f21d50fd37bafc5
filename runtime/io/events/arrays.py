"""Address events in `.npy` files: `[n, 2]`, or a structured array."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from runtime.engine.events import exact_times
from runtime.errors import InputError
from runtime.io.column_choice import find_columns
from runtime.io.events.counts import EventBatch, clock_of, holds_events
from runtime.io.events.tables import event_columns, stated_clock
from runtime.io.npy_header import read_npy_header
from runtime.io.source import SourceRequest
from runtime.quantities import counted

_STEP = 1 << 16


def array_events(path: Path, request: SourceRequest) -> Iterator[EventBatch] | None:
    """None where the array is one of counts."""
    with path.open("rb") as file:
        shape, by_column, dtype = read_npy_header(file, str(path))
        start = file.tell()
    is_pairs = dtype.kind in "fiu" and len(shape) == 2 and shape[1] == 2
    if not is_pairs and not (dtype.names and len(shape) == 1 and not dtype.hasobject):
        return None
    count = shape[0]
    if not 0 <= count * dtype.itemsize * (1 + is_pairs) <= path.stat().st_size - start:
        raise InputError(f"{path}: truncated: its header promises {counted(count, 'rows')}")
    keys, stated = ((0, 1), None) if is_pairs else _fields(path, dtype, request)
    if is_pairs and len(request.columns) == 2 != request.channels:
        keys = tuple(find_columns(str(path), ["", ""], request.columns))

    def read(first: int) -> list[NDArray[Any]]:
        # Mapped anew each time, so that the pages of a long file do not stay resident.
        array = np.memmap(path, dtype, "r", start, shape, "F" if by_column else "C")
        part = array[first : first + _STEP]
        return [np.array(part[:, key] if is_pairs else part[key]) for key in keys]

    if not count:
        return iter(())
    head = read(0)
    if is_pairs and not holds_events(path, np.stack(head, axis=1), request):
        return None
    clock = clock_of(path, exact_times(head[0]), stated, request.rate)

    def batches() -> Iterator[EventBatch]:
        for first in range(0, count, _STEP):
            times, units = read(first)
            numbers = range(first + 1, first + 1 + len(times))
            yield EventBatch(
                exact_times(times) / clock, units.astype(float), f"{path}, row", numbers
            )

    return batches()


def _fields(path: Path, dtype: np.dtype, request: SourceRequest) -> tuple[Any, float | None]:
    names = list(dtype.names or ())
    columns: Any = event_columns(names)
    if request.columns:
        columns = find_columns(str(path), names, request.columns)
    if len(columns or ()) != 2 or any(dtype[names[column]].kind not in "fiu" for column in columns):
        raise InputError(
            f"{path}: its fields are {', '.join(names)}, but events need one number for the time "
            "and one for the unit; choose them with --columns TIME,UNIT"
        )
    return [names[column] for column in columns], stated_clock(names[columns[0]], request)
