"""Each sensor's sketch, against a stand-in that keeps its maker's timing and buffer rules."""

import re
from collections import Counter

import numpy as np
import pytest

import runtime
from firmware_bridge.sensors import axes_of, choose_sensor, scale_note
from firmware_bridge.serial.frames import FrameStream
from runtime.graph.input import GraphInput
from runtime.graph.plan import make_plan
from runtime.graph.validation import load_graph
from runtime.io.source import Gap, SourceRequest
from runtime.running.changes import Changes
from tests.conftest import SHARED_DATA
from tests.firmware_bridge.arduino.simulated_board import build, needs_compiler, sent
from tests.graph_builders import chain
from tools.training.saving import save_graph


def exported(cli, folder, *arguments):
    result = cli("export", *arguments, "--format", "arduino", "--out", folder / "library")
    assert result.status == 0, result.err
    return folder / "library"


def received(data):
    """The rows, with NaN for those that were lost."""
    stream = FrameStream("board", SourceRequest(), counters := Counter())
    blocks = list(stream.feed(data))
    nothing = np.full(len(stream.reading.columns), np.nan)
    assert not counters
    rows = [np.tile(nothing, (x.ticks, 1)) if isinstance(x, Gap) else x for x in blocks]
    return np.concatenate(rows), stream


def noise(seconds, rate, channels, levels=512):
    shape = round(seconds * rate), channels
    return np.random.default_rng(0).integers(-levels, levels, shape) / levels


@needs_compiler
@pytest.mark.parametrize(
    ("sensor", "core", "rate", "true_rate", "channels", "flags"),
    [
        ("microphone", "mbed", 16000, 16000, 1, ""),
        ("microphone", "nrf52", 16000, 16125, 1, ""),
        ("microphone", "pico", 8000, 8000, 1, ""),
        ("microphone", "esp32", 8000, 8000, 2, ""),
        ("microphone", "esp32", 16000, 16000, 1, "-DGRAPH_PDM_PINS=42,41"),
        ("lsm9ds1", "mbed", 119, 116.5, 6, ""),
        ("lsm9ds1", "renesas", 119, 121.5, 3, ""),
        ("seeed-lsm6ds3", "nrf52", 416, 420, 6, ""),
        ("seeed-lsm6ds3", "nrf52 by micros", 833, 833, 3, ""),
        ("mpu6050", "renesas", 200, 0, 6, ""),  # the sketch must set its rate
        ("analog", "renesas", 500, 500, 2, ""),
        ("analog", "nrf52", 2000, 2000, 1, ""),
    ],
)
def test_recording_gives_each_sample_and_a_stall_its_gap(
    cli, tmp_path, sensor, core, rate, true_rate, channels, flags
):
    choice = ["--sensor", sensor, "--rate", rate, "--channels", channels]
    program = build(exported(cli, tmp_path, *choice), core, *flags.split())
    rows = noise(3, rate, channels, 32768 if sensor == "microphone" else 512)
    found, stream = received(sent(program, rows, true_rate))
    assert stream.rate == rate and len(found) > 0.98 * len(rows)
    np.testing.assert_allclose(found, rows[: len(found)], rtol=1e-6 * (sensor == "mpu6050"))
    if channels == 6:
        assert stream.reading.names[2:4] == ("az", "gx")
        assert stream.reading.units[2:4] == ("g", "deg/s")

    found, _ = received(sent(program, rows, true_rate, stall=(1, 0.7)))
    lost = np.isnan(found[:, 0])
    if sensor == "microphone":  # its queue holds a part, and the count is exact
        assert 0.1 < lost.sum() / rate < 0.7
        np.testing.assert_array_equal(found[~lost], rows[: len(found)][~lost])
    else:  # by the board's clock
        assert lost.sum() == pytest.approx(0.7 * rate, abs=2)
        assert np.sum(np.diff(lost.astype(int)) == 1) == 1


@needs_compiler
def test_a_sketch_can_read_a_sensor_of_its_own(cli, tmp_path):
    library = exported(cli, tmp_path, "--sensor", "analog", "--channels", 8)
    sketch = library / "examples/Answers/Answers.ino"
    own = "void mine(float *row) { for (int c = 0; c < 8; c++) row[c] = analogRead(A0) + c; }"
    sketch.write_text(f"#define GRAPH_READ mine\n{sketch.read_text()}{own}")
    found, _ = received(sent(build(library, "renesas"), np.zeros((500, 1)), 500))
    assert len(found) > 480 and np.all(found == 512 + np.arange(8))


def printed_frames(data):
    lines = re.findall(r"([\d.]+) s mean: (.*)\r\n", data.decode())
    return np.array([[time, *values.split()] for time, values in lines], float)


@needs_compiler
def test_a_graph_gets_its_own_axes_and_units(cli, tmp_path):
    raw = chain(119, channels=3, mean={"window": "500 ms", "hop": "500 ms"})
    raw["input"] |= {"names": ["Gyro Z", "accY", "accX"], "unit": ["rad/s", "m/s²", "mg"]}
    graph = save_graph(load_graph(raw), tmp_path / "g")
    rows = noise(3.2, 119, 6)
    data = sent(build(exported(cli, tmp_path, graph), "renesas"), rows, 120)
    wanted = runtime.load(graph).process(rows[:, [5, 1, 0]] * [np.pi / 180, 9.80665, 1000])["mean"]
    np.testing.assert_allclose(printed_frames(data)[:, 1:], wanted.values, atol=2e-4)
    assert b"overrun" not in data


