"""Ridge regression on a wide matrix, pruned by steps, and scored on rows that it has not seen.

Each fold is pruned by itself, since features that were chosen on all the rows would flatter it.
"""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from nodes._fitting.linear import LinearFit, without_prior
from runtime.examples import Indices
from runtime.parallel import one_blas_thread, thread_map
from runtime.parameters import Array
from runtime.streams import Floats

SHRINKAGES = np.geomspace(10, 1e-3, 9)  # of the mean variance of a row
SQUARE_SHRINKAGE = 0.1
KEPT_A_STEP = 0.75  # finer steps take longer, and score no better
ROWS_A_COLUMN = 16  # with so many, a logistic fit to what was kept beats the ridge
LOGISTIC_C = 0.03


class Pruning:
    """Chooses columns for each of the falling `sizes`, from the best of the `choices` of them.

    It chooses on some `rows`, since that work grows with their cube, and fits on all. The shrinkage
    stays that of the whole choice: choosing it anew for what was kept would overfit.
    """

    def __init__(
        self,
        values: Floats,
        targets: Array,
        folds: Indices,
        scored: NDArray[np.bool_],
        rows: Indices,
        choices: Sequence[Indices],
        sizes: Sequence[int],
        is_classifier: bool,
    ) -> None:
        self._is_classifier = is_classifier
        self._values, self._folds, self._names = values, folds, [-1, *np.unique(folds).tolist()]
        self._bias = targets.mean(axis=0)
        self._y = targets - self._bias
        values, y, folds = values[rows], self._y[rows], folds[rows]
        self._centre = self._values.mean(axis=0, dtype=np.float64)
        deviation = values.std(axis=0, dtype=np.float64)
        self._gain = (deviation > 0) / np.where(deviation > 0, deviation, 1)

        def validate(columns: Indices) -> tuple[float, float]:
            return _best_shrinkage(self._standard(values, columns), y, folds, scored[rows])

        def without(fold: int) -> list[Indices]:
            path = _path(x[folds != fold], y[folds != fold], self._shrinkage, sizes)
            return [np.sort(chosen[kept]) for kept in path]

        with one_blas_thread():
            errors, shrinkages = zip(*thread_map(validate, choices), strict=True)
            best = errors.index(min(errors))
            chosen, self._shrinkage = choices[best], shrinkages[best]
            x = self._standard(values, chosen)
            self._kept = dict(
                zip(sizes, zip(*thread_map(without, self._names), strict=True), strict=True)
            )

    def _standard(self, values: Floats, columns: Indices) -> Array:
        return (values.take(columns, axis=1) - self._centre[columns]) * self._gain[columns]

    def fit(self, size: int) -> tuple[Indices, LinearFit]:
        """The columns that are kept, in rising order, and the fit to them."""
        held_out = np.empty_like(self._y)

        is_logistic = self._is_classifier and len(self._y) >= ROWS_A_COLUMN * size

        def without(fold: int, columns: Indices) -> tuple[Array, Array]:
            x, is_out = self._standard(self._values, columns), self._folds == fold
            if is_logistic:
                weights, bias = _logistic(x[~is_out], self._y[~is_out] > 0)
            else:
                weights, bias = _ridge(x[~is_out], self._y[~is_out], self._shrinkage), self._bias
            held_out[is_out] = x[is_out] @ weights + bias
            return weights, bias

        with one_blas_thread(), warnings.catch_warnings(action="ignore"):  # that steps ran out
            (weights, bias), *_ = thread_map(without, self._names, self._kept[size])
        columns = self._kept[size][0]
        weights, centre = weights * self._gain[columns, None], self._centre[columns]
        return columns, LinearFit(centre, weights, bias, self._shrinkage, None, held_out)


def _logistic(x: Array, one_hot: NDArray[np.bool_]) -> tuple[Array, Array]:
    from sklearn.linear_model import LogisticRegression  # slow to import, and seldom needed

    if np.count_nonzero(one_hot.any(axis=0)) < 2:
        return np.zeros((x.shape[1], one_hot.shape[1])), np.zeros(one_hot.shape[1])
    fit = LogisticRegression(C=LOGISTIC_C, max_iter=60).fit(x, one_hot.argmax(axis=1))
    return without_prior(fit.coef_.T, fit.intercept_, one_hot)


def _best_shrinkage(
    x: Array, y: Array, folds: Indices, scored: NDArray[np.bool_]
) -> tuple[float, float]:
    """The least held-out squared error of the scored rows, and the shrinkage that gives it."""
    variances, axes = linalg.eigh(x @ x.T / x.shape[1], driver="evd")
    errors = []
    for shrinkage in SHRINKAGES:
        root = axes / np.sqrt(variances + shrinkage)
        dual, left = root @ (root.T @ y), np.empty_like(y)
        # A fold's residuals follow from the fit on all rows, by its block of the inverse.
        for fold in np.unique(folds):
            part = root[folds == fold]
            left[folds == fold] = _solve(part @ part.T, dual[folds == fold], 0)
        errors.append(float(np.sum(left[scored] ** 2)))
    return min(errors), float(SHRINKAGES[np.argmin(errors)])


def _path(x: Array, y: Array, shrinkage: float, sizes: Sequence[int]) -> Iterator[Indices]:
    """Drops the columns of least weight, and fits again."""
    columns, products = np.arange(x.shape[1]), _products(x)
    for size in sizes:
        while len(columns) > size:
            weights = _ridge(x, y, shrinkage, products)
            ranked = np.argsort(-np.sum(weights**2, axis=1), kind="stable")
            kept, dropped = np.split(ranked, [max(size, int(KEPT_A_STEP * len(ranked)))])
            if len(columns) <= len(x):
                products = products[np.ix_(kept, kept)]
            elif len(kept) > len(x):
                gone = x.take(dropped, axis=1)
                products -= gone @ gone.T
            else:
                products = _products(x.take(kept, axis=1))
            columns, x = columns[kept], x.take(kept, axis=1)
        yield columns


def _products(x: Array) -> Array:
    """Of the rows or of the columns, whichever are fewer."""
    return x @ x.T if x.shape[1] > len(x) else x.T @ x


def _ridge(x: Array, y: Array, shrinkage: float, products: Array | None = None) -> Array:
    # With about as many columns as rows, a fit that is hardly shrunk is at its worst.
    ridge = max(shrinkage, SQUARE_SHRINKAGE * min(x.shape) / max(x.shape)) * x.shape[1]
    products = _products(x) if products is None else products
    if x.shape[1] > len(x):
        return x.T @ _solve(products, y, ridge)
    return _solve(products, x.T @ y, ridge)


def _solve(products: Array, right: Array, ridge: float) -> Array:
    shrunk = products.copy()
    shrunk.flat[:: len(shrunk) + 1] += ridge
    factor = linalg.cho_factor(shrunk.T, overwrite_a=True, check_finite=False)
    return np.asarray(linalg.cho_solve(factor, right, check_finite=False))
