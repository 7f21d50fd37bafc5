"""Fits a readout to labelled frames, and scores it on those that a fit has not seen."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from runtime.errors import InputError, ParameterError, notice
from runtime.examples import Examples, Indices
from runtime.node import Fitted
from runtime.parameters import Array
from runtime.quantities import counted
from runtime.streams import Stream

from .._familiarity import limit_at
from ..readout import CLOSE_CALL, Readout, quantise
from . import measures
from .confidence import best_gain, best_overlap, best_prior
from .familiarity import fit_familiarity
from .linear import SHRINKAGES, LinearFit, fit_linear

_SHRINKAGES_BESIDE_PCA = (1e-2, 1e-3, 1e-4, 1e-6)


def fit_readout(node: Readout, source: Stream, examples: Examples) -> Fitted:
    regress = node.task == "regress" or (node.task == "auto" and examples.are_numbers)
    arrays, facts = (_regression if regress else _classifier)(node, source, examples)
    if examples.of_events:
        facts["validation"] |= examples.detection()
    return arrays, facts


def _candidates(node: Readout, inputs: int) -> dict[str, Any]:
    sizes: list[Any] = [None]
    if node.components == "auto":
        sizes = np.unique(np.geomspace(1, inputs, 16).round()).astype(int).tolist()
    elif isinstance(node.components, int):
        if node.components > inputs:
            raise ParameterError(
                "components", f"is more than the {counted(inputs, 'inputs')} that it gets"
            )
        sizes = [node.components]
    shrinkages = _SHRINKAGES_BESIDE_PCA if node.components == "auto" else SHRINKAGES
    return {"components": sizes, "shrinkages": (node.shrinkage,) if node.shrinkage else shrinkages}


def _facts(fit: LinearFit, **validation: float) -> dict[str, Any]:
    return {"shrinkage": fit.shrinkage, "components": fit.components, "validation": validation}


def _classifier(node: Readout, source: Stream, examples: Examples) -> Fitted:
    labels = examples.classes()
    classes, truth = np.unique(labels[examples.span], return_inverse=True)
    if len(classes) < 2 and len(set(labels)) > 1:
        raise InputError(f"every frame has the label '{classes[0]}'; a classifier needs two")
    if lost := sorted(set(labels) - set(classes)):
        notice(f"no example of {', '.join(lost)} gives a frame, so the readout cannot learn it")
    folds = examples.folds(by_class=True)
    if len(classes) == 1:
        return _detector(node, source, examples, folds, classes[0])
    one_hot = np.eye(len(classes))[truth]
    # A class that lies wholly in one fold says nothing about the fit that never saw it.
    unseen = np.array([~one_hot[folds != fold].any(axis=0) for fold in range(folds.max() + 1)])
    fair = ~unseen[folds, truth]
    if not fair.any():
        raise InputError("too few frames to validate a readout: a label needs two or more")

    def seen_only(scores: Array) -> Array:
        if not unseen.any():
            return scores
        return np.where(unseen[folds], scores.min(axis=1, keepdims=True), scores)

    # Evidence adds up frame by frame, and a prior would add up with it.
    prior = np.zeros(len(classes)) if node.memory else np.log(one_hot.mean(axis=0))
    fit = fit_linear(
        examples.values,
        one_hot,
        folds,
        lambda scores: best_gain(seen_only(scores)[fair], prior, truth[fair])[1],
        classes=True,
        **_candidates(node, source.width),
    )
    held_out = seen_only(fit.held_out)
    gain, loss = best_gain(held_out[fair], prior, truth[fair])
    prior = best_prior(gain * held_out, prior, truth)
    scores = gain * held_out + prior
    overlap = 1.0
    if not examples.of_events:
        overlap = best_overlap(
            scores, truth, examples.frames_per_span.tolist(), node.keep(source) or 0.9
        )
    arrays = {
        "centre": fit.centre,
        "weights": gain * fit.weights,
        "bias": gain * fit.bias + prior,
        "overlap": np.array([overlap]),
    }
    scored = examples.scored
    validation = measures.class_scores(truth[scored], scores[scored].argmax(axis=1))
    validation["log_loss"] = loss
    if examples.of_events:
        validation["balanced_sensitivity"] = _balanced_sensitivity(examples)
        means = [examples.values[truth == each].mean(axis=0) for each in range(len(classes))]
        arrays["usual_scores"] = (np.array(means) - fit.centre) @ arrays["weights"] + arrays["bias"]
    if node.bits == 8:
        rounded = scores + _rounding_errors(arrays, examples, classes=True)
        right = float(np.mean((rounded.argmax(axis=1) == truth)[scored]))
        validation["lost_to_8_bits"] = validation["accuracy"] - right
    if node.refuse:
        second, best = np.sort(scores, axis=1)[:, -2:].T
        factors = 1 + np.exp((second - best) / CLOSE_CALL)
        arrays |= fit_familiarity(node, source, examples, folds, truth, factors)
    return arrays, {"labels": classes.tolist(), **_facts(fit, **validation)}


def _balanced_sensitivity(examples: Examples) -> float:
    """The mean over the classes of the share of their events that gave a frame."""
    truth = np.unique(examples.classes(), return_inverse=True)[1]
    answers = np.where(examples.frames_per_span > 0, truth, truth.max() + 1)
    scored = examples.scored_spans
    return measures.class_scores(truth[scored], answers[scored])["balanced_accuracy"]


def _detector(
    node: Readout, source: Stream, examples: Examples, folds: Indices, label: str
) -> Fitted:
    arrays = {
        "centre": np.zeros(source.width),
        "weights": np.zeros((source.width, 1)),
        "bias": np.zeros(1),
        "overlap": np.ones(1),
        **fit_familiarity(node, source, examples, folds),
    }
    # Held-out scores have a median of 1, so this says how far their tail reaches.
    validation = {"spread": limit_at(arrays["limits"], 0.02)}
    return arrays, {"labels": [label], "shrinkage": 0, "components": None, "validation": validation}


def _rounding_errors(arrays: dict[str, Any], examples: Examples, *, classes: bool) -> Array:
    """What 8-bit weights add to each frame's scores."""
    centre, weights, bias = (arrays[key] for key in ("centre", "weights", "bias"))
    codes, exponent, new_bias = quantise(centre, weights, bias, classes=classes)
    errors = np.ldexp(codes.astype(np.float64), exponent[:, None]) - weights
    return examples.values @ errors.astype(np.float32) + (new_bias - bias + centre @ weights)


