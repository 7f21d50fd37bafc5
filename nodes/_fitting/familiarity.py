"""Learns what is familiar to a readout, and sets its limits on the frames that a fit left out."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import cdist
from scipy.special import stdtrit

from runtime.examples import FOLDS, Examples, Indices
from runtime.parallel import one_blas_thread
from runtime.parameters import Array
from runtime.streams import Floats, Stream

from .._readout.distance import FULL_SCALE, MOST_FEATURES, NEAR, UNIT
from .._readout.familiarity import CLOSE_CALL, SHARES, limit_at, measured, prototypes
from .._weights import quantise
from .decoys import FEWEST_DECOYS, fit_decoys
from .linear import LinearFit
from .settings import Settings

WINDOWS_A_PROTOTYPE = 10
MOST_ROWS = 6000  # that one fit looks at, shared among the classes
ROUNDING = 0.03  # a variance that hides what 8-bit axes leave in the rest
CLASSIFIER_REST = 0.6  # a new class differs mostly along the axes; an anomaly may lie anywhere
TRIALS_A_SPAN = 2
# Where recordings differ, later ones drift further than held-out ones of the same days, and about
# twice the share that was asked for is refused. So the limits widen too, by this at most.
MOST_DRIFT = 1.04
DECOY_INPUTS, REST_INPUTS = 200, 64  # the first are for events, and may be more
LEAST_CAUGHT = 0.5  # of its decoys; a boundary that catches fewer runs through a class
OUTLIER = 2  # times the score that 2 % of single frames pass
# A new person's events lie further out than any that validation holds. Where decoys take care of
# noise, a classifier's limits widen: not at all at the first share, and by this at the second.
ROOM, ROOMY_SHARES = 2.5, (0.1, 0.02)
Arrays = dict[str, NDArray[Any]]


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
) -> Arrays:
    """A classifier gives each frame's class, and its held-out scores."""
    classes = np.zeros(len(examples.values), np.intp) if classes is None else classes
    decoys = [each for each in examples.decoys if len(each) >= FEWEST_DECOYS]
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
    rounded = np.rint if source.type == "int16" else np.trunc  # as in the kernel
    z *= gain * UNIT
    rounded(z.clip(-FULL_SCALE, FULL_SCALE, out=z), out=z)
    z /= UNIT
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
    single /= unit
    outlier = OUTLIER * _limits(single, worth, np.array([0.02]))
    keep, against = node.keep(source) ** _hops_apart(examples, source), dict[str, NDArray[Any]]()
    # A steady signal's refusals come in runs, so a recording is worth only a few trials.
    trials = TRIALS_A_SPAN * len(examples.recording) if worth < 1 else np.inf

    def limits_of(scores: Array) -> Array:
        return _limits(_averaged(scores, examples, keep, outlier[0]), worth, SHARES, trials)

    limits = limits_of(single)
    if classes.any() and examples.group is None and not examples.of_events:
        limits *= _widening(_drift(single, examples, classes))
    if decoys and classes.any() and examples.of_events:
        limits *= _widening(ROOM)
    edge, boundaries = limit_at(limits, 0.02), []
    if decoys:
        values, *decoys = (_seen_by_decoys(x, source, fit) for x in (examples.values, *decoys))
        with one_blas_thread():
            boundaries = [fit_decoys(values, each, folds, classes, edge) for each in decoys]
    if boundaries := [each for each in boundaries if each.caught >= LEAST_CAUGHT]:
        for key in boundaries[0].arrays:
            against[key] = np.concatenate([each.arrays[key] for each in boundaries])
        outlier = np.maximum(outlier, edge)
        single = np.max([single, *(each.likeness for each in boundaries)], axis=0)
        limits = np.maximum(limits, limits_of(single))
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
        "outlier": outlier,
        "limits": limits,
        **against,
    }


def _seen_by_decoys(x: Floats, source: Stream, fit: LinearFit | None) -> Floats:
    if source.trigger is None:
        return x[:, :REST_INPUTS]
    if fit and fit.hidden:
        return np.hstack([x, fit.units(x)], dtype=np.float32)
    # Half of many random units tell decoys as well as all, for half the work.
    return x[:, : max(source.width - len(source.derived) // 2, DECOY_INPUTS)]


def frame_worth(examples: Examples, source: Stream) -> float:
    """Overlapping windows repeat each other, so each counts as part of one."""
    if examples.of_events:
        return 1.0
    return min(_hops_apart(examples, source) * source.spacing / source.reach, 1.0)


def _hops_apart(examples: Examples, source: Stream) -> float:
    """More than 1 where training kept only some of a long recording's frames."""
    apart = np.diff(examples.times)[np.diff(examples.span) == 0] * source.rate / source.spacing
    return max(round(float(np.median(apart))), 1) if apart.size else 1


def _widening(most: float) -> Array:
    """A factor for each share's limit, which grows from 1 to `most` across ROOMY_SHARES."""
    return np.asarray(np.interp(-np.log(SHARES), -np.log(ROOMY_SHARES), (1, most)))


def _drift(scores: Array, examples: Examples, classes: Indices) -> float:
    """Grows with how much a class's recordings differ in score, beyond what chance would give."""
    recording = np.unique(examples.recording[examples.span], return_inverse=True)[1]
    logs, frames = np.log(np.maximum(scores, 0.01)), np.bincount(recording)
    logs -= (np.bincount(classes, logs) / np.bincount(classes))[classes]
    means = np.bincount(recording, logs) / frames
    chance = np.var(logs - means[recording]) * np.mean(1 / frames)
    return min(float(np.exp(np.sqrt(max(means.var() - chance, 0)) / 2)), MOST_DRIFT)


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


def _averaged(single: Array, examples: Examples, keep: float, outlier: float) -> Array:
    """As the readout averages them, from the start of each span."""
    if not keep:
        return single
    scores, total, held, last = single.copy(), 0.0, 0.0, -1
    for row, (score, span) in enumerate(zip(single.tolist(), examples.span.tolist(), strict=True)):
        total, held, last = (keep * total, keep * held, span) if span == last else (0, 0, span)
        if score <= outlier:
            total, held = total + score, held + 1
            scores[row] = total / held
    return scores


def _limits(scores: Array, worth: float, shares: Array, trials: float = np.inf) -> Array:
    """What at most each share of new scores is likely to pass.

    The shares are lowered by their sampling error. Few windows cannot show their own tail, so
    there a limit is at least that of a log-normal distribution, by Student's prediction interval.
    """
    windows = max(len(scores) * worth, 4)
    error = np.sqrt(shares * (1 - shares) / min(windows, trials))
    shares = np.maximum(shares - 2 * error, shares / 2)
    logs = np.log(np.maximum(scores, 0.01))
    reach = stdtrit(windows - 1, 1 - shares) * np.sqrt(1 + 1 / windows)
    fitted = np.exp(np.minimum(logs.mean() + max(logs.std(), 0.05) * reach, 20))
    seen = np.exp(np.quantile(logs, 1 - shares, method="higher")) * 1.001  # for float32
    return np.maximum.accumulate(np.where(windows * shares < 5, np.maximum(seen, fitted), seen))
