"""Every sink carries a refusal with its reason and score, apart from a class named "unknown"."""

import csv
import json
import os
import tty
from collections import Counter

import numpy as np
import pytest

from firmware_bridge.serial.protocol import FrameDecoder
from firmware_bridge.serial.sink import ResultFrames, open_serial
from runtime.engine.outputs import Decisions, Frames, Spikes
from runtime.io.events.files import read_events
from runtime.io.opening import open_sink
from runtime.io.output_file import LogFile
from runtime.io.sink import Dated, SinkRequest
from runtime.io.spk.reader import read_outputs
from runtime.streams import Stream
from tests.conftest import ROOT

SAMPLES = ROOT / "tests" / "samples"
STREAMS = {
    "class": Stream("frames", 2, 100, spacing=10, first=10, labels=("a", "unknown"), limit=2.0),
    "detector": Stream("frames", 1, 100, spacing=10, first=10, labels=("normal",), limit=2.0),
    "speed": Stream("frames", 1, 100, spacing=10, first=10, names=("rpm",), limit=2.0),
    "lif": Stream("spikes", 3, 100, 3),
}


def answers(name, values, reason):
    kind = Decisions if STREAMS[name].labels else Frames
    refusal = np.int32([0, reason]), np.float32([0.5, 7.25])
    return kind(STREAMS[name], 0, np.array([10, 20]), np.float32(values), *refusal)


RESULTS = {
    "class": answers("class", [[0.25, 0.75], [0, 0]], 1),
    "detector": answers("detector", [[1], [0]], 3),
    "speed": answers("speed", [[30], [40]], 2),
    "lif": Spikes(STREAMS["lif"], 0, np.array([25]), np.int32([2]), np.empty(0)),
}
REFUSED = {"label": "unknown", "confidence": 0}
RECORDS = [
    {"t": 0.1, "node": "class", "label": "unknown", "confidence": 0.75},
    {"t": 0.1, "node": "detector", "label": "normal", "confidence": 1, "score": 0.5},
    {"t": 0.1, "node": "speed", "values": [30]},
    {"t": 0.2, "node": "class", **REFUSED, "reason": "flat"},
    {"t": 0.2, "node": "detector", **REFUSED, "reason": "unfamiliar", "score": 7.25},
    {"t": 0.2, "node": "speed", "values": [40], "label": "unknown", "reason": "out_of_range"},
    {"t": 0.25, "node": "lif", "unit": 2},
]


def write(path, *, wall_clock=False):
    sink = open_sink(str(path), SinkRequest(STREAMS, wall_clock=wall_clock), LogFile(path))
    sink.write(Dated(RESULTS, 86400))
    sink.close()
    return path


def test_json_lines(tmp_path):
    assert [*map(json.loads, write(tmp_path / "x.jsonl").read_text().splitlines())] == RECORDS


def test_csv(tmp_path):
    text = write(tmp_path / "x.csv", wall_clock=True).read_text()
    assert text == (SAMPLES / "outputs_v2.csv").read_text()
    rows = list(csv.DictReader(text.splitlines()))
    for key in ("label", "reason", "score"):
        assert [row[key] for row in rows] == [str(record.get(key, "")) for record in RECORDS]
    assert rows[-1]["utc"] == "1970-01-02T00:00:00.250Z"


@pytest.mark.parametrize("stored", [False, True])
def test_spk(tmp_path, stored):
    found = read_outputs(SAMPLES / "outputs_v2.spk" if stored else write(tmp_path / "x.spk"))
    assert found["class"].labels.tolist() == ["unknown"] * 2
    assert found["class"].unknown.tolist() == [False, True]
    for name in ("class", "detector", "speed"):
        for field in ("times", "values", "reasons", "scores"):
            assert getattr(found[name], field).tolist() == getattr(RESULTS[name], field).tolist()


@pytest.mark.parametrize("suffix", ["jsonl", "csv", "spk"])
def test_spikes_beside_refusals_and_dates_still_read(tmp_path, suffix):
    [(times, units)] = read_events(write(tmp_path / f"x.{suffix}", wall_clock=True), ("lif",))
    assert (times.tolist(), units.tolist()) == ([0.25], [2])


def test_serial_frames_keep_their_values_and_add_two_items():
    data = b"".join(ResultFrames(SinkRequest(STREAMS)).lines(RESULTS))
    assert data == (SAMPLES / "serial_refusals_v1.bin").read_bytes()
    _, *messages, _ = (message.fields for message in FrameDecoder(Counter()).feed(data))
    assert messages[0] == [10, 0, 2, 0, np.float32([0.25, 0.75]).tobytes(), 0, 0.5]
    assert [fields[5:] for fields in messages[1::2]] == [[1, 7.25], [3, 7.25], [2, 7.25]]


def test_serial_text():
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    sink = open_serial(os.ttyname(theirs), SinkRequest(STREAMS))
    sink.write(RESULTS)
    with os.fdopen(ours, "rb") as port:
        assert [json.loads(port.readline()) for _ in RECORDS] == RECORDS
        sink.close()
    os.close(theirs)
