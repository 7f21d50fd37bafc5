"""Learns what is familiar to a readout: clusters of its frames, and the distance to them."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import cdist

from runtime.examples import FOLDS, Examples, Indices
from runtime.parallel import one_blas_thread
from runtime.parameters import Array
from runtime.streams import Stream

from .._readout.distance import FULL_SCALE, MOST_FEATURES, NEAR, UNIT
from .._readout.familiarity import CLOSE_CALL, measured, prototypes
from .._weights import quantise
from .limits import HeldOut, fit_limits, frame_worth
from .linear import LinearFit
from .settings import Settings

WINDOWS_A_PROTOTYPE = 10
MOST_ROWS = 6000  # that one fit looks at, shared among the classes
ROUNDING = 0.03  # a variance that hides what 8-bit axes leave in the rest
CLASSIFIER_REST = 0.6  # a new class differs mostly along the axes; an anomaly may lie anywhere


@dataclass(frozen=True)
class _Clusters:
    """As `nodes/_readout/distance.py` has them, with z in standard deviations."""

    axes: Array
    axis_gain: Array
    axis_weight: Array
    prototypes: Array
    axis_length: Array
    rest_weight: float
    tightness: Array
    shares: Array

    def distances(self, z: Array) -> Array:
        """From each row to each prototype."""
        place = z @ self.axes.T * self.axis_gain
        rest = (z * z).sum(axis=1) - ((place * self.axis_length) ** 2).sum(axis=1)
        rest, scale = self.rest_weight * np.maximum(rest, 0), np.sqrt(self.axis_weight)
        apart = cdist(place * scale, self.prototypes * scale, "sqeuclidean") + rest[:, None]
        if self.shares.size:
            apart /= np.sqrt(1 + ((place * scale) ** 2 @ self.shares + rest) / NEAR)[:, None]
        return np.asarray(apart * self.tightness)


def fit_familiarity(
    node: Settings,
    source: Stream,
    examples: Examples,
    folds: Indices,
    fit: LinearFit | None = None,
    classes: Indices | None = None,
    scores: Array | None = None,
) -> dict[str, NDArray[Any]]:
    """A classifier gives each frame's class, and its held-out scores."""
    classes = np.zeros(len(examples.values), np.intp) if classes is None else classes
    features = measured(source)
    z = examples.values[:, features].astype(np.float64)
    # The limits for events are so wide that, with a root, nothing would pass them.
    is_relative = scores is not None and not examples.of_events
    has_room = len(features) + classes.max() <= MOST_FEATURES
    if scores is not None and is_relative and source.derived and has_room:
        z, is_relative = np.hstack([z, scores[:, 1:] - scores[:, :1]]), False
    axes = min(node.axes, z.shape[1])
    mean, gain = z.mean(axis=0).astype(np.float32), 1 / _deviations(z, node.components != "all")
    z -= mean  # in place, since z is twice as large as the frames
    if node.components == "all":
        gain /= _within_classes(z, gain, classes)
    _standardise(z, gain, source)
    worth = frame_worth(examples, source)
    single, folds = np.empty(len(z)), _in_runs(examples, classes, folds)
    with one_blas_thread():
        for fold in np.unique(folds):
            out = folds == fold
            found = _fit(z[~out], classes[~out], worth, axes, is_relative)
            single[out] = found.distances(z[out]).min(axis=1)
        found = _fit(z, classes, worth, axes, is_relative)
    if scores is not None:
        second, best = np.sort(scores, axis=1)[:, -2:].T
        single *= 1 + np.exp((second - best) / CLOSE_CALL)
    unit = max(float(np.median(single)), 0.01)
    fresh = (
        _standardise(x[:, features] - mean.astype(float), gain, source) for x in examples.starts
    )
    first = [found.distances(each).min(axis=1) / unit for each in fresh]
    return {
        "features": features.astype(np.int32),
        "mean": mean,
        "gain": gain * UNIT,
        "axes": found.axes.astype(np.int8),
        "axis_gain": found.axis_gain / UNIT,
        "axis_weight": found.axis_weight,
        "prototypes": found.prototypes.astype(np.int8),
        "tightness": found.tightness / unit,
        "axis_length": found.axis_length * UNIT,
        "rest_weight": np.array([found.rest_weight / UNIT**2]),
        "shares": found.shares,
        **fit_limits(node, source, examples, HeldOut(single / unit, folds, classes), first, fit),
    }


def _standardise(centred: Array, gain: Array, source: Stream) -> Array:
    """In place, and rounded as in the kernel."""
    centred *= gain * UNIT
    centred.clip(-FULL_SCALE, FULL_SCALE, out=centred)
    (np.rint if source.type == "int16" else np.trunc)(centred, out=centred)
    centred /= UNIT
    return centred


