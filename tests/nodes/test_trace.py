import numpy as np

from tests.graph_builders import chain, run_whole


def test_a_spike_fades_exponentially_in_its_pool():
    x = np.zeros((20, 3))
    x[1] = [1, 2, 1]
    trace = {"tau": ["5 ms", "10 ms"], "hop": "2 ms", "pool": 2}
    out = run_whole(chain(channels=3, kind="spikes", trace=trace), x)["trace"]
    age = np.arange(0, 20, 2)[:, None]
    np.testing.assert_allclose(out.values, [3, 1, 3, 1] * np.exp(-age / [5, 5, 10, 10]), rtol=1e-5)
    assert out.ticks.tolist() == list(range(2, 21, 2))


def test_a_signal_is_smoothed_or_sampled():
    out = run_whole(chain(trace={"tau": [0, "4 ms"]}), np.full(9, 2))["trace"]
    np.testing.assert_allclose(
        out.values.T, [[2] * 9, 2 - 2 * np.exp(-np.arange(1, 10) / 4)], rtol=1e-5
    )
