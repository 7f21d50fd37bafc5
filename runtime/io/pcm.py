"""Raw samples in a file or a pipe, and the WAV header that may lead them."""

import io
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from runtime.errors import InputError
from runtime.io.addresses import whole_number
from runtime.io.gate import Found, Rate, admit
from runtime.io.source import Gap, Items, Samples, Source, SourceRequest
from runtime.io.wav_header import wav_layout

SAMPLE_BYTES = {"u8": 1, "s8": 1} | {
    f"{kind}{bits}{order}": bits // 8
    for order in ("le", "be")
    for kind, sizes in (("s", (16, 24, 32, 64)), ("f", (32, 64)))
    for bits in sizes
}

_LONGEST_HEADER = 1 << 20
_READ_BYTES = 1 << 18
_WAV_FORMATS = {  # by tag and bytes in a sample
    (1, 1): "u8",
    **{(1, size): f"s{8 * size}le" for size in (2, 3, 4, 8)},
    **{(3, size): f"f{8 * size}le" for size in (4, 8)},
}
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

    form: str
    channels: int
    rate: Rate | None = None
    start: int = 0  # of the samples
    size: int | None = None  # of the samples, in bytes

    @property
    def tick_bytes(self) -> int:
        return SAMPLE_BYTES[self.form] * self.channels


def read_wav_header(name: str, head: bytes) -> PcmLayout | None:
    """None until the whole header is in `head`."""
    if not (wav := wav_layout(io.BytesIO(head))):
        if len(head) > _LONGEST_HEADER:
            raise InputError(f"{name}: the WAV header is over the limit of {_LONGEST_HEADER} bytes")
        return None
    if not wav.tag:
        raise InputError(f"{name}: the WAV header states no format")
    form = _WAV_FORMATS.get((wav.tag, wav.sample_bytes))
    if not (form and wav.channels and wav.rate):
        raise InputError(f"{name}: this WAV is not plain PCM or float; give it as a file")
    size = wav.size if 0 < wav.size < _UNKNOWN_SIZE else None
    return PcmLayout(form, wav.channels, Rate(float(wav.rate)), wav.start, size)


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
    size = SAMPLE_BYTES[form]
    if form.endswith("be"):
        data = np.frombuffer(data, np.uint8).reshape(-1, size)[:, ::-1].tobytes()
    if form.startswith("f"):
        with np.errstate(over="ignore", invalid="ignore"):
            return np.frombuffer(data, f"<f{size}").astype(np.float32)
    if form == "u8":
        return (np.frombuffer(data, np.uint8) / 128 - 1).astype(np.float32)
    if size == 8:
        return (np.frombuffer(data, "<i8") / 2**63).astype(np.float32)
    widened = np.zeros((len(data) // size, 4), np.uint8)
    widened[:, 4 - size :] = np.frombuffer(data, np.uint8).reshape(-1, size)
    return (widened.view("<i4") / 2**31).astype(np.float32)


class PcmFile(Source):
    def __init__(self, path: Path, layout: PcmLayout, request: SourceRequest) -> None:
        self.name, self._path, self._layout = str(path), path, layout
        self.format = f"{'WAV' if layout.start else 'raw'}, {layout.form}"
        if path.stat().st_size - layout.start < layout.tick_bytes:
            raise InputError(f"{path}: holds no samples")
        admit(Found(self.name, [""] * layout.channels, rate=layout.rate), request).describe(self)

    def blocks(self) -> Iterator[Samples | Gap]:
        stream = PcmStream(self._layout, list(self.columns), self.counters)
        with self._path.open("rb") as file:
            file.seek(self._layout.start)
            while data := file.read(_READ_BYTES):
                yield from stream.feed(data)
        stream.finish()
