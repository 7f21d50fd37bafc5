import shutil

import numpy as np
import pytest

from firmware_bridge.c_export.backend import CBackend
from runtime.engine.backends import HOST, BackendRequest
from runtime.graph.plan import make_plan
from runtime.graph.validation import load_graph
from tests.graph_builders import chain

GRAPHS = {
    "mean": {"mean": {"window": 0.1, "partial": True}},
    "half_bands": {"half_bands": {"window": 0.1, "bands": [2, 1], "partial": True}},
    "history": {"mean": {"window": 0.01}, "history": {"frames": 10, "partial": True}},
}


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("in_c", [False, True])
def test_a_piece_between_gaps_is_not_answered_as_a_short_recording(name, in_c):
    if in_c and not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    graph = chain(**GRAPHS[name])
    graph["input"] |= {"rate": 1000, "type": "int16", "scale": 1}
    with (CBackend(BackendRequest()) if in_c else HOST).open(
        make_plan(load_graph(graph))
    ) as engine:
        engine.process(np.arange(99))
        assert len(engine.finish()[name]) == 1
        engine.reset()
        assert len(engine.process(np.arange(100))[name]) == 1
        for _ in range(2):
            assert not len(engine.skip(500)[name])
            engine.process(np.arange(30))
        assert not len(engine.finish()[name])
