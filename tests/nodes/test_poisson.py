import numpy as np
import pytest
from scipy import stats

import runtime
from tests.graph_builders import chain, run_whole


def raster(x, size=40, **parameters):
    poisson = {"size": size, "low": 0, "high": 1, "max_rate": 1000, **parameters}
    spikes = run_whole(chain(poisson=poisson), x)["poisson"]
    dense = np.zeros((len(x), size))
    dense[spikes.ticks, spikes.units] = 1
    return dense


@pytest.mark.parametrize("level", [0, 0.02, 0.5, 1])
def test_counts_are_binomial(level):
    counts = raster(np.full(20_000, level)).sum(axis=1)
    assert counts.mean() == pytest.approx(40 * level, rel=0.03)
    assert counts.var() == pytest.approx(40 * level * (1 - level), rel=0.05)


def test_units_ticks_and_seeds_are_independent():
    a, b = (raster(np.full(20_000, 0.5), 10, seed=seed) for seed in (0, 1))
    correlations = np.corrcoef(np.hstack([a[1:], a[:-1], b[1:]]).T)
    assert np.abs(correlations - np.eye(30)).max() < 0.035


def test_noise_is_gaussian_with_the_stated_deviation():
    levels = raster(np.full(3000, 0.5), 2000, noise=0.1).mean(axis=1)
    assert stats.kstest(levels, stats.norm(0.5, np.hypot(0.1, 0.011)).cdf).pvalue > 0.01


def test_draws_do_not_repeat_after_32_bits_and_clipping_is_counted():
    engine = runtime.load(chain(poisson={"size": 50, "low": 0, "high": 1}))
    first = engine.process([0.5])["poisson"].units
    engine.skip(2**32 - 1)
    assert first.tolist() != engine.process([0.5])["poisson"].units.tolist()
    engine.process([-1, 0.5, 2])
    assert engine.counters["poisson.clipped"] == 2
