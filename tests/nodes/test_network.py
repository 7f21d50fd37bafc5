import numpy as np
import pytest

import runtime
from runtime.errors import InputError
from runtime.graph.plan import make_plan
from runtime.graph.untrained import provisional_plan
from runtime.graph.validation import load_graph
from tests.graph_builders import chain, recording, run_whole
from tools.profiling.neurobench import measure
from tools.training.trainer import train


def rings(seed, classes=3):
    """No straight line parts them."""
    rng = np.random.default_rng(seed)
    points = np.exp(2j * np.pi * rng.random((classes, 60))) * np.arange(1, classes + 1)[:, None]
    return np.stack([points.real, points.imag], axis=2) + rng.normal(0, 0.1, (classes, 60, 2))


def trained(node, classes=3, **settings):
    examples = [
        recording(x, f"r{n}", 10) for s in range(5) for n, x in enumerate(rings(s, classes))
    ]
    return train(load_graph(chain(10, 2, "frames", **{node: settings})), examples)


def model(graph):
    return graph.nodes[graph.outputs[0]].node.stored


@pytest.mark.parametrize("classes", [2, 3])
def test_it_parts_what_a_readout_cannot_and_follows_its_equation(classes):
    graph, x = trained("network", classes, size=16, refuse=0), np.vstack(rings(9, classes))
    out = run_whole(runtime.load(graph.file.data, {"network.bits": 32}), x)["network"]
    a = model(graph).arrays
    units = np.maximum((x - a["hidden_centre"]) @ a["hidden_weights"] + a["hidden_bias"], 0)
    scores = units @ a["weights"] + a["bias"]
    odds = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -12))
    np.testing.assert_allclose(out.values, odds / odds.sum(axis=1, keepdims=True), atol=1e-3)
    assert np.mean(out.values.argmax(axis=1) == np.arange(len(x)) // 60) > 0.97
    assert model(trained("readout", classes)).facts["validation"]["accuracy"] < 0.6


def test_validation_sees_through_labels_that_mean_nothing():
    rng = np.random.default_rng(0)
    takes = rng.normal(size=(100, 1, 20)) + rng.normal(0, 0.05, (100, 4, 20))
    examples = [recording(x, "ab"[n % 2], 10) for n, x in enumerate(takes)]
    graph = train(load_graph(chain(10, 20, "frames", network={"refuse": 0})), examples)
    seen = run_whole(graph.file.data, takes[:, 0])["network"]
    assert np.mean(seen.labels == ["a", "b"] * 50) > 0.9
    assert model(graph).facts["validation"]["accuracy"] < 0.62 and seen.confidence.mean() < 0.7


def test_a_seed_gives_one_model():
    first, again, other = (model(trained("network", size=4, seed=n)) for n in (2**40, 2**40, 1))
    assert first.to_bytes() == again.to_bytes() != other.to_bytes()


def test_one_label_gives_a_detector():
    out = run_whole(trained("network", 1).file.data, [[1, 0], [0, 0], [5, 5]])["network"]
    assert out.unknown.tolist() == [False, True, True]


def test_its_size_is_known_before_training_and_fixed_after():
    sizes = [
        provisional_plan(load_graph(chain(10, 50, "frames", network={"size": n}))).steps[-1]
        for n in (8, 108)
    ]
    assert sizes[1].fixed_bytes() - sizes[0].fixed_bytes() > 100 * 50
    with pytest.raises(InputError, match="trained with 4 units"):
        runtime.load(trained("network", size=4).file.data, {"network.size": 5})


def test_both_layers_count_as_synaptic_operations():
    plan = make_plan(trained("network", size=5, refuse=0))
    assert measure(plan, [[rings(9)[0]]])["dense_operations_per_second"] == 10 * (2 * 5 + 5 * 3)


def test_with_noise_it_still_parts_the_rings_and_a_seed_gives_one_model():
    first, again = (trained("network", size=24, noise=0.05, refuse=0) for _ in range(2))
    assert model(first).facts["validation"]["accuracy"] > 0.97
    assert model(first).to_bytes() == model(again).to_bytes()
