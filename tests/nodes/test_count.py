import numpy as np
import pytest

from tests.graph_builders import chain, run_whole


@pytest.mark.parametrize(("window", "hop"), [(200, 50), (50, 50), (37, 10), (5, 12), (1, 1)])
def test_frames_are_sums_over_their_windows(window, hop):
    x = np.random.default_rng(0).poisson(0.5, (600, 3))
    count = {"window": f"{window} ms", "hop": f"{hop} ms"}
    frames = run_whole(chain(channels=3, kind="spikes", count=count), x)["count"]
    ends = np.arange(window, 601, hop)
    assert np.array_equal(frames.times, ends / 1000)
    assert np.array_equal(frames.values, [x[end - window : end].sum(axis=0) for end in ends])