@needs_compiler
def test_the_report_of_an_overrun_causes_none(cli, tmp_path):
    raw = chain(1000, mean={"window": "500 ms", "hop": "500 ms"})
    graph = save_graph(load_graph(raw), tmp_path / "g")
    program = build(exported(cli, tmp_path, graph), "renesas")
    data = sent(program, noise(5, 1000, 1), 1000, stall=(1.2, 0.05))
    (lost,) = re.findall(rb"overrun: (\d+)", data)
    assert int(lost) in (49, 50) and len(printed_frames(data)) == 9


SOUNDS = """
input: {rate: 16 kHz, type: %s}
nodes:
  levels: {type: %s, window: 256 ms, hop: 128 ms}
  answer: {type: readout, in: levels}
outputs: [answer]
"""
GRAPHS = [("int16", "half_bands, in: input"), ("float32", "mean, in: input, of: log_energy")]


@needs_compiler
@pytest.mark.skipif(not (SHARED_DATA / "sounds").is_dir(), reason="needs the recorded sounds")
@pytest.mark.parametrize("numbers", GRAPHS)
def test_a_real_recording_gives_the_hosts_answers(cli, tmp_path, numbers):
    import soundfile

    kinds = sorted((SHARED_DATA / "sounds/train").iterdir())[:3]
    for kind in kinds:
        (tmp_path / "data" / kind.name).mkdir(parents=True)
        for path in sorted(kind.iterdir())[:4]:
            (tmp_path / "data" / kind.name / path.name).write_bytes(path.read_bytes())
    (tmp_path / "g.yaml").write_text(SOUNDS % numbers)
    result = cli("train", tmp_path / "g.yaml", "--data", tmp_path / "data", "--out", tmp_path / "m")
    assert result.status == 0, result.err
    library = exported(cli, tmp_path, tmp_path / "m")
    assert ("SAME_COUNTS 1" in (library / "src/graph_sensor.h").read_text()) == ("int16" in numbers)
    rows = np.concatenate([soundfile.read(max(kind.iterdir()))[0] for kind in kinds])[:, None]
    every = runtime.load(tmp_path / "m").process(rows)
    stream = make_plan(load_graph(tmp_path / "m")).stream("answer")
    host = Changes({"answer": stream}, None)(every)["answer"]
    said = [
        f"unknown, {why}" if why else x for x, why in zip(host.labels, host.reasons, strict=True)
    ]
    wanted = [(f"{time:.3f}", x) for time, x in zip(host.times, said, strict=True)]
    for core in ("nrf52", "esp32"):
        text = sent(build(library, core), np.r_[rows, rows[:800]], 16000).decode()
        assert re.findall(r"([\d.]+) s answer: (unknown, \w+|\w+)", text) == wanted
        assert len(wanted) > 3 and "divide 16-bit samples by 32768" in text


@pytest.mark.parametrize(
    ("rows", "name"),
    [
        ({"rate": 16000}, "microphone"),
        ({"rate": 16000, "unit": "mV"}, "analog"),
        ({"rate": 119, "channels": 6}, "lsm9ds1"),
        ({"rate": 99.84, "channels": 3}, "bmi270"),
        ({"rate": 416, "unit": "g"}, "seeed-lsm6ds3"),
        ({"rate": 25, "channels": 3}, "mpu6050"),
        ({"rate": 100, "channels": 3, "unit": "uT"}, "analog"),
        ({"rate": 360}, "analog"),
    ],
)
def test_the_rate_and_the_channels_choose_the_sensor(rows, name):
    assert choose_sensor(GraphInput(**rows), None).name == name


def test_axes_go_by_name_then_by_unit_then_in_order():
    def axes(**rows):
        return [axis for axis, _ in axes_of(GraphInput(rate=1, channels=3, **rows))]

    assert axes() == [0, 1, 2] and axes(unit="dps") == [3, 4, 5]
    assert axes(names=["z_acc", "gyro_y", "X axis"]) == [2, 4, 0]
    assert axes(names=["magX", "magY", "magZ"]) == axes(names=["x", "ax", "z"]) == []


def test_a_rate_that_the_sensor_cannot_give_is_said_with_the_remedy(cli, tmp_path):
    def export(rate, channels, *more):
        graph = load_graph(chain(rate, channels=channels, adm={"delta": 1}))
        name = save_graph(graph, tmp_path / str(rate))
        return cli("export", name, "--format", "arduino", "--out", tmp_path / "library", *more)

    refused = export(25, 3, "--sensor", "lsm9ds1")
    assert refused.status == 2 and "--set input.rate=119Hz" in refused.err
    assert not (tmp_path / "library").exists()
    assert re.search(r"nRF52840.* cannot give 8000 Hz.*input.rate=16000Hz", export(8000, 1).err)


def test_a_microphones_counts_are_told_from_its_full_scale():
    note = scale_note(GraphInput(rate=8000, range=[-2, 2]), 0)
    assert "divide 16-bit samples by 32768" in note and "-2 to 2" in note
    assert "divide" not in scale_note(GraphInput(rate=8000, range=[-7e4, 7e4]), 0)
