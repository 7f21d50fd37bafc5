"""The front end under QEMU, read as a user reads it: `runtime run --input serial:PORT`."""

import contextlib
import os
import select
import shutil
import subprocess
from collections import Counter

import numpy as np
import pytest
import yaml

from firmware_bridge.mcu.toolchain import COMPILER, EMULATOR, SOURCES, start_qemu
from firmware_bridge.serial.frames import FrameStream
from runtime.io.source import Gap, SourceRequest
from tests.graph_builders import chain, run_whole

FRONT, HOST = SOURCES / "front_end.yaml", SOURCES / "front_end_host.yaml"
TIMES = np.arange(1000) / 1000
SIGNAL = 2 * np.sin(2 * np.pi * 9 * TIMES) + np.random.default_rng(0).normal(0, 0.1, len(TIMES))

pytestmark = pytest.mark.skipif(
    not all(map(shutil.which, [COMPILER, EMULATOR, "make"])), reason="no Arm compiler or QEMU"
)


def make(command, graph, folder):
    subprocess.run([command, "export", graph, "--format", "c", "--out", folder], check=True)
    arguments = ["make", "-C", folder / "firmware", "front_end.elf"]
    return subprocess.run(arguments, capture_output=True, text=True)


def built(command, graph, folder):
    done = make(command, graph, folder)
    assert (done.returncode, done.stderr) == (0, "")
    return folder / "firmware/front_end.elf"


@pytest.fixture(scope="module")
def example(command, tmp_path_factory):
    return built(command, FRONT, tmp_path_factory.mktemp("front_end") / "out")


@contextlib.contextmanager
def sensing(elf, samples):
    with (
        start_qemu(elf) as port,
        os.fdopen(os.open(port, os.O_RDWR | os.O_NOCTTY), "r+b", 0) as uart,
    ):
        assert select.select([uart], [], [], 20)[0]  # the hello: the UART is on
        uart.write(samples.astype("<f4").tobytes())
        yield port, uart


def saved(graph, path):
    path.write_text(yaml.safe_dump(graph, sort_keys=False))
    return path


def event_counts(graph, samples):
    spikes = run_whole(graph, samples)["adm"]
    counts = np.zeros((len(samples), 2 * graph["input"]["channels"]), np.float32)
    np.add.at(counts, (spikes.ticks, spikes.units), 1)
    return counts


def through_the_front_end(elf, cli, *options):
    with sensing(elf, SIGNAL) as (port, _):
        done = cli("run", HOST, "--input", f"serial:{port}", "--duration", "1s", *options)
    assert done.status == 0 and len(done.records) > 100, done.err
    return done.records


def test_split_at_the_events_a_graph_gives_the_same(example, cli, tmp_path):
    whole = yaml.safe_load(FRONT.read_text()) | {"outputs": ["lif"]}
    whole["nodes"]["lif"] = yaml.safe_load(HOST.read_text())["nodes"]["lif"] | {"in": "adm"}
    np.save(tmp_path / "x.npy", SIGNAL.astype(np.float32))
    wanted = cli("run", saved(whole, tmp_path / "g.yaml"), "--input", tmp_path / "x.npy")
    assert through_the_front_end(example, cli) == wanted.records


def test_the_events_drive_the_emulated_dynapse(example, cli, tmp_path):
    # The chip would get the undivided graph's spikes between ticks, so compare on whole ticks.
    backend = ["--backend", "dynapse", "--device", "emulator"]
    np.save(tmp_path / "events.npy", event_counts(yaml.safe_load(FRONT.read_text()), SIGNAL))
    wanted = cli("run", HOST, "--input", tmp_path / "events.npy", *backend)
    assert through_the_front_end(example, cli, *backend) == wanted.records


def test_full_frames_split_and_a_tick_too_full_is_a_gap(command, tmp_path):
    graph = chain(channels=2, adm={"delta": 1, "max_spikes": 600})
    samples = np.zeros((20, 2), np.float32)
    samples[1:8:2] = 300, -150  # 450 events a tick
    samples[9:] = 500, 500  # just a frame's worth
    samples[11:] = 0, -1  # one more
    wanted = event_counts(graph, samples)
    assert wanted.sum(1)[[9, 11]].tolist() == [1000, 1001]
    wanted[11] = np.nan

    elf = built(command, saved(graph, tmp_path / "g.yaml"), tmp_path / "out")
    counters, rows = Counter(), []
    stream = FrameStream("front end", SourceRequest(1000, 4, kind="spikes"), counters)
    with sensing(elf, np.concatenate([samples, samples[-5:]])) as (_, uart):
        while len(rows) < len(wanted):
            assert select.select([uart], [], [], 20)[0]
            for item in stream.feed(uart.read(1 << 16)):
                rows += [[np.nan] * 4] * item.ticks if isinstance(item, Gap) else item.tolist()
    np.testing.assert_array_equal(rows[: len(wanted)], wanted)
    assert not counters


def test_another_graph_is_refused(command, tmp_path):
    graph = chain(adm={"delta": 1}, lif={"size": 2, "weights": 1})
    done = make(command, saved(graph, tmp_path / "g.yaml"), tmp_path / "out")
    assert done.returncode and "one output is an adm" in done.stderr
