import json
import random
import signal
import subprocess
import time

import numpy as np
import pytest

from tests.conftest import ROOT

GRAPH = """\
version: 1
input: {rate: 1 kHz}
nodes:
  adm: {type: adm, in: input, delta: 0.5}
  lif: {type: lif, in: adm, size: 4, weights: 1.2, mismatch: 0.2, refractory: 2 ms}
  counts: {type: count, in: [adm, lif], window: 70 ms, hop: 30 ms}
  code: {type: median_reference, in: lif, window: 90 ms}
outputs: [lif, counts, code]
"""


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "g.yaml").write_text(GRAPH)
    np.save("x.npy", np.random.default_rng(0).normal(size=150_000))
    return ["run", "g.yaml", "--input", "x.npy"]


def wait_for(condition, process):
    while process.poll() is None and not condition():
        time.sleep(0.002)


@pytest.mark.parametrize("suffix", ["jsonl", "csv", "spk"])
def test_killed_at_random_moments_the_output_equals_an_unbroken_runs(
    cli, command, job, tmp_path, suffix
):
    job += ["--chunk", "16"]
    assert cli(*job, "--output", f"whole.{suffix}").status == 0
    whole, out = (tmp_path / f"whole.{suffix}").read_bytes(), tmp_path / f"out.{suffix}"
    job += [
        "--output",
        out.name,
        "--checkpoint",
        "ck",
        "--resume",
        "ck",
        "--checkpoint-every",
        "7ms",
    ]
    rng = random.Random(suffix)
    for size in sorted(
        rng.randrange(len(whole) * n // 5, len(whole) * (n + 1) // 5) for n in range(3)
    ):
        with subprocess.Popen([command, *job], stderr=subprocess.DEVNULL) as process:
            wait_for(lambda size=size: out.exists() and out.stat().st_size > size, process)
            process.kill()
        assert process.returncode == -signal.SIGKILL
    result = cli(*job)
    assert "resuming at" in result.err and "resuming at 0 s" not in result.err
    assert out.read_bytes() == whole
    assert cli(*job).status == 0  # once more, after the end
    assert out.read_bytes() == whole


def test_sigterm_flushes_exits_0_and_the_rest_follows_on_stdout(cli, command, job):
    job += ["--duration", "20s"]
    paced = [command, *job, "--checkpoint", "ck", "--realtime"]
    with subprocess.Popen(
        paced, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        first = "".join(process.stdout.readline() for _ in range(20))
        process.terminate()
        first += process.stdout.read()
        assert "real time" in process.stderr.read()
    assert process.returncode == 0
    assert json.loads(first.splitlines()[-1])["t"] < 19
    assert first + cli(*job, "--resume", "ck").out == cli(*job).out


def test_a_live_run_keeps_what_it_wrote_after_the_checkpoint(command, job, tmp_path):
    live = [command, "run", "g.yaml", "--input", "-", "--output", "out.jsonl", "--checkpoint", "ck"]
    subprocess.run(live, input=b"0\n" * 100, check=True)
    with (tmp_path / "out.jsonl").open("a") as file:
        file.write('{"t": "kept"}\n{"t": "half a li')
    subprocess.run([*live, "--resume", "ck"], input=b"0\n" * 30, check=True)
    lines = (tmp_path / "out.jsonl").read_text().splitlines()
    assert [json.loads(line)["t"] for line in lines] == [0.07, 0.1, "kept", 0.13]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (["--set", "lif.seed=1"], "another graph: lif.seed was 0 and is now 1"),
        (["--input", "other.npy"], "not the input"),
        (["--resume", "g.yaml"], "not a Spikeline checkpoint"),
        (["--resume", "cut"], "damaged"),
        (["--resume", "gone"], "cannot read"),
        (["--checkpoint", "other.npy"], "is not a checkpoint"),
        (["--checkpoint", "x.npy"], "overwrite an input"),
        (["--output", "ck"], "overwrite an input"),
        (["--output", "g.yaml"], "overwrite an input"),
    ],
)
def test_what_does_not_fit_is_refused_and_nothing_is_lost(cli, job, tmp_path, change, cause):
    job += ["--output", "out.jsonl"]
    cli(*job, "--duration", "1s", "--checkpoint", "ck")
    np.save("other.npy", np.ones(150_000))
    (tmp_path / "cut").write_bytes((tmp_path / "ck").read_bytes()[:-1])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = cli(*job, "--resume", "ck", *change)
    assert result.status == 2 and cause in result.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_version_1_checkpoint_resumes(cli):
    folder = ROOT / "tests" / "samples" / "graph_v1"
    job = ["run", folder, "--input", folder / "input.wav"]
    resumed = cli(*job, "--resume", ROOT / "tests" / "samples" / "checkpoint_v1")
    assert resumed.records == cli(*job).records[2:] != []
