import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import entropy, norm

from runtime.errors import InputError
from tools.information.estimators import (
    best_latency,
    decompose,
    discrete_information,
    neighbour_information,
    quadratic_limit,
    train_information,
)

N = 20_000


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("estimate", [discrete_information, neighbour_information])
@pytest.mark.parametrize("flips", [0, 0.1, 0.5])
def test_a_binary_channel_where_every_value_is_tied(rng, estimate, flips):
    sent = rng.integers(2, size=N)
    bits = 1 - entropy([flips, 1 - flips], base=2)
    assert estimate(sent, sent ^ (rng.random(N) < flips)) == pytest.approx(bits, abs=0.05)


def test_extrapolation_removes_the_bias_of_counts(rng):
    x, y = rng.integers(16, size=N), rng.integers(200, size=N)
    assert discrete_information(x, y, extrapolate=False) > 0.1
    assert abs(discrete_information(x, y)) < 0.03


@pytest.mark.parametrize("apart", [0.5, 2, 6])
def test_two_gaussians(rng, apart):
    def surprise(x):
        density = (norm.pdf(x) + norm.pdf(x - apart)) / 2
        return -density * np.log2(density)

    bits = quad(surprise, -10, 16)[0] - np.log2(2 * np.pi * np.e) / 2
    word = rng.integers(2, size=N)
    assert neighbour_information(rng.normal(word * apart), word) == pytest.approx(bits, abs=0.05)


def test_a_quantiser_gives_its_bits(rng):
    signal = rng.random(N)
    assert neighbour_information(signal, np.floor(signal * 64)) == pytest.approx(6, abs=0.05)


@pytest.mark.parametrize("words", [1, 2, 100, 5000, 10**6])
@pytest.mark.parametrize("decimals", [0, 9])
def test_independent_words_tell_nothing(rng, words, decimals):
    signal = rng.normal(size=N).round(decimals)
    assert abs(neighbour_information(signal, rng.integers(words, size=N))) < 0.03


def test_latency_and_word_length(rng):
    signal = rng.normal(size=N)
    spikes = np.roll(signal > 0, 3)
    assert best_latency(signal, spikes) == (3, pytest.approx(1, abs=0.05))
    assert train_information(signal, spikes, (1, 2, 3, 4)) == pytest.approx(1, abs=0.05)
    lengths = np.arange(1, 6)
    assert quadratic_limit(lengths, 3 - 2 / lengths + 0.5 / lengths**2) == pytest.approx(3)


def test_the_atoms_of_logic_gates(rng):
    a, b = rng.integers(2, size=(2, N))
    assert decompose(a ^ b, a, b) == pytest.approx((0, 0, 0, 1), abs=0.01)
    assert decompose(a, a, a) == pytest.approx((1, 0, 0, 0), abs=0.01)
    assert decompose(a, a, b) == pytest.approx((0, 1, 0, 0), abs=0.01)
    assert decompose(a & b, a, b) == pytest.approx((0.311, 0, 0, 0.5), abs=0.01)


@pytest.mark.parametrize("signal", [[], [1, 2, 3, 4, 5], [1, 2, 3, np.nan]])
def test_unusable_samples_are_refused(signal):
    with pytest.raises(InputError):
        neighbour_information(signal, [0, 1, 0, 1])
