import numpy as np
import pytest

import runtime
from runtime.graph.validation import load_graph
from tests.graph_builders import chain, recording
from tools.training.trainer import train

RNG = np.random.default_rng(0)


def frames(rule, rows=600, noise=0.0):
    """Three features, and a series that follows them by two frames."""
    x = RNG.normal(size=(rows + 2, 3))
    return np.column_stack([x[2:], x[:-2] @ rule + 5 + RNG.normal(0, noise, rows)]).astype("f4")


def engine(training, **forecast):
    graph = load_graph(chain(1000, 4, "frames", forecast={"horizon": "2 ms", **forecast}))
    return runtime.load(train(graph, [recording(training, "")]).file.data)


def test_it_learns_the_rule_for_its_horizon():
    test = frames([1, -2, 0.5])
    found = engine(frames([1, -2, 0.5])).process(test)["forecast"].values
    np.testing.assert_allclose(found[:-2, 0], test[2:, 3], atol=1e-3)


def test_adapting_without_forgetting_equals_least_squares_on_all_the_data():
    old, new = frames([1, 0, 0], noise=0.01), frames([0, 1, 0], noise=0.01)
    found = engine(old, adapt=1e9).process(new)["forecast"].values[-1, 0]
    x = np.column_stack([np.vstack([old[:-2, :3], new[:-2, :3]]), np.ones(1196)])
    weights = np.linalg.lstsq(x, np.concatenate([old[2:, 3], new[2:, 3]]))[0]
    assert found == pytest.approx(np.append(new[-1, :3], 1) @ weights, abs=2e-3)


def test_it_follows_a_change_and_keeps_it_through_a_gap_and_a_long_lull():
    adapting, test = engine(frames([1, 0, 0]), adapt="50 ms"), frames([0, 1, 0], 20)
    adapting.process(frames([0, 1, 0]))
    adapting.skip(10_000)
    adapting.process(np.tile([0, 0, 0, 5], (100_000, 1)))
    adapting.skip(10)
    np.testing.assert_allclose(
        adapting.process(test)["forecast"].values[:-2, 0], test[2:, 3], atol=0.01
    )


@pytest.mark.parametrize("adapt", [None, 1])
def test_it_follows_a_series_far_beyond_its_training_range(adapt):
    def walk(start):
        """The first feature is the sum of the next two steps."""
        x = RNG.normal(size=(602, 3))
        return np.column_stack([x[1:-1] + x[2:], start + np.cumsum(x[:-2, 0])]).astype("f4")

    test = walk(5000)
    found = engine(walk(0), adapt=adapt).process(test)["forecast"].values
    assert np.std(found[:-2, 0] - test[2:, 3]) < 0.1 < 1 < np.std(test[2:, 3] - test[:-2, 3])


def test_it_can_read_the_answers_of_a_node_that_may_refuse():
    graph = load_graph(chain(1000, 3, winner={"window": "2 ms"}, forecast={"horizon": "2 ms"}))
    trained = train(graph, [recording(RNG.normal(size=(400, 3)), "")])
    found = runtime.load(trained.file.data).process(RNG.normal(size=(10, 3)))["forecast"]
    assert found.values.shape == (5, 1) and not found.unknown.any()


def test_one_glitch_does_not_spoil_what_it_has_learned():
    test = frames([1, -2, 0.5])
    test[100, 3] = 1e6
    found = engine(frames([1, -2, 0.5]), adapt=1).process(test)["forecast"].values
    assert np.std(found[200:-2, 0] - test[202:, 3]) < 0.2
