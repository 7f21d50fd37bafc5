import numpy as np
import pytest

import runtime
from tests.graph_builders import chain, run_whole


def test_it_stays_within_delta_of_each_channel():
    x = np.random.default_rng(0).normal(size=(500, 2))
    step = {"delta": [0.1, 0.5]}
    graph = chain(channels=2, adm=step, adm_decoder={**step, "initial": x[0]})
    error = np.abs(run_whole(graph, x)["adm_decoder"].values - x).max(axis=0)
    assert np.all(error < [0.10001, 0.50001])


def test_units_that_are_not_pairs_are_refused():
    with pytest.raises(runtime.InputError, match="an up and a down unit"):
        runtime.load(chain(tem={"delta": 1, "bias": 1}, adm_decoder={"delta": 1}))
