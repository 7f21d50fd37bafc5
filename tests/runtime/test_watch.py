"""The watch against its rules, spelled out one sample at a time."""

import numpy as np
import pytest

from runtime.graph.input import GraphInput
from runtime.graph.watch import watch_program
from runtime.kernels import bind
from runtime.models import Model
from runtime.streams import ANSWERED, FLAT, OUT_OF_RANGE, SignalBuffer, Stream

TICKS, BLOCK, WINDOW, GLITCH = 6000, 64, 4, 3
FRAMES = Stream("frames", 1, 1000, first=1, reach=WINDOW * BLOCK)


def expected_reasons(x, limit, flat):
    reasons, reason, wait, block = [], ANSWERED, 0, []
    for row in x:
        if flat >= 0 or wait or block or np.any(abs(row) > limit):
            block.append(row)
        is_overloaded = sum(np.any(abs(each) > limit) for each in block) > GLITCH
        reason = OUT_OF_RANGE if is_overloaded else reason
        if len(block) == BLOCK:
            good = np.ma.masked_array(block, ~(np.abs(block) <= limit))
            wait = max(wait - 1, 0)
            if is_overloaded:
                wait = WINDOW
            elif np.any(good.ptp(axis=0).filled(0) <= flat):
                reason, wait = FLAT, WINDOW
            reason, block = reason if wait else ANSWERED, []
        reasons.append(reason)
    return reasons


def watched(x, cuts, flat, **stated):
    """The reason after each tick, and the state at the end."""
    channels = x.shape[1]
    rows = GraphInput(rate=1000, channels=channels, **stated)
    arrays = {"input_flat": np.full(channels, flat), "input_level": np.full(channels, 400.0)}
    program = watch_program(rows, Model("readout", 1, arrays), FRAMES, FRAMES)
    given, frames, out = (each.buffer(TICKS) for each in (rows.rows(), FRAMES, program.output))
    frames.tick[:] = np.arange(1, len(frames.tick) + 1)
    calls, source = [], (SignalBuffer(given.values), frames)
    if test := program.range_test:
        source += (test.output.buffer(TICKS),)
        calls.append(bind(test.kernel, test.tables, (), source[0], source[2]))
    calls.append(bind(program.kernel, program.tables, program.state, source, out))
    reasons = []
    for piece in np.split(x, cuts):
        given.values[: len(piece)], frames.used[0] = piece, len(piece)
        for call in calls:
            call(len(reasons), len(piece))
        reasons += out.values[: out.used[0], 0].tolist()
    return reasons, repr(program.state)


@pytest.mark.parametrize("flat", [-1, 2])
@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("number", [{}, {"type": "int16", "scale": 1}], ids=["float32", "int16"])
def test_it_keeps_its_rules_in_any_chunks(number, channels, flat):
    rng = np.random.default_rng(0)
    x = np.rint(rng.normal(0, 100, (TICKS, channels)))
    x[[100, 700, 701, 702], -1] = 5000
    x[1000:1300, -1] = rng.choice([-32768, 32767], 300)
    x[2000:2500, 0] = rng.integers(7, 10, 500)
    x[3000:4000][rng.random(1000) < 0.05] = -2000
    x[5000:5200] = 0 if number else np.nan
    expected = expected_reasons(x, 1000, flat)
    assert len(set(expected)) == 2 + (flat >= 0)
    cuts = ([], range(TICKS), range(0, TICKS, 32), np.sort(rng.integers(0, TICKS, 40)))
    results = [watched(x, each, flat, range=[-1000, 1000], **number) for each in cuts]
    assert results == [(expected, results[0][1])] * len(cuts)


@pytest.mark.parametrize(("gain", "reason"), [(1.02, ANSWERED), (30, OUT_OF_RANGE)])
def test_counts_may_clip_a_little_where_the_range_is_wider_than_they_are(gain, reason):
    x = np.clip(gain * 32768 * np.sin(np.arange(1000.0))[:, None], -32768, 32767)
    x[:333] = 0
    results = [
        watched(x, cuts, -1, type="int16", scale=1, range=[-1e5, 1e5])
        for cuts in ([], range(1000), range(0, 1000, 27))
    ]
    assert results == results[:1] * 3
    assert set(results[0][0][:333]) == {ANSWERED} and set(results[0][0][400:]) == {reason}
    assert not any(watched(x, [], -1, type="int16", scale=1, range="none")[0])
