"""Fits and scores a forecast, beside persistence and a linear autoregression."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from runtime.errors import InputError
from runtime.examples import FOLDS, Series
from runtime.models import Model
from runtime.node import Fitted
from runtime.parallel import one_blas_thread
from runtime.parameters import Array
from runtime.quantities import counted
from runtime.streams import Floats, Stream

from .linear import LinearFit, fit_linear
from .measures import r_squared

SHRINKAGES = (30, 10, 3, 1, 0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4, 1e-6)
FEWEST_EXAMPLES = 5
MOST_LAGS = 60
MOST_ERROR = 3  # times the series' span in training
FOLLOWS = (1, 0.5, 0.25, 0.125, 0.0625)


def known_futures(times: Array, steps: int, frames: Stream) -> NDArray[np.intp]:
    """The rows whose frame `steps` later is there, with no gap between."""
    apart = (times[steps:] - times[: max(len(times) - steps, 0)]) * frames.rate
    return np.flatnonzero(np.abs(apart - steps * frames.spacing) < 0.5)


def lagged(series: NDArray[Any], lags: int) -> Array:
    """Each row beside those before it; the first row stands in for what came earlier."""
    rows = np.maximum(np.arange(len(series))[:, None] - np.arange(lags), 0)
    return series[rows].reshape(len(series), lags * series.shape[1]).astype(np.float64)


def _ridge(x: NDArray[Any], y: Array, components: int | None = None) -> LinearFit:
    """Validated on stretches of time."""
    folds, variance = np.arange(len(x)) * FOLDS // len(x), y.var(axis=0)

    def loss(estimates: Array) -> float:
        return float(np.mean((estimates - y) ** 2 / variance))

    return fit_linear(
        x, y, folds, loss, classes=False, shrinkages=SHRINKAGES, components=[components]
    )


def running_mean(times: Array, series: NDArray[Any], frames: Stream, follow: float) -> Array:
    """As the kernel keeps it: each stretch between gaps starts at its first value."""
    gaps = np.flatnonzero(np.diff(times) * frames.rate > frames.spacing + 0.5) + 1
    stretches = np.split(series.astype(np.float64), gaps)
    return np.concatenate(
        [lfilter([follow], [1, follow - 1], x - x[:1], 0) + x[:1] for x in stretches]
    )


def _lasting_share(x: NDArray[Any], y: Array, size: int) -> float:
    """How much of a fit to the first two thirds still holds in the last, from 0 to 1."""
    cut = 2 * len(y) // 3
    if cut < FEWEST_EXAMPLES or not np.ptp(y[:cut], axis=0).all():
        return 0.0
    fit = _ridge(x[:cut], y[:cut], size)
    found = (x[cut:] - fit.centre) @ fit.weights + fit.bias
    return float(np.clip(np.sum(found * y[cut:]) / max(np.sum(found**2), 1e-300), 0, 1))


def fit_forecast(source: Stream, series: Series, steps: int, n: int, components: int) -> Fitted:
    """The last `n` values of each frame are to be forecast, `steps` frames ahead."""
    parts = [(values, known_futures(times, steps, source)) for times, values in series]
    x = np.concatenate([values[rows, :-n] for values, rows in parts])
    y = np.concatenate([values[rows + steps, -n:] for values, rows in parts]).astype(np.float64)
    if len(y) < FEWEST_EXAMPLES:
        raise InputError(
            f"the series is too short, or too gappy, to learn {counted(steps, 'frames')} "
            f"ahead: it gives {counted(len(y), 'examples')}, "
            f"and at least {FEWEST_EXAMPLES} are needed"
        )
    if not np.ptp(y, axis=0).all():
        raise InputError("the series is constant: there is nothing to forecast")
    if not np.ptp(x, axis=0).any():
        raise InputError("the forecast's features are constant: no spike reaches it")
    size = min(components, x.shape[1])
    levels = {
        follow: np.concatenate(
            [
                running_mean(times, values[:, -n:], source, follow)[rows]
                for (times, _), (values, rows) in zip(series, parts, strict=True)
                if len(rows)
            ]
        )
        for follow in FOLLOWS
    }
    errors = {follow: np.mean((y - each) ** 2 / y.var(axis=0)) for follow, each in levels.items()}
    follow = min(errors, key=errors.__getitem__)
    if errors[follow] < 1 and np.ptp(y - levels[follow], axis=0).all():
        level = levels[follow]
        # A trend lets folds in the middle pass a fit that fails beyond the end.
        share = _lasting_share(x, y - level, size)
    else:
        follow, level, share = 0, np.zeros_like(y), 1.0
    fit = _ridge(x, y - level, size)

    # Whitened with the ridge included, so that recursive least squares goes on from this fit.
    with one_blas_thread():
        centred = x - fit.centre
        variances, axes = (
            part[..., -size:] for part in np.linalg.eigh(centred.T @ centred / len(x))
        )
    lengths = np.sqrt(np.maximum(variances, 0) + fit.shrinkage * variances.mean())
    lags = int(np.clip(len(y) // 10, 1, MOST_LAGS))
    linear = _ridge(
        np.concatenate([lagged(values[:, -n:], lags)[rows] for values, rows in parts]), y
    )
    arrays = {
        "centre": fit.centre,
        "projection": axes / lengths,
        "follow": np.array([follow], float),
        "weights": share * np.column_stack([fit.weights.T @ axes * lengths, fit.bias]),
        "most_error": MOST_ERROR * np.ptp(y, axis=0),
        "covariance": np.full(size + 1, 1 / len(x)),
        "baseline_centre": linear.centre,
        "baseline_weights": linear.weights,
        "baseline_bias": linear.bias,
    }
    validation = {
        "r2": float(r_squared(y, level + share * fit.held_out).mean()),
        "linear_r2": float(r_squared(y, linear.held_out).mean()),
    }
    return arrays, {
        "steps": steps,
        "shrinkage": fit.shrinkage,
        "components": size,
        "validation": validation,
    }


def forecast_scores(
    model: Model, frames: Stream, series: Series, forecasts: Sequence[Floats], after: float = 0
) -> dict[str, Any]:
    """Of the forecasts for times later than `after`. `series` has only the targets' columns."""
    steps = model.facts["steps"]
    centre, weights, bias = (
        model.arrays[f"baseline_{key}"] for key in ("centre", "weights", "bias")
    )
    columns: list[list[Any]] = []
    for (times, values), forecast in zip(series, forecasts, strict=True):
        rows = known_futures(times, steps, frames)
        rows = rows[times[rows + steps] > after]
        past = lagged(values, len(centre) // values.shape[1])[rows]
        linear = (past - centre) @ weights + bias
        columns.append([values[rows + steps], forecast[rows], values[rows], linear])
    truth, *rivals = (
        np.concatenate(parts).astype(np.float64) for parts in zip(*columns, strict=True)
    )
    if len(truth) < 2 or not np.ptp(truth, axis=0).all():
        raise InputError(
            f"the series is constant, or too short, to score {counted(steps, 'frames')} ahead"
        )
    scores = (float(r_squared(truth, rival).mean()) for rival in rivals)
    return {
        "windows": len(truth),
        **dict(zip(("r2", "persistence_r2", "linear_r2"), scores, strict=True)),
    }
