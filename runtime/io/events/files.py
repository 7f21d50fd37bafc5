"""Files of address events: which reader one gets."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.lib.format import MAGIC_PREFIX as NPY_MAGIC
from numpy.typing import NDArray

from runtime.decoding import first_bytes
from runtime.engine.outputs import Times
from runtime.errors import InputError
from runtime.io.events.arrays import array_events
from runtime.io.events.counts import EventBatch, checked
from runtime.io.events.spk_file import choose_node, spk_events
from runtime.io.events.tables import text_events
from runtime.io.source import SourceRequest
from runtime.io.spk.blocks import MAGIC
from runtime.io.spk.reader import read_header

_ANY_UNITS = 2**31


def read_events(
    path: Path | str,
    columns: tuple[str, ...] = (),
    rate: float | None = None,
    tick_rate: float = 0.0,
) -> Iterator[tuple[Times, NDArray[np.int64]]]:
    """Times in seconds and units, in order, in bounded batches.

    `columns` is a node's name, or the time and unit columns. `rate` is the time column's counts in
    a second, where it does not name its unit. `tick_rate` is the same for a column named `tick`.
    """
    for batch in events_in(Path(path), SourceRequest(tick_rate, columns=columns, rate=rate)):
        yield batch.times, batch.units


def events_in(path: Path, request: SourceRequest) -> Iterator[EventBatch]:
    """For a caller that has no graph, and takes any units."""
    batches = find_events(path, replace(request, channels=_ANY_UNITS, kind="spikes"))
    if batches is None:
        raise InputError(f"{path}: not a file of events; it needs a time and a unit column")
    return checked(batches)


def find_events(path: Path, request: SourceRequest) -> Iterator[EventBatch] | None:
    """None where the file has a row for each tick."""
    start = first_bytes(path)
    if start.startswith(MAGIC):
        header = read_header(path)
        if header.holds == "input":
            return None
        return spk_events(path, header, choose_node(path, header, "spikes", request.columns))
    if start.startswith(NPY_MAGIC):
        return array_events(path, request)
    return text_events(path, request)
