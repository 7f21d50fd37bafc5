"""Fits a readout to labelled frames, and scores it on those that a fit has not seen."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from runtime.errors import InputError, ParameterError, notice
from runtime.examples import Examples, Indices
from runtime.models import Model
from runtime.node import Fitted
from runtime.parameters import Array
from runtime.quantities import counted
from runtime.streams import Stream

from .._readout import scoring
from .._readout.familiarity import limit_at
from . import measures
from .confidence import best_gain, best_overlap, best_prior
from .familiarity import fit_familiarity
from .linear import SHRINKAGES, LinearFit, fit_linear
from .mistakes import mistakes
from .settings import Settings

_AT_ONCE = 1 << 21  # values, of which there are several copies in float64
_SHRINKAGES_BESIDE_PCA = (1e-2, 1e-3, 1e-4, 1e-6)


class Problem(NamedTuple):
    """What a fitter is given. Its `held_out` scores must come from fits that left out the fold."""

    node: Settings
    source: Stream
    examples: Examples
    y: Array  # one-hot for classes, in the order of their names as text
    classes: bool
    folds: Indices
    loss: Callable[[Array], float]  # of held-out scores


Fitter = Callable[[Problem], LinearFit]


def _linear(p: Problem) -> LinearFit:
    candidates = _candidates(p.node, p.source.width)
    return fit_linear(p.examples.values, p.y, p.folds, p.loss, classes=p.classes, **candidates)


def fit_readout(
    node: Settings, source: Stream, examples: Examples, fitter: Fitter = _linear
) -> Fitted:
    """A model's arrays and facts. `fitter` finds the weights, and the rest follows from them."""
    regress = node.task == "regress" or (node.task == "auto" and examples.are_numbers)
    arrays, facts = (_regression if regress else _classifier)(node, source, examples, fitter)
    if examples.of_events:
        facts["validation"] |= examples.detection()
    return arrays, facts


def _candidates(node: Settings, inputs: int) -> dict[str, Any]:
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


def _classifier(node: Settings, source: Stream, examples: Examples, fitter: Fitter) -> Fitted:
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
    prior = np.zeros(len(classes)) if node.keep(source) else np.log(one_hot.mean(axis=0))

    def loss_of(scores: Array) -> float:
        return best_gain(seen_only(scores)[fair], prior, truth[fair])[1]

    fit = fitter(Problem(node, source, examples, one_hot, True, folds, loss_of))
    held_out = seen_only(fit.held_out)
    gain, loss = best_gain(held_out[fair], prior, truth[fair])
    prior = best_prior(gain * held_out, prior, truth)
    arrays, order = layer_arrays(fit, examples.values, gain, prior), _stored_order(classes)
    arrays |= {key: arrays[key][..., order] for key in ("weights", "bias")}
    scores, one_hot = (gain * held_out + prior)[:, order], one_hot[:, order]
    classes, truth = classes[order], one_hot.argmax(axis=1)
    named, scored = {"labels": classes.tolist()}, examples.scored
    unrounded = float(np.mean((scores.argmax(axis=1) == truth)[scored]))
    errors = _rounding_errors(node, source, examples, fit, Model("", source.width, arrays, named))
    scores = scores if errors is None else scores + errors
    validation = measures.class_scores(truth[scored], scores[scored].argmax(axis=1))
    validation["log_loss"] = loss
    if errors is not None:
        validation["lost_to_8_bits"] = unrounded - validation["accuracy"]
    arrays["overlap"] = np.ones(1)
    if examples.of_events:
        validation["balanced_sensitivity"] = _balanced_sensitivity(examples)
        own = _exact_scores(arrays, fit.units(examples.values))
        arrays["usual_scores"] = one_hot.T @ own / one_hot.sum(axis=0)[:, None]
    else:
        lengths = examples.frames_per_span.tolist()
        arrays["overlap"][0] = best_overlap(scores, truth, lengths, node.keep(source) or 0.9)
    if node.refuse:
        arrays |= fit_familiarity(node, source, examples, folds, fit, truth, scores)
    wrong = mistakes(examples, named["labels"], softmax(scores, axis=1))
    return arrays, {**named, **_facts(fit, **validation), "mistakes": wrong}


