"""What a live stream has and recordings lack: rest between the events, and many starts."""

from dataclasses import replace

import numpy as np
import pytest

import runtime
from runtime.engine.backends import backend_of
from runtime.graph.plan import make_plan
from runtime.graph.validation import load_graph
from tests.graph_builders import recording, run_whole
from tools.training.decoys import decoys_for
from tools.training.input_survey import survey_input
from tools.training.loops import with_loops
from tools.training.trainer import train

FRAMES = {"window": 0.5, "hop": 0.05}
FRONT_ENDS = {
    "int16": {"bands": {"type": "half_bands", "in": "input", "octaves": 6, **FRAMES}},
    "float32": {
        "bank": {"type": "filter_bank", "in": "input", "bands": 16, "low": 4, "high": 480},
        "bands": {"type": "mean", "in": "bank", "of": "log_energy", **FRAMES},
    },
}
both_types = pytest.mark.parametrize("number_type", FRONT_ENDS)


def trained(number_type, recordings, **readout):
    nodes = FRONT_ENDS[number_type] | {"answer": {"type": "readout", "in": "bands", **readout}}
    stated = {"rate": 1000, "type": number_type}
    graph = load_graph({"input": stated, "nodes": nodes, "outputs": ["answer"]})
    return train(graph, with_loops(graph, recordings))


def answers(graph, samples, without=None):
    model = graph.nodes["answer"].node.stored
    arrays = {k: v for k, v in model.arrays.items() if not (without and k.startswith(without))}
    engine = runtime.load(graph.file.data, {"answer.model": replace(model, arrays=arrays)})
    return run_whole(engine, samples)["answer"]


def same_in_c(graph, samples):
    with backend_of("c").open(make_plan(graph)) as engine:
        found = run_whole(engine, samples)["answer"]
    return found.scores.tobytes() == answers(graph, samples).scores.tobytes()


def clip(name, rng, ticks=500):
    """A knock of any strength, or only the room."""
    x, t = rng.normal(0, 0.002, ticks), np.arange(100) / 1000
    if pitch := {"knock": 60, "key": 400}.get(name):
        ring = np.sin(2 * np.pi * pitch * rng.uniform(0.9, 1.1) * t) * np.exp(-t / 0.02)
        x[rng.integers(100, 300) :][:100] += 10 ** rng.uniform(-1.2, 0) * ring
    return x


def door(number_type, names):
    rng = np.random.default_rng(0)
    return trained(number_type, [recording(clip(n, rng), n) for n in names * 25])


@both_types
def test_rest_gets_no_event_s_name(number_type):
    graph, rng = door(number_type, ["knock", "key"]), np.random.default_rng(1)
    rest = clip("rest", rng, 10_000)
    assert answers(graph, rest).unknown.all()
    assert answers(graph, rest, without="decoy").unknown.mean() < 0.5
    for name in ("knock", "key"):
        assert np.mean([answers(graph, clip(name, rng)).labels[0] == name for _ in range(20)]) > 0.8
    assert same_in_c(graph, np.append(rest, clip("key", rng)))


def test_long_recordings_that_begin_with_a_bump_have_no_rest_to_refuse():
    rng = np.random.default_rng(0)
    graph = trained("int16", [recording(clip(n, rng, 500), n) for n in ["knock", "key"] * 10])
    longer = [recording(clip(n, rng, 1500), n) for n in ["knock", "key"] * 10]
    frames, survey = make_plan(graph).stream("bands"), survey_input(graph.input, longer)
    assert "decoy_codes" in graph.nodes["answer"].node.stored.arrays
    assert not decoys_for(survey.scaled(graph), "answer", frames, survey, longer)


def test_a_class_of_rest_keeps_its_name():
    graph = door("int16", ["knock", "key", "rest"])
    labels = answers(graph, clip("rest", np.random.default_rng(1), 10_000)).labels
    assert np.mean(labels == "rest") > 0.8


def test_a_steady_class_that_is_the_events_background_keeps_its_name():
    def on_hum(name):
        return clip(name, rng) * (1 if name == "hum" else 3) + rng.normal(0, 0.02, 500)

    rng = np.random.default_rng(0)
    graph = trained("int16", [recording(on_hum(n), n) for n in ["knock", "key", "hum"] * 25])
    assert np.mean([answers(graph, on_hum("hum")).unknown[0] for _ in range(40)]) <= 0.1


def hum(rng, seconds, second_harmonic=0.0):
    phase = 0.31 * np.arange(1000 * seconds) + rng.uniform(0, 7)
    return (
        0.3 * np.sin(phase) + second_harmonic * np.sin(2 * phase) + rng.normal(0, 3e-3, len(phase))
    )


@both_types
def test_a_detector_raises_no_alarm_as_it_starts(number_type):
    rng = np.random.default_rng(0)
    graph = trained(number_type, [recording(hum(rng, 20), "normal") for _ in range(3)], memory=0.5)
    boots = [hum(rng, 2) for _ in range(20)]
    assert sum(answers(graph, x).unknown.any() for x in boots) <= 1
    assert sum(answers(graph, x, without="start_shares").unknown.any() for x in boots) > 10
    assert answers(graph, hum(rng, 2, 0.1)).unknown[10:].all()
    assert same_in_c(graph, boots[0])


def test_a_start_lasts_as_long_at_another_hop():
    rng = np.random.default_rng(0)
    graph = trained("int16", [recording(hum(rng, 20), "normal") for _ in range(3)])
    x = hum(rng, 6)
    every, seldom = answers(graph, x), answers(graph.changed({"bands.hop": 0.25}), x)
    np.testing.assert_array_equal(seldom.scores, every.scores[::5])
