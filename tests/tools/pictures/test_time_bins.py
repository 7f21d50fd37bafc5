import numpy as np
import pytest

from tools.pictures.time_bins import BINS, Envelope, TimeBins


@pytest.mark.parametrize("seed", range(4))
def test_counts_equal_a_histogram_however_the_spikes_are_cut_up(seed):
    rng = np.random.default_rng(seed)
    end = 10 ** (2 * seed + 2)
    ticks, rows = np.sort(rng.integers(0, end, 20_000)), rng.integers(0, 5, 20_000)
    bins = TimeBins(5)
    for part in np.split(np.arange(20_000), np.sort(rng.integers(0, 20_000, 30))):
        bins.count(ticks[part], rows[part])
    counts = bins.until(end)
    edges = np.arange(len(counts) + 1) * bins.span
    assert len(counts) <= BINS
    assert np.array_equal(counts, np.histogram2d(ticks, rows, [edges, np.arange(6)])[0])


def test_an_envelope_keeps_a_peak_of_one_sample_and_leaves_a_gap_empty():
    signal, envelope = np.zeros((100_000, 1)), Envelope(1)
    signal[777], signal[778] = 5, -3
    for start in (*range(0, 40_000, 1000), *range(60_000, 100_000, 1000)):
        envelope.add(np.arange(start, start + 1000), signal[start : start + 1000])
    ticks, values = envelope.outline(100_000, 0)
    assert (np.nanmin(values), np.nanmax(values)) == (-3, 5)
    assert ticks[np.nanargmax(values)] == pytest.approx(777, abs=envelope.low.span)
    assert np.isnan(values[(ticks > 40_100) & (ticks < 59_900)]).all()
