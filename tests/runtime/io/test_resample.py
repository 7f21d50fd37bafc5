import numpy as np
import pytest

from runtime.io.resample import resample
from runtime.io.source import Gap


def tone(rate, seconds=2):
    return (3 + np.sin(2 * np.pi * 20 * np.arange(seconds * rate) / rate)).astype("f4")[:, None]


@pytest.mark.parametrize("rate", [100, 1000, 44100])
def test_a_tone_keeps_its_length_phase_and_offset_however_it_is_cut(rate):
    whole = np.concatenate(list(resample([tone(rate)], rate, 2200)))
    assert len(whole) == 4400
    assert np.abs(whole - tone(2200))[1100:-1100].max() < 2e-3
    assert np.abs(whole - 3).max() < 1.3
    pieces = np.concatenate(list(resample(np.array_split(tone(rate), 37), rate, 2200)))
    assert np.array_equal(whole, pieces)


def test_a_nan_stays_one_nan():
    x = tone(1000)
    x[500] = np.nan
    assert np.flatnonzero(np.isnan(np.concatenate(list(resample([x], 1000, 2200))))).tolist() == [
        1100
    ]


def test_gaps_keep_later_times_true():
    blocks = list(resample([tone(1000)[:101], Gap(7)] * 50, 1000, 333))
    total = sum(block.ticks if isinstance(block, Gap) else len(block) for block in blocks)
    assert total == round(108 * 50 * 0.333)
