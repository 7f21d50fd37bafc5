"""The serial source and sink on real pseudo-terminals."""

import json
import os
import select
import threading
import time
import tty
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from firmware_bridge.serial import sink as serial_sink
from firmware_bridge.serial.protocol import FrameDecoder, Type, encode_frame
from runtime.engine.outputs import Frames, Spikes
from runtime.errors import InputError
from runtime.io.opening import open_source
from runtime.io.sink import SinkRequest
from runtime.io.source import HEARTBEAT, Gap, SourceRequest
from runtime.streams import Stream

BOOT = b"\xff\0\xfe\x80\r\nets Jun  8 2016\r\nRate: 1000\r\n"


class Board:
    def __init__(self, link):
        self.link = link
        self.plug()

    def plug(self):
        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        self.link.symlink_to(os.ttyname(self.slave))

    def unplug(self):
        self.link.unlink()
        os.close(self.master)
        os.close(self.slave)

    def write(self, data):
        os.write(self.master, data)

    def read(self):
        data = b""
        while select.select([self.master], [], [], 0.1)[0]:
            data += os.read(self.master, 1 << 16)
        return data

    def source(self, options="", channels=1, **request):
        return open_source(f"serial:{self.link}{options}", SourceRequest(1000, channels, **request))


@pytest.fixture
def board(tmp_path):
    board = Board(tmp_path / "port")
    yield board
    board.unplug()


def take(source, count):
    """Gaps and values, in order, until `count` values have come."""
    items, deadline = [], time.monotonic() + 20
    for block in source.blocks():
        items += [block] if isinstance(block, Gap) else block.ravel().tolist()
        count -= 0 if isinstance(block, Gap) else block.size
        assert time.monotonic() < deadline, items
        if count <= 0:
            return items


def idle(source, seconds):
    end, wake_ups, blocks = time.monotonic() + seconds, 0, source.blocks()
    while time.monotonic() < end:
        assert not len(next(blocks))
        wake_ups += 1
    return wake_ups


def frame(sequence, tick, *values):
    return encode_frame(sequence, Type.INT16, tick, 1, np.array(values, "<i2").tobytes())


def test_faults_in_frames_give_exact_gaps(board):
    frames = [frame(65533 + n, (2 * n - 5) % 2**32, n, -n) for n in range(8)]  # both wrap
    frames[0] = frames[0][6:]
    frames[2] = frames[2][:9] + bytes([frames[2][9] ^ 16]) + frames[2][10:]
    frames[4] = frames[4][:5] + frames[4][6:]
    frames[5] = b""
    board.write(BOOT + b"".join(frames) + frames[7] + frame(5, 10**9 + 11, 9))  # before it opens
    with board.source() as source:
        assert take(source, 9) == [1, -1, Gap(2), 3, -3, Gap(4), 6, -6, 7, -7, Gap(10**9), 9]
        assert source.counters == {"bad_frames": 4, "lost_frames": 3, "repeated_frames": 1}


def test_a_framed_board_reboots_late_in_its_count(board):
    with board.source() as source:
        board.write(frame(9, 3 * 10**9, 1) + BOOT + encode_frame(0, 0, 1000, 1) + frame(1, 0, 2))
        first, gap, second = take(source, 2)
        assert (first, second, source.counters["restarts"]) == (1, 2, 1) and gap.ticks < 20_000


def test_events_become_counts(board):
    pairs = np.array([0, 1, 0, 1, 1, 0, 1, 7], "<u2").tobytes()
    board.write(encode_frame(0, Type.EVENTS, 0, 2, pairs) + encode_frame(2, Type.EVENTS, 5, 1, b""))
    with board.source(channels=2, kind="spikes") as source:
        assert take(source, 6) == [0, 2, 1, 0, Gap(3), 0, 0]
        assert source.counters["unknown_units"] == 1


