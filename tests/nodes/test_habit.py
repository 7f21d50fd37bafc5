import numpy as np
import pytest

from nodes.habit import Habit
from runtime.errors import InputError
from runtime.streams import Stream
from tests.graph_builders import chain, run_whole


def habit_of(starts, units):
    """Each event is ten spikes of each of its units, of three."""
    x = np.zeros((starts[-1] + 50, 3))
    for start, firing in zip(starts, units, strict=True):
        x[start : start + 10, firing] = 1
    bins = {"window": "20 ms", "bins": 1, "quiet": "5 ms"}
    return run_whole(chain(channels=3, kind="spikes", bins=bins, habit={}), x, [777])[
        "habit"
    ].values


def test_an_early_odd_event_is_measured_against_the_usual_ones():
    values = habit_of([*range(100, 4001, 100), 4050, 4150], [[0, 1]] * 40 + [[1], [0, 1]])
    assert np.allclose(values[39, [0, 1, 2, 5, 6]], [0, 0, 1, 0, 0], atol=1e-4)
    # x = (0, 10, 0) against u = (10, 10, 0), after half the usual time.
    half, root = np.log(0.5), np.log(0.5) / 2
    expected = [half, 0, 0.5**0.5, root, root, -root, -root]
    assert values[40, [0, 1, 2, 3, 5, 6, 7]] == pytest.approx(expected, abs=1e-3)
    assert values[41, 1] == pytest.approx(half, abs=1e-3) and values[41, 2] > 0.999


def test_the_habit_follows_a_lasting_change():
    values = habit_of(range(100, 30001, 100), [[0]] * 50 + [[2]] * 250)
    assert values[50, 2] == pytest.approx(0, abs=1e-6) and values[-1, 2] > 0.99


def test_its_measures_are_not_taken_for_the_random_units_of_its_input():
    expanded = Stream("frames", 6, 1000, first=1, derived=(2, 3, 4, 5))
    assert Habit().build(expanded).output.derived == ()


def test_values_that_it_passes_on_are_no_part_of_the_habit():
    x = np.random.default_rng(0).normal(size=(50, 5)).astype(np.float32)

    def habit(frames, **settings):
        graph = chain(10, frames.shape[1], "frames", habit={"difference": True, **settings})
        return run_whole(graph, frames)["habit"].values

    assert habit(x, passes=2).tolist() == np.hstack([habit(x[:, :3]), x[:, 3:]]).tolist()
    with pytest.raises(InputError, match="must be under the 5 values"):
        habit(x, passes=5)
