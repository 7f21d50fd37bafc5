"""Fits a readout to labelled frames, validating on recordings that a fit has not seen."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.readout import Readout
from runtime.errors import InputError, notice
from runtime.parameters import Array
from runtime.quantities import parse_quantity
from runtime.streams import Floats, Stream
from tools.training.confidence import best_gain, best_overlap
from tools.training.linear_fit import SHRINKAGES, fit_linear
from tools.training.recordings import Recording

FOLDS = 5
Fitted = tuple[dict[str, NDArray[Any]], dict[str, Any]]  # a model's arrays and facts


def fit_readout(
    node: Readout, source: Stream, recordings: Sequence[Recording], frames: Sequence[Floats]
) -> Fitted:
    lengths = [len(part) for part in frames]
    x = np.concatenate(frames)
    labels = [recording.label for recording in recordings]
    shrinkages = (node.shrinkage,) if node.shrinkage else SHRINKAGES
    if node.task == "regress":
        y = np.repeat([[label_as_number(recording)] for recording in recordings], lengths, axis=0)
        return _regression(x, y, _folds([""] * len(labels), lengths), shrinkages)
    classes = sorted(set(labels))
    if len(classes) < 2:
        raise InputError(f"every recording has the label '{classes[0]}'; a classifier needs two")
    truth = np.repeat([classes.index(label) for label in labels], lengths)
    # Evidence adds up frame by frame, and a prior would add up with it.
    prior = np.zeros(len(classes)) if node.memory else np.log(np.bincount(truth) / len(truth))
    fit = fit_linear(
        x,
        np.eye(len(classes))[truth],
        _folds(labels, lengths),
        lambda scores: best_gain(scores, prior, truth)[1],
        classes=True,
        shrinkages=shrinkages,
    )
    gain, _ = best_gain(fit.held_out, prior, truth)
    scores = gain * fit.held_out + prior
    arrays = {
        "centre": fit.centre,
        "weights": gain * fit.weights,
        "bias": gain * fit.bias + prior,
        "overlap": np.array([best_overlap(scores, truth, lengths, node.keep(source) or 0.9)]),
    }
    accuracy = float(np.mean(scores.argmax(axis=1) == truth))
    return arrays, {
        "labels": classes,
        "shrinkage": fit.shrinkage,
        "validation": {"accuracy": accuracy},
    }


def label_as_number(recording: Recording) -> float:
    try:
        return parse_quantity(recording.label, "number")
    except ValueError:
        raise InputError(
            f"{recording.name}: a regression needs a number as its label, not '{recording.label}'"
        ) from None


def _regression(
    x: Floats, y: Array, folds: NDArray[np.intp], shrinkages: Sequence[float]
) -> Fitted:
    variance = y.var(axis=0)
    if not variance.all():
        raise InputError("the target is the same in every recording: there is nothing to learn")

    def unexplained(scores: Array) -> float:
        return float(np.mean((scores - y) ** 2 / variance))

    fit = fit_linear(x, y, folds, unexplained, classes=False, shrinkages=shrinkages)
    validation = {"r2": 1 - unexplained(fit.held_out)}
    arrays = {"centre": fit.centre, "weights": fit.weights, "bias": fit.bias}
    return arrays, {"targets": ["value"], "shrinkage": fit.shrinkage, "validation": validation}


def _folds(labels: Sequence[str], lengths: Sequence[int]) -> NDArray[np.intp]:
    """Each frame's fold. Windows of one recording resemble each other, so they stay together."""
    recordings = Counter(labels)
    folds = [np.empty(0, np.intp)] * len(labels)
    for turn, at in enumerate(sorted(range(len(labels)), key=labels.__getitem__)):
        if recordings[labels[at]] > 1:
            folds[at] = np.full(lengths[at], turn % FOLDS)
        else:
            folds[at] = np.arange(lengths[at]) * FOLDS // lengths[at]
    if min(recordings.values()) == 1:
        notice("a label has one recording, so validation splits it in time, and is optimistic")
    joined = np.concatenate(folds)
    if len(np.unique(joined)) < 2:
        raise InputError("too few frames to validate a readout: record more, or longer")
    return joined
