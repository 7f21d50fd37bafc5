"""What a node that gives answers is trained on: frames, each with the labelled span it lies in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from runtime.errors import InputError, notice
from runtime.parameters import Array
from runtime.streams import Floats

FOLDS = 5
Indices = NDArray[np.intp]
Series = Sequence[tuple[Array, Floats]]  # the times and the frames of each stretch of signal


@dataclass(frozen=True)
class Examples:
    """A span is a labelled stretch of a recording, or all of one. Spans are numbered throughout."""

    values: Floats  # [frames, width]: the frames that lie in a span, in order
    times: Array  # of each frame, in its recording
    span: Indices  # of each frame
    recording: Indices  # of each span
    names: Sequence[str]  # of each recording
    labels: NDArray[np.object_]  # of each span; None where it has only numbers
    numbers: Mapping[str, Array]  # each target's value in each span; NaN where it has none
    group: Indices | None = None  # of each span, such as a person; validation keeps one together
    are_numbers: bool = False  # the labels look like measurements rather than classes
    are_whole: bool = False  # every recording is one span
    of_events: bool = False  # a span should give exactly one frame
    strays: int = 0  # frames that lie in no span
    unscored: Indices | None = None  # spans of altered copies, which validation scores leave out
    decoys: Sequence[Floats] = ()  # the frames of each kind of signal that a readout is to refuse
    starts: Sequence[Floats] = ()  # for a detector: the first frames of many fresh streams

    @property
    def frames_per_span(self) -> Indices:
        return np.bincount(self.span, minlength=len(self.recording))

    @property
    def scored_spans(self) -> NDArray[np.bool_]:
        return ~np.isin(range(len(self.recording)), [] if self.unscored is None else self.unscored)

    @property
    def scored(self) -> NDArray[np.bool_]:
        """Whether each frame counts in the validation scores."""
        scored = self.scored_spans[self.span]
        return scored if scored.any() else ~scored

    def classes(self) -> NDArray[np.object_]:
        """Each span's label."""
        for span, label in enumerate(self.labels):
            if label is None:
                name = self.names[self.recording[span]]
                raise InputError(f"{name}: its labels are numbers, and the readout classifies")
        return self.labels

    def targets(self, names: Sequence[str] = ()) -> tuple[tuple[str, ...], Array]:
        """The names, and each span's numbers; by default, those that the first span has."""
        names = tuple(names) or self._targets_of(0) or ("value",)
        absent = np.full(len(self.recording), np.nan)
        table = np.column_stack([self.numbers.get(name, absent) for name in names])
        for span, column in np.argwhere(np.isnan(table))[:1]:
            name, has = self.names[self.recording[span]], ", ".join(self._targets_of(span))
            if has:
                raise InputError(f"{name}: its labels have no '{names[column]}', only {has}")
            cause = f"a regression needs numbers as labels, not '{self.labels[span]}'"
            raise InputError(f"{name}: {cause}")
        return names, table

    def _targets_of(self, span: int) -> tuple[str, ...]:
        return tuple(name for name, column in self.numbers.items() if not np.isnan(column[span]))

    def series(self) -> Series:
        ends = np.cumsum(self.frames_per_span)[:-1]
        return list(zip(np.split(self.times, ends), np.split(self.values, ends), strict=True))

    def detection(self) -> dict[str, float]:
        """How well events were found. A second frame in a span is a false one."""
        frames = self.frames_per_span[self.scored_spans]
        return {
            "sensitivity": float(np.mean(frames > 0)),
            "precision": int(np.count_nonzero(frames)) / max(int(frames.sum()) + self.strays, 1),
            "found_once": float(np.mean(frames == 1)),
        }

    def folds(self, *, by_class: bool = False) -> Indices:
        """Each frame's validation fold. Frames that resemble each other stay together.

        Folds hold whole groups, or whole recordings where there are enough, or else stretches of
        time. `by_class` spreads every class over the folds.
        """
        span, recording = self.span, self.recording[self.span]
        origins = np.unique(self.names, return_inverse=True)[1][recording]
        kinds = np.zeros(len(span), np.intp)
        if by_class:
            kinds = np.unique(self.classes(), return_inverse=True)[1][span]
        by_recording = not self.are_whole and len(np.unique(recording)) >= FOLDS
        folds, turn = np.zeros(len(span), np.intp), 0
        for kind in np.unique(kinds):
            rows = np.flatnonzero(kinds == kind)
            spans, order = np.unique(span[rows], return_inverse=True)
            if self.group is not None and len(np.unique(self.group[spans] % FOLDS)) > 1:
                folds[rows] = self.group[span[rows]] % FOLDS
            elif self.group is not None and self.are_whole and len(set(origins[rows])) >= FOLDS:
                # One person gave this class. A recording's altered copies have its name.
                folds[rows] = np.unique(origins[rows], return_inverse=True)[1] % FOLDS
            elif self.group is not None and not self.of_events:
                # Its recordings may be copies of one, so the same moment goes to the same fold.
                moments, moment = np.unique(self.times[rows], return_inverse=True)
                folds[rows] = moment * FOLDS // len(moments)
            elif by_recording and len(np.unique(recording[rows])) > 1:
                folds[rows] = recording[rows] % FOLDS
            elif len(spans) == 1:
                folds[rows] = np.arange(len(rows)) * FOLDS // len(rows)
            elif self.are_whole:
                folds[rows] = (turn + order) % FOLDS
                turn += len(spans)
            else:
                folds[rows] = order * FOLDS // len(spans)
            is_one = len(spans) == 1 or (self.are_whole and len(set(origins[rows])) == 1)
            if is_one and len(np.unique(folds[rows])) > 1:
                notice(
                    "a label has one example, so validation splits it in time, and is optimistic"
                )
        if len(np.unique(folds)) < 2:
            raise InputError(
                "too few frames to validate a readout: a label needs two or more; "
                "record more, or longer, or shorten the window"
            )
        return folds
