"""EDF, EDF+ and BDF recordings, in physical units."""

import re
import warnings
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path
from typing import Any

from runtime.errors import InputError, notice
from runtime.extras import import_extra
from runtime.io.column_choice import column_label
from runtime.io.files.mixed_rates import admit_record, side_by_side
from runtime.io.source import Gap, Samples, Source, SourceRequest
from runtime.quantities import counted

_FIXED = 256  # bytes of the header's first part, and of each signal's part
_BEFORE_COUNTS = 216  # bytes for each signal before the numbers of samples in a record
_BATCH_BYTES = 1 << 20
_LARGEST_RECORD = 1 << 26
_ONSET = re.compile(rb"[+-]\d{1,12}(\.\d*)?(?=\x14)")


class EdfFile(Source):
    """The library would load a BDF file whole, so it is given a few records at a time."""

    def __init__(self, path: Path, request: SourceRequest) -> None:
        self.name = str(path)
        self._path = path
        self._edfio = import_extra("edfio", "edf", f"{path}: reading EDF and BDF")
        try:
            self._read_header()
        except ValueError:
            raise InputError(f"{path}: its EDF header is damaged or cut short") from None
        self.format = "BDF" if self._is_bdf else "EDF"
        self._count_records()
        with path.open("rb") as file:
            file.seek(len(self._header))
            edf = self._parse(file.read(self._record_bytes))
        signals = edf.signals
        names = [signal.label for signal in signals]
        if not names or not 1e-9 < edf.data_record_duration < 1e9:
            raise InputError(f"{path}: holds no signals, only annotations")
        units = [signal.physical_dimension for signal in signals]
        counts = [signal.samples_per_data_record for signal in signals]
        rates = [count / edf.data_record_duration for count in counts]
        self._reading = admit_record(self.name, names, units, rates, request)
        self._reading.describe(self)
        self._per_record = max(counts[column] for column in self.columns)
        self._own_rate = max(rates[column] for column in self.columns)
        for index in self.columns:
            self._check_range(signals[index], column_label(names, index))

    def _read_header(self) -> None:
        with self._path.open("rb") as file:
            fixed = file.read(_FIXED)
            count = int(fixed[252:])
            rest = file.read(max(count, 0) * _FIXED)
        self._header, self._is_bdf = fixed + rest, fixed.startswith(b"\xff")
        counts = [int(rest[count * _BEFORE_COUNTS + 8 * at :][:8]) for at in range(count)]
        starts = [0, *accumulate(samples * (2 + self._is_bdf) for samples in counts)]
        self._record_bytes, self._promised = starts[-1], int(fixed[236:244])
        if min(counts) < 1 or len(rest) < count * _FIXED or starts[-1] > _LARGEST_RECORD:
            raise ValueError
        if int(fixed[184:192]) != len(self._header):
            raise ValueError
        self._onset_at = None
        if fixed[195:197] == b"+D":
            labels = [rest[16 * at + 1 : 16 * at + 16].strip() for at in range(count)]
            self._onset_at = starts[labels.index(b"DF Annotations")]

    def _count_records(self) -> None:
        size = self._path.stat().st_size - len(self._header)
        self._records, rest = divmod(size, self._record_bytes)
        if not self._records:
            raise InputError(f"{self.name}: holds no whole record of samples")
        if rest or self._records != self._promised:
            notice(
                f"{self.name}: its header promises {counted(self._promised, 'records')}, but it "
                f"was cut short or not closed; reading the {counted(self._records, 'whole ones')} "
                "that it holds"
            )

    def _check_range(self, signal: Any, label: str) -> None:
        try:
            span = (signal.physical_max - signal.physical_min) / (
                signal.digital_max - signal.digital_min
            )
        except (ValueError, ZeroDivisionError):
            span = 0
        if not 0 < abs(span) < 1e30:
            raise InputError(f"{self.name}: the header gives signal {label} no valid range")

    def _parse(self, records: bytes) -> Any:
        read = self._edfio.read_bdf if self._is_bdf else self._edfio.read_edf
        try:
            with warnings.catch_warnings(action="ignore"):  # about the number of records
                edf = read(self._header + records, header_encoding="latin-1")
            float(edf.data_record_duration)
        except Exception as error:  # the library raises whatever it runs into
            raise InputError(f"{self.name}: its EDF header is damaged ({error})") from None
        return edf

    def blocks(self) -> Iterator[Samples | Gap]:
        step = max(1, _BATCH_BYTES // self._record_bytes)
        origin, tick = None, 0
        with self._path.open("rb") as file:
            file.seek(len(self._header))
            for first in range(0, self._records, step):
                data = file.read(min(step, self._records - first) * self._record_bytes)
                samples = self._samples(data)
                if self._onset_at is None:
                    yield samples
                    continue
                for at, record in enumerate(
                    samples.reshape(-1, self._per_record, samples.shape[1])
                ):
                    place = f"{self.name}, record {first + at + 1}"
                    onset = _ONSET.match(data, at * self._record_bytes + self._onset_at)
                    if not onset:
                        raise InputError(f"{place}: its start time is missing")
                    origin = float(onset[0]) if origin is None else origin
                    missing = round((float(onset[0]) - origin) * self._own_rate) - tick
                    if missing < -1:
                        raise InputError(f"{place}: time runs backwards")
                    if missing > 0:
                        yield Gap(missing)
                    yield record
                    tick += max(missing, 0) + self._per_record

    def _samples(self, records: bytes) -> Samples:
        signals = self._parse(records).signals
        return self._reading.samples(side_by_side([signals[at].data for at in self.columns]))
