"""Events give the same rows from a file, a pipe, a port and Python."""

import os
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import runtime
from runtime.errors import InputError
from runtime.io.devices.stdin_source import StdinSource
from runtime.io.events.live import backlog, text_stream
from runtime.io.events.summary import for_events
from runtime.io.files.formats import open_file
from runtime.io.source import SourceRequest

REQUEST = SourceRequest(1000.0, 4, kind="spikes")
RNG = np.random.default_rng(0)
TIMES = np.append([0, 0], np.sort(RNG.uniform(0, 2, 300)).round(5))
UNITS = RNG.integers(0, 4, len(TIMES))
PAIRS = list(zip(TIMES.tolist(), UNITS.tolist(), strict=True))
FORMS = {
    "header": "t,unit\n" + "".join(f"{t:g},{u}\n" for t, u in PAIRS),
    "bare": "".join(f"{t:g} {u}\r\n" for t, u in PAIRS),
    "micros": "unit;t_us\n" + "".join(f"{u};{t * 1e6:.0f}\n" for t, u in PAIRS),
    "json": "".join(f'{{"t": {t}, "unit": {u}}}\n' for t, u in PAIRS),
}
COUNTING = {
    "version": 1,
    "input": {"rate": 1000, "channels": 4, "kind": "spikes"},
    "nodes": {"counts": {"type": "count", "in": "input", "window": "1 ms"}},
    "outputs": ["counts"],
}


def counts():
    ticks = -(-np.rint(TIMES * 1e5).astype(int) // 100)
    rows = np.zeros((ticks[-1] + 1, 4), np.float32)
    np.add.at(rows, (ticks, UNITS), 1)
    return rows


def fed(text, piece, now=0.0):
    return np.concatenate([np.zeros((0, 4)), *text.feed(piece, now), *backlog(text)])


@pytest.mark.parametrize("form", FORMS)
def test_a_file_a_pipe_and_a_port_agree(tmp_path, form):
    (path := tmp_path / "events.txt").write_text(FORMS[form])
    assert np.array_equal(np.concatenate(list(open_file(path, REQUEST).blocks())), counts())
    with StdinSource(pipe := os.open(path, os.O_RDONLY), "text", 4, REQUEST) as source:
        assert np.array_equal(np.concatenate(list(source.blocks())), counts())
    os.close(pipe)
    text = text_stream("port", REQUEST, faults := Counter(), board=True)
    rows = [fed(text, FORMS[form][at : at + 7]) for at in range(0, len(FORMS[form]), 7)]
    rows = np.concatenate([*rows, fed(text, "", now=3.25)])  # silence moves the clock on
    assert len(rows) == 3000 and np.array_equal(rows[: len(counts())], counts()) and not faults


def test_a_port_goes_on_after_noise_and_a_restart():
    text = text_stream("port", REQUEST, faults := Counter(), board=True)
    rows = [fed(text, "Sensor ready\nt,unit\n0.5,1\n0.6,\n0.7,9\n1.5,2\n", 1.5)]
    rows += [fed(text, "0.01,3\n0.02,0\n", 1.6), fed(text, "", 9)]
    assert np.argwhere(np.concatenate(rows)).tolist() == [[500, 1], [1500, 2], [1500, 3], [1510, 0]]
    assert faults == {"bad_lines": 1, "unknown_units": 1, "late_events": 2}


def test_a_pipe_still_takes_counts_and_refuses_what_a_file_would():
    text = text_stream("pipe", REQUEST, Counter())
    assert fed(text, "0,1,0,2\n" * 9).tolist() == [[0, 1, 0, 2]] * 9
    text = text_stream("pipe", REQUEST, Counter())
    fed(text, "t,unit\n0.5,1\n")
    with pytest.raises(InputError, match="pipe, line 3: time runs backwards"):
        fed(text, "0.1,1\n")


def test_a_trial_that_ends_at_its_last_spike_fills_the_first_window(tmp_path):
    (path := tmp_path / "events.csv").write_text("t,unit\n0.9,1\n")
    assert sum(map(len, open_file(path, replace(REQUEST, shortest=1)).blocks())) == 1000


@pytest.mark.parametrize("backend", ["host", "c"])
def test_process_events_in_any_pieces_is_process_on_the_counts(backend):
    engine, parts, since = runtime.load(COUNTING, backend=backend), [], -1
    for until in (0.0004, 0.5, 0.5, 1.23456, TIMES[-1]):
        chosen = (since < TIMES) & (until >= TIMES)
        parts.append(engine.process_events(TIMES[chosen], UNITS[chosen], since := until))
    parts.append(engine.finish())
    assert np.array_equal(np.concatenate([part["counts"].values for part in parts]), counts())


@pytest.mark.parametrize(
    ("times", "units", "until", "cause"),
    [
        ([0.5], [0], 2, "has reached 1 s"),
        ([], [], 0.5, "until is 0.5 s"),
        ([1.5], [4], 2, "units 0 to 3"),
        ([np.nan], [0], 2, "times must be seconds"),
        ([1.5], [0, 1], 2, "same length"),
    ],
)
def test_bad_events_are_refused(times, units, until, cause):
    engine = runtime.load(COUNTING)
    engine.process_events([], [], 1)
    with pytest.raises(InputError, match=cause):
        engine.process_events(times, units, until)


def test_with_no_graph_the_files_give_the_units_and_the_rate(tmp_path):
    (steps := tmp_path / "a.csv").write_text("t,unit\n0,5\n0.02,1\n0.06,0\n")
    (signal := tmp_path / "b.csv").write_text("t,x\n0,5\n0.02,1\n0.04,0\n")
    found = for_events([steps], SourceRequest())
    assert (found.kind, found.channels, found.graph_rate) == ("spikes", 6, 50)
    assert for_events([signal], SourceRequest()) == SourceRequest()


def test_a_tail_of_silence_follows_the_last_event_of_a_file_or_a_pipe(tmp_path):
    (path := tmp_path / "events.csv").write_text("t,unit\n0.9,1\n")
    text = text_stream("pipe", request := replace(REQUEST, tail=20), Counter())
    piped = [fed(text, path.read_text()), *text.finish(), *backlog(text)]
    assert sum(map(len, piped)) == sum(map(len, open_file(path, request).blocks())) == 921
