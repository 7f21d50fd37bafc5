"""A file that results are appended to, and that a checkpoint can return to."""

import contextlib
import os
import stat
import sys
import zlib
from pathlib import Path
from typing import BinaryIO, NamedTuple

from runtime.errors import InputError, SpikelineError

_TAIL = 256  # bytes by which a file is recognised


class Mark(NamedTuple):
    size: int
    tail: int  # the CRC of its last bytes


class OutputFile:
    def __init__(self, file: BinaryIO, name: str, size: int = 0, tail: bytes = b"") -> None:
        self.name = name
        self.size = size  # not 0 in a resumed file, which has its header already
        self._file = file
        self._tail = tail

    @staticmethod
    def create(path: Path) -> "OutputFile":
        return OutputFile(_open(path, "wb"), str(path))

    @staticmethod
    def standard() -> "OutputFile":
        return OutputFile(sys.stdout.buffer, "standard output")

    @staticmethod
    def resume(path: Path, mark: Mark, size: int) -> "OutputFile":
        """Check that it is the file that was marked, and keep its first `size` bytes."""
        file = _open(path, "r+b")

        def tail_at(end: int) -> bytes:
            file.seek(max(end - _TAIL, 0))
            return file.read(min(end, _TAIL))

        if path.stat().st_size < mark.size or zlib.crc32(tail_at(mark.size)) != mark.tail:
            file.close()
            raise InputError(
                f"{path}: it has been cut or rewritten since the checkpoint; "
                "move it away, and the run goes on in a new file"
            )
        tail = tail_at(size)
        file.truncate(size)
        return OutputFile(file, str(path), size, tail)

    def write(self, data: bytes) -> None:
        if not data:
            return
        try:
            self._file.write(data)
            self._file.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise SpikelineError(f"{self.name}: cannot write: {error.strerror}") from None
        self.size += len(data)
        self._tail = (self._tail + data[-_TAIL:])[-_TAIL:]

    def mark(self) -> Mark | None:
        """Put all that is written on the disk, and say where it ends. None for a pipe or device."""
        if self._file is sys.stdout.buffer or not stat.S_ISREG(
            os.fstat(self._file.fileno()).st_mode
        ):
            return None
        try:
            os.fsync(self._file.fileno())
        except OSError as error:
            raise SpikelineError(f"{self.name}: cannot write: {error.strerror}") from None
        return Mark(self.size, zlib.crc32(self._tail))

    def close(self) -> None:
        if self._file is not sys.stdout.buffer:
            with contextlib.suppress(OSError):  # `write` has reported it
                self._file.close()


def _open(path: Path, mode: str) -> BinaryIO:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return path.open(mode)  # type: ignore[return-value]
    except OSError as error:
        raise InputError(f"{path}: cannot write to it: {error.strerror}") from None