def _in_runs(examples: Examples, classes: Indices, folds: Indices) -> Indices:
    """Where no groups are known, folds of each class's neighbouring recordings.

    Neighbours tend to share a day or a person, and what the readout meets later will not.
    """
    if examples.group is not None:
        return folds
    runs, recording = folds.copy(), examples.recording[examples.span]
    for each in np.unique(classes):
        found, order = np.unique(recording[classes == each], return_inverse=True)
        if len(found) >= FOLDS:
            runs[classes == each] = order * FOLDS // len(found)
    return runs


def _deviations(x: Array, alike: bool) -> Array:
    """A feature that hardly moved in training is given some room."""
    deviations = x.std(axis=0)
    moved = deviations[deviations > 1e-6 * np.abs(x).max(axis=0) + 1e-20]
    if not moved.size:
        return np.maximum(np.abs(x).max(axis=0), 1e-6) / 10
    if alike:  # as for principal components, which keep their relative sizes
        return np.full(len(deviations), np.sqrt(np.mean(deviations**2)))
    return np.where(np.isin(deviations, moved), deviations, np.median(moved))


def _within_classes(z: Array, gain: Array, classes: Indices) -> Array:
    """The share of each feature's deviation that the classes leave, so that telling ones lead."""
    means = np.array([z[classes == each].mean(axis=0) for each in range(classes.max() + 1)])
    shares = np.bincount(classes) / len(classes)
    between = shares @ np.square((means - shares @ means) * gain)
    return np.asarray(np.sqrt(np.maximum(1 - between, 0.04)))


def _fit(z: Array, classes: Indices, worth: float, size: int, is_relative: bool) -> _Clusters:
    members = [np.flatnonzero(classes == each) for each in np.unique(classes)]
    windows = np.array([len(rows) * worth for rows in members])
    members = [rows[:: -(-len(rows) * len(members) // MOST_ROWS)] for rows in members]
    kind = np.repeat(np.arange(len(members)), [len(rows) for rows in members])
    z, n = z[np.concatenate(members)], z.shape[1]
    principal = np.linalg.eigh(z.T @ z)[1][:, -size:]
    y = z @ principal
    shrinkage = min(0.002 + 0.1 * size / windows.sum(), 0.5)

    def within(cluster: Indices) -> tuple[Array, Array, Array]:
        """The clusters' means, and the variances and axes of what they leave."""
        means = np.array([y[cluster == each].mean(axis=0) for each in range(cluster.max() + 1)])
        variances, rotation = np.linalg.eigh((y - means[cluster]).T @ (y - means[cluster]) / len(y))
        return means, np.maximum(variances, 0) + shrinkage * variances.mean() + 1e-4, rotation

    _, variances, rotation = within(kind)
    counts = np.clip(windows // WINDOWS_A_PROTOTYPE, 1, prototypes(size, len(members)))
    cluster = _split(y @ rotation / np.sqrt(variances), kind, counts.astype(int))
    means, variances, rotation = within(cluster)
    order = np.argsort(-(means @ rotation).var(axis=0) / variances)
    rotation, variances = rotation[:, order], variances[order]

    (codes, coarseness), centres = quantise(principal @ rotation), means @ rotation
    steps = np.maximum(np.abs(centres).max(axis=0), np.sqrt(variances)) / 127
    rest = max(float(np.mean((z * z).sum(axis=1) - (y * y).sum(axis=1))), 0) / max(n - size, 1)
    found = _Clusters(
        codes.T.astype(np.float64),
        coarseness / steps,
        steps**2 / (variances + steps**2 / 12) / n,
        np.rint(centres / steps),
        steps,
        (size < n)
        * (CLASSIFIER_REST if len(members) > 1 else 1)
        / (rest + shrinkage * variances.mean() + ROUNDING)
        / n,
        np.ones(len(means)),
        variances / (variances + centres[cluster].var(axis=0)) if is_relative else np.zeros(0),
    )
    # A class that varies more than the others is given more room, or it would take all refusals.
    own = found.distances(z)[np.arange(len(z)), cluster]
    radii = np.array([np.median(own[kind == each]) for each in range(len(members))])
    found.tightness[cluster] = np.sqrt((np.median(own) + 0.01) / (radii + 0.01))[kind]
    return found


def _split(white: Array, kind: Indices, counts: NDArray[Any]) -> Indices:
    """Each row's cluster, by k-means within its class."""
    cluster = kind * counts.max()
    for each in np.flatnonzero(counts > 1):
        rows = white[kind == each]
        first = rows[np.linspace(0, len(rows), counts[each], endpoint=False).astype(int)]
        with warnings.catch_warnings(action="ignore"):  # of a cluster that ends up empty
            cluster[kind == each] += kmeans2(rows, first, iter=12, minit="matrix")[1]
    return np.unique(cluster, return_inverse=True)[1]
