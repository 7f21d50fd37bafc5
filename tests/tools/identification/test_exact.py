import numpy as np
import pytest

from tools.identification.exact import Encoder, Periodic, encode, filtered_spikes


def test_a_constant_fires_evenly():
    (spikes,) = encode(Periodic(np.array([[0.5 + 0j]]), 1.0), Encoder(2, 0.1, 1.5), 1.1)
    np.testing.assert_allclose(spikes, 0.2 * np.arange(1, 6), rtol=1e-14)


@pytest.mark.parametrize("bias", [2.0, 0.3])
def test_a_cosine_fires_where_its_charge_first_reaches_each_level(bias):
    def charge(t):
        return np.sin(np.pi * t) / np.pi + bias * t

    (spikes,) = encode(Periodic(np.array([[0], [0.5 + 0j]]), 2.0), Encoder(1, 0.013, bias), 5)
    fine = np.linspace(0, 5, 500_001)
    highest = np.maximum.accumulate(charge(fine))
    levels = 0.026 * np.arange(1, highest[-1] // 0.026 + 1)
    np.testing.assert_allclose(charge(spikes), levels, atol=1e-13, rtol=0)
    np.testing.assert_allclose(spikes, fine[np.searchsorted(highest, levels)], atol=1.1e-5)


def test_a_filtered_spike_is_a_dirichlet_kernel_of_area_one():
    signal = filtered_spikes([np.array([0.7])], 2.0, 5)
    times = np.linspace(0, 2, 12)
    phase = np.pi * (times - 0.7) / 2
    np.testing.assert_allclose(signal.values(times)[:, 0], np.sin(11 * phase) / np.sin(phase) / 2)
    assert signal.integral(np.array([2.0])) == pytest.approx(1)
