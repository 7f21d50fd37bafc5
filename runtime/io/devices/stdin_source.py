"""`--input -` and `--input stdin:FORMAT`: text, raw samples or WAV through a pipe."""

import codecs
import re
import sys
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from runtime.decoding import encoding_of
from runtime.errors import InputError
from runtime.io.addresses import split_options
from runtime.io.devices.pipe import Pipe
from runtime.io.events.live import backlog, text_stream
from runtime.io.foreign import identify
from runtime.io.gate import Found, admit_channels, admit_rate
from runtime.io.pcm import SAMPLE_BYTES, PcmLayout, PcmStream, channel_count, piped_wav_layout
from runtime.io.source import HEARTBEAT, Gap, Items, Samples, Source, SourceRequest, timed_out
from runtime.io.text.stream import TextStream

_NAME = "standard input"
_WAV_MARKS = (b"RIFF", b"RF64")
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_DOCUMENT = re.compile(rb'\s*([\[{]\s*\n|\{.*"interval_ms".*"values")')
_MOST_TITLE = 1 << 20  # characters before the first row
_HEAD_BYTES = 1 << 19  # a file that is piped shows its rate in this much


class _PipedText:
    def __init__(self, head: bytes, request: SourceRequest, counters: Counter[str]) -> None:
        encoding = encoding_of(head, request.encoding)
        if not (encoding and head.rstrip(b"\0")):
            raise InputError(
                f"{_NAME}: expected text, but this is binary data. Name its format, as in "
                f"--input stdin:s16le (one of {', '.join(SAMPLE_BYTES)}); if it is from a serial "
                "port, check the baud rate; if it is text, name its --encoding"
            )
        if _DOCUMENT.match(head[:4096]):
            raise InputError(
                f"{_NAME}: a JSON document is not read from a pipe; give --input its path"
            )
        self._characters = codecs.getincrementaldecoder(encoding)("replace")
        self.text = text_stream(_NAME, request, counters)
        self._title = 0

    def feed(self, data: bytes) -> Items:
        if self.text.table is None and self.text.unread:
            if self._title > _MOST_TITLE:
                raise InputError(f"{_NAME}: no rows in {_MOST_TITLE} bytes; {self.text.unread}")
            self._title += len(data)
        return self.text.feed(self._characters.decode(data), time.monotonic())

    def finish(self) -> Items:
        return self.text.finish()


class StdinSource(Source):
    name = _NAME
    live = True

    def __init__(self, descriptor: int, form: str, channels: int, request: SourceRequest) -> None:
        self._pipe, self._form, self._request = Pipe(descriptor), form, request
        self._channels = channels
        self._head = b""
        self._stream: PcmStream | _PipedText | None = None
        self._rate = admit_rate(_NAME, None, request).hertz
        self._first: Items = []
        self._ended = self._found = False

    @property
    def _text(self) -> TextStream | None:
        return self._stream.text if isinstance(self._stream, _PipedText) else None

    @property
    def rate(self) -> float:
        """Unless --rate gives it, this waits for the first samples: their header may state it."""
        if self._request.rate:
            return self._request.rate
        began, timeout = time.monotonic(), self._request.timeout
        while not self._found and not self._ended:
            if timeout and time.monotonic() - began > timeout:
                raise timed_out(_NAME, "never started", timeout, self.unread)
            self._first = self._read()
        return self._rate

    @rate.setter
    def rate(self, hertz: float) -> None:
        self._rate = hertz

    def blocks(self) -> Iterator[Samples | Gap]:
        nothing = np.empty((0, self._request.channels), np.float32)
        yield from self._first
        yield from backlog(self._text)
        while not self._ended:
            yield from self._read() or [nothing]
            yield from backlog(self._text)
        if self._text:
            self._text.conclude()

    def _read(self) -> Items:
        try:
            data = self._pipe.read(HEARTBEAT, 0 if self._stream else _HEAD_BYTES)
        except OSError as error:
            raise InputError(f"{_NAME}: cannot be read ({error.strerror})") from None
        self._ended = data is None
        data = data or b""
        if self._stream is None and (self._head or data):
            self._head += data
            data = self._recognise()
        items = self._stream.feed(data) if self._stream else []
        if self._ended and self._stream:
            items += self._stream.finish()
        if self._text:
            self._text.describe(self)
        self._found |= bool(items)
        if self._ended and not self._found:
            raise InputError(f"{_NAME}: ended with no samples")
        return items

    def close(self) -> None:
        self._pipe.close()

    def _recognise(self) -> bytes:
        """Choose the reader if the first bytes allow it, and return the bytes that are for it."""
        head, form = self._head, self._form
        cut = (len(head) < len(m) and m.startswith(head) for m in _WAV_MARKS + _UTF16_MARKS)
        if any(cut) and not self._ended:
            return b""
        what, advice = identify(head[:512])
        if what and not advice:
            raise InputError(f"{_NAME}: {what} is not read from a pipe; give --input its path")
        if what and form == "text":
            raise InputError(f"{_NAME}: this is {what}; {advice}")
        if head.startswith(_WAV_MARKS) and b"WAVE".startswith(head[8:12]):
            if not (wav := piped_wav_layout(_NAME, head)):
                return b""
            self._begin_samples(wav, "WAV")
            return head[wav.start :]
        if form == "text":
            self._stream = _PipedText(head, self._request, self.counters)
        elif self._channels:
            self._begin_samples(PcmLayout(form, self._channels), f"raw {form}")
        else:
            raise InputError(f"{_NAME}: say how many channels, as in stdin:{form}?channels=1")
        return head

    def _begin_samples(self, layout: PcmLayout, what: str) -> None:
        reading = admit_channels(Found(_NAME, [""] * layout.channels), self._request)
        replace(reading, rate=admit_rate(_NAME, layout.rate, self._request)).describe(self)
        self.format, self._stream = what, PcmStream(layout, reading.columns, self.counters)


def open_stdin(rest: str, request: SourceRequest) -> Source:
    form, options = split_options("stdin", rest, {"channels": channel_count})
    form = form or "text"
    if form != "text" and form not in SAMPLE_BYTES:
        known = ", ".join(["text", *SAMPLE_BYTES])
        raise InputError(f"stdin:{form}: no such format; choose from {known}. WAV needs no name")
    try:
        descriptor = sys.stdin.fileno()
    except (AttributeError, OSError, ValueError):
        raise InputError(f"{_NAME}: it is closed") from None
    return StdinSource(descriptor, form, options.get("channels", request.channels), request)
