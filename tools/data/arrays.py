"""Arrays in memory as recordings."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from runtime.errors import InputError, notice
from runtime.graph.validation import Graph
from runtime.io.source import Samples
from runtime.quantities import counted
from tools.data.duplicates import digest_of, with_copies_together
from tools.data.labels import Labels
from tools.data.layouts.window_arrays import one_label_each
from tools.data.layouts.window_rows import SHORTEST
from tools.data.recordings import Recording

_SHORTEST_RUN = 8  # rows with one label, on average, where rows are samples


def as_samples(values: Any, name: str, channels: int = 0) -> Samples:
    """As `[ticks, channels]`. With 0 `channels`, any number will do."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        samples = np.asarray(values, np.float32)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of real numbers") from None
    rows = samples[:, None] if samples.ndim == 1 else samples
    if rows.ndim != 2 or not rows.size or channels not in (0, rows.shape[1]):
        wanted = f"[ticks, {channels or 'channels'}]"
        raise InputError(f"{name} has shape {list(samples.shape)}; expected {wanted}")
    return rows


def examples_in(X: Any, channels: int = 0) -> list[Samples]:
    """X is `[examples, ticks]`, `[examples, ticks, channels]` or a list of any lengths."""
    examples = []
    for at, example in enumerate(X.to_numpy() if hasattr(X, "to_numpy") else X):
        examples.append(as_samples(example, f"X[{at}]", channels))
        channels = examples[0].shape[1]
    if not examples:
        raise InputError("X has no examples")
    return examples


def ticks_first(X: Any, channels: int) -> Any:
    """Turns `[examples, channels, ticks]` round. With 0 `channels`, they are the shorter axis."""
    if getattr(X, "ndim", 0) != 3 or X.shape[2] == channels:
        return X
    if not channels and X.shape[1] < X.shape[2]:
        notice(f"X is read as {counted(X.shape[1], 'channels')}; `axes` states their number")
        channels = X.shape[1]
    return np.swapaxes(X, 1, 2) if X.shape[1] == channels else X


def as_recordings(examples: Sequence[Samples], y: Any, rate: float) -> list[Recording]:
    labels = [Labels.whole("")] * len(examples) if y is None else _whole_labels(np.asarray(y))
    if len(labels) != len(examples):
        raise InputError(f"X has {counted(len(examples), 'examples')}, and y has {len(labels)}")
    return [
        Recording.in_memory(f"X[{n}]", rate, samples, labels[n])
        for n, samples in enumerate(examples)
    ]


def read_arrays(
    X: Any, y: Any, groups: Any, rate: float, channels: int, rows: str | None
) -> list[Recording]:
    """A data set: examples with a label each, or one stream with a label for each sample."""
    if not hasattr(X, "__len__") or isinstance(X, dict) or getattr(X, "ndim", 1) == 0:
        raise InputError(f"expected a folder of recordings or an array, not {type(X).__name__}")
    X = X.to_numpy() if hasattr(X, "to_numpy") else X
    y = None if y is None else _plain_labels(y)
    if rows == "samples" or (not rows and _is_stream(X, y)):
        if groups is not None:
            raise InputError("groups: X is one stream; give a list of recordings, or leave it out")
        samples = as_samples(X, "X", channels)
        labels = Labels.whole("") if y is None else _spans(y, len(samples), rate)
        found = [Recording.in_memory("X", rate, samples, labels)]
    else:
        found = as_recordings(examples_in(ticks_first(X, channels), channels), y, rate)
    groups = [""] * len(found) if groups is None else np.ravel(groups)
    if len(groups) != len(found):
        raise InputError(f"X has {counted(len(found), 'examples')}, and groups has {len(groups)}")
    known = [
        replace(each.labels, group=str(group), digest=digest_of(each.open, "X"))
        for each, group in zip(found, groups, strict=True)
    ]
    known = with_copies_together([each.name for each in found], known)
    return [replace(each, labels=own) for each, own in zip(found, known, strict=True)]


def are_targets(recordings: Sequence[Recording]) -> bool:
    """Left to itself, a readout takes one label for a whole recording as a class."""
    return all(each.labels.is_whole and each.labels.classes is None for each in recordings)


def regressing(graph: Graph, recordings: Sequence[Recording]) -> Graph:
    """With its readouts' task settled, where y gives numbers."""
    nodes = graph.nodes.items() if are_targets(recordings) else ()
    unset = [name for name, entry in nodes if getattr(entry.node, "task", None) == "auto"]
    return graph.changed({f"{name}.task": "regress" for name in unset}) if unset else graph


def _plain_labels(y: Any) -> Any:
    try:
        y = one_label_each(np.asarray(y))
    except ValueError:
        raise InputError("y must be one column of classes, or finite numbers") from None
    if y.dtype.kind in "OS":
        if missing := [at for at, each in enumerate(y.ravel()) if each is None or each != each]:
            raise InputError(f"y[{missing[0]}] is missing; leave that example out")
        y = np.array(y.tolist()) if y.dtype.kind == "O" else y.astype(str)
    is_whole = y.dtype.kind == "f" and np.all(np.abs(y) < 1e15) and np.all(y == np.round(y))
    return y.astype(np.int64) if is_whole and y.ndim == 1 else y


def _is_stream(X: Any, y: Any) -> bool:
    """Rows too short for a window are samples, where their labels come in runs."""
    if not len(X) or not hasattr(X[0], "__len__"):
        return bool(len(X))
    if np.ndim(X[0]) != 1 or len(X[0]) >= SHORTEST:
        return False
    return y is None or not _are_classes(y) or len(y) >= _SHORTEST_RUN * len(_run_starts(y))


def _run_starts(y: Any) -> Any:
    rows = y.reshape(len(y), -1)
    return np.flatnonzero(np.append(True, np.any(rows[1:] != rows[:-1], axis=1)))


def _are_classes(y: Any) -> bool:
    """Unless y has fractions or several columns."""
    if not y.ndim or not y.size:
        raise InputError("y must have a label for each example")
    if y.size == len(y) and (y.dtype.kind != "f" or np.all(y % 1 == 0)):
        return True
    if y.dtype.kind not in "biuf" or not np.all(np.isfinite(y)):
        raise InputError("y must be one column of classes, or finite numbers")
    return False


def _targets(starts: Any, ends: Any, values: Any) -> Labels:
    rows = values.reshape(len(starts), -1).astype(float)
    return Labels(starts, ends, None, rows, tuple(map(str, range(rows.shape[1]))))


def _whole_labels(y: Any) -> list[Labels]:
    if _are_classes(y):
        return [Labels.whole(str(each)) for each in y.ravel()]
    return [_targets(np.zeros(1), np.full(1, np.inf), row) for row in y]


def _spans(y: Any, ticks: int, rate: float) -> Labels:
    """One for each run of a label. An empty label is none."""
    are_classes = _are_classes(y)
    if len(y) != ticks:
        raise InputError(f"X has {counted(ticks, 'samples')}, and y has {len(y):,} labels")
    firsts = _run_starts(y)
    starts, ends = firsts / rate, np.append(firsts[1:], ticks) / rate
    if not are_classes:
        return _targets(starts, ends, y[firsts])
    names = y.ravel()[firsts].astype(str)
    kept = names != ""
    return Labels(starts[kept], ends[kept], names[kept].tolist())
