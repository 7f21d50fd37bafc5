import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from tests.graph_builders import chain, run_whole


@pytest.mark.parametrize(("rate", "order"), [(2200, 1), (2200, 2), (2200, 3), (48000, 2)])
def test_it_matches_scipys_butterworth_started_at_the_first_level(rate, order):
    x = (5 + np.random.default_rng(0).normal(size=(2 * rate, 2))).astype(np.float32)
    bank = {"bands": 8, "low": 3, "high": 1050, "order": order}
    bands = run_whole(chain(rate, 2, filter_bank=bank), x)["filter_bank"].values
    edges = np.geomspace(3, 1050, 9)
    for channel in range(2):
        for band in range(8):
            design = butter(order, edges[band : band + 2], "bandpass", fs=rate, output="sos")
            expected = sosfilt(design, x[:, channel].astype(float) - x[0, channel])
            assert np.abs(bands[:, 8 * channel + band] - expected).max() < 2e-3 * expected.std()
