"""A given graph that is trained on short clips of a hum must know that hum as a live stream."""

import numpy as np

import runtime
from runtime.graph.validation import load_graph
from tests.graph_builders import chain, recording
from tools.api import train
from tools.training.loops import with_loops
from tools.training.samples import samples_of

BANK = {"bands": 24, "low": 3, "high": 400}
GRAPH = chain(filter_bank=BANK, mean={"window": 0.5, "hop": 0.1, "of": "log_energy"}, readout={})


def hum(rng, hertz, ticks, noise=0.02):
    phases = 2 * np.pi * hertz * np.arange(ticks) / 1000 + rng.uniform(0, 7)
    return np.sin(phases) + 0.3 * np.sin(3 * phases) + rng.normal(0, noise, ticks)


def test_the_live_stream_gets_its_class():
    rng, pitches = np.random.default_rng(0), [50, 63] * 20
    x = np.array([hum(rng, each, 500) for each in pitches])
    model = train(x, [f"{each} Hz" for each in pitches], graph=GRAPH, rate=1000, progress=False)
    for each in (50, 63):
        labels = runtime.load(model).process(hum(rng, each, 20_000))["readout"].labels
        assert np.mean(labels == f"{each} Hz") > 0.9
    assert model.trained.validation["live_within_clips"] > 0.9


def test_a_loop_of_a_tone_is_that_tone():
    graph, clip = load_graph(GRAPH), hum(np.random.default_rng(0), 50, 500, 0)
    _, loop = with_loops(graph, [recording(clip, "a")])
    samples = samples_of(loop, graph.input)[:, 0]
    assert len(samples) > 2500 and not loop.labels.is_scored
    np.testing.assert_allclose(samples[20:], samples[:-20], atol=0.01)
    assert abs(samples.std() / clip.std() - 1) < 0.01


def test_events_and_long_recordings_get_no_loops():
    rng, graph = np.random.default_rng(0), load_graph(GRAPH)
    knock = hum(rng, 50, 500) * np.exp(-np.arange(500) / 50)
    for samples in (knock, np.linspace(0, 1, 500) ** 2, hum(rng, 50, 2000)):
        assert len(with_loops(graph, [recording(samples, "a")])) == 1


def test_beside_a_noise_the_loop_of_a_late_knock_holds_the_knock():
    rng, graph = np.random.default_rng(0), load_graph(GRAPH)
    knock = rng.normal(0, 0.01, 500) + (abs(np.arange(500) - 400) < 5)
    *_, loop = with_loops(
        graph, [recording(rng.normal(size=500), "hiss"), recording(knock, "knock")]
    )
    windows = samples_of(loop, graph.input)[:2500].reshape(5, 500)
    assert loop.name == "knock" and np.all(windows.max(axis=1) > 0.9)
