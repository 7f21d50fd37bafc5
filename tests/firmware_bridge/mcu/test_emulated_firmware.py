import json
import shutil
import subprocess
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from firmware_bridge.c_export.library import c_library, graph_id
from firmware_bridge.export import firmware_files
from firmware_bridge.mcu import toolchain
from firmware_bridge.mcu.backend import Mcu
from firmware_bridge.mcu.build_cache import built_firmware
from firmware_bridge.mcu.link import Link
from firmware_bridge.serial.port import Port
from firmware_bridge.serial.protocol import Command, Type
from runtime.engine.backends import BackendRequest
from runtime.engine.engine import make_engine
from runtime.engine.outputs import Spikes
from runtime.errors import InputError, SpikelineError
from runtime.graph.plan import make_plan
from runtime.graph.validation import load_graph
from runtime.io.feed import at_graph_rate, first_ticks
from runtime.io.opening import open_source
from tests.graph_builders import chain
from tests.random_graphs import random_plan
from tools.api.arguments import Reading

pytestmark = pytest.mark.usefixtures("arm_tools")


def plan_of(name):
    return make_plan(load_graph(name))


def showing_spikes(name):
    plan = plan_of(name)
    spiking = [node for node in plan.graph.nodes if plan.stream(node).kind == "spikes"]
    return make_plan(replace(plan.graph, outputs=(*spiking, *plan.graph.outputs)))


def read(graph, address, ticks, columns=None):
    with open_source(str(address), Reading(columns).request(graph)) as source:
        blocks = first_ticks(at_graph_rate(source, graph.input), ticks)
        return np.concatenate([block.copy() for block in blocks])


def bits(output):
    fields = ["units"] if isinstance(output, Spikes) else ["values", "reason_codes", "scores"]
    return type(output), *(getattr(output, field).tobytes() for field in ("times", *fields))


def compare(plan, *calls):
    """Makes each call on both, and returns how many results each output gave."""
    host, results = make_engine(plan), Counter()
    with Mcu(BackendRequest("qemu")).open(plan) as board:
        for call in (*calls, lambda engine: engine.finish()):
            expected, got = call(host) or {}, call(board) or {}
            assert list(got) == list(expected)
            for name, output in expected.items():
                assert bits(got[name]) == bits(output), name
                results[name] += len(output)
            assert (board.tick, board.counters) == (host.tick, host.counters)
    return results


@pytest.mark.parametrize(
    ("name", "file", "gain", "columns"),
    [
        ("texture", "textures/test/bath_towel/36.wav", 16, None),  # the shipped thresholds are high
        ("heartbeat", "heartbeats/119.hea", 1, "1"),
    ],
)
def test_real_recordings_give_the_hosts_bits(shared_data, name, file, gain, columns):
    plan = showing_spikes(name)
    samples = gain * read(plan.graph, shared_data / file, 2500, columns)
    assert min(compare(plan, lambda engine: engine.process(samples)).values()) > 0


@pytest.mark.parametrize("name", ["texture", "one_spike", "heartbeat", "waveform", "forecast"])
def test_shipped_graphs_give_the_hosts_bits(name):
    plan = plan_of(name)
    samples = read(plan.graph, plan.graph.input.source, 3000)
    assert compare(plan, lambda engine: engine.process(samples)).total() > 0


@pytest.mark.parametrize("seed", range(3))
def test_random_graphs_give_the_hosts_bits(seed):
    plan, samples = random_plan(seed)
    assert compare(plan, lambda engine: engine.process(samples[:600])).total() > 0


def test_unknown_answers_come_back_with_their_reasons(cli, tmp_path):
    graph = plan_of("texture").graph
    known = read(graph, graph.input.source, 4400)[:, 0]
    whistle = known.std() * np.sin(np.arange(4400) * 2.5)
    np.save(tmp_path / "x.npy", np.r_[known, whistle, np.zeros(3300), 1e4 * known[:1100]])
    run = "run", "texture", "--input", tmp_path / "x.npy"
    on_board = cli(*run, "--backend", "mcu", "--device", "qemu").records
    assert on_board == cli(*run).records
    reasons = {record.get("reason") for record in on_board}
    assert reasons == {None, "unfamiliar", "flat", "out_of_range"}


def test_a_sleeping_filter_bank_gives_the_hosts_bits_for_under_half_the_work():
    bank = {"bands": 20, "low": 100, "high": 3800, "wake": 1.5}
    plan = plan_of(chain(8000, octave_bank=bank, level={"typical": 1, "floor": "1 s"}))
    noise = np.random.default_rng(0).standard_normal(20_000, np.float32)
    noise[:6400] *= np.tile(np.repeat([1, 30], 400), 8)
    host, work = make_engine(plan), []
    with Mcu(BackendRequest("qemu")).open(plan) as board:
        for part in np.split(noise, [6400, 13_600]):
            assert bits(board.process(part)["level"]) == bits(host.process(part)["level"])
            work.append(board.usage()["instructions_per_sample"] * board.tick)
    assert work[2] - work[1] < work[0] / 2


