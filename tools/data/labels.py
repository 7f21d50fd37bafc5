"""What is known about a recording: stretches of time, each with a label or with numbers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from runtime.errors import InputError
from runtime.io.text.dialect import is_number
from runtime.parameters import Array
from runtime.quantities import parse_quantity
from runtime.streams import Stream

UNLABELLED = -1


class Span(NamedTuple):
    start: float
    end: float
    label: str


@dataclass(frozen=True)
class Labels:
    """Spans in order of time, in seconds from the recording's first sample."""

    starts: Array
    ends: Array
    classes: Sequence[str] | None = None  # each span's label, if there is one column of them
    targets: Array | None = None  # [spans, names], if they are numbers
    names: tuple[str, ...] = ()
    places: Sequence[str] = ()  # each span's `file:line`, if it came from a table
    slack: float = 0.0  # seconds by which a span may miss the recording
    group: str = ""  # whose recording it is, such as a person or a machine
    is_scored: bool = True  # False for an altered copy, which is only learned from
    digest: str = ""  # of a data set's recording, by which its copies are known

    @staticmethod
    def whole(label: str) -> "Labels":
        """One label for a whole recording."""
        try:
            targets = np.array([[parse_quantity(label, "number")]])
        except ValueError:
            targets = None
        return Labels(np.zeros(1), np.full(1, math.inf), [label], targets, ("value",))

    @staticmethod
    def of_spans(spans: Sequence[Span], place: str) -> "Labels":
        starts, ends, classes = zip(*sorted(spans), strict=True)
        return Labels(np.array(starts), np.array(ends), list(classes), places=[place] * len(spans))

    @property
    def is_whole(self) -> bool:
        return len(self.ends) == 1 and self.ends[0] == math.inf

    def shifted(self, seconds: float, slack: float) -> "Labels":
        return replace(self, starts=self.starts + seconds, ends=self.ends + seconds, slack=slack)

    def part(self, spans: slice) -> "Labels":
        return replace(
            self,
            starts=self.starts[spans],
            ends=self.ends[spans],
            classes=self.classes and self.classes[spans],
            targets=None if self.targets is None else self.targets[spans],
            places=self.places[spans],
        )

    def until(self, seconds: float) -> "Labels":
        """Those that begin earlier."""
        return self.part(slice(int(np.searchsorted(self.starts, seconds))))

    def check_within(self, recording: str, seconds: float) -> None:
        """A span may run over either end; one that misses the recording is a mistake."""
        outside = np.flatnonzero((self.starts >= seconds + self.slack) | (self.ends < -self.slack))
        if outside.size and not self.is_whole:
            at = outside[0]
            raise InputError(
                f"{self.places[at] if self.places else recording}: the label from "
                f"{self.starts[at]:g} to {self.ends[at]:g} s is outside {recording}, which lasts "
                f"{seconds:g} s; times are in seconds unless the header gives a unit"
            )

    def spans_of(self, times: Array, frames: Stream) -> NDArray[np.intp]:
        """The span that each frame belongs to, or UNLABELLED.

        A frame covers the `reach` before its time. A regular one belongs to the span around the
        middle of that; one that an event set off, to the span that it overlaps most.
        """
        if not len(self.starts):
            return np.full(len(times), UNLABELLED)
        begins = np.maximum(times - frames.reach / frames.rate, 0)  # a clip may be shorter
        middles = (begins + times) / 2
        before = np.searchsorted(self.starts, middles, "right") - 1
        if frames.trigger is None:
            return np.where(middles < self.ends[before], before, UNLABELLED)
        near = np.clip([before, before + 1], 0, len(self.starts) - 1)
        overlap = np.minimum(self.ends[near], times) - np.maximum(self.starts[near], begins)
        best = np.take_along_axis(near, overlap.argmax(axis=0)[None], axis=0)[0]
        return np.where(overlap.max(axis=0) >= 0, best, UNLABELLED)


def are_numbers(labels: Sequence[Labels]) -> bool:
    """Folder names are classes, and so is a column of text or of a few whole numbers."""
    if any(each.is_whole or each.targets is None for each in labels):
        return False
    names = [name for each in labels for name in each.classes or ()]
    if not names or not all(map(is_number, kinds := set(names))):
        return not names
    # Classes recur; a quantity such as rpm takes many values, each in few spans.
    many = len(kinds) > 500 or (len(kinds) > 50 and 5 * len(kinds) > len(names))
    return many or not all(name.isdigit() for name in kinds)
