"""Linear discriminants and ridge regression, with their regularisation chosen by validation.

Both solve `covariance · weights = right-hand side`. One eigendecomposition a fold serves every
candidate, which is why this is not a grid search over scikit-learn's estimators.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from runtime.parallel import one_blas_thread, thread_map
from runtime.parameters import Array

SHRINKAGES = (0.3, 0.7, 0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4, 1e-6)  # a tie goes to the first
_AT_ONCE = 1 << 19  # values in float64, beside the frames themselves
_MOST_SCORES = 1 << 21
Rows = NDArray[np.intp]


@dataclass(frozen=True)
class LinearFit:
    centre: Array
    weights: Array
    bias: Array
    shrinkage: float
    components: int | None
    held_out: Array  # each row's scores, from the fit that did not see its fold
    hidden: dict[str, Array] = field(default_factory=dict)  # the arrays of a layer before it

    def units(self, x: NDArray[np.floating]) -> NDArray[np.floating]:
        """What the weights apply to."""
        if not self.hidden:
            return x
        drives = (x - self.hidden["hidden_centre"]) @ self.hidden["hidden_weights"]
        return np.asarray(np.maximum(drives + self.hidden["hidden_bias"], 0))


def without_prior(weights: Array, bias: Array, one_hot: NDArray[np.generic]) -> tuple[Array, Array]:
    """Those of a scikit-learn classifier, for every class. The readout adds its own prior."""
    seen = np.flatnonzero(one_hot.any(axis=0))
    places = np.eye(one_hot.shape[1])[seen]
    given = places[-len(bias) :]  # two classes have one output, the second's lead
    return weights @ given, bias @ given - np.log(one_hot.mean(axis=0)[seen]) @ places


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
        self._total = moments.xx / moments.rows - np.outer(self._x, self._x)
        if classes:
            self._right = moments.xy / np.maximum(moments.y, 1)  # the class means
            self._within = (moments.xx - self._right @ moments.xy.T) / moments.rows
        else:
            self._right = moments.xy / moments.rows - np.outer(self._x, self._y)
        self._spectra: dict[int | None, tuple[Array, Array]] = {}

    @functools.cached_property
    def _principal(self) -> tuple[Array, Array]:
        return np.linalg.eigh(self._total)

    def _spectrum(self, components: int | None) -> tuple[Array, Array]:
        """Of the covariance to invert, within the largest principal components."""
        if components is None and self._classes:
            return np.linalg.eigh(self._within)
        variances, axes = (part[..., -(components or 0) :] for part in self._principal)
        if not self._classes:
            return variances, axes
        variances, rotation = np.linalg.eigh(axes.T @ self._within @ axes)
        return variances, axes @ rotation

    def solve(self, components: int | None, shrinkage: float) -> tuple[Array, Array]:
        if components not in self._spectra:
            self._spectra[components] = self._spectrum(components)
        variances, axes = self._spectra[components]
        floor = shrinkage * max(variances.mean(), 1e-6)
        shrunk = (1 - shrinkage if self._classes else 1) * np.maximum(variances, 0) + floor
        weights = axes @ (axes.T @ self._right / shrunk[:, None])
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
    components: Sequence[int | None] = (None,),
) -> LinearFit:
    """Fit `y` (one-hot for classes) on all rows, with the candidate of least held-out `loss`.

    Inputs are standardised, except for principal components, which keep their relative sizes.
    """
    mean = x.mean(axis=0, dtype=np.float64)
    centre = mean.astype(np.float32).astype(np.float64)
    pieces = np.array_split(x, x.size // _AT_ONCE + 1)
    deviation = np.sqrt(sum(np.square(each - mean).sum(axis=0) for each in pieces) / len(x))
    if any(components):
        deviation[:] = np.sqrt(np.mean(deviation**2))
    scale = np.divide(1, deviation, np.zeros_like(deviation), where=deviation > 1e-20)
    members = [np.flatnonzero(folds == fold) for fold in np.unique(folds)]
    candidates = [(size, shrinkage) for size in components for shrinkage in shrinkages]

    def standardised(rows: Rows) -> Iterator[tuple[Rows, Array]]:
        for some in np.array_split(rows, len(rows) * x.shape[1] // _AT_ONCE + 1):
            yield some, (x[some] - centre) * scale

    def moments(rows: Rows) -> _Moments:
        each = (_Moments.of(standard, y[some]) for some, standard in standardised(rows))
        return functools.reduce(_Moments.plus, each)

    def solutions(part: _Moments) -> list[tuple[Array, Array]]:
        solver = _Solver(whole.plus(part, -1), classes)
        return [solver.solve(*candidate) for candidate in candidates]

    def held_out(batch: Rows) -> list[Array]:
        scores = [np.empty(y.shape) for _ in batch]

        def score(rows: Rows, own: list[tuple[Array, Array]]) -> None:
            for some, standard in standardised(rows):
                for each, at in zip(scores, batch, strict=True):
                    each[some] = standard @ own[at][0] + own[at][1]

        list(thread_map(score, members, solved))
        return scores

    with one_blas_thread():
        parts = list(thread_map(moments, members))
        whole = functools.reduce(_Moments.plus, parts)
        solved = list(thread_map(solutions, parts))
        # With many classes, the scores of all the candidates would outweigh the frames.
        batches = min(len(candidates) * y.size // _MOST_SCORES + 1, len(candidates))
        tried = itertools.chain.from_iterable(
            map(held_out, np.array_split(np.arange(len(candidates)), batches))
        )
        (size, shrinkage), scores = min(
            zip(candidates, tried, strict=True), key=lambda each: loss(each[1])
        )
        weights, bias = _Solver(whole, classes).solve(size, shrinkage)
    return LinearFit(centre, weights * scale[:, None], bias, shrinkage, size, scores)
