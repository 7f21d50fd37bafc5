import numpy as np
import pytest

import runtime


def test_each_channel_rises_with_its_own_time_constant():
    nodes = {"y": {"type": "synapse", "in": "input", "tau": ["2 ms", "20 ms"]}}
    engine = runtime.load({"input": {"rate": 1000, "channels": 2}, "nodes": nodes, "outputs": "y"})
    expected = -np.expm1(-np.arange(1, 51)[:, None] / [2, 20])
    assert engine.process(np.ones((50, 2)))["y"].values == pytest.approx(expected, rel=1e-5)
