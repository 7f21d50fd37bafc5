import numpy as np
import pytest

import runtime
from tests.graph_builders import chain, run_whole


def test_a_signal_is_multiplied_by_the_weights():
    rng = np.random.default_rng(0)
    x, weights = rng.normal(size=(50, 3)), rng.normal(size=(3, 5))
    mixed = run_whole(chain(channels=3, mix={"weights": weights}), x)["mix"]
    np.testing.assert_allclose(mixed.values, x @ weights, atol=1e-5)


def test_each_spike_decays_from_its_own_time():
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(2, 3))
    nodes = {"tem": {"delta": 0.0031, "bias": 2}, "mix": {"weights": weights, "tau": "4 ms"}}
    out = run_whole(chain(channels=2, outputs=list(nodes), **nodes), rng.random((200, 2)))
    age = np.arange(200)[:, None] / 1000 - out["tem"].times
    expected = (np.exp(-age / 0.004) * (age >= 0)) @ weights[out["tem"].units]
    np.testing.assert_allclose(out["mix"].values, expected, atol=1e-5)


@pytest.mark.parametrize(("channels", "expected"), [(1, [[1, 2]]), (2, [[3]])])
def test_a_flat_list_is_a_row_or_a_column(channels, expected):
    mixed = run_whole(chain(channels=channels, mix={"weights": [1, 2]}), np.ones((1, channels)))
    assert mixed["mix"].values.tolist() == expected


def test_weights_of_another_shape_are_refused():
    with pytest.raises(runtime.InputError, match="transpose"):
        runtime.load(chain(channels=2, mix={"weights": np.ones((3, 2)), "size": 3}))
