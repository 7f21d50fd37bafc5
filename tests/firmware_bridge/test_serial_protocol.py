import struct
import zlib
from collections import Counter
from contextlib import suppress

import msgpack
import numpy as np
import pytest
from cobs import cobs
from hypothesis import given, settings
from hypothesis import strategies as st

from firmware_bridge.serial.frames import FrameStream
from firmware_bridge.serial.protocol import MOST_DATA, FrameDecoder, Type, encode_frame
from runtime.errors import InputError
from runtime.io.source import SourceRequest
from tests.conftest import ROOT

fuzz = settings(derandomize=True, deadline=None, database=None)
GOOD = encode_frame(7, Type.INT16, 5, 1, b"\1\0")


def sealed(payload, version=1):
    body = bytes([version, 6, 0]) + payload
    return cobs.encode(body + struct.pack("<I", zlib.crc32(body))) + b"\0"


def decode(data):
    counters = Counter()
    return [(m.type, *m.fields) for m in FrameDecoder(counters).feed(data)], counters


def test_the_version_1_sample():
    data = (ROOT / "tests/samples/serial_v1.bin").read_bytes()
    messages = [
        (0, 1000, 2, "demo"),
        (1, 0, 2, struct.pack("<2f", 0.5, -1)),
        (2, 1, 2, struct.pack("<2h", 512, -3)),
        (3, 2, 10, struct.pack("<2H", 4, 1)),
        (4, 6, 0, struct.pack("<2H", 0, 1)),
        (5, 12, 1, 2, 0, struct.pack("<2f", 0.25, 0.75)),
    ]
    assert decode(data) == (messages, {})
    assert b"".join(encode_frame(n, *message) for n, message in enumerate(messages)) == data


def test_no_flipped_bit_or_lost_byte_passes():
    for at in range(1, len(GOOD) - 1):
        for change in [b"", *(bytes([GOOD[at] ^ 1 << bit]) for bit in range(8))]:
            messages, counters = decode(GOOD[:at] + change + GOOD[at + 1 :] + GOOD)
            assert messages == decode(GOOD)[0] and counters["bad_frames"]


@pytest.mark.parametrize(
    "payload",
    [b"\x91" * 4000 + b"\1", b"\x92\1\x91\1", b"\xdd\xff\xff\xff\xff", b"\x91\1", b"\1" * 9000],
    ids=["deep", "nested", "huge array", "no fields", "oversize"],
)
def test_intact_frames_beyond_the_limits(payload):
    assert decode(sealed(payload) + GOOD) == (decode(GOOD)[0], {"bad_frames": 1})


def test_unknown_types_versions_and_the_largest_frame():
    assert decode(sealed(b"\x91\x63") + GOOD)[1] == {"unknown_frames": 1}
    assert decode(encode_frame(0, Type.FRAME, *[2**32 - 1] * 4, b"\1" * MOST_DATA))[0]
    with pytest.raises(InputError, match="version 2"):
        list(FrameStream("x", SourceRequest(1, 1), Counter()).feed(sealed(b"\x91\0", 2)))


@fuzz
@given(st.binary(), st.binary(), st.integers(1, 30))
def test_recovery_after_any_bytes(junk, payload, step):
    data, decoder = junk + b"\0" + sealed(payload) + GOOD, FrameDecoder(Counter())
    messages = [m for at in range(0, len(data), step) for m in decoder.feed(data[at : at + step])]
    assert messages[-1].fields == [5, 1, b"\1\0"]


@fuzz
@given(st.integers(0, 6), *[st.integers(-1, 4) | st.integers(-(2**63), 2**64 - 1)] * 2, st.binary())
def test_any_fields_give_rows_or_a_message(kind, first, second, data):
    stream = FrameStream("x", SourceRequest(1, 2, kind="spikes"), Counter())
    with suppress(InputError):
        for block in stream.feed(sealed(msgpack.packb([kind, first, second, data]))):
            assert block.dtype == np.float32 and block.shape[1] == 2
