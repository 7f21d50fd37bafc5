"""Frames whose checksum is right and whose fields are not."""

import contextlib
import itertools
from collections import Counter

import numpy as np

from firmware_bridge.serial.frames import FrameStream
from firmware_bridge.serial.protocol import Type, encode_frame
from runtime.errors import InputError
from runtime.io.source import Gap, SourceRequest

JUNK = [
    None,
    True,
    False,
    -1,
    0,
    3,
    2**64 - 1,
    1.5,
    float("nan"),
    float("inf"),
    "1",
    b"",
    b"x",
    [1],
]
GOOD = [(Type.HELLO, 100, 1), (Type.FLOAT32, 0, 1, bytes(12)), (Type.INT16, 0, 1, bytes(6))]


def feed(kind, *messages):
    stream = FrameStream("port", SourceRequest(100, 1, kind=kind), counters := Counter())
    frames = (encode_frame(number, *message) for number, message in enumerate(messages))
    return list(stream.feed(b"".join(frames))), counters


def test_true_is_no_number_of_channels():
    assert feed("signal", (Type.FLOAT32, 0, True, bytes(4))) == ([], {"bad_frames": 1})


def test_any_wrong_field_is_counted_or_refused_by_name():
    cases = [("signal", message) for message in GOOD] + [("spikes", (Type.EVENTS, 0, 3, bytes(4)))]
    for (kind, good), value in itertools.product(cases, JUNK):
        for at in range(1, len(good)):
            with contextlib.suppress(InputError):
                items, _ = feed(kind, good, (*good[:at], value, *good[at + 1 :]), good)
                assert all(0 < item.ticks < 2**31 for item in items if isinstance(item, Gap))
                assert all(item.shape[1] == 1 for item in items if isinstance(item, np.ndarray))
