"""The Arduino library on emulated cores, and on an Uno through the real Arduino builder."""

import itertools
import re
import shutil
import subprocess
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from firmware_bridge.mcu.counting import TOOLS
from firmware_bridge.sensors import SENSORS
from firmware_bridge.serial.frames import FrameStream
from runtime.graph.plan import make_plan
from runtime.graph.validation import load_graph
from runtime.io.source import SourceRequest
from runtime.models import Model
from tests.graph_builders import chain
from tools.benchmarks.cores.emulators import build_sketch, on_qemu, on_uno, run_sketch
from tools.benchmarks.cores.small_graph import small_plan
from tools.exchange.c_folder import write_c

needs_uno = pytest.mark.skipif(
    not (shutil.which("arduino-builder") and Path("/usr/include/simavr").is_dir()),
    reason="needs arduino-builder, arduino-core-avr and libsimavr-dev",
)


def library_of(plan, folder):
    write_c(plan, folder / "library", "graph", None, SENSORS["analog"])
    return folder / "library"


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return library_of(small_plan(), tmp_path_factory.mktemp("small"))


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """One folder for all builds, so that the Arduino core is compiled less often."""
    return tmp_path_factory.mktemp("work")


@pytest.mark.parametrize("name", ["m0plus", "rv32"])
def test_a_core_without_floats_gives_the_hosts_bits(library, name):
    if not all(shutil.which(command.split()[0]) for command in TOOLS[name][:2]):
        pytest.skip(f"needs a compiler and QEMU for the {name}")
    result = on_qemu(name, library)
    assert result.passed and 500 < result.instructions < 50_000


@needs_uno
def test_an_uno_gives_the_hosts_bits(library, work):
    result = on_uno(library, work)
    assert result.passed and result.ram_bytes < 2048
    assert result.instructions < result.cycles < 2 * result.instructions


@needs_uno
def test_an_int_of_16_bits_reaches_all_32_signs(tmp_path, work):
    arrays = {"mean": np.zeros(33, "f4"), "inverse_deviation": np.ones(33, "f4")}
    expansion = {"size": 3, "compress": "none", "model": Model("expansion", 33, arrays)}
    plan = make_plan(load_graph(chain(channels=33, kind="frames", expansion=expansion)))
    assert on_uno(library_of(plan, tmp_path), work).passed


def answers(lines):
    found = (re.fullmatch(r"([\d.]+) s answer: (unknown, \w+|\w+).*", line) for line in lines)
    return [(float(match[1]), match[2]) for match in found if match]


def printed_for_tones(library, work):
    """Three seconds each of the slow tone and the fast one, and then a sensor that stands still."""
    times = np.arange(7300) / 1000
    tone = np.sin(2 * np.pi * np.where(times < 3, 5, 20) * times) * (times < 6)
    elf = build_sketch(library, "Answers", work)
    return run_sketch(elf, 7.3, millivolts=np.round(2500 + 1250 * tone).astype(int))[0]


@needs_uno
def test_the_example_prints_each_changed_answer_on_time(library, work):
    lines = printed_for_tones(library, work)
    assert lines[0] == "rate: 100.0 Hz, from analog pins; a full scale of -1 to 1"
    assert not [line for line in lines if "overrun" in line]
    found = answers(lines)
    assert all(a[1] != b[1] for a, b in itertools.pairwise(found))
    named = [(time, answer) for time, answer in found if "unknown" not in answer]
    assert [answer for _, answer in named] == ["slow", "fast"] and 3.5 <= named[1][0] <= 4.5
    assert found[-1][1] == "unknown, flat" and 6 < found[-1][0] <= 7


@needs_uno
def test_the_example_prints_a_detectors_score_and_limit(tmp_path, work):
    plan = small_plan(["slow"])
    text = "\n".join(printed_for_tones(library_of(plan, tmp_path), work))
    found = re.findall(r"answer: (.*), score ([\d.]+), limit ([\d.]+)", text)
    scores = {answer: float(score) for answer, score, _ in found}
    limit = plan.stream("answer").limit
    assert list(scores) == ["slow", "unknown, unfamiliar", "unknown, flat"]
    assert scores["slow"] <= limit < scores["unknown, unfamiliar"]
    assert float(found[0][2]) == pytest.approx(limit, abs=0.006)


