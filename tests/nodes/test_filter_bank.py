import numpy as np
import pytest
from scipy.signal import butter, sosfilt

import runtime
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


@pytest.mark.parametrize("backend", ["host", "c"])
def test_with_restart_each_stretch_is_filtered_like_a_stream_of_its_own(backend):
    x = (5 + np.random.default_rng(0).normal(size=(700, 2))).astype(np.float32)
    bank = {"bands": 11, "low": 3, "high": 400}
    engine = runtime.load(chain(1000, 2, filter_bank=bank | {"restart": 0.1}), backend=backend)
    got = [engine.process(part)["filter_bank"].values for part in np.split(x, [37, 100, 450])]
    plain = chain(1000, 2, filter_bank=bank)
    alone = [run_whole(plain, clip)["filter_bank"].values for clip in np.split(x, 7)]
    np.testing.assert_array_equal(np.vstack(got), np.vstack(alone))
