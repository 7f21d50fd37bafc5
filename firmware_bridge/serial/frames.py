"""A board's frames as blocks of samples, with an exact gap for whatever was lost."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from firmware_bridge.serial.protocol import (
    LONGEST_SPAN,
    TICKS,
    VERSION,
    FrameDecoder,
    Message,
    Type,
)
from runtime.errors import InputError
from runtime.io.column_choice import block_ticks
from runtime.io.gate import Found, Reading, admit_channels
from runtime.io.source import Gap, Samples, SourceRequest

_SAMPLE_TYPES = {Type.FLOAT32: "<f4", Type.INT16: "<i2"}


@dataclass(frozen=True)
class Restart:
    """The board began to count anew, so only the host's clock can tell how much is missing."""


class FrameStream:
    def __init__(self, name: str, request: SourceRequest, counters: Counter[str]) -> None:
        self.recognised = False  # an intact frame has come
        self.rate: float | None = None  # from the board's hello
        self.reading: Reading | None = None  # of the last samples
        self.decoder = FrameDecoder(counters)
        self._name, self._request = name, request
        self._next_tick: int | None = None
        self._greeted_anew = False
        self._previous: Message | None = None
        self._headings: tuple[str, ...] = ()
        self._readings: dict[tuple[str, ...], Reading] = {}

    def feed(self, data: bytes) -> Iterator[Samples | Gap | Restart]:
        for message in self.decoder.feed(data):
            self.recognised = True
            if message == self._previous:
                self.decoder.counters["repeated_frames"] += 1
            elif message.type == Type.HELLO:
                self._greet(message)
            elif message.type in _SAMPLE_TYPES:
                yield from self._samples(message)
            elif message.type == Type.EVENTS:
                yield from self._events(*message.fields[:3])
            else:
                self.decoder.counters["unknown_frames"] += 1  # results are not an input
            self._previous = message
        if self.decoder.other_version is not None and not self.recognised:
            raise InputError(
                f"{self._name}: the board speaks version {self.decoder.other_version} of the "
                f"protocol, and this release speaks version {VERSION}"
            )

    def _greet(self, hello: Message) -> None:
        self.rate, headings = hello.fields[0], hello.fields[4:5]
        self._headings = tuple(headings[0].split("\n")) if [*map(type, headings)] == [str] else ()
        self._greeted_anew |= hello.sequence == 0

    def _samples(self, message: Message) -> Iterator[Samples | Gap | Restart]:
        tick, channels, data = message.fields[:3]
        dtype = np.dtype(_SAMPLE_TYPES[message.type])
        if channels < 1 or not data or len(data) % (channels * dtype.itemsize):
            self.decoder.counters["bad_frames"] += 1
            return
        headings = self._headings if len(self._headings) == channels else ("",) * channels
        if headings not in self._readings:
            self._readings = {headings: admit_channels(Found(self._name, headings), self._request)}
        self.reading = self._readings[headings]
        rows = np.frombuffer(data, dtype).reshape(-1, channels).take(self.reading.columns, 1)
        scale = message.fields[3:4]
        yield from self._advance(tick, len(rows))
        yield self.reading.samples(rows * scale[0] if [*map(type, scale)] == [float] else rows)

    def _events(self, tick: int, span: int, data: bytes) -> Iterator[Samples | Gap | Restart]:
        width = self._request.channels
        if self._request.kind != "spikes":
            raise InputError(
                f"{self._name}: the board sends address events, but the graph's input is of the "
                f"kind '{self._request.kind}'; set input.kind to spikes"
            )
        offsets, units = np.frombuffer(data, "<u2", len(data) // 4 * 2).reshape(-1, 2).T.astype(int)
        if len(data) % 4 or not 0 < span <= LONGEST_SPAN or np.any(offsets >= span):
            self.decoder.counters["bad_frames"] += 1
            return
        known = units < width
        if strays := int(np.sum(~known)):
            self.decoder.counters["unknown_units"] += strays
        yield from self._advance(tick, span)
        for start in range(0, span, block_ticks(width)):
            rows = np.zeros((min(block_ticks(width), span - start), width), np.float32)
            inside = known & (offsets >= start) & (offsets < start + len(rows))
            np.add.at(rows, (offsets[inside] - start, units[inside]), 1)
            yield rows

    def _advance(self, tick: int, ticks: int) -> Iterable[Gap | Restart]:
        expected, self._next_tick = self._next_tick, tick + ticks
        anew, self._greeted_anew = self._greeted_anew, False
        lost = 0 if expected is None else (tick - expected) % TICKS
        if not lost:
            return ()
        return [Restart() if anew or lost >= TICKS // 2 else Gap(lost)]
