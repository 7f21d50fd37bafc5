"""Raw samples in a file or a pipe, and the WAV header that may lead them."""

import io
import struct
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from runtime.errors import InputError
from runtime.io.addresses import whole_number
from runtime.io.column_choice import block_ticks
from runtime.io.gate import Found, Rate, admit
from runtime.io.source import Gap, Items, Samples, Source, SourceRequest

SAMPLE_BYTES = {"u8": 1, "s8": 1} | {
    f"{kind}{bits}{order}": bits // 8
    for order in ("le", "be")
    for kind, sizes in (("s", (16, 24, 32, 64)), ("f", (32, 64)))
    for bits in sizes
}

_LONGEST_HEADER, _MOST_CHUNKS = 1 << 20, 1000
_WAV_FORMATS = {  # by tag and bytes in a sample
    (1, 1): "u8",
    **{(1, size): f"s{8 * size}le" for size in (2, 3, 4, 8)},
    **{(3, size): f"f{8 * size}le" for size in (4, 8)},
    (6, 1): "ALAW",
    (7, 1): "ULAW",
}
_EXTENSIBLE = 0xFFFE  # the tag is then further on
_UNKNOWN_SIZE = 0x7FFF0000  # a recorder that cannot seek states about 2 or 4 GB, or 0


channel_count = whole_number(1, 65535)


def sample_format(text: str) -> str:
    """The name of a format, which may also be given as SoX or ALSA spell it."""
    form = text.lower().replace("_", "")
    form = form if form in SAMPLE_BYTES else f"{form}le"
    if form not in SAMPLE_BYTES:
        raise ValueError(f"choose from {', '.join(SAMPLE_BYTES)}, not '{text}'")
    return form


class PcmLayout(NamedTuple):
    """As a WAV header states it, or as far as the user does."""

    form: str  # '' for a WAV whose samples are compressed, or whose format is damaged
    channels: int
    rate: Rate | None = None
    start: int = 0  # of the samples
    size: int | None = None  # of the samples, in bytes

    @property
    def tick_bytes(self) -> int:
        return SAMPLE_BYTES.get(self.form, 1) * self.channels


def wav_layout(file: BinaryIO) -> PcmLayout | None:
    """Walks a WAV's chunks. None if it is no WAV, or ends before its samples begin."""
    header = file.read(12)
    if header[:4] not in (b"RIFF", b"RF64") or header[8:] != b"WAVE":
        return None
    stated, long_size = b"", None
    for _ in range(_MOST_CHUNKS):
        if len(header := file.read(8)) < 8:
            break
        name, size = struct.unpack("<4sI", header)
        start = file.tell()
        if name == b"data":
            tag, channels, rate, tick, inner = struct.unpack("<HHI4xH10xH", stated.ljust(26, b"\0"))
            kind = inner if tag == _EXTENSIBLE else tag, tick // max(channels, 1)
            form = _WAV_FORMATS.get(kind, "") if channels and 0 < rate < 2**31 else ""
            size = size if long_size is None else long_size
            return PcmLayout(form, channels, Rate(float(rate)), start, size)
        if name == b"fmt ":
            stated = file.read(min(size, 26))
        elif name == b"ds64":
            long_size = int.from_bytes(file.read(16)[8:], "little")
        file.seek(start + size + size % 2)
    return None


def piped_wav_layout(name: str, head: bytes) -> PcmLayout | None:
    """None until the whole header is in `head`."""
    if not (wav := wav_layout(io.BytesIO(head))):
        if len(head) > _LONGEST_HEADER:
            raise InputError(f"{name}: the WAV header is over the limit of {_LONGEST_HEADER} bytes")
        return None
    if not wav.form:
        raise InputError(f"{name}: this WAV is not plain PCM or float; give it as a file")
    return wav if wav.size and wav.size < _UNKNOWN_SIZE else wav._replace(size=None)


class PcmStream:
    """Bytes in pieces of any length, as samples. Integers are scaled to ±1."""

    def __init__(self, layout: PcmLayout, columns: list[int], counters: Counter[str]) -> None:
        self._layout, self._columns, self._counters = layout, columns, counters
        self._left = layout.size
        self._pending = b""

    def feed(self, data: bytes) -> Items:
        if self._left is not None:  # tags may follow the samples
            data = data[: self._left]
            self._left -= len(data)
        data = self._pending + data
        whole = len(data) - len(data) % self._layout.tick_bytes
        self._pending = data[whole:]
        if not whole:
            return []
        values = _values(data[:whole], self._layout.form)
        return [values.reshape(-1, self._layout.channels).take(self._columns, 1)]

    def finish(self) -> Items:
        if self._pending:
            self._counters["leftover_bytes"] += len(self._pending)
        return []


def _values(data: bytes, form: str) -> Samples:
    if form in ("ALAW", "ULAW"):
        import soundfile

        raw = {"format": "RAW", "subtype": form, "samplerate": 1, "channels": 1}
        return soundfile.read(io.BytesIO(data), dtype="float32", **raw)[0]
    if form == "u8":
        return (np.frombuffer(data, np.uint8) / 128 - 1).astype(np.float32)
    size, order = SAMPLE_BYTES[form], ">" if form.endswith("be") else "<"
    if form.startswith("f"):
        with np.errstate(over="ignore", invalid="ignore"):
            return np.frombuffer(data, f"{order}f{size}").astype(np.float32)
    if size == 3:  # numpy has no such type, so a lowest byte is added
        triples = np.frombuffer(data, np.uint8).reshape(-1, 3)
        data, size = np.insert(triples, 3 if order == ">" else 0, 0, axis=1).tobytes(), 4
    return np.frombuffer(data, f"{order}i{size}").astype(np.float32) / 2.0 ** (8 * size - 1)


class PcmFile(Source):
    def __init__(self, path: Path, layout: PcmLayout, request: SourceRequest) -> None:
        self.name, self._path, self._layout = str(path), path, layout
        self.format = f"{'WAV' if layout.start else 'raw'}, {layout.form}"
        if path.stat().st_size - layout.start < layout.tick_bytes:
            raise InputError(f"{path}: holds no samples")
        admit(Found(self.name, [""] * layout.channels, rate=layout.rate), request).describe(self)

    def blocks(self) -> Iterator[Samples | Gap]:
        stream = PcmStream(self._layout, list(self.columns), self.counters)
        step = block_ticks(self._layout.channels) * self._layout.tick_bytes
        with self._path.open("rb") as file:
            file.seek(self._layout.start)
            while data := file.read(step):
                yield from stream.feed(data)
        stream.finish()
