"""NumPy `.npy` recordings, read a block at a time and never unpickled."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from runtime.decoding import unreadable
from runtime.errors import InputError, notice
from runtime.io.column_choice import block_ticks
from runtime.io.gate import Found, admit
from runtime.io.npy_header import read_npy_header
from runtime.io.source import Samples, Source, SourceRequest
from runtime.quantities import counted

_MOST_CHANNELS = 1 << 20


class NpyFile(Source):
    """An array of real numbers, `[ticks]` or `[ticks, channels]`. Integers keep their values."""

    def __init__(self, path: Path, request: SourceRequest) -> None:
        self.name = str(path)
        self._path = path
        self._file = path.open("rb")
        try:
            self._read_header()
            self._check_length(path.stat().st_size)
            self.format = f".npy, {self._dtype}"
            found = Found(self.name, [""] * self._width, doubt=self._orientation_doubt())
            self._reading = admit(found, request)
            self._reading.describe(self)
        except BaseException:
            self.close()
            raise

    def _read_header(self) -> None:
        shape, self._by_column, self._dtype = read_npy_header(self._file, self.name)
        if self._dtype.kind not in "fiub":
            raise InputError(
                f"{self.name}: holds {self._dtype} values; save a plain array of real numbers"
            )
        if len(shape) not in (1, 2):
            raise InputError(f"{self.name}: shape {shape}; expected [ticks] or [ticks, channels]")
        if min(shape) < 0 or 0 in shape[1:]:
            raise InputError(f"{self.name}: holds no samples (shape {shape})")
        self._ticks, self._width = (*shape, 1)[:2]
        self._start = self._file.tell()

    def _check_length(self, file_bytes: int) -> None:
        """A logger writes the header first, so it may stop before or after the stated length."""
        row_bytes = self._width * self._dtype.itemsize
        present, rest = divmod(file_bytes - self._start, row_bytes)
        if present >= self._ticks:
            self._file.seek(self._start + self._ticks * row_bytes)
            if self._file.read(len(npy_format.MAGIC_PREFIX)) == npy_format.MAGIC_PREFIX:
                raise InputError(
                    f"{self.name}: holds several arrays, one after another; "
                    "save them as one, or by name in a .npz file"
                )
        if self._width > _MOST_CHANNELS and present:
            raise InputError(
                f"{self.name}: shape ({self._ticks}, {self._width}) is over the limit of "
                f"{_MOST_CHANNELS:,} channels; if it is [channels, ticks], save its transpose"
            )
        if not present:
            raise InputError(f"{self.name}: holds no samples")
        if present == self._ticks:
            return
        wrong = (
            f"{self.name}: its header promises {counted(self._ticks, 'samples')}, "
            f"but there are bytes for {present:,} (truncated, or never closed)"
        )
        if (self._by_column and self._width > 1) or (rest and present > self._ticks > 0):
            raise InputError(f"{wrong}, which do not make whole rows")
        notice(f"{wrong}; reading the samples that are there")
        self._ticks = present

    def _orientation_doubt(self) -> str:
        if self._ticks >= self._width or (self._ticks > 16 and self._width <= 256):
            return ""
        return (
            f"shape ({self._ticks}, {self._width}) looks like [channels, ticks]; "
            "save its transpose, or choose with --columns"
        )

    def blocks(self) -> Iterator[Samples]:
        step = block_ticks(len(self.columns) if self._by_column else self._width)
        for first in range(0, self._ticks, step):
            count = min(step, self._ticks - first)
            if self._by_column:
                columns = [self._values(c * self._ticks + first, count) for c in self.columns]
                block = np.stack(columns, axis=1)
            else:
                rows = self._values(first * self._width, count * self._width)
                block = rows.reshape(count, self._width)[:, self._reading.columns]
            yield self._reading.samples(block)

    def _values(self, first: int, count: int) -> np.ndarray:
        try:
            self._file.seek(self._start + first * self._dtype.itemsize)
            data = self._file.read(count * self._dtype.itemsize)
        except OSError as error:
            raise unreadable(self._path, error) from None
        if len(data) < count * self._dtype.itemsize:
            raise InputError(f"{self.name}: the file shrank while it was being read")
        return np.frombuffer(data, self._dtype)

    def close(self) -> None:
        self._file.close()
