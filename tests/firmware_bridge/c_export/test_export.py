import shutil
import subprocess

import numpy as np
import pytest
import soundfile

from firmware_bridge.c_export.backend import CBackend
from firmware_bridge.c_export.library import c_library
from runtime.engine.backends import BackendRequest
from runtime.engine.engine import make_engine
from runtime.graph.plan import make_plan
from runtime.graph.validation import load_graph
from tests.graph_builders import as_bytes, chain
from tests.random_graphs import random_plan
from tools.training.saving import save_graph

pytestmark = pytest.mark.skipif(
    not (shutil.which("cc") and shutil.which("make")), reason="needs cc and make"
)
STRICT = (
    "-O1 -Wall -Wextra -pedantic -Werror -fsanitize=address,undefined -fno-sanitize-recover=all"
)


def both_outputs(cli, graph, samples, folder, *more):
    """What the strict, sanitized build prints, and what `runtime run` does."""
    assert cli("export", graph, "--format", "c", "--out", folder / "c", *more).status == 0
    subprocess.run(["make", "-s", "-C", folder / "c", f"CFLAGS={STRICT}"], check=True)
    np.save(folder / "x.npy", samples)
    done = subprocess.run(
        [folder / "c" / "run"], input=samples.tobytes(), stdout=subprocess.PIPE, check=True
    )
    return done.stdout.decode().splitlines(), cli(
        "run", graph, "--input", folder / "x.npy"
    ).out.splitlines()


@pytest.mark.parametrize("seed", range(6))
def test_random_graphs_with_awkward_names_print_the_same_lines(cli, tmp_path, seed):
    plan, samples = random_plan(seed)
    c, host = both_outputs(cli, save_graph(plan.graph, tmp_path / "g"), samples, tmp_path)
    assert c == host and len(host) > 500


@pytest.mark.parametrize("name", ["texture", "one_spike", "heartbeat", "waveform", "forecast"])
def test_shipped_graphs(cli, tmp_path, name):
    assert cli("record", name, "--duration", "2.5s", "--out", tmp_path / "x.spk").status == 0
    raw = chain(load_graph(name).input.rate, outputs=["input"])
    path = save_graph(load_graph(raw), tmp_path / "raw")
    samples = np.array(
        [r["values"] for r in cli("run", path, "--input", tmp_path / "x.spk").records], "f4"
    )
    c, host = both_outputs(cli, name, samples, tmp_path, "--prefix", "mine")
    assert c == host != []
    assert cli("export", name, "--verify", "--duration", "2.5s").out.startswith("identical")


def test_numbers_of_every_size_are_written_alike(cli, tmp_path):
    rng = np.random.default_rng(0)
    samples = np.append(
        rng.normal(size=3000) * 10.0 ** rng.integers(-40, 29, 3000), [0, -0.0, 1e12, 1e13, 100]
    )
    path = save_graph(load_graph(chain(3e6, outputs=["input"])), tmp_path / "g")
    c, host = both_outputs(cli, path, samples.astype("f4"), tmp_path)
    assert c == host


def test_real_recordings(cli, shared_data, tmp_path):
    slide = shared_data / "textures" / "test" / "foam" / "36.wav"
    c, host = both_outputs(cli, "texture", 16 * soundfile.read(slide, dtype="float32")[0], tmp_path)
    assert c == host != []
    ecg = ["--input", shared_data / "heartbeats" / "208.hea", "--duration", "5min"]
    assert cli("export", "heartbeat", "--verify", *ecg).out.startswith("identical")
    assert (
        cli("run", "heartbeat", *ecg, "--backend", "c").out
        == cli("run", "heartbeat", *ecg).out
        != ""
    )


def test_gaps_reset_and_counters():
    plan, samples = random_plan(1)
    with CBackend(BackendRequest()).open(plan) as c:
        found = []
        for engine in (c, make_engine(plan)):
            engine.process(samples)
            engine.reset()
            parts = [
                engine.process(samples),
                engine.skip(9, hold=True),
                engine.skip(2**33),
                engine.process(samples),
                engine.finish(),
            ]
            found.append(([as_bytes(part) for part in parts], engine.counters, engine.tick))
    assert found[0] == found[1]


def test_two_graphs_link_together(tmp_path):
    for prefix, name in (("touch", "texture"), ("heart", "heartbeat")):
        for file, text in c_library(make_plan(load_graph(name)), prefix).items():
            (tmp_path / file).write_text(text)
    program = '#include "touch.h"\n#include "heart.h"\ntouch_state a; heart_state b;\n'
    (tmp_path / "both.c").write_text(
        program + "int main(void) { touch_init(&a); heart_init(&b); return 0; }"
    )
    subprocess.run(["cc", "both.c", "touch.c", "heart.c", "-lm"], cwd=tmp_path, check=True)
    symbols = subprocess.check_output(["nm", "-u", "a.out"], cwd=tmp_path, text=True)
    assert "alloc" not in symbols


def test_refusals(cli, tmp_path, monkeypatch):
    result = cli("export", "codec", "--out", tmp_path / "c")
    assert (
        result.status == 2
        and "cannot be exported to C" in result.err
        and "codec.yaml:" in result.err
    )
    (tmp_path / "Makefile").write_text("mine")
    assert cli("export", "texture", "--out", tmp_path).status == 2
    assert [path.name for path in tmp_path.iterdir()] == ["Makefile"]
    monkeypatch.setenv("CC", "no-such-compiler")
    assert "apt install gcc" in cli("run", "texture", "--backend", "c").err


def test_verify_notices_a_difference(cli, monkeypatch):
    monkeypatch.setenv("CC", "cc -Dfabsf=floorf")
    result = cli("export", "one_spike", "--verify")
    assert result.status == 1 and "'adm' differs" in result.err


def test_verify_asks_for_an_input_before_anything_is_written(cli, tmp_path):
    path = save_graph(load_graph(chain(adm={"delta": 0.1})), tmp_path / "graph")
    result = cli("export", path, "--out", tmp_path / "c", "--verify")
    assert result.status == 2 and "--input" in result.err
    assert not (tmp_path / "c").exists()


def test_the_host_program_prints_the_frames_of_an_integer_graph(cli, tmp_path):
    """Their real values last only as long as the callback, and it prints them after that."""
    graph = chain(adm={"delta": 0.1}, count={"window": "9 ms"}) | {"outputs": ["input", "count"]}
    graph["input"] |= {"type": "int16", "scale": 2**-10}
    samples = np.random.default_rng(0).normal(size=300).astype("f4")
    c, host = both_outputs(cli, save_graph(load_graph(graph), tmp_path / "g"), samples, tmp_path)
    assert c == host != []