@needs_uno
@pytest.mark.parametrize("flags", [(), ("-DGRAPH_POLL",)])
def test_the_example_reports_overruns_and_keeps_time(tmp_path, work, flags):
    """At 115200 baud, a line for each of 2,000 samples a second cannot keep up."""
    plan = make_plan(load_graph(chain(2000, outputs=["input"])))
    elf = build_sketch(library_of(plan, tmp_path), "Answers", work, "-DGRAPH_RECORDING=0", *flags)
    lines, _ = run_sketch(elf, 2.5)
    lost = [int(line.split()[1]) for line in lines if line.startswith("overrun")]
    assert len(lost) == 2 and all(100 < count < 2500 for count in lost)
    assert 1.9 < float(lines[-2].split()[0]) < 2.5


def sketch_of(text, libraries, work):
    """Builds it as an example of the first library."""
    for library in libraries:
        shutil.copytree(library, work / "libraries" / library.name, dirs_exist_ok=True)
    with zipfile.ZipFile(next(libraries[0].glob("*.zip")), "w") as archive:
        archive.writestr(f"{libraries[0].name}/examples/Mine/Mine.ino", text)
    return build_sketch(libraries[0], "Mine", work)


TWO_GRAPHS = """
#include <one_sampler.h>
#include <two_sampler.h>
one_state a;
two_state b;
int rows[2], wrong;
void readFirst(float *row) { row[0] = 1; }
void readSecond(float *row) { row[0] = 2; }
void onFirst(void *, const one_record *record) { rows[0]++, wrong += record->values[0] != 1; }
void onSecond(void *, const two_record *record) { rows[1]++, wrong += record->values[0] != 2; }
void setup() {
  Serial.begin(115200);
  one_init(&a), two_init(&b);
  one_sampler::begin(readFirst), two_sampler::begin(readSecond);
  while (millis() < 1002) {
    wrong += one_sampler::run(&a, onFirst, NULL) + two_sampler::run(&b, onSecond, NULL);
  }
  Serial.println(rows[0]), Serial.println(rows[1]), Serial.println(wrong);
}
void loop() {}
"""


@needs_uno
def test_two_graphs_share_the_timer_each_at_its_rate(tmp_path):
    for prefix, rate in (("one", 100), ("two", 250)):
        plan = make_plan(load_graph(chain(rate, outputs=["input"])))
        write_c(plan, tmp_path / prefix, prefix, None, SENSORS["analog"])
    elf = sketch_of(TWO_GRAPHS, [tmp_path / "one", tmp_path / "two"], tmp_path / "work")
    assert run_sketch(elf, 1.1)[0] == ["100", "250", "0"]


@needs_uno
def test_a_build_that_leaves_no_room_for_the_stack_fails(library, tmp_path):
    shutil.copytree(library, tmp_path / "copy")
    text = "#include <graph_board.h>\nvolatile char x[%d];\nvoid setup() { x[0]++; } void loop() {}"
    sketch_of(text % 1500, [tmp_path / "copy"], tmp_path / "work")
    with pytest.raises(RuntimeError, match=r"Not enough memory|region .data"):
        sketch_of(text % 1800, [tmp_path / "copy"], tmp_path / "work")


@needs_uno
def test_an_uno_records_its_pin_with_no_gap(cli, tmp_path, work):
    assert cli("export", "--format", "arduino", "--sensor", "analog", "--out", tmp_path).status == 0
    program = build_sketch(tmp_path, "Answers", work)
    run_sketch(program, 0)
    ramp = " ".join(str(500 + 2 * n) for n in range(2000)).encode()
    sent = subprocess.run([program.with_name("uno"), program, "2"], input=ramp, capture_output=True)
    rows = np.concatenate([*FrameStream("uno", SourceRequest(), Counter()).feed(sent.stdout)])
    volts = 0.5 + np.arange(len(rows)) * 2 / 500
    assert len(rows) > 970 and np.abs(rows[:, 0] - (volts / 2.5 - 1)).max() < 0.01
