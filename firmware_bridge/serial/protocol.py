"""The framed protocol that boards speak in both directions. docs/formats.md states it."""

import struct
import zlib
from collections import Counter
from collections.abc import Iterator
from enum import IntEnum
from typing import Any, NamedTuple

import msgpack
from cobs import cobs

VERSION = 1
LONGEST_FRAME = 4096  # bytes between two zeros
MOST_DATA = 4000  # bytes of `bin` that fit in a frame of any type
SEQUENCES = 1 << 16
TICKS = 1 << 32
LONGEST_SPAN = 1 << 16  # ticks in one frame of events or spikes

_HEADER = struct.Struct("<BH")  # version, sequence number
_CRC_BYTES = 4
_MOST_FIELDS = 16


class Type(IntEnum):
    HELLO = 0  # rate, channels, and perhaps a graph id, the bytes that it buffers, and headings
    FLOAT32 = 1  # tick, channels, rows
    INT16 = 2  # tick, channels, rows, and perhaps the value of one count
    EVENTS = 3  # tick, span, pairs of offset and unit
    SPIKES = 4  # tick, output, pairs of offset and unit
    FRAME = 5  # tick, output, width, index of the first value, values[, reason, score]
    COMMAND = 6  # command, ticks
    REPLY = 7  # the next bytes of the answer to a request
    DONE = 8  # the request's sequence number, and 0 unless it was refused


class Command(IntEnum):
    RESET = 0
    FINISH = 1
    SKIP = 2
    HOLD = 3
    COUNTERS = 4
    USAGE = 5


class Message(NamedTuple):
    sequence: int
    type: Type
    fields: list[Any]


_FIELDS: dict[int, tuple[type, ...]] = {
    Type.HELLO: (float, int),
    Type.FLOAT32: (int, int, bytes),
    Type.INT16: (int, int, bytes),
    Type.EVENTS: (int, int, bytes),
    Type.SPIKES: (int, int, bytes),
    Type.FRAME: (int, int, int, int, bytes),
    Type.COMMAND: (int, int),
    Type.REPLY: (bytes,),
    Type.DONE: (int, int),
}


def encode_frame(sequence: int, kind: int, *fields: Any) -> bytes:
    """With a zero on both sides, so that junk before a frame cannot spoil it."""
    body = _HEADER.pack(VERSION, sequence % SEQUENCES) + msgpack.packb([int(kind), *fields])
    stuffed = cobs.encode(body + zlib.crc32(body).to_bytes(_CRC_BYTES, "little"))
    if len(stuffed) > LONGEST_FRAME:
        raise ValueError(f"a frame of {len(stuffed)} bytes is over the limit of {LONGEST_FRAME}")
    return b"\0" + stuffed + b"\0"


class FrameDecoder:
    """Bytes, cut anywhere, to messages. Whatever else comes is counted and skipped."""

    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.other_version: int | None = None  # seen in an intact frame
        self._pending = b""
        self._sequence: int | None = None

    def feed(self, data: bytes) -> Iterator[Message]:
        *frames, rest = (self._pending + data).split(b"\0")
        self._pending = rest[: LONGEST_FRAME + 1]  # enough to know that it is too long
        for frame in filter(None, frames):
            try:
                message = self._decode(frame)
            except (ValueError, cobs.DecodeError, msgpack.UnpackException):
                self.counters["bad_frames"] += 1
                continue
            if message:
                yield message

    def _decode(self, frame: bytes) -> Message | None:
        if len(frame) > LONGEST_FRAME:
            raise ValueError("too long")
        plain = cobs.decode(frame)
        body, crc = plain[:-_CRC_BYTES], int.from_bytes(plain[-_CRC_BYTES:], "little")
        if len(body) <= _HEADER.size or zlib.crc32(body) != crc:
            raise ValueError("damaged")
        version, sequence = _HEADER.unpack_from(body)
        if version != VERSION:
            self.other_version = version
            raise ValueError("another version")
        kind, *fields = _flat_array(body[_HEADER.size :])
        self._follow(sequence, kind)
        if kind not in _FIELDS:
            self.counters["unknown_frames"] += 1
            return None
        wanted = _FIELDS[kind]  # later fields are for later releases
        if len(fields) < len(wanted) or not all(map(_fits, fields, wanted)):
            raise ValueError("wrong fields")
        return Message(sequence, Type(kind), fields)

    def _follow(self, sequence: int, kind: int) -> None:
        if self._sequence is not None and (kind, sequence) != (Type.HELLO, 0):
            lost = (sequence - self._sequence - 1) % SEQUENCES
            if 0 < lost < SEQUENCES // 2:
                self.counters["lost_frames"] += lost
        self._sequence = sequence


def _fits(value: Any, kind: type) -> bool:
    """By exact type, since `true` is an int to Python. No field is negative, and a rate is real."""
    if kind is float:
        return type(value) in (int, float) and 0 <= value < 1e30
    if kind is int:
        return type(value) is int and value >= 0
    return type(value) is kind


def _flat_array(payload: bytes) -> list[Any]:
    items = msgpack.unpackb(payload, max_array_len=_MOST_FIELDS, max_map_len=0, max_ext_len=0)
    if not isinstance(items, list) or not items or type(items[0]) is not int:
        raise ValueError("no type number")
    if any(isinstance(item, list | dict) for item in items):
        raise ValueError("nested")
    return items
