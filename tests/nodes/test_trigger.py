import numpy as np
import pytest

from nodes.trigger import NOTHING, Trigger
from runtime.errors import ParameterError
from runtime.models import Model
from runtime.streams import Stream

SOURCE = Stream("frames", 3, 100, spacing=10, first=10, labels=("a", "b", NOTHING))


def answers(a, b=None, limit=0.5, **settings):
    """From each frame's probabilities, in tenths: the frames that answer, and what."""
    rows = np.float32([[int(x) for x in text] for text in (a, b or "0" * len(a))]).T / 10
    frames = np.column_stack([rows, 1 - rows.sum(axis=1)])
    node = Trigger(**{"wait": 0.2, "pause": 0.5} | settings)
    at, values = node.replay(SOURCE, frames, limit)
    return [(n, "ab"[v.argmax()], round(10 * v.max())) for n, v in zip(at, values, strict=True)]


def test_a_run_gives_its_best_frame_once_however_long_it_lasts():
    assert answers("0679877777777777000") == [(5, "a", 9)]
    assert answers("0555500") == []
    assert answers("0555500", limit=0.4) == [(3, "a", 5)]


def test_a_better_class_within_the_wait_wins():
    assert answers("0600000", "0009000") == [(5, "b", 9)]


def test_the_pause_counts_from_the_best_moment():
    assert answers("090090000000") == [(3, "a", 9)]
    assert answers("090000800000") == [(3, "a", 9), (8, "a", 8)]


def test_another_class_needs_no_dip_before_it():
    assert answers("099999000000", "000000888000") == [(3, "a", 9), (8, "b", 8)]


def test_other_classes_get_no_answer_and_an_absent_one_is_named():
    assert answers("0000", "0900", other=["b"]) == []
    with pytest.raises(ParameterError, match="'c' is none of a, b"):
        answers("0", other=["c"])


@pytest.mark.parametrize(("rate", "limit"), [(100, 0.8), (5, 0.85), (1, 0.9), (0, 0.95)])
def test_the_limit_is_the_lowest_that_keeps_to_the_false_alarms(rate, limit):
    curve = {"limits": np.array([0.5, 0.85, 0.9, 0.95]), "false_alarms": np.array([9, 5, 1, 0.5])}
    node = Trigger(false_alarms=rate, model=Model("trigger", 3, curve))
    assert node.chosen_limit() == pytest.approx(limit)
