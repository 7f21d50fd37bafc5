"""Pairs the frames that a graph gave with the labelled spans that they belong to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from runtime.errors import InputError
from runtime.parameters import Array
from runtime.streams import Floats, Stream
from tools.training.labels import UNLABELLED
from tools.training.recordings import Recording

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Examples:
    """Spans are numbered through all the recordings."""

    recordings: Sequence[Recording]
    values: Floats  # the frames that belong to a span, in order
    span: Indices  # the span of each
    recording: Indices  # the recording of each span
    strays: int  # frames that belong to none
    of_events: bool  # whether a span should give exactly one frame

    @property
    def frames_per_span(self) -> Indices:
        return np.bincount(self.span, minlength=len(self.recording))

    def classes(self) -> NDArray[np.object_]:
        """Each span's label."""
        for r in self.recordings:
            if r.labels.classes is None:
                raise InputError(f"{r.name}: its labels are numbers, and the readout classifies")
        return np.array(
            [label for r in self.recordings for label in r.labels.classes or ()], object
        )

    def targets(self, names: Sequence[str] = ()) -> tuple[tuple[str, ...], Array]:
        """The names, and each span's numbers; by default, those of the first recording."""
        names, parts = tuple(names) or self.recordings[0].labels.names, []
        for r in self.recordings:
            if r.labels.targets is None:
                first = (r.labels.classes or [""])[0]
                raise InputError(f"{r.name}: a regression needs numbers as labels, not '{first}'")
            if missing := [name for name in names if name not in r.labels.names]:
                has = ", ".join(r.labels.names)
                raise InputError(f"{r.name}: its labels have no '{missing[0]}', only {has}")
            parts.append(r.labels.targets[:, [r.labels.names.index(name) for name in names]])
        return names, np.concatenate(parts)

    def detection(self) -> dict[str, float]:
        """How well events were found. A second frame in a span is a false one."""
        frames = self.frames_per_span
        return {
            "sensitivity": float(np.mean(frames > 0)),
            "precision": int(np.count_nonzero(frames)) / max(len(self.span) + self.strays, 1),
            "found_once": float(np.mean(frames == 1)),
        }


def pair(
    recordings: Sequence[Recording], frames: Sequence[tuple[Array, Floats]], stream: Stream
) -> Examples:
    """`frames` has each recording's times and values."""
    values, spans, first, strays = [], [], 0, 0
    for recording, (times, rows) in zip(recordings, frames, strict=True):
        span = recording.labels.spans_of(times, stream)
        labelled = span != UNLABELLED
        values.append(rows if labelled.all() else rows[labelled])
        spans.append(first + span[labelled])
        strays += int(np.sum(~labelled))
        first += len(recording.labels.starts)
    owners = np.repeat(np.arange(len(recordings)), [len(r.labels.starts) for r in recordings])
    of_events = stream.trigger is not None
    return Examples(
        recordings, np.concatenate(values), np.concatenate(spans), owners, strays, of_events
    )
