"""`--input serial:PORT`: frames, or lines as an Arduino prints them."""

import codecs
import time
from collections import Counter
from collections.abc import Iterator

import numpy as np

from firmware_bridge.serial_frames import FrameStream, Restart
from firmware_bridge.serial_port import Port, parse_address
from runtime.errors import notice
from runtime.io.source import HEARTBEAT, Gap, Samples, Source, SourceRequest
from runtime.io.text.stream import TextStream

_REBOOT_SILENCE = 1.0  # seconds without a sample, after which bad lines are a boot banner
_LINE_PAUSE = 0.1  # seconds of silence after opening, which show that no line was under way
_PATIENCE = 16_384  # bytes without a sample, before the user gets a hint


class SerialSource(Source):
    live = paced = True

    def __init__(self, path: str, baud: int, form: str, request: SourceRequest) -> None:
        self._port = Port(path, baud, self.counters)
        self.name = self._port.name
        self.rate = request.rate or request.graph_rate
        self._baud, self._form, self._request = baud, form, request
        # Until the format is known, what one reader cannot read is nobody's fault.
        self._frames = FrameStream(self.name, request, self._counters_for("frames"))
        self._last_sample: float | None = None
        self._replugged = False
        self._unread = 0
        self._begin_text()

    def _counters_for(self, form: str) -> Counter[str]:
        return self.counters if self._form == form else Counter()

    def _begin_text(self) -> None:
        self._text = TextStream(self.name, self._request, self._counters_for("text"), noisy=True)
        # A pseudo-terminal keeps what was written before it was opened; a wire does not.
        self._text.mid_line = not self._port.is_pseudo_terminal
        self._characters = codecs.getincrementaldecoder("utf-8")("replace")

    def blocks(self) -> Iterator[Samples | Gap]:
        nothing = np.empty((0, self._request.channels), np.float32)
        while True:
            item = None
            for item in self._decode(self._read()):
                yield from self._on_the_clock(item)
            if item is None:
                yield nothing

    def _read(self) -> bytes:
        data = b""
        if self._port.connected:
            data = self._port.read(_LINE_PAUSE if self._text.mid_line else HEARTBEAT)
            if not data and not self._text.begun:
                self._text.mid_line = False
        else:
            time.sleep(min(self._port.back_off.remaining(), HEARTBEAT))
            if self._port.reconnect():
                self._replugged = True
                self._text.abandon()
                self._begin_text()
                if self._form == "frames":
                    data = b"\0"  # ends the frame that was cut off
        self.connected = self._port.connected
        return data

    def _decode(self, data: bytes) -> Iterator[Samples | Gap | Restart]:
        if not data:
            return
        self._hint_at_the_cause(len(data))
        if self._form != "text":
            for item in self._frames.feed(data):
                self._settle_on_frames()
                yield item
            self._settle_on_frames()
        if self._form != "frames":
            yield from self._decode_text(data)

    def _settle_on_frames(self) -> None:
        if self._frames.recognised and self._form == "auto":
            self.counters.update(self._frames.decoder.counters)
            self._frames.decoder.counters, self._form = self.counters, "frames"

    def _decode_text(self, data: bytes) -> Iterator[Samples | Gap | Restart]:
        items = self._text.feed(self._characters.decode(data))
        if not items:
            return
        if self._text.counters is not self.counters:
            self.counters.update(self._text.counters)
            self._text.counters = self.counters
        after_junk = isinstance(items[0], Gap)
        paused = self._silence() > max(_REBOOT_SILENCE, 10 / self.rate)
        if self._last_sample is not None and (self._replugged or (after_junk and paused)):
            yield Restart()
            items = items[after_junk:]
        self._replugged = False
        yield from items

    def _on_the_clock(self, item: Samples | Gap | Restart) -> Iterator[Samples | Gap]:
        if isinstance(item, Restart):
            self.counters["restarts"] += 1
            yield Gap(max(1, round(self._silence() * self.rate) - 1))
            return
        if not isinstance(item, Gap):
            self._last_sample = time.monotonic()
        yield item

    def _silence(self) -> float:
        return 0.0 if self._last_sample is None else time.monotonic() - self._last_sample

    def _hint_at_the_cause(self, count: int) -> None:
        if self._last_sample is None:
            if self._unread < _PATIENCE <= self._unread + count and self._unread:
                notice(
                    f"{self.name}: {self._unread} bytes have come, and no sample; "
                    f"is the board set to {self._baud} baud? Add ?baud=N if not"
                )
            self._unread += count

    def close(self) -> None:
        self._port.close()


def open_serial(rest: str, request: SourceRequest) -> Source:
    return SerialSource(*parse_address(rest, ("auto", "text", "frames")), request)
