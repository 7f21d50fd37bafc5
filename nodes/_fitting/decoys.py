"""Tells a readout's examples from one kind of decoy, by a linear support vector machine."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from runtime.examples import Indices
from runtime.parameters import Array
from runtime.streams import Floats

from .._readout.familiarity import LOG_MOST_LIKENESS

FEWEST_DECOYS = 20
MOST_ROWS = 4000  # of each side, in one fit
SHRINKAGE = 0.02
NEWTON_STEPS = 12
FAR_EDGE = 0.6  # on the scale where examples are at -1 and decoys at 1
USUAL_LIKENESS = 0.25  # well under the usual distance, which is 1


class Boundary(NamedTuple):
    arrays: dict[str, NDArray[Any]]  # of the model
    likeness: Array  # of each held-out frame
    caught: float  # the share of held-out decoys


def fit_decoys(
    values: Floats, decoys: Floats, folds: Indices, classes: Indices, limit: float, missed: float
) -> Boundary:
    """Its likeness is `limit`. A share of the decoys may be `missed`, to spare new examples."""
    numbers = np.unique(folds)
    decoy_folds = numbers[np.arange(len(decoys)) * len(numbers) // len(decoys)]
    own, others = np.empty(len(values)), np.empty(len(decoys))
    for fold in numbers:
        weights, bias = _separate(values[folds != fold], decoys[decoy_folds != fold])
        own[folds == fold] = values[folds == fold] @ weights + bias
        others[decoy_folds == fold] = decoys[decoy_folds == fold] @ weights + bias
    # The edge lies near the decoys, and spares a class that is itself a noise or tone.
    by_class = [own[classes == each] for each in np.unique(classes)]
    by_class = [each for each in by_class if len(each) >= 20]
    edge = max(
        np.quantile(own, 0.985),
        min(np.quantile(others, missed), FAR_EDGE),
        *(np.quantile(each, 0.95 if np.median(each) > -0.5 else 0.9) for each in by_class),
    )
    usual, low = np.median(own), np.log(USUAL_LIKENESS)
    slope = (np.log(max(limit, 1)) - low) / max(edge - usual, 0.01)
    weights, bias = _separate(values, decoys)
    arrays = {
        "decoy_codes": weights[None],
        "decoy_gain": np.array([slope]),
        "decoy_bias": np.array([low + slope * (bias - usual)]),
    }
    likeness = np.exp(np.minimum(low + slope * (own - usual), LOG_MOST_LIKENESS))
    return Boundary(arrays, likeness, float(np.mean(others > edge)))


def _separate(examples: Floats, decoys: Floats) -> tuple[Array, float]:
    """Weights and a bias, for a score of -1 or less on examples and 1 or more on decoys.

    The loss is the squared hinge, with both sides weighing the same, so that each Newton step is a
    ridge regression on the rows that are still short of their mark.
    """
    sides = [each[:: -(-len(each) // MOST_ROWS)] for each in (examples, decoys)]
    sizes = [len(each) for each in sides]
    marks, shares = np.repeat([-1.0, 1.0], sizes), np.repeat(0.5 / np.array(sizes), sizes)
    x = np.concatenate(sides).astype(np.float64)
    centre = shares @ x
    deviation = np.sqrt(shares @ (x - centre) ** 2)
    scale = np.divide(1, deviation, np.zeros_like(centre), where=deviation > 1e-6 * np.abs(centre))
    x = np.column_stack([(x - centre) * scale, np.ones(len(x))])
    short = np.ones(len(x), bool)
    for _ in range(NEWTON_STEPS):
        rows = x[short] * np.sqrt(shares[short, None])
        gram = rows.T @ rows + SHRINKAGE * np.eye(x.shape[1])
        solved = np.linalg.solve(gram, (shares * marks * short) @ x)
        short = marks * (x @ solved) < 1
        if not short.any():
            break
    weights = solved[:-1] * scale
    return weights, float(solved[-1] - weights @ centre)
