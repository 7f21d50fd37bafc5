import numpy as np
import pytest
from scipy.signal import lfilter

import runtime
from nodes._half_band_tree import PEAK_GAIN
from runtime.errors import InputError
from tests.graph_builders import as_bytes, chain, run_whole

RATE = 1000


def bank(channels=1, scale=1.0, **settings):
    graph = chain(RATE, channels, half_bands=settings)
    graph["input"] |= {"type": "int16", "scale": scale}
    return graph


def halves(x):
    early = lfilter([9 / 16, 1], [1, 9 / 16], x[0 : len(x) // 2 * 2 : 2])
    late = lfilter([1 / 8, 1], [1, 1 / 8], x[1::2])
    return (late + early) / 2, (late - early) / 2


def band_signals(x, counts):
    """In floats, from the lowest band up."""
    found = []
    for count in counts:
        x, high = halves(x)
        bands = [high]
        while len(bands) < count:  # every second band is mirrored
            bands = [each for n, b in enumerate(bands) for each in halves(b)[:: -1 if n % 2 else 1]]
        found += bands
    return found[::-1]


def simulated(x, counts, window, hop):
    periods = [2 * count << octave for octave, count in enumerate(counts) for _ in range(count)]
    waits = np.maximum.accumulate(periods)  # an octave passes on whole groups
    columns = []
    for y, period, wait in zip(
        band_signals(x - x[0], counts), periods[::-1], waits[::-1], strict=True
    ):
        edges = (np.arange(window, len(x) + 1, hop) - [[window], [0]]) // wait * wait // period
        columns.append([abs(y[first:end]).mean() for first, end in edges.T])
    return np.log(np.maximum(columns, 1 / 16)).T


@pytest.mark.parametrize(
    ("counts", "window", "hop"), [([4] * 5, 500, 130), ([8, 1, 2, 4], 200, 333), ([2], 40, 7)]
)
def test_levels_match_a_simulation_in_floats_however_the_input_is_cut(counts, window, hop):
    rng = np.random.default_rng(0)
    x = np.rint(rng.normal(size=(3000, 2)).cumsum(0) * 30 + rng.normal(9000, 400, (3000, 2)))
    times = {"window": window / RATE, "hop": hop / RATE}
    graph = bank(2, [1, 0.25], bands=counts, octaves=len(counts), **times)
    whole = run_whole(graph, x * [1, 0.25])
    expected = [simulated(x[:, c], counts, window, hop) for c in range(2)]
    expected = np.hstack([expected[0], expected[1] + np.log(0.25)])
    np.testing.assert_allclose(whole["half_bands"].values, expected, atol=0.01)
    assert whole["half_bands"].ticks.tolist() == list(range(window, 3001, hop))
    for cuts in (range(1, 3000), np.sort(rng.integers(0, 3000, 60))):
        assert as_bytes(run_whole(graph, x * [1, 0.25], cuts)) == as_bytes(whole)


def test_a_tone_is_loudest_in_its_own_band():
    engine = runtime.load(bank(window="2 s", bands=[8, 4, 2, 1]))
    for band, frequency in enumerate(engine._plan.stream("half_bands").frequencies):
        engine.reset()
        tone = 1000 * np.sin(2 * np.pi * 1.003 * frequency * np.arange(2000) / RATE)
        (levels,) = engine.process(tone)["half_bands"].values
        assert levels.argmax() == band
        assert np.exp(levels.max()) == pytest.approx(2000 / np.pi, rel=0.3)


def test_an_offset_is_silence_from_the_first_frame_and_a_short_stream_gives_one():
    out = run_whole(bank(window="1 s", partial=True), np.full(300, -32768))["half_bands"]
    np.testing.assert_allclose(out.values, np.full((1, 28), np.log(1 / 16)), atol=1e-6)


def test_no_path_gains_more_than_the_stated_headroom():
    """A peak grows by at most the sum of the magnitudes of the response to each earlier sample."""

    def spread(taps, step):
        return np.kron(taps, np.eye(step)[0])

    def both(h, step):
        early = lfilter(
            [0] * step + [9 / 16] + [0] * (2 * step - 1) + [1], spread([1, 9 / 16], 2 * step), h
        )
        late = lfilter(spread([1 / 8, 1], 2 * step), spread([1, 1 / 8], 2 * step), h)
        return (late + early) / 2, (late - early) / 2

    low, gains = np.eye(1, 1 << 13)[0], []
    for octave in range(5):  # lower ones have the same shape, stretched
        low, high = both(low, 1 << octave)
        bands = [high]
        for depth in range(1, 4):
            gains += [abs(h).sum() for h in (low, *bands)]
            bands = [each for h in bands for each in both(h, 1 << octave + depth)]
        gains += [abs(h).sum() for h in bands]
    assert 1.5 < max(gains) < 0.9 * PEAK_GAIN


@pytest.mark.parametrize("window", [256, 975, 70_000])
def test_full_scale_input_overflows_nothing(window):
    rng = np.random.default_rng(window)
    engine = runtime.load(bank(window=window / RATE, bands=[8, 4, 1]))
    ticks = np.arange(max(3 * window, 20_000))  # the running sums wrap
    squares = [np.sin(np.pi * f * ticks + 1) for f in (1, *rng.uniform(0.1, 1, 4))]
    for signs in (*squares, rng.normal(size=len(ticks))):
        x = np.where(signs > 0, 32767.0, -32768.0)
        engine.reset()
        levels = np.exp(engine.process(x)["half_bands"].values)
        expected = np.exp(simulated(x, [8, 4, 1], window, window))
        np.testing.assert_allclose(levels, expected, rtol=0.01, atol=16)


def test_it_sleeps_in_noise_and_wakes_with_the_first_loud_sample():
    rng = np.random.default_rng(1)
    x = rng.normal(500, 20, (60_000, 2))
    x[20_003:20_500, 1] += 3000 * np.cos(np.arange(497))
    x[40_000:] = 500 + (x[40_000:] - 500) / 8
    graph = bank(2, window="80 ms", wake=2)
    whole = run_whole(graph, x)
    ticks = whole["half_bands"].ticks
    assert not np.any((ticks > 5000) & (ticks < 20_083))
    assert ticks[ticks > 20_000][:7].tolist() == list(range(20_083, 20_600, 80))
    assert np.any((ticks > 40_000) & (ticks < 49_000))  # those behind it learn the lower noise
    assert len(ticks) < 0.25 * len(x) / 80
    for cuts in (range(32, 60_000, 32), np.sort(rng.integers(0, 60_000, 900))):
        assert as_bytes(run_whole(graph, x, cuts)) == as_bytes(whole)


def test_it_goes_back_to_sleep_in_louder_noise():
    x = np.random.default_rng(2).normal(0, 20, 100_000) * np.repeat([1, 10, 10, 10], 25_000)
    ticks = run_whole(bank(window="80 ms", wake=2), x)["half_bands"].ticks
    assert np.sum(ticks > 25_000) > 100
    assert np.sum(ticks > 70_000) < 20


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"window": "10 ms", "octaves": 3}, "window: is 10 ticks, and .* need 32"),
        ({"window": "1 s", "bands": 3}, "bands: expected 1, 2, 4 or 8"),
        ({"window": "1 s", "bands": [4, 2], "octaves": 3}, "2 entries for 3 octaves"),
    ],
)
def test_bands_that_cannot_be_made_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        runtime.load(bank(**settings))


def test_with_restart_each_window_is_filtered_like_a_stream_of_its_own():
    x = 900 + np.random.default_rng(0).integers(-500, 500, (5 * 203, 2))
    plain = bank(2, window=0.203, bands=[4, 8, 1, 2])
    alone = [run_whole(plain, clip)["half_bands"].values for clip in np.split(x, 5)]
    got = run_whole(bank(2, window=0.203, bands=[4, 8, 1, 2], restart=True), x)["half_bands"]
    np.testing.assert_array_equal(got.values, np.vstack(alone))
    with pytest.raises(InputError, match="hop: must be the window or longer"):
        runtime.load(bank(window=0.2, hop=0.1, restart=True))
