from functools import partial

import numpy as np
import pytest

from runtime.engine.backends import backend_of
from runtime.engine.engine import make_engine
from runtime.graph.plan import make_plan
from runtime.graph.validation import load_graph
from runtime.io.array_source import ArraySource
from tools.data.labels import Labels
from tools.data.recordings import Recording
from tools.training.trainer import train

GRAPH = {
    "version": 1,
    "input": {"rate": 100, "channels": 4, "kind": "spikes"},
    "nodes": {
        "counts": {"type": "count", "in": "input", "window": "200 ms", "hop": "100 ms"},
        "answer": {"type": "readout", "in": "counts", "memory": "5 s"},
    },
    "outputs": ["answer"],
}
RATES = {"a": [1, 1, 0.3, 0.3], "b": [0.3, 0.3, 1, 1], "rest": [0, 0, 0, 0]}
RNG = np.random.default_rng(0)


def touch(label):
    return RNG.poisson(RATES[label], (100, 4)).astype(np.float32)


def trained(*labels, settings=None):
    recordings = [
        Recording(f"{n}", partial(ArraySource, f"{n}", 100, touch(label)), Labels.whole(label))
        for n, label in enumerate(labels * 8)
    ]
    return train(load_graph(GRAPH, settings), recordings)


def test_silence_is_no_class_and_ends_the_evidence():
    engine, silence, second = make_engine(trained("a", "b")), np.zeros((50, 4)), touch("b")
    assert set(engine.process(silence)["answer"].labels) == {"unknown"}
    engine.process(np.concatenate([touch("a"), touch("a"), silence]))
    assert set(engine.process(second)["answer"].labels) - {"unknown"} == {"b"}


def test_silence_that_has_a_label_is_answered():
    engine = make_engine(trained("a", "b", "rest"))
    assert engine.process(np.zeros((50, 4)))["answer"].labels[-1] == "rest"


@pytest.mark.parametrize("kind", ["float32", "int16"])
def test_the_c_knows_silence_too(kind):
    graph = trained("a", "b", settings={"input.type": kind})
    rows = np.concatenate([np.zeros((50, 4)), touch("a"), np.zeros((50, 4)), touch("b")])
    with backend_of("c").open(make_plan(graph)) as compiled:
        ours, theirs = (each.process(rows)["answer"] for each in (make_engine(graph), compiled))
    assert set(ours.labels) == {"a", "b", "unknown"} and np.array_equal(ours.values, theirs.values)
