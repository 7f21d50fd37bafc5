"""A detector learns another normal where it runs."""

import json
import shutil
import subprocess

import numpy as np
import pytest
import soundfile

import runtime
from firmware_bridge.c_export.backend import CBackend
from firmware_bridge.c_export.instructions import estimate
from runtime.engine.backends import BackendRequest
from runtime.engine.engine import make_engine
from runtime.engine.outputs import concatenate_all
from runtime.errors import InputError
from runtime.graph.plan import make_plan
from runtime.graph.validation import load_graph
from runtime.streams import Stream
from tests.conftest import SHARED_DATA
from tests.firmware_bridge.arduino.simulated_board import build, sent
from tests.graph_builders import chain, recording
from tools.training.saving import save_graph
from tools.training.trainer import train

RATE = 500
needs_cc = pytest.mark.skipif(not shutil.which("g++"), reason="needs gcc and g++")


def machine(hertz, seconds, size=0.1, seed=0):
    time = np.arange(round(seconds * RATE)) / RATE
    noise = np.random.default_rng([seed, hertz]).normal(0, 0.3, len(time))
    return (size * (np.sin(2 * np.pi * hertz * time) + noise)).astype(np.float32)


def detector(numbers, rate=RATE, window=0.512, bands=4):
    frames = {"window": window, "hop": window / 8}
    if numbers == "int16":
        raw = chain(rate, half_bands=frames, readout={"memory": 0.2})
    else:
        bank = {"bands": bands, "low": rate / 25, "high": rate * 0.4}
        mean = {**frames, "of": "log_energy"}
        raw = chain(rate, filter_bank=bank, mean=mean, readout={"memory": 0.2})
    raw["input"]["type"] = numbers
    return load_graph(raw)


@pytest.fixture(scope="module", params=["float32", "int16"])
def graph(request, tmp_path_factory):
    takes = [recording(machine(40, 10, seed=n)[:, None], "normal", RATE) for n in range(4)]
    trained = train(detector(request.param), takes)
    return save_graph(trained, tmp_path_factory.mktemp("detector") / "g")


def flagged(engine, samples, after=0):
    engine.skip(RATE)
    return engine.process(samples)["readout"].unknown[after:].mean()


def learned(engine, samples):
    engine.learn(True)
    engine.process(samples)
    engine.learn(False)
    return engine


def test_the_new_normal_replaces_the_old_until_a_reset(graph):
    engine, old, new = runtime.load(graph), machine(40, 20, seed=9), machine(150, 20, seed=9)
    assert flagged(engine, old) < 0.1 and flagged(engine, new) == 1
    learned(engine, machine(150, 20))  # its first windows still hold the signal before
    assert flagged(engine, old, after=4) == 1 and flagged(engine, new) < 0.03
    assert flagged(engine, machine(150, 20, size=0.15)) > 0.9
    assert flagged(learned(engine, machine(80, 20)), new, after=4) == 1
    engine.reset()
    assert flagged(engine, old) < 0.1 and not engine.has_learned


def test_windows_from_before_the_learning_stay_out_of_it(graph):
    engine = runtime.load(graph)
    engine.process(machine(40, 5))
    learned(engine, machine(150, 8))
    assert flagged(engine, machine(150, 10, size=0.2)) > 0.9


def test_it_says_when_it_has_seen_enough_of_a_live_and_steady_signal(graph):
    engine = runtime.load(graph)
    engine.learn(True)
    assert engine.process(np.zeros(20 * RATE))["readout"].reasons[-1] == "flat"
    engine.skip(1)
    answers = engine.process(machine(150, 2))["readout"]
    assert not engine.has_learned and not answers.unknown.any() and not answers.scores.any()
    engine.process(machine(150, 10, seed=1))
    assert engine.has_learned
    engine.process(machine(80, 0.5))
    assert not engine.has_learned


def test_a_normal_may_lie_outside_the_range_of_training(graph):
    """The integers' scale ends at ±2, and the range near ±1.5."""
    engine, size = runtime.load(graph), 0.9 if load_graph(graph).input.type == "int16" else 30
    other = make_engine(load_graph(graph), like=engine)
    loud = machine(150, 20, size, seed=9)
    learned(engine, machine(150, 20, size))
    assert flagged(engine, loud) < 0.03 and flagged(engine, machine(80, 20, size), after=4) == 1
    assert not engine.counters["input.out_of_range"]
    other.process(loud)
    assert other.counters["input.out_of_range"]


def session(engine, cuts):
    """With a restart, a gap, and values that are no signal."""
    wild = np.r_[machine(80, 2), np.nan, 1e20, -3, machine(80, 2, size=1e4), np.zeros(600)]
    parts = []
    for on, samples in [
        (0, wild),
        (1, wild),
        (1, machine(150, 9)),
        (0, machine(150, 3)),
        (0, wild),
    ]:
        engine.learn(on)
        parts += [engine.process(piece) for piece in np.array_split(samples, cuts)]
        parts += [engine.skip(700)] * on
    answers = concatenate_all(parts)["readout"]
    return answers.scores.tobytes(), list(answers.reasons), engine.has_learned, engine.counters


@needs_cc
def test_the_c_and_any_chunking_give_the_same_bits(graph):
    whole = session(runtime.load(graph), 1)
    assert whole[2] and session(runtime.load(graph), 97) == whole
    with CBackend(BackendRequest()).open(make_plan(load_graph(graph))) as engine:
        assert session(engine, 13) == whole


