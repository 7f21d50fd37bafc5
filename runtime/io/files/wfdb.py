"""PhysioNet's WFDB records, read a block at a time in physical units."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.extras import import_extra
from runtime.io.column_choice import block_ticks, column_label
from runtime.io.files.mixed_rates import admit_record, side_by_side
from runtime.io.source import Samples, Source, SourceRequest
from runtime.io.units import factor


def wfdb_library(path: Path) -> ModuleType:
    return import_extra("wfdb", "wfdb", f"{path}: reading WFDB records")


def record_name(path: Path) -> str:
    """What the library calls a record. Absolute, so that it is never taken for an address."""
    return str(path.absolute().with_suffix(""))


@contextmanager
def wfdb_errors(path: Path, cause: str) -> Iterator[None]:
    """The library reports a damaged file with whatever exception it runs into."""
    try:
        yield
    except FileNotFoundError as error:
        missing = Path(error.filename).name if error.filename else "a file"
        raise InputError(f"{path}: needs {missing} beside it, which is missing") from None
    except Exception as error:
        raise InputError(f"{path}: {cause} ({error})") from None


class WfdbFile(Source):
    """The record that a `.hea` header describes. Samples marked as invalid read as NaN."""

    format = "WFDB"

    def __init__(self, path: Path, request: SourceRequest) -> None:
        self.name = str(path)
        self._path = path
        self._wfdb = wfdb_library(path)
        with wfdb_errors(path, "not a WFDB header, or a damaged one"):
            header = self._wfdb.rdheader(record_name(path), rd_segments=True)
        names = [name or "" for name in header.sig_name or ()]
        if not names or header.sig_len == 0:
            raise InputError(f"{path}: the header lists no samples")
        described = next(filter(None, getattr(header, "segments", None) or ()), header)
        units = described.units if len(described.units or ()) == len(names) else [""] * len(names)
        counts = [(described.samps_per_frame[c:] or [1])[0] or 1 for c in range(len(names))]
        rates = [float(header.fs) * count for count in counts]
        self._reading = admit_record(self.name, names, units, rates, request)
        self._reading.describe(self)
        self._per_frame = max(counts[column] for column in self.columns)
        self._conversions = list(self._in_other_units(header, names, units))
        self._frames: int | None = header.sig_len
        # Format 8 holds differences, which make sense only from the start.
        self._seekable = "8" not in (getattr(header, "fmt", None) or ())
        if self._frames and self._seekable:
            self._read(self._frames - 1, self._frames)  # a short file fails now, not mid-run

    def _in_other_units(
        self, header: Any, names: list[str], units: list[str]
    ) -> Iterator[tuple[int, int, int, float]]:
        """The first and end frame, channel and factor, where a segment has a unit of its own."""
        end = 0
        for segment, length in zip(
            getattr(header, "segments", ()), getattr(header, "seg_len", ()), strict=True
        ):
            first, end = end, end + length
            if not segment or not length:
                continue
            place = f"{self.name}: segment {segment.record_name}"
            if segment.fs != header.fs:
                raise InputError(f"{place} is at {segment.fs:g} Hz, the record at {header.fs:g} Hz")
            keys = range(len(names)) if header.layout == "fixed" else segment.sig_name
            own = dict(zip(keys, segment.units or (), strict=False))
            for channel, column in enumerate(self.columns):
                unit = own.get(column if header.layout == "fixed" else names[column], units[column])
                if (found := factor(unit, units[column])) is None:
                    raise InputError(
                        f"{place} has signal {column_label(names, column)} in {unit}, and the "
                        f"record has it in {units[column]}; read each segment by itself"
                    )
                if found != 1:
                    yield first, end, channel, found

    def blocks(self) -> Iterator[Samples]:
        step = block_ticks(len(self.names) * self._per_frame)
        if self._frames and self._seekable:
            for first in range(0, self._frames, step):
                yield self._read(first, min(first + step, self._frames))
        else:
            whole = self._read(0, None)
            yield from np.split(whole, range(step, len(whole), step))

    def _read(self, first: int, end: int | None) -> Samples:
        wanted = sorted(set(self.columns))
        with wfdb_errors(self._path, "its signal file is truncated, or does not fit the header"):
            record = self._wfdb.rdrecord(
                record_name(self._path), first, end, channels=wanted, smooth_frames=False
            )
        values = side_by_side([record.e_p_signal[wanted.index(c)] for c in self.columns])
        for begins, ends, channel, found in self._conversions:
            low, high = (max(frame - first, 0) * self._per_frame for frame in (begins, ends))
            values[low:high, channel] *= found
        return self._reading.samples(values)
