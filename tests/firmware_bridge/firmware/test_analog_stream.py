"""The Arduino sketch on a simulated clock, read by our own reader of frames."""

import shutil
import subprocess
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from firmware_bridge.serial_frames import FrameStream
from firmware_bridge.serial_protocol import FrameDecoder, Type
from runtime.io.source import Gap, SourceRequest
from tests.conftest import ROOT

FIRMWARE = ROOT / "firmware_bridge/firmware"

pytestmark = pytest.mark.skipif(not shutil.which("g++"), reason="no g++")


@pytest.fixture(scope="module", params=[500, 360])
def sketch(request, tmp_path_factory):
    folder, rate = tmp_path_factory.mktemp("sketch"), request.param
    text = (FIRMWARE / "analog_stream/analog_stream.ino").read_text()
    (folder / "sketch.cpp").write_text(text.replace("RATE_HZ = 500", f"RATE_HZ = {rate}"))
    places = ["-I", FIRMWARE, "-I", Path(__file__).parent, "-o", "sketch"]
    sources = ["sketch.cpp", "-x", "c", FIRMWARE / "frames.c"]
    subprocess.run(
        ["g++", "-Wall", "-Wextra", "-Werror", *places, *sources], cwd=folder, check=True
    )
    return folder / "sketch", rate


@pytest.mark.parametrize("stall", [0, 0.1])
def test_every_sample_has_its_true_tick(sketch, stall):
    program, rate = sketch
    data = subprocess.check_output([program, "1000000", str(round(stall * 1e6)), "20000000"])
    counters, values = Counter(), []
    for item in FrameStream("sketch", SourceRequest(rate, 1), counters).feed(data):
        values += [np.nan] * item.ticks if isinstance(item, Gap) else item.ravel().tolist()
    assert not counters and 20 * rate - 16 <= len(values) <= 20 * rate + 1
    assert np.isnan(values).sum() == pytest.approx(stall * rate, abs=1 if stall else 0)
    late = np.array(values) - np.arange(len(values)) * 1000 / rate  # the pin reads milliseconds
    late = late[~np.isnan(late)]
    assert late.min() > -1 and late.max() < 1000 / rate
    assert np.sum(late > 0.1) <= bool(stall)
    hellos = [m for m in FrameDecoder(counters).feed(data) if m.type == Type.HELLO]
    assert hellos[0] == (0, Type.HELLO, [rate, 1]) and len(hellos) >= 19
