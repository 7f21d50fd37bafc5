"""A graph of events reports a sensor's fault, though no event comes."""

import shutil

import numpy as np
import pytest

import runtime
from runtime.engine.backends import backend_of
from runtime.engine.engine import make_engine
from runtime.graph.plan import make_plan
from runtime.graph.validation import load_graph
from tests.graph_builders import chain, recording, run_whole
from tools.training.trainer import train

TONES = {"low": 90, "high": 330}
BURSTS = {
    "half_bands": {"bands": [2, 2, 1], "window": 0.032, "hop": 0.016},
    "level": {"rate": 200, "floor": 2, "margin": 3},
    "bursts": {"bins": 2, "onset": 8, "within": 0.05, "quiet": 0.1},
}
PEAKS = {"snippets": {"smooth": 0.02, "before": 0.1, "after": 0.25, "points": 4}}


def beeps(names, seed=0, channels=1):
    """One a second, at 1 kHz."""
    ticks = np.arange(200)
    bumps = [np.hanning(200) * np.sin(2 * np.pi * TONES[n] * ticks / 1000) for n in names]
    x = np.concatenate([np.pad(each, 400) for each in bumps])
    return x[:, None] + np.random.default_rng(seed).normal(0, 0.005, (len(x), channels))


@pytest.fixture(scope="module", params=["bursts", "peaks"])
def graph(request):
    if request.param == "bursts":
        data = chain(**BURSTS, readout={})
        data["input"]["type"] = "int16"
    else:
        data = chain(channels=2, **PEAKS, readout={})
    channels = data["input"]["channels"]
    takes = [recording(beeps([name] * 4, n, channels), name) for name in TONES for n in range(6)]
    return train(load_graph(data), takes)


def faults(graph, x, cuts=()):
    out = run_whole(make_engine(make_plan(graph)), x, cuts)["readout"]
    are_faults = np.isin(out.reasons, ["flat", "out_of_range"])
    return out.reasons[are_faults].tolist(), out.times[are_faults].tolist(), out


def with_fault(graph, value, seconds):
    good = beeps(["low", "high"], 9, graph.input.channels)
    return np.vstack([good, np.full((1000 * seconds, good.shape[1]), value), good])


def test_a_sensor_that_stands_still_is_flat_once_and_then_recovers(graph):
    later = beeps(["low", "high"] * 2, 10, graph.input.channels)
    reasons, (time,), out = faults(graph, np.vstack([with_fault(graph, 0, 20), later]))
    assert reasons == ["flat"] and 4.5 < time < 5.5
    assert np.sum(out.times > 24) == 4


def test_rest_and_a_noise_gate_are_no_fault(graph):
    x = with_fault(graph, 0, 2)
    rest = np.random.default_rng(0).normal(0, 0.001, (20_000, x.shape[1]))
    assert faults(graph, np.vstack([x, rest]))[0] == []


def test_a_sensor_at_its_rail_is_out_of_range_once(graph):
    reasons, (time,), _ = faults(graph, with_fault(graph, 500, 20))
    assert reasons == ["out_of_range"] and 2 < time < 3


def test_refuse_0_gives_no_alarm(graph):
    assert faults(graph.changed({"readout.refuse": 0}), with_fault(graph, 0, 20))[0] == []


def test_alarms_are_the_same_in_any_chunks_and_in_c(graph):
    x = np.vstack([with_fault(graph, *each) for each in ((0, 4), (500, 1), (0, 3), (-500, 4))])
    x[1300:1900:7] = 900
    *expected, whole = faults(graph, x)
    assert expected[0].count("flat") == 2 and expected[0].count("out_of_range") >= 3
    for cuts in (range(len(x)), np.sort(np.random.default_rng(0).integers(len(x), size=99))):
        assert [*faults(graph, x, cuts)[:2]] == expected
    if shutil.which("cc"):
        with backend_of("c").open(make_plan(graph)) as engine:
            found = run_whole(engine, x)["readout"]
        for name in ("ticks", "values", "reason_codes", "scores"):
            assert np.array_equal(getattr(found, name), getattr(whole, name))


def test_the_shipped_heartbeat_reports_a_flat_line():
    engine = runtime.load("heartbeat")
    answers = engine.process(np.zeros(round(10 * engine.rate)))["answer"]
    assert list(answers.reasons) == ["flat"] and answers.times[0] < 5


def test_the_events_after_a_mute_are_found(graph):
    x = with_fault(graph, 0, 1)
    muted = np.vstack([x[:-2000], x[:300], x[-2000:]])
    out = faults(graph.changed({"readout.refuse": 0}), muted)[2]
    assert out.labels[out.times > 3.5].tolist() == ["low", "high"]
