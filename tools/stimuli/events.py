"""Separate events with gaps between them, as one labelled recording."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from runtime.io.source import Samples
from tools.data.labels import Labels
from tools.data.recordings import Recording


@dataclass(frozen=True)
class Event:
    label: str
    samples: Samples
    gap: Samples  # the silence before it, with any noise
    start: float = 0.0  # seconds into its stream
    end: float = 0.0
    targets: dict[str, float] = field(default_factory=dict)  # if it has any, they are the truth
    tail: int = 1  # gaps that follow a stream's last event, so that its answer can come


def labelled_stream(name: str, events: Sequence[Event], rate: float) -> Recording:
    starts, ends = np.array([e.start for e in events]), np.array([e.end for e in events])
    if names := tuple(events[0].targets):
        targets = np.array([list(event.targets.values()) for event in events])
        labels = Labels(starts, ends, None, targets, names)
    else:
        labels = Labels(starts, ends, [event.label for event in events])
    parts = [part for event in events for part in (event.gap, event.samples)]
    parts += [events[-1].gap] * events[-1].tail
    return Recording.in_memory(name, rate, np.concatenate(parts), labels)
