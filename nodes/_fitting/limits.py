"""Sets the novelty at which a readout refuses, on the frames that a fit left out."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from runtime.examples import Examples, Indices
from runtime.parallel import one_blas_thread
from runtime.parameters import Array
from runtime.streams import Floats, Stream

from .._readout.familiarity import SHARES, limit_at
from .decoys import FEWEST_DECOYS, fit_decoys
from .linear import LinearFit
from .settings import Settings

TRIALS_A_SPAN = 2
# Where recordings differ, later ones drift further than held-out ones of the same days, and about
# twice the share that was asked for is refused. So the limits widen too, by this at most.
MOST_DRIFT = 1.04
DECOY_INPUTS, REST_INPUTS = 200, 128  # the first are for events, and may be more
MISSED_SOUNDS, MISSED_REST = 0.01, 0.1  # the distance refuses most rest too
LEAST_CAUGHT = 0.5  # of its decoys; a boundary that catches fewer runs through a class
OUTLIER = 2  # times the score that 2 % of single frames pass
# A new person's events lie further out than any that validation holds. Where decoys take care of
# noise, a classifier's limits widen: not at all at the first share, and by this at the second.
ROOM, ROOMY_SHARES = 2.5, (0.1, 0.02)


class HeldOut(NamedTuple):
    """By frame."""

    novelties: Array
    folds: Indices
    classes: Indices


def fit_limits(
    node: Settings,
    source: Stream,
    examples: Examples,
    held_out: HeldOut,
    first: Sequence[Array],
    fit: LinearFit | None,
) -> dict[str, NDArray[Any]]:
    """`first` has the novelties of `examples.starts`."""
    (single, folds, classes), worth = held_out, frame_worth(examples, source)
    (outlier,) = OUTLIER * _limits(single, worth, np.array([0.02]))
    keep = node.keep(source) ** _hops_apart(examples, source)
    # A steady signal's refusals come in runs, so a recording is worth only a few trials.
    trials = TRIALS_A_SPAN * len(examples.recording) if worth < 1 else np.inf
    averaged = _averaged(single, examples.span, keep, outlier)
    limits, arrays = _limits(averaged, worth, SHARES, trials), {}
    if first:
        starts = [_averaged(x, np.zeros(len(x), int), node.keep(source), outlier) for x in first]
        arrays["start_shares"] = _start_shares(np.array(starts), averaged)
        arrays["start_hop"] = np.array([source.spacing], np.int32)
    decoys = [each for each in examples.decoys if len(each) >= FEWEST_DECOYS]
    if classes.any() and examples.of_events:
        limits *= _widening(ROOM if decoys else 1)
    elif classes.any() and examples.group is None:
        limits *= _widening(_drift(single, examples, classes))
    edge = limit_at(limits, 0.02)
    values, *decoys = (_seen_by_decoys(x, source, fit) for x in (examples.values, *decoys))
    missed = MISSED_SOUNDS if examples.of_events else MISSED_REST
    with one_blas_thread():
        boundaries = [fit_decoys(values, each, folds, classes, edge, missed) for each in decoys]
    if boundaries := [each for each in boundaries if each.caught >= LEAST_CAUGHT]:
        for key in boundaries[0].arrays:
            arrays[key] = np.concatenate([each.arrays[key] for each in boundaries])
        single = np.max([single, *(each.likeness for each in boundaries)], axis=0)
        outlier = max(outlier, edge)
        averaged = _averaged(single, examples.span, keep, outlier)
        limits = np.maximum(limits, _limits(averaged, worth, SHARES, trials))
    return {"outlier": np.array([outlier]), "limits": limits, **arrays}


def _start_shares(first: Array, settled: Array) -> Array:
    """For each of a stream's `first` frames, the factor that makes its novelty like the others'."""
    shares = np.quantile(settled, 0.95) / np.quantile(first, 0.95, axis=0).clip(1e-9)
    shares = np.minimum.accumulate(shares[::-1])[::-1]
    return np.asarray(shares[shares < 0.9])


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


def _averaged(single: Array, spans: Indices, keep: float, outlier: float) -> Array:
    """As the readout averages them, from the start of each span."""
    if not keep:
        return single
    scores, total, held, last = single.copy(), 0.0, 0.0, -1
    for row, (score, span) in enumerate(zip(single.tolist(), spans.tolist(), strict=True)):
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
