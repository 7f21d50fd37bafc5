import numpy as np
import pytest

import runtime
from tests.graph_builders import chain


def codec(channels=1, delta=0.002, bias=2, **decoder):
    shared = {"delta": delta, "bias": bias}
    decoder = {"bandwidth": 125, **shared, **decoder}
    return runtime.load(chain(5000, channels, tem=shared, time_decoder=decoder))


def tone(frequency):
    return 0.9 * np.sin(2 * np.pi * np.outer(np.arange(5000), frequency) / 5000 + 1)


def decibels(engine, x, delay=480):
    y = engine.process(x)["time_decoder"].values
    assert not y[:delay].any()
    return 10 * np.log10(np.sum(x[:-delay] ** 2, 0) / np.sum((y[delay:] - x[:-delay]) ** 2, 0))


# At 125 Hz, the droop alone would allow only 54 dB.
@pytest.mark.parametrize("frequency", [0, 3, 61, 110, 125])
@pytest.mark.parametrize("delta", [0.002, 0.00002])
def test_tones_up_to_the_band_edge_come_back_at_60_decibels(frequency, delta):
    engine = codec(delta=delta)
    assert decibels(engine, tone(frequency)) > 60
    assert engine.counters["time_decoder.sparse"] == 0


def test_channels_have_their_own_settings_and_the_delay_is_the_one_given():
    engine = codec(2, [0.002, 0.001], [2, 3], delay="100.2 ms")
    assert decibels(engine, tone([40, 97]), 501).min() > 60


@pytest.mark.parametrize(("delta", "bias"), [(0.005, 2), (0.0002, 0.3), (10, 2)])
def test_blocks_with_too_few_spikes_are_counted(delta, bias):
    engine = codec(delta=delta, bias=bias)
    engine.process(tone(40))
    assert engine.counters["time_decoder.sparse"] == len(range(480, 5000, 320))


@pytest.mark.parametrize(
    ("setting", "cause"), [({"bandwidth": 2500}, "half the rate"), ({"delay": 0.01}, "0.048 s")]
)
def test_impossible_settings_are_refused(setting, cause):
    with pytest.raises(runtime.InputError, match=cause):
        codec(**setting)
