"""Walks a WAV's chunks as far as its samples, in a file or in the first bytes of a stream."""

import struct
from typing import BinaryIO, NamedTuple

_EXTENSIBLE = 0xFFFE
_MOST_CHUNKS = 1000


class WavLayout(NamedTuple):
    tag: int  # 1 for integers, 3 for floats; 0 where no format is stated
    sample_bytes: int
    channels: int
    rate: int
    start: int  # of the samples
    size: int  # of the samples, in bytes, as the header states it


def wav_layout(file: BinaryIO) -> WavLayout | None:
    """None if it is no WAV, or ends before its samples begin."""
    header = file.read(12)
    if header[:4] not in (b"RIFF", b"RF64") or header[8:] != b"WAVE":
        return None
    form, long_size = b"", None
    for _ in range(_MOST_CHUNKS):
        if len(header := file.read(8)) < 8:
            break
        name, size = struct.unpack("<4sI", header)
        start = file.tell()
        if name == b"data":
            tag, channels, rate, frame, inner = struct.unpack("<HHI4xH10xH", form.ljust(26, b"\0"))
            tag = inner if tag == _EXTENSIBLE else tag
            size = size if long_size is None else long_size
            return WavLayout(tag, frame // max(channels, 1), channels, rate, start, size)
        if name == b"fmt ":
            form = file.read(min(size, 26))
        elif name == b"ds64":
            long_size = int.from_bytes(file.read(16)[8:], "little")
        file.seek(start + size + size % 2)
    return None
