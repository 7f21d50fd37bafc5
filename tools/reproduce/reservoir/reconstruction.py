"""The paper's own experiment: read the present sample back from the reservoir's traces."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.linear_model import ridge_regression

import runtime
from nodes._fitting.measures import r_squared
from runtime.parameters import Array
from runtime.streams import Floats
from tools.information.estimators import discrete_information, neighbour_information
from tools.reproduce.reservoir.series import RATE, Series

# The paper's table 3.
NETWORK = {"excitatory": 1000, "inhibitory": 250, "synapses": 500, "tau_mem": "100 ms"}
TRACE = "100 ms"
# What it leaves open.
HOLD = 25  # ticks for which a sample is shown
PEAK = 0.5  # the chance of a spike in a tick, at the greatest training value
INPUT = {"input_fan_out": 2500, "input_gain": 4, "spread": 1, "bias": 0, "group": 1}
RIDGES = np.array([1e-1, 1e-2, 1e-3, 1e-4])  # of the features' mean variance
LAGS = 20


@dataclass(frozen=True)
class Reconstruction:
    truth: Array  # [samples, 1], with the training part from 0 to 1
    split: int
    words: np.ndarray  # [samples, HOLD]: the encoder's spike train
    traces: Floats

    @staticmethod
    def of(series: Series, share: float, seed: int, noise: float) -> "Reconstruction":
        split = round(share * len(series.values))
        seen = series.values[:split]
        truth = (series.values.astype(float) - seen.min()) / np.ptp(seen)
        noisy = truth + noise * np.random.default_rng(seed).normal(size=truth.shape)
        out = runtime.load(_graph(seed)).process(noisy.repeat(HOLD, axis=0))
        train = np.bincount(out["encoder"].ticks, minlength=len(truth) * HOLD)
        return Reconstruction(truth, split, train.reshape(-1, HOLD), out["traces"].values)

    def r2(self) -> float:
        return self._score(self.traces)

    def r2_from_counts(self) -> float:
        """With no reservoir: the same regression on the encoder's counts in the last samples."""
        rows = np.maximum(np.arange(len(self.words))[:, None] - np.arange(LAGS), 0)
        return self._score(self.words.sum(axis=1)[rows])

    def bits(self) -> tuple[float, float, float]:
        """In training: by the paper's equation 9, the same with the pairs shuffled, and unbiased.

        A word's spikes are independent draws at one rate, so its count tells all that it does.
        """
        values, words = self.truth[: self.split, 0], self.words[: self.split]
        patterns = words @ (1 << np.arange(HOLD))
        counted, shuffled = (
            discrete_information(values, each, extrapolate=False)
            for each in (patterns, np.random.default_rng(0).permutation(patterns))
        )
        return counted, shuffled, neighbour_information(values, words.sum(axis=1))

    def _score(self, features: np.ndarray) -> float:
        estimates = _regressed(features, self.truth[: self.split])
        return float(r_squared(self.truth[self.split :], estimates[self.split :])[0])


def _graph(seed: int) -> dict[str, Any]:
    encoder = {"low": 0, "high": 1, "max_rate": PEAK * RATE, "seed": seed}
    nodes = {
        "encoder": {"type": "poisson", "in": "input", **encoder},
        "reservoir": {"type": "reservoir", "in": "encoder", **NETWORK, **INPUT, "seed": seed},
        "traces": {"type": "trace", "in": "reservoir", "tau": TRACE, "hop": HOLD / RATE},
    }
    return {"input": {"rate": RATE}, "nodes": nodes, "outputs": ["encoder", "traces"]}


def _regressed(features: np.ndarray, known: Array) -> Array:
    """For every row, from a fit on the first. Every fourth of those chooses the ridge."""
    x = features - features[: len(known)].mean(axis=0, dtype=float)
    seen, y = x[: len(known)], known - known.mean()
    unit = max(seen.var(axis=0).mean(), 1e-9)

    def fits(rows: Array, targets: Array, ridges: Array) -> Array:
        """`[features, ridges]`, from one Gram matrix."""
        alphas = ridges * unit * len(rows)
        weights = ridge_regression(rows, np.tile(targets, len(ridges)), alphas, solver="cholesky")
        return weights.reshape(len(ridges), -1).T

    held = np.arange(len(y)) % 4 == 3
    errors = np.sum((seen[held] @ fits(seen[~held], y[~held], RIDGES) - y[held]) ** 2, axis=0)
    return x @ fits(seen, y, RIDGES[[errors.argmin()]]) + known.mean()
