"""`--input -` and `--input stdin:FORMAT`: text, raw samples or WAV through a pipe."""

import codecs
import os
import re
import select
import sys
import time
from collections import Counter
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from runtime.errors import InputError
from runtime.io.addresses import split_options
from runtime.io.column_choice import choose_channels
from runtime.io.devices.pcm_stream import SAMPLE_BYTES, PcmStream, read_wav_header
from runtime.io.source import HEARTBEAT, Gap, Samples, Source, SourceRequest, timed_out
from runtime.io.text.stream import Items, TextStream
from runtime.io.text.stream_clock import StreamClock

_NAME = "standard input"
_READ_BYTES = 1 << 16
_WAV_MARKS = (b"RIFF", b"RF64")
_FILE_MARKS = {b"\x93NUMPY": ".npy", b"fLaC": "FLAC", b"OggS": "Ogg"}
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_MOST_TITLE = 1 << 20  # characters before the first row


class _PipedText:
    def __init__(self, head: bytes, request: SourceRequest, counters: Counter[str]) -> None:
        encoding = "utf-16" if head.startswith(_UTF16_MARKS) else "utf-8-sig"
        self._characters = codecs.getincrementaldecoder(encoding)("replace")
        self._text = TextStream(_NAME, request, counters)
        self.clock = StreamClock(_NAME, self._text, request)
        if not request.rate:
            self._text.place = self.clock.place
        self._title = 0

    def feed(self, data: bytes) -> Items:
        text = self._characters.decode(data)
        if self._text.format is None:
            if _CONTROL.search(text[:1024].rstrip("\0") or text) or text.count("\ufffd") > 64:
                raise InputError(
                    f"{_NAME}: expected text, but this is binary data; name its format, as in "
                    f"--input stdin:s16le (one of {', '.join(SAMPLE_BYTES)})"
                )
            if self._title > _MOST_TITLE:
                raise InputError(f"{_NAME}: no row of numbers in {_MOST_TITLE} characters")
            self._title += len(text)
        return self._text.feed(text)

    def finish(self) -> Items:
        return self._text.finish()


class StdinSource(Source):
    name = _NAME
    live = True

    def __init__(self, descriptor: int, form: str, channels: int, request: SourceRequest) -> None:
        self._descriptor, self._form, self._request = descriptor, form, request
        self._channels = channels
        self._head = b""
        self._stream: PcmStream | _PipedText | None = None
        self._wav_rate: float | None = None
        self._first: Items = []
        self._ended = self._found = False

    @cached_property
    def rate(self) -> float:  # type: ignore[override]
        """Unless --rate gives it, this waits for the first samples: their header may state it."""
        if self._request.rate:
            return self._request.rate
        began, timeout = time.monotonic(), self._request.timeout
        while not self._first and not self._ended:
            if timeout and time.monotonic() - began > timeout:
                raise timed_out(_NAME, "never started", timeout)
            self._first = self._read()
        if isinstance(self._stream, _PipedText):
            return self._stream.clock.rate
        return self._wav_rate or self._request.graph_rate

    def blocks(self) -> Iterator[Samples | Gap]:
        nothing = np.empty((0, self._request.channels), np.float32)
        yield from self._first
        while not self._ended:
            yield from self._read() or [nothing]

    def _read(self) -> Items:
        try:
            if not select.select([self._descriptor], [], [], HEARTBEAT)[0]:
                return []
            data = os.read(self._descriptor, _READ_BYTES)
        except BlockingIOError:
            return []
        except OSError as error:
            raise InputError(f"{_NAME}: cannot be read ({error.strerror})") from None
        self._ended = not data
        if self._stream is None:
            self._head += data
            data = self._recognise()
        items = self._stream.feed(data) if self._stream else []
        if self._ended and self._stream:
            items += self._stream.finish()
        self._found |= bool(items)
        if self._ended and not self._found:
            raise InputError(f"{_NAME}: ended with no samples")
        return items

    def _recognise(self) -> bytes:
        """Choose the reader if the first bytes allow it, and return the bytes that are for it."""
        head, form, channels, size = self._head, self._form, self._channels, None
        cut = (len(head) < len(m) and m.startswith(head) for m in _WAV_MARKS + _UTF16_MARKS)
        if any(cut) and not self._ended:
            return b""
        for mark, what in _FILE_MARKS.items():
            if head.startswith(mark):
                raise InputError(f"{_NAME}: {what} is not read from a pipe; give --input its path")
        if head.startswith(_WAV_MARKS) and b"WAVE".startswith(head[8:12]):
            if not (header := read_wav_header(_NAME, head)):
                return b""
            form, channels, self._wav_rate, start, size = header
            head = head[start:]
        if form == "text":
            self._stream = _PipedText(head, self._request, self.counters)
        else:
            chosen = choose_channels(_NAME, channels, self._request)
            self._stream = PcmStream(form, channels, chosen, size, self.counters)
        return head


def _channel_count(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) < 1 << 16:
        raise ValueError(f"expected a whole number from 1 to 65535, not '{text}'")
    return int(text)


def open_stdin(rest: str, request: SourceRequest) -> Source:
    form, options = split_options("stdin", rest, {"channels": _channel_count})
    form = form or "text"
    if form != "text" and form not in SAMPLE_BYTES:
        known = ", ".join(["text", *SAMPLE_BYTES])
        raise InputError(f"stdin:{form}: no such format; choose from {known}. WAV needs no name")
    try:
        descriptor = sys.stdin.fileno()
    except (AttributeError, OSError, ValueError):
        raise InputError(f"{_NAME}: it is closed") from None
    return StdinSource(descriptor, form, options.get("channels", request.channels), request)
