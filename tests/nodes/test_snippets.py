import numpy as np
import pytest

from runtime.engine.engine import make_engine
from runtime.graph.plan import make_plan
from runtime.graph.validation import load_graph
from tests.graph_builders import recording, run_whole
from tools.training.trainer import train

SETTINGS = {"before": "50 ms", "after": "50 ms", "points": 20, "smooth": "2 ms", "threshold": 0.4}


def pulses(heights, spacing=400, echo=0.0):
    """A pulse at each multiple of the spacing, and perhaps a smaller one midway."""
    x = np.zeros(spacing * (len(heights) + 1))
    x[spacing::spacing], x[spacing + spacing // 2 :: spacing] = heights, echo * np.array(heights)
    x = np.convolve(x, np.hanning(31), "same")
    return (x + np.random.default_rng(0).normal(0, 1e-4, len(x)))[:, None]


@pytest.fixture(scope="module")
def graph():
    nodes = {"events": {"type": "snippets", "in": ["input", "input"], **SETTINGS, "centre": False}}
    untrained = {"input": {"rate": 1000, "channels": 1}, "nodes": nodes, "outputs": ["events"]}
    return train(load_graph(untrained), [recording(pulses([1] * 10), "")])


def found(graph, x):
    return run_whole(make_engine(make_plan(graph)), x, [1000])["events"]


def test_each_pulse_gives_its_waveform_once(graph):
    x = pulses([1, 0.7, 1.5])
    frames = found(graph, x)
    assert np.allclose(frames.times, [0.454, 0.854, 1.254], atol=0.002)
    for time, values in zip(frames.times, frames.values, strict=True):
        window = x[round(1000 * time) - 100 : round(1000 * time), 0]
        assert np.allclose(values, window.reshape(20, 5).mean(axis=1), atol=0.2)


def test_smaller_peaks_between_events_stay_under_the_threshold_for_good(graph):
    assert len(found(graph, pulses([1] * 100, echo=0.15))) == 100


def test_it_follows_a_fall_in_gain(graph):
    times = found(graph, pulses([1] * 10 + [0.1] * 20)).times
    assert np.sum(times > 0.4 * 16) == 15


def test_flanks_tell_a_pulse_from_a_lasting_signal(graph):
    x = pulses([1, 1, 1])
    x[1200:1400] = np.linspace(1.5, 1.4, 200)[:, None]
    frames = found(graph.changed({"events.flanks": True}), x)
    assert frames.values[:, :-1].tolist() == found(graph, x).values.tolist()
    assert np.exp(frames.values[:3, -1]) == pytest.approx([0.03, 0.03, 1], abs=0.03)
