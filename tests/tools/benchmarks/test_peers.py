import shutil
import sys

import numpy as np
import pytest

import runtime
from tools.benchmarks.peers import report
from tools.benchmarks.peers.plain_c import PlainC
from tools.benchmarks.peers.stopwatch import LONG, first_spikes, raster
from tools.benchmarks.peers.subprocesses import installed, run_peer
from tools.benchmarks.peers.workloads import WORKLOADS


@pytest.fixture(scope="module")
def plain_c():
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    return PlainC()


@pytest.mark.parametrize("name", WORKLOADS)
def test_the_c_loop_fires_as_the_engine_does_in_any_chunks(plain_c, name):
    workload = WORKLOADS[name]()
    rival, _ = plain_c.rival(workload.network)
    spikes = first_spikes(rival)
    assert spikes > 1000
    assert spikes == pytest.approx(first_spikes(workload.rival()), rel=0.005)
    rival.reset()
    assert sum(map(rival.process, rival.cut(25)[: LONG // 25])) == spikes


def test_the_c_loop_gives_the_texture_graphs_answer(plain_c):
    network = WORKLOADS["texture"]().network
    rival, struct = plain_c.rival(network)
    rival.reset()
    rival.process(rival.cut(2200)[0])
    (expected,) = runtime.load("texture").process(network["signal"][:2200])["answer"].values
    answer = list(struct.answer[0 : len(expected)])
    np.testing.assert_allclose(np.log(answer), np.log(expected), atol=0.2)


def test_a_raster_keeps_spikes_that_share_a_tick():
    network = {"signal": [0] * 3, "inputs": 2, "input_ticks": [0, 2, 2], "input_units": [1, 0, 0]}
    assert raster(network).tolist() == [[0, 1], [0, 0], [2, 0]]


def test_a_missing_or_failing_peer_is_reported(tmp_path):
    assert installed(tmp_path / "python") == {}
    assert installed(sys.executable)["numpy"] == np.__version__
    result = run_peer("nengo", sys.executable, tmp_path / "absent.npz")
    assert result["failed"]
    assert "Error" in result["note"]


def test_targets_are_judged_against_the_fastest_rival_that_did_the_same_work():
    def result(spikes, seconds):
        return {"spikes": spikes, "seconds": seconds, "note": ""}

    results = {
        report.OURS: result(100, {"1": 1, "32": 2, "5000": 4}),
        report.PLAIN_C: result(50, {"5000": 40}),
        "Nengo": result(100, {"1": 14, "32": 400}),
        "snnTorch": result(101, {"1": 30, "32": 320}),
        "Brian2, C++ standalone": {"note": "not measured: not installed"},
    }
    assert report.targets_table({"lif256": results}).splitlines()[2:] == [
        "| lif256 | 1 | Nengo | 15 × | 14 × | **missed** |",
        "| lif256 | 32 | snnTorch | 150 × | 160 × | met |",
        "| lif256 | 5,000 | Brian2, C++ standalone | 20 × | – | not measured |",
        "| lif256 | 5,000 | Plain C loop | 2 × | 10 × | not comparable: the spikes differ |",
    ]
    assert "| snnTorch | 101 (+1.0 %) | 30,000,000 (30 ×) |" in report.workload_table(results)
