"""Linear discriminants and ridge regression, with their regularisation chosen by validation.

Both solve `covariance · weights = right-hand side`. One eigendecomposition a fold serves every
candidate, which is why this is not a grid search over scikit-learn's estimators.
"""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import joblib
import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from runtime.parameters import Array

SHRINKAGES = (0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4, 1e-6)  # a tie goes to the first
_BLAS = ThreadpoolController()


@dataclass(frozen=True)
class LinearFit:
    centre: Array
    weights: Array
    bias: Array
    shrinkage: float
    held_out: Array  # each row's scores, from the fit that did not see its fold


@dataclass(frozen=True)
class _Moments:
    rows: int
    x: Array
    y: Array
    xx: Array
    xy: Array

    @staticmethod
    def of(x: Array, y: Array) -> "_Moments":
        return _Moments(len(x), x.sum(axis=0), y.sum(axis=0), x.T @ x, x.T @ y)

    def plus(self, other: "_Moments", sign: int = 1) -> "_Moments":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _Moments(*(mine + sign * theirs for mine, theirs in pairs))


class _Solver:
    def __init__(self, moments: _Moments, classes: bool) -> None:
        self._classes = classes
        self._x, self._y = moments.x / moments.rows, moments.y / moments.rows
        if classes:
            self._right = moments.xy / np.maximum(moments.y, 1)  # the class means
            covariance = (moments.xx - self._right @ moments.xy.T) / moments.rows
        else:
            self._right = moments.xy / moments.rows - np.outer(self._x, self._y)
            covariance = moments.xx / moments.rows - np.outer(self._x, self._x)
        spectrum, self._axes = np.linalg.eigh(covariance)
        self._spectrum = np.maximum(spectrum, 0)

    def solve(self, shrinkage: float) -> tuple[Array, Array]:
        floor = shrinkage * max(self._spectrum.mean(), 1e-6)
        shrunk = (1 - shrinkage if self._classes else 1) * self._spectrum + floor
        weights = self._axes @ (self._axes.T @ self._right / shrunk[:, None])
        if self._classes:
            return weights, -0.5 * np.sum(self._right * weights, axis=0)
        return weights, self._y - self._x @ weights


def fit_linear(
    x: NDArray[np.floating],
    y: Array,
    folds: NDArray[np.intp],
    loss: Callable[[Array], float],
    *,
    classes: bool,
    shrinkages: Sequence[float] = SHRINKAGES,
) -> LinearFit:
    """Fit `y` (one-hot for classes) on all rows, with the shrinkage of least held-out `loss`."""
    centre = x.mean(axis=0, dtype=np.float64).astype(np.float32).astype(np.float64)
    deviation = x.std(axis=0, dtype=np.float64)
    scale = np.divide(1, deviation, np.zeros_like(deviation), where=deviation > 1e-20)
    members = [np.flatnonzero(folds == fold) for fold in np.unique(folds)]
    scores = np.empty((len(shrinkages), *y.shape))

    def moments(rows: NDArray[np.intp]) -> _Moments:
        return _Moments.of((x[rows] - centre) * scale, y[rows])

    def validate(rows: NDArray[np.intp], part: _Moments) -> None:
        solver = _Solver(whole.plus(part, -1), classes)
        standard = (x[rows] - centre) * scale
        for index, shrinkage in enumerate(shrinkages):
            weights, bias = solver.solve(shrinkage)
            scores[index, rows] = standard @ weights + bias

    # A thread a fold: BLAS's own threads crawl when another program wants a core.
    with _BLAS.limit(limits=1), ThreadPoolExecutor(joblib.cpu_count()) as pool:
        parts = list(pool.map(moments, members))
        whole = functools.reduce(_Moments.plus, parts)
        final = pool.submit(_Solver, whole, classes)
        list(pool.map(validate, members, parts))
        best = int(np.argmin([loss(candidate) for candidate in scores]))
        weights, bias = final.result().solve(shrinkages[best])
    return LinearFit(centre, weights * scale[:, None], bias, shrinkages[best], scores[best])
