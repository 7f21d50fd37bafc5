import numpy as np
import pytest

import runtime
from tests.graph_builders import chain, run_whole


@pytest.mark.parametrize("delay", [0, 7, 130])
def test_a_gain_error_gives_its_decibels(delay):
    x = np.random.default_rng(0).normal(size=(350 + delay, 4)) * [1, 1, 1, 0]
    y = np.roll(x, delay, axis=0) * [1.1, 0.999, 1, 1]
    graph = chain(channels=8, signal_to_error={"window": 0.1, "delay": delay / 1000})
    frames = run_whole(graph, np.hstack([x, y]))["signal_to_error"]
    np.testing.assert_allclose(frames.values, [[20, 60, 200, 0]] * 3, atol=1e-3)
    np.testing.assert_allclose(frames.times, delay / 1000 + np.array([0.1, 0.2, 0.3]))


def test_a_missing_reconstruction_is_refused():
    with pytest.raises(runtime.InputError, match="reference, reconstruction"):
        runtime.load(chain(signal_to_error={}))
