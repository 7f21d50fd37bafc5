"""Trains a hidden layer and the weights behind it, with scikit-learn."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.neural_network import MLPClassifier, MLPRegressor

from runtime.examples import Indices
from runtime.models import Model
from runtime.parallel import one_blas_thread
from runtime.parameters import Array

from .._readout import scoring
from .limits import frame_worth
from .linear import LinearFit, without_prior
from .readout import Problem, layer_arrays

MOST_ROWS = 24_000  # that one fit looks at
STEPS = 120  # of L-BFGS, which has no learning rate to suit to the data, and no batches to draw
DECAY = 0.6  # the penalty on squared weights, against the summed loss of independent frames
ROUNDS, BATCHES, BATCH, LEARNING_RATE = 20, 80, 256, 4e-3  # of Adam, for frames with noise
WHITENING = 0.3  # the power of its variance that divides each axis; 0.5 would make them all alike
DRIFT = 3  # the weight of how a class's examples differ, against how its frames do


class Hidden(NamedTuple):
    size: int
    seed: int
    noise: float


def fit_network(hidden: Hidden, problem: Problem) -> LinearFit:
    """Each fold is scored through the kernel, by a network that saw nothing of it."""
    node, source, x, y = problem.node, problem.source, problem.examples.values, problem.y
    named = {"labels" if problem.classes else "targets": [""] * y.shape[1]}
    worth, held_out = frame_worth(problem.examples, source), np.empty(y.shape)
    with one_blas_thread(), warnings.catch_warnings(action="ignore"):  # that STEPS ran out
        for fold in np.unique(problem.folds):
            out = problem.folds == fold
            fit = _train(problem, np.flatnonzero(~out), hidden, worth)
            model = Model("", source.width, layer_arrays(fit, x[~out]), named)
            held_out[out] = scoring.run(model, source, y.shape[1], node.bits, x[out])
        return replace(_train(problem, np.arange(len(x)), hidden, worth), held_out=held_out)


def _train(problem: Problem, rows: Indices, hidden: Hidden, worth: float) -> LinearFit:
    windows, kinds = len(rows) * worth, problem.y[rows].argmax(axis=1) * problem.classes
    rows = _thinned(rows, kinds)
    x, y = problem.examples.values[rows], problem.y[rows]
    kinds = np.unique(y.argmax(axis=1) * problem.classes, return_inverse=True)[1]
    spans = np.unique(problem.examples.span[rows], return_inverse=True)[1]
    centre, projection = standardising(x, kinds, spans, problem.node.components, windows)
    z = ((x - centre) @ projection).astype(np.float32)
    shrinkage = problem.node.shrinkage or min(DECAY / windows, 1)
    if problem.classes:
        net = _fitted(MLPClassifier(), z, kinds, kinds, hidden, shrinkage)
        weights, bias = without_prior(net.coefs_[1], net.intercepts_[1], y)
    else:
        mean, deviation = y.mean(axis=0), y.std(axis=0)
        targets = ((y - mean) / np.where(deviation > 0, deviation, 1)).astype(np.float32)
        net = _fitted(MLPRegressor(), z, targets, kinds, hidden, shrinkage)
        weights, bias = net.coefs_[1] * deviation, net.intercepts_[1] * deviation + mean
    layer = {
        "hidden_centre": centre,
        "hidden_weights": projection @ net.coefs_[0],
        "hidden_bias": net.intercepts_[0].astype(np.float64),
    }
    components = z.shape[1] if isinstance(problem.node.components, int) else None
    return LinearFit(np.zeros(hidden.size), weights, bias, shrinkage, components, y[:0], layer)


def _fitted(
    net: Any, z: NDArray[Any], y: NDArray[Any], kinds: Indices, hidden: Hidden, shrinkage: float
) -> Any:
    """Noise is drawn anew for each batch, and the weights of the later rounds are averaged."""
    state = np.random.RandomState(np.random.MT19937(hidden.seed))
    net.set_params(hidden_layer_sizes=(hidden.size,), random_state=state)
    if not hidden.noise:
        return net.set_params(solver="lbfgs", alpha=shrinkage * len(z), max_iter=STEPS).fit(z, y)
    net.set_params(alpha=shrinkage * BATCH, batch_size=BATCH, learning_rate_init=LEARNING_RATE)
    named = {"classes": np.unique(y)} if isinstance(net, MLPClassifier) else {}
    rng, later = np.random.default_rng(hidden.seed), []
    spread = np.float32(hidden.noise * (z - _means(z, kinds)[kinds]).std())
    for at in range(ROUNDS):
        rows = rng.integers(len(z), size=BATCHES * BATCH)
        noise = spread * rng.standard_normal((len(rows), z.shape[1]), np.float32)
        net.partial_fit(z[rows] + noise, y[rows], **named)
        if 2 * at >= ROUNDS:
            later.append([each.copy() for each in (*net.coefs_, *net.intercepts_)])
    means = [np.mean(each, axis=0) for each in zip(*later, strict=True)]
    net.coefs_, net.intercepts_ = means[:2], means[2:]
    return net


def _thinned(rows: Indices, kinds: Indices) -> Indices:
    """About MOST_ROWS at most, with a rare class's all kept."""
    if len(rows) <= MOST_ROWS:
        return rows
    members = [rows[kinds == each] for each in np.unique(kinds)]
    return np.concatenate([own[:: -(-len(own) * len(members) // MOST_ROWS)] for own in members])


def _means(z: NDArray[Any], kinds: Indices) -> Array:
    sums = np.zeros((kinds.max() + 1, z.shape[1]))
    np.add.at(sums, kinds, z)
    return sums / np.bincount(kinds)[:, None]


def standardising(
    x: NDArray[np.floating], kinds: Indices, spans: Indices, components: int | str, windows: float
) -> tuple[Array, Array]:
    """A centre and a matrix that give features of about unit size.

    The directions in which one class varies most, such as loudness, are damped, and above all
    those in which its examples differ from each other: later ones will drift that way. Few windows
    cannot show the least of those variances, so there all are raised.
    """
    centre = x.mean(axis=0, dtype=np.float64).astype(np.float32).astype(np.float64)
    deviation = x.std(axis=0, dtype=np.float64)
    if isinstance(components, int):  # which keep their relative sizes
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(x.T, bias=True)))
        return centre, axes[:, -components:] / max(variances[-components:].mean(), 1e-40) ** 0.5
    gain = np.divide(1, deviation, 0 * deviation, where=deviation > 1e-20)
    z = (x - centre) * gain
    left = z - _means(z, kinds)[kinds]
    drift = _means(left, spans)[spans]
    drift *= np.sqrt(DRIFT * np.mean(left**2) / (np.mean(drift**2) + 1e-30))
    variances, axes = np.linalg.eigh((left.T @ left + drift.T @ drift) / len(z))
    raised = variances + (0.01 + 2 * len(gain) / windows) * variances.mean() + 1e-6
    damping = axes / raised**WHITENING @ axes.T
    return centre, gain[:, None] * damping / ((z @ damping).std() or 1)
