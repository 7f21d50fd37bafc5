"""What a file of address events holds, where no graph says that events are wanted."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.format import MAGIC_PREFIX as NPY_MAGIC

from runtime.decoding import first_bytes, is_text
from runtime.errors import InputError, no_notices
from runtime.io.events.files import events_in
from runtime.io.events.tables import SIGNALS_TOO, event_columns, find_header
from runtime.io.npy_header import read_npy_header
from runtime.io.source import SourceRequest
from runtime.io.text.lines import head_lines

MOST_UNITS, MOST_RATE = 1 << 16, 1000.0
_PROBED = 8
_BESIDE_EVENTS = {"p", "polarity", "node"}


def _names(path: Path, request: SourceRequest) -> list[str]:
    if (start := first_bytes(path)).startswith(NPY_MAGIC):
        with path.open("rb") as file:
            return list(read_npy_header(file, str(path))[2].names or ())
    if not is_text(start, request.encoding):
        return []
    return find_header(head_lines(path, request.encoding))[2]


def _event_names(path: Path, request: SourceRequest) -> tuple[str, str] | None:
    """None unless the file's columns are named for a time and a unit, and for no signal."""
    if request.columns or not path.is_file():
        return None
    try:
        with no_notices():
            names = [name for name in _names(path, request) if name.lower() not in _BESIDE_EVENTS]
    except InputError:  # such as JSON on one long line; the file's own reader will judge it
        return None
    columns = event_columns(names)
    if len(names) != 2 or not columns or names[columns[1]].lower() in SIGNALS_TOO:
        return None
    return names[columns[0]], names[columns[1]]


def _counted(path: Path, request: SourceRequest) -> tuple[int, int, float, int]:
    """The events, the units, the last time, and the times' common step in microseconds."""
    events, units, last, grid = 0, 0, 0.0, 0
    for batch in events_in(path, request):
        events, units = events + len(batch.times), max(units, int(batch.units.max()) + 1)
        micros = np.rint(batch.times.clip(0, 1e9) * 1e6).astype(int)
        last, grid = float(batch.times[-1]), int(np.gcd.reduce(micros, initial=grid))
    return events, units, last, grid


def summarise_events(path: Path, request: SourceRequest) -> dict[str, Any] | None:
    if not (names := _event_names(path, request)):
        return None
    events, units, seconds, _ = _counted(path, replace(request, graph_rate=1.0))
    in_ticks = not request.rate and names[0].lower() in ("tick", "ticks")
    return {"events": events, "units": units, "seconds": None if in_ticks else seconds}


def for_events(paths: Sequence[Path], request: SourceRequest) -> SourceRequest:
    """With no graph: where the files hold events, a request for their units at a fitting rate."""
    probed = paths[:: len(paths) // _PROBED + 1]
    if request.channels or not any(_event_names(path, request) for path in probed):
        return request
    unticked = replace(request, graph_rate=0.0)
    counts = [_counted(path, unticked) for path in paths if _event_names(path, request)]
    events, widths, seconds, grids = zip(*counts, strict=True)
    if not 0 < (units := max(widths)) <= MOST_UNITS:
        cause = f"its units go up to {units - 1:,}; number them from 0" if units else "no events"
        raise InputError(f"{paths[0].parent}: {cause}")
    units += units % 2 * (units > 8)  # an array's units come in pairs, and its last may be silent
    # Ticks are the sensor's own steps, or else about a hundred for each of a unit's events.
    fine = 10.0 ** math.ceil(math.log10(100 * sum(events) / units / max(sum(seconds), 1e-3)))
    rate = min(1e6 / max(math.gcd(*grids), 1), max(fine, 10), MOST_RATE)
    return replace(request, graph_rate=rate, channels=units, kind="spikes")
