import numpy as np

from tests.graph_builders import chain, run_whole


def test_it_sums_the_units_of_each_window():
    graph = chain(channels=2, adm={"delta": 1}, spike_rate={"window": 0.1})
    frames = run_whole(graph, np.arange(250)[:, None] * [1, -2])["spike_rate"]
    np.testing.assert_allclose(frames.values, [[2970], [3000]])
    np.testing.assert_allclose(frames.times, [0.1, 0.2])