def _stored_order(classes: NDArray[Any]) -> Indices:
    """Whole numbers go by their value, so that in C the index of class "10" can be 10."""
    if all(re.fullmatch(r"[-+]?\d{1,15}", each) for each in classes):
        return np.argsort([int(each) for each in classes], kind="stable")
    return np.arange(len(classes))


def layer_arrays(
    fit: LinearFit, x: NDArray[Any], gain: float = 1, prior: Array | float = 0
) -> dict[str, NDArray[Any]]:
    """The arrays of `scoring`, with how far each layer's inputs stray on the frames `x`."""
    arrays = {"centre": fit.centre, "weights": gain * fit.weights, "bias": gain * fit.bias + prior}
    if fit.hidden:
        arrays |= fit.hidden | {"hidden_reach": _reach(x, fit.hidden["hidden_centre"])}
    return arrays | {"reach": _reach(fit.units(x), fit.centre)}


def _reach(x: NDArray[Any], centre: Array) -> Array:
    return np.asarray(np.maximum(x.max(axis=0) - centre, centre - x.min(axis=0)))


def _exact_scores(arrays: dict[str, Any], units: NDArray[Any]) -> Array:
    """With no rounding."""
    return np.asarray((units - arrays["centre"]) @ arrays["weights"] + arrays["bias"])


def _rounding_errors(
    node: Settings, source: Stream, examples: Examples, fit: LinearFit, model: Model
) -> Array | None:
    """What 8-bit weights add to each frame's scores, unless the held-out ones already have it."""
    if fit.hidden or (node.bits == 32 and source.type == "float32"):
        return None
    run = partial(scoring.run, model, source, len(fit.bias), node.bits)
    parts = np.array_split(examples.values, examples.values.size // _AT_ONCE + 1)
    return np.concatenate([run(x) - _exact_scores(model.arrays, x) for x in parts])


def _balanced_sensitivity(examples: Examples) -> float:
    """The mean over the classes of the share of their events that gave a frame."""
    truth = np.unique(examples.classes(), return_inverse=True)[1]
    answers = np.where(examples.frames_per_span > 0, truth, truth.max() + 1)
    scored = examples.scored_spans
    return measures.class_scores(truth[scored], answers[scored])["balanced_accuracy"]


def _detector(
    node: Settings, source: Stream, examples: Examples, folds: Indices, label: str
) -> Fitted:
    centre = examples.values.mean(axis=0, dtype=np.float64)
    arrays = {
        "centre": centre,
        "reach": _reach(examples.values, centre),
        "overlap": np.ones(1),
        **fit_familiarity(node, source, examples, folds),
    }
    # Held-out scores have a median of 1, so this says how far their tail reaches.
    validation = {"spread": limit_at(arrays["limits"], 0.02)}
    return arrays, {"labels": [label], "shrinkage": 0, "components": None, "validation": validation}


def _regression(node: Settings, source: Stream, examples: Examples, fitter: Fitter) -> Fitted:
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

    def loss_of(estimates: Array) -> float:
        return float(np.mean((estimates - y)[:, varies] ** 2 / variance))

    fit = fitter(Problem(node, source, examples, y, False, folds, loss_of))
    arrays, named = layer_arrays(fit, examples.values), {"targets": list(names)}
    errors = _rounding_errors(node, source, examples, fit, Model("", source.width, arrays, named))
    estimates = fit.held_out if errors is None else fit.held_out + errors
    validation = {
        "kendall": mean(measures.kendall, estimates),
        "r2": mean(measures.r_squared, estimates),
    }
    if errors is not None:
        validation["lost_to_8_bits"] = mean(measures.r_squared, fit.held_out) - validation["r2"]
    if node.refuse:
        arrays |= fit_familiarity(node, source, examples, folds, fit)
    return arrays, named | _facts(fit, **validation)
