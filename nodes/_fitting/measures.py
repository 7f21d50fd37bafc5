"""How near answers are to the truth. A regression's measures give one value for each target."""

import numpy as np
from numpy.typing import NDArray

from runtime.parameters import Array


def is_measurable(frames: NDArray[np.intp]) -> NDArray[np.bool_]:
    """By class: a few dozen frames among tens of thousands would only make a score swing."""
    return np.asarray((frames >= 100) | (frames >= 0.002 * frames.sum()))


def class_scores(truth: NDArray[np.intp], answers: NDArray[np.intp]) -> dict[str, float]:
    """Of classes numbered from 0. The means leave out a class that is too rare to measure."""
    true = np.bincount(truth)
    said, right = (np.bincount(x, minlength=len(true)) for x in (answers, truth[truth == answers]))
    kept = np.flatnonzero(is_measurable(true) if is_measurable(true).any() else true)
    return {
        "accuracy": float(right.sum() / len(truth)),
        "balanced_accuracy": float(np.mean(right[kept] / true[kept])),
        "macro_f1": float(np.mean(2 * right[kept] / (true[kept] + said[kept]))),
    }


def auc(scores: NDArray[np.floating], positive: NDArray[np.bool_]) -> float | None:
    """The chance that a positive row outscores another, with ties as half; None without both."""
    others = np.sort(scores[~positive])
    if not (others.size and positive.any()):
        return None
    beaten = sum(np.searchsorted(others, scores[positive], side) for side in ("left", "right"))
    return float(np.mean(beaten) / 2 / others.size)


def kendall(truth: Array, estimates: Array) -> Array:
    """Kendall's τ-b; 0 where either side is constant."""
    from scipy.stats import kendalltau

    if len(truth) < 3:
        return np.zeros(truth.shape[1])
    pairs = zip(truth.T, estimates.T, strict=True)
    return np.nan_to_num([kendalltau(a, b, method="asymptotic").statistic for a, b in pairs])


def pearson(truth: Array, estimates: Array) -> Array:
    """With no outlier left out; 0 where either side is constant."""
    a, b = truth - truth.mean(axis=0), estimates - estimates.mean(axis=0)
    scale = np.sqrt((a * a).sum(axis=0) * (b * b).sum(axis=0))
    return (a * b).sum(axis=0) / np.where(scale > 0, scale, np.inf)


def r_squared(truth: Array, estimates: Array) -> Array:
    """0 where the truth is constant."""
    variance = truth.var(axis=0)
    error = np.mean((estimates - truth) ** 2, axis=0)
    return (variance - error) / np.where(variance > 0, variance, np.inf)
