"""Calibrates a classifier's confidence on held-out scores."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

from runtime.parameters import Array

from .._readout.decision import MOST_AGAINST
from .measures import class_scores, is_measurable

Classes = NDArray[np.intp]
RARE = 4  # a class is rare if the commonest has this many times its frames
_ROWS = 1024
_STRENGTHS = (0.75, 1.5, 0.5, 2, 0.25, 0)


def _log_loss(scores_of: Callable[[slice], Array], truth: Classes) -> float:
    """With Platt's soft targets, so that perfect validation does not give infinite confidence.

    It asks for the scores of a few rows at a time, which stay in the cache.
    """
    smoothing, total = 1 / (len(truth) + 2), 0.0
    for first in range(0, len(truth), _ROWS):
        rows = slice(first, first + _ROWS)
        scores = scores_of(rows)
        shifted = scores - scores.max(axis=1, keepdims=True)
        right = shifted[np.arange(len(shifted)), truth[rows]].sum()
        total -= (1 - smoothing) * right + smoothing * shifted.sum() / shifted.shape[1]
        # Far below this, exp is many times slower and adds nothing.
        total += np.log(np.exp(np.maximum(shifted, -100)).sum(axis=1)).sum()
    return float(total) / len(truth)


def _least(loss: Callable[[float], float], low: float, high: float) -> tuple[float, float]:
    found = minimize_scalar(loss, bounds=(low, high), method="bounded", options={"xatol": 0.01})
    return float(found.x), float(found.fun)


def best_gain(scores: Array, prior: Array, truth: Classes) -> tuple[float, float]:
    """The factor that makes scores into log-probabilities, and the loss that is left."""
    # Scores that validation cannot bear out still rank the classes, and must outlast rounding.
    least = -np.log1p(100 * np.ptp(scores[:_ROWS], axis=1).mean())
    log_gain, loss = _least(
        lambda g: _log_loss(lambda rows: np.exp(g) * scores[rows] + prior, truth), least, 3
    )
    return float(np.exp(log_gain)), loss


def best_prior(scores: Array, prior: Array, truth: Classes) -> Array:
    """The log prior, with each rare class's handicap scaled where that raises the macro F1."""

    def macro_f1(tried: Array) -> float:
        return class_scores(truth, (scores + tried).argmax(axis=1))["macro_f1"]

    handicaps, best = prior - prior.max(), prior
    measurable = is_measurable(np.bincount(truth, minlength=len(prior)))
    for rare in np.argsort(-handicaps):
        if handicaps[rare] < -np.log(RARE) and measurable[rare]:
            tries = np.tile(best, (len(_STRENGTHS) + 1, 1))
            tries[1:, rare] = prior.max() + handicaps[rare] * np.array(_STRENGTHS)
            merits = np.array([macro_f1(each) for each in tries])
            merits[0] += 0.002  # a change costs calibration, so it must be more than noise
            best = tries[merits.argmax()]
    return best


def best_overlap(scores: Array, truth: Classes, lengths: Sequence[int], keep: float) -> float:
    """How much frames repeat each other, given the number of them in each span."""
    evidence = np.maximum(scores - scores.max(axis=1, keepdims=True), -MOST_AGAINST)
    held = np.ones((len(scores), 1))
    firsts = set(np.cumsum([0, *lengths]).tolist())
    for row in range(len(scores)):
        if row not in firsts:
            evidence[row] += keep * evidence[row - 1]
            held[row] += keep * held[row - 1]

    def loss(share: float) -> float:
        return _log_loss(lambda rows: evidence[rows] / (1 + share * (held[rows] - 1)), truth)

    return _least(loss, 0, 1)[0]
