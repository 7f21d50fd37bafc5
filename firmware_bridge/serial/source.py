"""`--input serial:PORT`: frames, or lines as an Arduino prints them."""

import codecs
import time
from collections import Counter
from collections.abc import Iterator

import numpy as np

from firmware_bridge.serial.frames import FrameStream, Restart
from firmware_bridge.serial.port import Port, parse_address
from runtime.errors import InputError, notice
from runtime.io.clock.arrivals import RateMeter
from runtime.io.events.live import backlog, text_stream
from runtime.io.gate import Rate, admit_rate
from runtime.io.source import HEARTBEAT, Gap, Items, Samples, Source, SourceRequest, ticks_in

_LINE_PAUSE = 0.1  # seconds of silence after opening, which show that no line was under way
_PATIENCE = 8192  # bytes without a sample, before the user gets a hint


class SerialSource(Source):
    live = paced = True

    def __init__(self, path: str, baud: int, form: str, request: SourceRequest) -> None:
        self._port = Port(path, baud, self.counters)
        self.name = self._port.name
        self.rate = admit_rate(self.name, None, request).hertz
        self.rate_origin = ""
        self._baud, self._form, self._request = baud, form, request
        # Until the format is known, what is no frame is nobody's fault.
        counters = self.counters if form == "frames" else Counter[str]()
        self._frames = FrameStream(self.name, request, counters)
        self._text = text_stream(self.name, request, self.counters, board=True)
        self._meter = RateMeter()  # for frames; text has its own clock
        self._last_sample: float | None = None
        self._unread_bytes = 0
        self._hello: float | None = None
        self._begin_text()

    def _begin_text(self) -> None:
        # A pseudo-terminal keeps what was written before it was opened; a wire does not.
        self._text.mid_line = not self._port.is_pseudo_terminal
        self._characters = codecs.getincrementaldecoder(self._request.encoding or "utf-8")(
            "replace"
        )

    def blocks(self) -> Iterator[Samples | Gap]:
        nothing = np.empty((0, self._request.channels), np.float32)
        while True:
            was_connected, data = self.connected, self._read()
            items = self._decode(data)
            if was_connected and not self.connected and self._form != "frames":
                items += self._text.interrupt()
            if any(not isinstance(item, Gap) for item in items):
                self._last_sample = time.monotonic()
            self._hint_at_the_cause(len(data))
            yield from items or [nothing]
            yield from backlog(self._text)

    def _read(self) -> bytes:
        data = b""
        if self._port.connected:
            data = self._port.read(_LINE_PAUSE if self._text.mid_line else HEARTBEAT)
            if not data and not self._text.begun:
                self._text.mid_line = False
        else:
            time.sleep(min(self._port.back_off.remaining(), HEARTBEAT))
            if self._port.reconnect():
                self._begin_text()
                if self._form == "frames":
                    data = b"\0"  # ends the frame that was cut off
        self.connected = self._port.connected
        return data

    def _decode(self, data: bytes) -> Items:
        items = self._decode_frames(data) if data and self._form != "text" else []
        return items if self._form == "frames" else self._decode_text(data)

    def _decode_frames(self, data: bytes) -> Items:
        items: Items = []
        now = time.monotonic()
        for item in self._frames.feed(data):
            if isinstance(item, Restart):
                self.counters["restarts"] += 1
                self._meter.restart()
                silence = now - (self._last_sample or now)
                items.append(Gap(max(1, round(silence * self.rate) - 1)))
            else:
                # Events are counted in the board's ticks, which cannot be resampled.
                assumed = self.rate * (self._request.kind == "signal")
                self._take_rate(self._meter.add(ticks_in(item), now, assumed))
                items.append(item)
        if self._frames.recognised:
            if self._form == "auto":
                for name in ("skipped_lines", "bad_lines"):  # they were frames all along
                    self.counters.pop(name, None)
                self.counters.update(self._frames.decoder.counters)
                self._frames.decoder.counters, self._form = self.counters, "frames"
            self.format, self.unread, self.measured_rate = "frames", "", self._meter.rate
            if reading := self._frames.reading:
                self.names, self.units = reading.names, reading.units
            if (hello := self._frames.rate) and hello != self._hello:
                self._greet(hello)
        return items

    def _greet(self, hello: float) -> None:
        """A board that states another rate than the graph's has most likely the wrong firmware."""
        expected, self._hello = admit_rate(self.name, None, self._request).hertz, hello
        self._take_rate(Rate(hello, "the board's hello", tolerance=1e-6))  # it is a float32
        if expected not in (0, self.rate):
            raise InputError(
                f"{self.name}: the board samples at {hello:g} Hz and the graph at {expected:g} Hz; "
                f"give --rate {hello:g} to resample"
            )

    def _take_rate(self, rate: Rate | None) -> None:
        if rate:
            rate = admit_rate(self.name, rate, self._request)
            self.rate, self.rate_origin, self.rate_basis = rate.hertz, rate.origin, rate.basis

    def _decode_text(self, data: bytes) -> Items:
        text = self._text
        items = text.feed(self._characters.decode(data), time.monotonic())
        text.describe(self)
        if self.unread and text.is_garbled:
            self.unread += f"; that is not text: is the board set to {self._baud} baud? Add ?baud=N"
        return items

    def _hint_at_the_cause(self, count: int) -> None:
        if self._last_sample is None and self._unread_bytes < _PATIENCE:
            self._unread_bytes += count
            if self._unread_bytes >= _PATIENCE:
                cause = self.unread or f"is the board set to {self._baud} baud? Add ?baud=N if not"
                notice(f"{self.name}: {self._unread_bytes} bytes and no sample so far; {cause}")

    def close(self) -> None:
        self._port.close()


def open_serial(rest: str, request: SourceRequest) -> Source:
    return SerialSource(*parse_address(rest, ("auto", "text", "frames")), request)