def test_a_text_board_reboots_at_opening_and_midway(board):
    with board.source(channels=2) as source:
        assert idle(source, 2) <= 2 / HEARTBEAT + 1
        board.write(BOOT + b"7\r\n1,2\r\n3,4\r\n5,\xb6\r\n7,8\r\n9,")
        assert take(source, 6) == [1, 2, 3, 4, Gap(1), 7, 8]
        assert source.counters == {"skipped_lines": 4, "bad_lines": 1}
        idle(source, 1.1)
        board.write(BOOT + b"1,2\r\n")
        gap, *values = take(source, 2)
        assert gap.ticks > 1000 and values == [1, 2]


@pytest.mark.parametrize("framed", [False, True])
def test_unplug_and_replug(board, caplog, framed):
    with board.source() as source:
        board.write(frame(0, 0, 1, 2) + frame(1, 2, 3)[:6] if framed else b"1\n2\n3")
        assert take(source, 2) == [1, 2]
        board.unplug()
        assert idle(source, 0.4) < 12 and not source.connected
        board.plug()
        board.write(frame(9, 50, 4, 5) if framed else b"4\n5\n")
        gap, *values = take(source, 2)
        assert values == [4, 5] and (gap.ticks == 48 if framed else gap.ticks >= 399)
        assert source.connected and source.counters["reconnections"] == 1
        assert len(caplog.records) == 2


def test_5000_lines_a_second_cut_at_random_bytes(board):
    data = b"".join(b"%d\r\n" % n for n in range(5000))
    cuts = [0, *sorted(np.random.default_rng(0).integers(0, len(data), 999)), len(data)]

    def send():
        for start, end in pairwise(cuts):
            board.write(data[start:end])
            time.sleep(0.001)

    sender = threading.Thread(target=send, daemon=True)
    sender.start()
    with board.source() as source:
        assert take(source, 5000) == list(range(5000)) and not source.counters
    sender.join()


def test_one_read_clears_a_backlog(board):
    with board.source() as source:
        board.write(b"512\r\n" * 500)
        time.sleep(0.2)
        assert len(next(source.blocks())) == 500


def test_messages(board):
    for options, cause in [("x", "no such port"), ("?baud=x", "115200"), ("?format=x", "frames")]:
        with pytest.raises(InputError, match=cause):
            board.source(options)
    board.write(encode_frame(0, Type.HELLO, 500, 1))
    with board.source() as source, pytest.raises(InputError, match="--rate 500"):
        take(source, 1)


STREAMS = {"f": Stream("frames", 1500, 1000), "s": Stream("spikes", 4, 1000)}


def spikes(*ticks):
    units = np.full(len(ticks), 3, np.int32)
    return {"s": Spikes(STREAMS["s"], 0, np.array(ticks), units, np.empty(0))}


def test_results_as_frames(board):
    sink = serial_sink.open_serial(f"{board.link}?format=frames", SinkRequest(STREAMS))
    values = np.arange(1500, dtype=np.float32)[None]
    sink.write({"f": Frames(STREAMS["f"], 0, np.array([9]), values), **spikes(1, 3, 70_000)})
    sink.close()
    hello, one, two, near, far = (m.fields for m in FrameDecoder(Counter()).feed(board.read()))
    assert (hello, one[:4], two[:4]) == ([1000, 2], [9, 0, 1500, 0], [9, 0, 1500, 1000])
    assert one[4] + two[4] == values.tobytes()
    assert (near, far) == ([1, 1, b"\0\0\3\0\2\0\3\0"], [70_000, 1, b"\0\0\3\0"])


def test_the_sink_holds_within_a_bound_while_unplugged(board, monkeypatch):
    monkeypatch.setattr(serial_sink, "MOST_HELD", 80)
    sink = serial_sink.open_serial(str(board.link), SinkRequest(STREAMS))
    board.unplug()
    sink.write(spikes(1, 2, 3, 4, 5, 6))
    board.plug()
    sink.close()
    assert [json.loads(line)["t"] for line in board.read().splitlines()] == [0.001, 0.005, 0.006]
    assert sink.counters == {"lost_messages": 3, "reconnections": 1}
