import numpy as np
from scipy.signal import butter, sosfilt

from tests.graph_builders import chain, run_whole


def test_it_matches_scipys_butterworth_started_at_the_first_level():
    x = 5 + np.random.default_rng(0).normal(size=(2000, 2))
    found = run_whole(chain(5000, 2, low_pass={"cutoff": 150}), x)["low_pass"].values
    expected = x[0] + sosfilt(butter(2, 150, fs=5000, output="sos"), x - x[0], axis=0)
    np.testing.assert_allclose(found, expected, atol=2e-5)
