"""A trigger's training holds a bounded part of long recordings, with their events whole."""

import tracemalloc
from functools import partial

import numpy as np
import pytest

from runtime.graph.input import GraphInput
from runtime.io.source import Source
from tools.data.labels import Labels
from tools.data.recordings import Recording
from tools.training import excerpts
from tools.training.event_streams import locate

STATED = GraphInput(rate=1000, channels=1)


class Day(Source):
    """Faint noise, and a tone through each of the given seconds. It is made as it is read."""

    name, rate = "day", 1000

    def __init__(self, seconds, events):
        self._seconds, self._events = seconds, set(events)

    def blocks(self):
        rng = np.random.default_rng(0)
        for first in range(0, self._seconds, 7):
            is_event = np.repeat([first + n in self._events for n in range(7)], 1000)
            x = rng.normal(0, 0.001, 7000) + is_event * (-1.0) ** np.arange(7000)
            yield x[:, None].astype(np.float32)


@pytest.fixture(autouse=True)
def little_room(monkeypatch):
    for name, values in {"MOST_HELD": 500_000, "MOST_PLAYED": 50_000, "LEAST_PLAYED": 1}.items():
        monkeypatch.setattr(excerpts, name, values)


def test_rare_events_are_all_kept_whole_in_memory_that_does_not_grow(caplog):
    starts = np.arange(9, 7000, 400)
    labels = Labels(starts * 1.0, starts + 1.0, ["beep"] * len(starts))
    tracemalloc.start()
    found = locate([Recording("day", partial(Day, 7000, starts), labels)], STATED)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 7000 * 1000 * 4 / 5 and "7% of the signal is used" in caplog.text
    spans = [(each, start) for each in found for start in each.recording.labels.starts]
    assert [each.onset + start for each, start in spans] == pytest.approx(starts)
    for each, start in spans:
        loud = np.flatnonzero(np.abs(each.samples) > 0.5)
        assert start >= 3 and loud.tolist() == list(round(1000 * start) + np.arange(1000))
    assert len(found) > 2 * len(spans) and len({e.recording.labels.group for e, _ in spans}) > 1


def test_a_long_clip_keeps_its_event_and_some_of_its_rest():
    clip = Recording("day", partial(Day, 2800, [1234]), Labels.whole("beep"))
    event, *rest = locate([clip], STATED)
    (start,), (end,) = event.recording.labels.starts, event.recording.labels.ends
    assert (event.onset + start, event.onset + end) == pytest.approx((1234, 1235), abs=0.2)
    assert 400 < sum(each.seconds for each in rest) < 500
    assert not any(len(each.lengths) for each in rest)
