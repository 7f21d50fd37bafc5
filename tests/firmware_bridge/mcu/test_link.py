import os
from collections import Counter
from pathlib import Path

import pytest

from firmware_bridge.c_export.records import read_records
from firmware_bridge.mcu import backend
from firmware_bridge.mcu.link import Link
from firmware_bridge.serial.protocol import Command, FrameDecoder, Type, encode_frame
from runtime.errors import SpikelineError
from runtime.streams import Stream

SAMPLE = Path(__file__).parents[2] / "samples" / "serial_mcu_v1.bin"
RUN = "run", "one_spike", "--backend", "mcu"


class ScriptedPort:
    connected = True

    def __init__(self, *frames):
        self.frames = list(frames)

    def write(self, data, timeout):
        return len(data)

    def read(self, timeout):
        return self.frames.pop(0) if self.frames else b""


def test_the_stored_sample_still_reads():
    command, reply, done = FrameDecoder(Counter()).feed(SAMPLE.read_bytes())
    assert (command.type, command.fields) == (Type.COMMAND, [Command.FINISH, 0])
    assert (done.type, done.fields) == (Type.DONE, [command.sequence, 0])
    streams = {"a": Stream("spikes", 4, 10, between_ticks=True), "b": Stream("frames", 2, 10)}
    spikes, frames = read_records(reply.fields[0], streams).values()
    assert (spikes.times.tolist(), spikes.units.tolist()) == ([0.475], [3])
    assert (frames.times.tolist(), frames.values.tolist()) == ([0.6], [[1, -2]])


@pytest.mark.parametrize(
    ("middle", "cause"),
    [
        (b"", "damaged"),
        (encode_frame(2, Type.REPLY, b"abc").replace(b"b", b"x"), "damaged"),
        (encode_frame(0, Type.HELLO, 1, 1), "restarted"),
    ],
)
def test_an_incomplete_answer_is_never_passed_on(middle, cause):
    port = ScriptedPort(encode_frame(1, Type.REPLY, b"a"), middle, encode_frame(3, Type.DONE, 1, 0))
    with pytest.raises(SpikelineError, match=cause):
        Link(port, "board", 1).command(Command.FINISH)


def test_a_silent_board_is_a_named_time_out(cli, monkeypatch):
    monkeypatch.setattr(backend, "PATIENCE", 0.1)
    ends = os.openpty()
    device = f"serial:{os.ttyname(ends[1])}"
    status, _, err = cli(*RUN, "--device", device)
    for end in ends:
        os.close(end)
    assert status == 1
    assert f"{device}: timed out" in err


@pytest.mark.parametrize(
    ("present", "package"), [("true", "qemu-system-arm"), ("qemu-system-arm", "gcc-arm-none-eabi")]
)
def test_a_missing_tool_says_what_to_install(cli, monkeypatch, tmp_path, present, package):
    (tmp_path / present).touch(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    status, _, err = cli(*RUN, "--device", "qemu")
    assert status == 2
    assert f"apt install {package}" in err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (RUN, "needs --device"),
        ((*RUN, "--device", "qemu", "--batch", "1ms"), "--batch"),
        (("profile", *RUN[1:], "--device", "qemu", "--sweep"), "--sweep times the host"),
    ],
)
def test_wrong_options(cli, arguments, cause):
    status, _, err = cli(*arguments)
    assert status == 2
    assert cause in err
