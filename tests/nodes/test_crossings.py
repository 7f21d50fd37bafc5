import numpy as np

from tests.graph_builders import chain, run_whole


def test_it_fires_once_after_each_trip_below_the_lower_level():
    x = [2, 0, 1.4, 1.5, 0.6, 2, 0.4, 2, 2]
    spikes = run_whole(chain(crossings={"threshold": 1, "hysteresis": 0.5}), x)["crossings"]
    assert spikes.ticks.tolist() == [3, 7]


def test_hysteresis_gives_one_spike_a_cycle_of_a_noisy_tone():
    tones = -np.cos(2 * np.pi * np.arange(1000)[:, None] / 1000 * [5, 20])
    x = tones + np.random.default_rng(0).uniform(-0.3, 0.3, tones.shape)
    spikes = run_whole(chain(channels=2, crossings={"hysteresis": 0.4}), x)["crossings"]
    assert np.bincount(spikes.units).tolist() == [5, 20]