def _regression(node: Readout, source: Stream, examples: Examples) -> Fitted:
    names, targets = examples.targets()
    y = targets[examples.span]
    varies = np.ptp(y, axis=0) > 0
    if not varies.any():
        raise InputError(f"the target '{names[0]}' is constant: there is nothing to learn")
    for name in np.array(names)[~varies]:
        notice(f"the target '{name}' is constant: the readout repeats it, and it is not scored")

    def mean(measure: Any, estimates: NDArray[Any]) -> float:
        return float(measure(y[:, varies], estimates[:, varies]).mean())

    variance, folds = y[:, varies].var(axis=0), examples.folds()
    fit = fit_linear(
        examples.values,
        y,
        folds,
        lambda estimates: float(np.mean((estimates - y)[:, varies] ** 2 / variance)),
        classes=False,
        **_candidates(node, examples.values.shape[1]),
    )
    facts = _facts(
        fit, kendall=mean(measures.kendall, fit.held_out), r2=mean(measures.r_squared, fit.held_out)
    )
    arrays = {"centre": fit.centre, "weights": fit.weights, "bias": fit.bias}
    if node.bits == 8:
        rounded = fit.held_out + _rounding_errors(arrays, examples, classes=False)
        scores = facts["validation"]
        scores["lost_to_8_bits"] = scores["r2"] - mean(measures.r_squared, rounded)
    if node.refuse:
        arrays |= fit_familiarity(node, source, examples, folds)
    return arrays, {"targets": list(names), **facts}