STORING = """
#include <assert.h>
#include <stdio.h>
#include <string.h>
#include "graph.h"
static graph_state first, second;
static float rows[15000], scores[2][999];
static int count[2];
static void keep(void *own, const graph_record *r) { scores[!!own][count[!!own]++] = r->score; }
int main(void) {
    uint8_t bytes[GRAPH_NORMAL_BYTES] = {0};
    assert(fread(rows, sizeof rows, 1, stdin));
    graph_init(&first), graph_init(&second);
    assert(!graph_restore(&second, bytes));
    graph_learn(&first, 1);
    graph_process(&first, rows, 10000, keep, NULL);
    graph_learn(&first, 0);
    graph_store(&first, bytes);
    bytes[9] ^= 1;
    assert(!graph_restore(&second, bytes) && !graph_has_learned(&second));
    bytes[9] ^= 1;
    assert(graph_restore(&second, bytes) && graph_has_learned(&second));
    graph_skip(&first, 1, 0, keep, NULL);
    count[0] = 0;
    graph_process(&first, rows + 10000, 5000, keep, NULL);
    graph_process(&second, rows + 10000, 5000, keep, &second);
    assert(count[0] > 100 && scores[1][50] > 0 && scores[1][50] < graph_outputs[0].limit);
    return memcmp(scores[0], scores[1], count[0] * sizeof(float)) != 0;
}
"""


@needs_cc
def test_the_c_stores_and_restores_what_it_learned(cli, graph, tmp_path):
    assert cli("export", graph, "--out", tmp_path).status == 0
    (tmp_path / "main.c").write_text(STORING)
    flags = "-std=c99 -Wall -Wextra -pedantic -Werror -fsanitize=undefined -fno-sanitize-recover"
    subprocess.run(["gcc", *flags.split(), "main.c", "graph.c", "-lm"], cwd=tmp_path, check=True)
    subprocess.run(tmp_path / "a.out", input=machine(150, 30, 0.9).tobytes(), check=True)


@needs_cc
def test_the_sketch_learns_when_asked(cli, graph, tmp_path):
    assert cli("export", graph, "--format", "arduino", "--out", tmp_path).status == 0
    rows = np.r_[machine(150, 70), machine(40, 4)][:, None]
    lines = sent(build(tmp_path, "renesas"), rows, RATE, typed=(3, "L\n")).decode().splitlines()
    said = [line.split(": ")[-1].split(",")[0] for line in lines[2:]]
    assert said == ["unknown", "learning", "normal", "learned", "unknown"]


def test_a_resumed_run_keeps_its_normal_and_does_not_learn_again(cli, graph, tmp_path):
    np.save(tmp_path / "x.npy", np.r_[machine(150, 20, 0.9), machine(40, 5, 0.9)])
    run = ["run", graph, "--input", tmp_path / "x.npy", "--rate", RATE, "--learn", "12.03s"]
    whole = cli(*run)
    unknown = [r["t"] for r in map(json.loads, whole.out.splitlines()) if r["label"] == "unknown"]
    assert "has learned" in whole.err and sum(t > 20.5 for t in unknown) > 65
    assert sum(t < 20 for t in unknown) < 4
    saving = ["--checkpoint", tmp_path / "state", "--resume", tmp_path / "state"]
    pieces = [cli(*run, *saving, "--duration", end).out for end in ("5s", "15s", "25s")]
    assert "".join(pieces) == whole.out
    assert "not seen enough" in cli(*run[:-1], "2s").err


def test_being_able_to_learn_hardly_raises_the_estimated_work(graph, monkeypatch):
    def work():
        return estimate(make_plan(load_graph(graph)), "m0plus", machine(40, 5)[:, None]).per_sample

    able = work()
    monkeypatch.setattr(Stream, "is_detector", False)
    assert able == pytest.approx(work(), rel=0.03)


def test_only_a_detector_learns(cli):
    with pytest.raises(InputError, match="only a detector"):
        runtime.load(chain(adm={"delta": 1})).learn(True)
    assert cli("run", "texture", "--learn", "1s").status == 2


@pytest.mark.skipif(not (SHARED_DATA / "bearings").is_dir(), reason="needs the bearings")
def test_a_bearing_learns_another_state_from_three_seconds():
    folders = sorted((SHARED_DATA / "bearings/train").iterdir())
    states = {each.name: soundfile.read(min(each.iterdir()))[0] for each in folders}
    takes = [recording(states["normal"][:, None].astype(np.float32), "normal", 12000)]
    engine = make_engine(train(detector("float32", 12000, 0.5, bands=24), takes))
    rest = learned(engine, states["OR007"][:36000]).process(states.pop("OR007")[36000:])
    assert rest["readout"].unknown.mean() <= 0.1
    assert np.mean([flagged(engine, samples) for samples in states.values()]) >= 0.95


def test_a_gap_is_no_alarm_against_a_learned_normal(graph):
    samples = machine(40, 60, seed=9) + machine(150, 60, size=0.5)
    engine = learned(runtime.load(graph), samples[: 20 * RATE])
    assert not any(
        flagged(engine, samples[at:][: 2 * RATE]) for at in range(20 * RATE, 50 * RATE, 1501)
    )
