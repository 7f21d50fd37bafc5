import io
from functools import partial

import numpy as np
import pytest

from runtime.errors import InputError
from runtime.io.source import Gap
from tools.profiling import spool as spooling
from tools.profiling.budget import judge, recommended, sweep
from tools.profiling.chunk_timing import ChunkTimes, Clock, time_chunks, time_undisturbed
from tools.profiling.durations import Durations, Excerpt

MS = 1_000_000


class Board:
    """A back end with its own clock: 1 ms a chunk, and 45 ms for the third."""

    def __init__(self):
        self.time = self.calls = 0
        self.clock = Clock(lambda: self.time, self.sleep)

    def sleep(self, seconds):
        self.time += round(seconds * 1e9)

    def process_view(self, samples):
        self.calls += 1
        self.time += 45 * MS if self.calls == 3 else MS

    def slow_batches(self, size):
        for _ in range(10 // size):
            self.time += 500 * MS
            yield np.zeros((size, 4, 1), np.float32)


@pytest.mark.parametrize("batch", [1, 2, 10])
def test_a_stall_shows_in_every_chunk_it_delays_and_reading_input_in_none(batch):
    board = Board()
    times = time_chunks(board, board.slow_batches(batch), 10 * MS, paced=True, clock=board.clock)
    late = [(ended - due) / MS for _, due, _, ended in times.excerpt.rows()]
    assert late == [1, 1, 45, 36, 27, 18, 9, 1, 1, 1]
    assert (times.misses, times.latency.total, times.compute.total) == (4, 140 * MS, 54 * MS)


def test_unpaced_a_stall_is_one_miss():
    board = Board()
    times = time_chunks(board, board.slow_batches(5), 10 * MS, clock=board.clock)
    assert times.misses == 1
    assert times.latency.summary() == times.compute.summary()
    assert times.realtime_factor == pytest.approx(100 / 54)


def test_percentiles_match_numpy():
    values = np.random.default_rng(0).lognormal(10, 1, 20_000).astype(np.int64)
    durations = Durations()
    for part in np.split(values, 4):
        durations.add(part)
    expected = np.percentile(values, [50, 99, 99.9, 100], method="lower") / 1e3
    assert list(durations.summary().values())[:4] == pytest.approx(expected, rel=2e-3)


def test_an_excerpt_is_bounded_and_keeps_a_late_stall():
    readings = np.tile([0, 1], (9000, 1))
    readings[4321, 1] = 99
    excerpt = Excerpt(2)
    for part in np.split(readings, 9):
        excerpt.add(part)
    assert len(excerpt.rows()) == 1100
    assert [4321, 0, 99] in excerpt.rows()


@pytest.mark.parametrize(
    ("budget", "largest", "best"),
    [(1000, 8192, 72), (1000, 50, 50), (500, 8192, 27), (400, 8192, None), (100, 8192, None)],
)
def test_the_largest_chunk_that_fits_and_keeps_up(budget, largest, best):
    def measure(n):
        times = ChunkTimes(10_000 * n)
        times.add(np.array([[0, 0, 1000 * (200 + n)]]))
        return times

    # Sizes under 23 do not keep up: at 500, only sizes between two powers of two fit.
    assert recommended(sweep(measure, largest, budget)) == best


def test_a_spool_replays_whole_chunks_in_bounded_batches(monkeypatch):
    monkeypatch.setattr(spooling, "BATCH_CHUNKS", 2)
    samples = np.arange(22, dtype=np.float32).reshape(11, 2)
    spool = spooling.Spool(io.BytesIO(), "x", 10, 2)
    spool.fill([samples[:4], Gap(3), samples[4:]])
    batches = list(spool.batches(3, 6))
    assert max(map(len, batches)) == 2
    assert np.array_equal(np.concatenate(batches).reshape(-1, 2), np.tile(samples[:9], (2, 1)))


def test_a_silent_live_source_times_out(monkeypatch):
    monkeypatch.setattr(spooling, "PATIENCE", -1)
    with pytest.raises(InputError, match="timed out"):
        spooling.Spool(io.BytesIO(), "x", 10, 1).fill([np.empty((0, 1), np.float32)])


class Machine(Board):
    """Its sleeps end `late`, and something else takes 7 ms from every `busy`th call."""

    def __init__(self, work, late=0, busy=10**9):
        super().__init__()
        self.work, self.late, self.busy, self.paced_sizes = work, late, busy, []
        self.spool = spooling.Spool(io.BytesIO(), "x", 10_000, 1)
        self.spool.fill([np.zeros((3000, 1), np.float32)])

    def sleep(self, seconds):
        self.time += round(seconds * 1e9) + self.late

    def process_view(self, samples):
        self.calls += 1
        self.time += self.work(len(samples)) + 7 * MS * (self.calls % self.busy == 0)

    def reset(self):
        pass

    def times(self, size, paced=True):
        self.paced_sizes += [size] * paced
        return time_chunks(
            self, self.spool.batches(size), size * 1e5, paced=paced, clock=self.clock
        )

    def verdict(self, given=None):
        self.trials = sweep(partial(self.times, paced=False), 3000, 2000)
        alone = partial(time_undisturbed, self, self.spool, clock=self.clock)
        return judge(2000, self.trials, self.times, alone, given)[2]


def test_a_budget_leaves_room_for_late_wake_ups():
    machine = Machine(lambda size: 20_000, late=380_000)
    report = machine.verdict()
    assert (machine.paced_sizes, report["recommended_chunk"], report["at_fault"]) == (
        [19, 14],
        14,
        None,
    )


@pytest.mark.parametrize(
    ("machine", "given", "at_fault"),
    [
        ({"work": lambda size: 20_000, "late": 7 * MS}, None, "machine"),
        ({"work": lambda size: 20_000, "busy": 101}, None, "machine"),
        ({"work": lambda size: 20_000, "late": 380_000}, 19, "machine"),
        ({"work": lambda size: 20_000}, 20, "graph"),
        ({"work": lambda size: 1_200_000}, None, "graph"),
        ({"work": lambda size: 101_000 * size, "busy": 101}, None, "graph"),
    ],
)
def test_a_missed_budget_is_not_tried_again_and_names_who_is_at_fault(machine, given, at_fault):
    machine = Machine(**machine)
    report = machine.verdict(given)
    assert (report["recommended_chunk"], report["at_fault"]) == (None, at_fault)
    assert len(machine.paced_sizes) == 1 and not any(trial["fits"] for trial in machine.trials)
