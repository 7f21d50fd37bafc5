"""Splits examples for validation. Frames that resemble each other stay together."""

import numpy as np
from numpy.typing import NDArray

from runtime.errors import InputError, notice
from tools.training.examples import Examples, Indices

FOLDS = 5


def make_folds(examples: Examples, classes: NDArray[np.object_] | None = None) -> Indices:
    """Each frame's fold: by recording where there are enough, else by stretches of time."""
    span, recording = examples.span, examples.recording[examples.span]
    kinds = np.zeros(len(span), np.intp)
    if classes is not None:
        kinds = np.unique(classes, return_inverse=True)[1][span]
    folds = np.zeros(len(span), np.intp)
    whole = all(r.labels.is_whole for r in examples.recordings)
    by_recording = not whole and len(np.unique(recording)) >= FOLDS
    turn = 0
    for kind in np.unique(kinds):
        rows = np.flatnonzero(kinds == kind)
        spans, order = np.unique(span[rows], return_inverse=True)
        if by_recording and len(np.unique(recording[rows])) > 1:
            folds[rows] = recording[rows] % FOLDS
        elif len(spans) == 1:
            folds[rows] = np.arange(len(rows)) * FOLDS // len(rows)
            if len(rows) > 1:
                notice(
                    "a label has one example, so validation splits it in time, and is optimistic"
                )
        elif whole:
            folds[rows] = (turn + order) % FOLDS
            turn += len(spans)
        else:
            folds[rows] = order * FOLDS // len(spans)
    if len(np.unique(folds)) < 2:
        raise InputError(
            "too few frames to validate a readout: a label needs two or more; "
            "record more, or longer, or shorten the window"
        )
    return folds