def test_gaps_resets_bad_samples_and_subnormal_numbers():
    nodes = {
        "bands": {"type": "filter_bank", "in": "input", "bands": 2, "low": 20, "high": 200},
        "adm": {"type": "adm", "in": "input", "delta": 0.5},
    }
    graph = {"version": 1, "input": {"rate": 1000, "channels": 2}, "nodes": nodes}
    samples = np.random.default_rng(0).standard_normal((150, 2), np.float32)
    samples[:20] *= 1e-39
    samples[30] = np.nan, np.inf
    results = compare(
        plan_of(graph | {"outputs": ["bands", "adm"]}),
        lambda engine: engine.process(samples),
        lambda engine: engine.process([]),
        lambda engine: engine.skip(1030, hold=True),
        lambda engine: engine.skip(2**33),
        lambda engine: engine.process(samples[:50]),
        lambda engine: engine.reset(),
        lambda engine: engine.process(samples[:50]),
    )
    assert min(results.values()) > 0


@pytest.mark.parametrize(("name", "flash", "ram"), [("texture", 64, 32), ("one_spike", 32, 16)])
def test_size_targets(cli, name, flash, ram):
    options = "--backend", "mcu", "--device", "qemu", "--duration", "1s", "--json"
    status, out, _ = cli("profile", name, *options)
    report = json.loads(out)
    assert status == 0
    assert report["backend"]["emulated"]
    assert report["cycles_per_sample"] is None
    assert 100 < report["instructions_per_sample"] <= 15_000
    by_node = report["instructions_by_node"]
    assert by_node.keys() & plan_of(name).graph.nodes.keys()
    assert sum(by_node.values()) == pytest.approx(report["instructions_per_sample"])
    assert report["duty_cycle"] == pytest.approx(sum(by_node.values()) * report["rate"] / 64e6)
    assert report["flash_bytes"] <= flash * 1024
    assert 0 < report["stack_bytes"] < report["ram_bytes"] <= ram * 1024
    with built_firmware(plan_of(name)) as elf:
        listing = subprocess.check_output(["arm-none-eabi-size", elf], text=True)
    text, data = map(int, listing.splitlines()[1].split()[:2])
    assert report["flash_bytes"] == pytest.approx(text + data, abs=16)


def test_firmware_of_another_graph_is_noticed():
    with built_firmware(plan_of("texture")) as elf, toolchain.start_qemu(elf) as path:
        backend = Mcu(BackendRequest(f"serial:{path}"))
        with pytest.raises(InputError, match="another graph"), backend.open(plan_of("one_spike")):
            pass
        with backend.open(plan_of("texture")) as board:
            assert board.usage()["samples"] == 0


def test_bad_requests_are_refused_and_the_clock_counts_forty_instructions():
    plan = plan_of("texture")
    with built_firmware(plan) as elf, toolchain.start_qemu(elf) as path:
        port = Port(path, 115200, Counter())
        link = Link(port, "board", 10)
        link.greet(graph_id(plan))
        for request in [(Type.COMMAND, 99, 0), (Type.FLOAT32, 0, 1, b"odd"), (Type.HELLO, 1, 1)]:
            with pytest.raises(SpikelineError, match="refused"):
                link.ask(*request)
        instructions, counts = np.frombuffer(link.command(Command.USAGE), "<i8")[6:8]
        port.close()
    assert instructions / counts == pytest.approx(1e9 / 25e6, rel=1e-3)  # 1 ns each, at 25 MHz


def test_the_emulator_stops_after_a_failure_and_the_build_is_kept(monkeypatch):
    plan = plan_of("texture")
    with built_firmware(plan):
        monkeypatch.delattr(toolchain, "build")
    with built_firmware(plan) as elf:
        with pytest.raises(ZeroDivisionError), toolchain.start_qemu(elf):
            _ = 1 / 0
        assert str(elf) not in subprocess.check_output(["ps", "-eww", "-o", "args"], text=True)


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
def test_the_exported_project_builds(tmp_path):
    plan = plan_of("one_spike")
    (tmp_path / "firmware").mkdir()
    project = {f"firmware/{name}": text for name, text in firmware_files(plan).items()}
    for name, text in (c_library(plan) | project).items():
        (tmp_path / name).write_text(text)
    subprocess.run(["make", "-sC", tmp_path / "firmware"], check=True)
    assert graph_id(plan).encode() in (tmp_path / "firmware" / "main.elf").read_bytes()
