"""Starts a graph afresh amid its recordings, to show a detector filters that have not settled.

Long recordings hold only a few starts, and a device meets one at each reset and after each gap.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from nodes._readout.normal import SETTLING
from runtime.graph.validation import Graph
from runtime.io.array_source import ArraySource
from runtime.streams import Floats, Stream
from tools.data.recordings import Recording
from tools.training.features import frames_from
from tools.training.samples import beginning, samples_of

STARTS, MOST_RECORDINGS, MOST_VALUES = 48, 8, 1 << 22


def starts_for(
    graph: Graph, name: str, frames: Stream, recordings: Sequence[Recording]
) -> list[Floats]:
    """A detector's first `frames` after each start; none if no span outlasts the settling."""
    stated, ticks, spans = graph.input, SETTLING * frames.reach, []
    labels = {label for each in recordings for label in each.labels.classes or ()}
    if len(labels) != 1 or frames.trigger is not None:
        return []
    few = recordings[:: -(-len(recordings) // MOST_RECORDINGS)]
    for each in few:
        room = max(MOST_VALUES // stated.channels // len(few), 2 * ticks)
        x, own = samples_of(beginning(each, stated, room), stated), each.labels
        edges = (np.column_stack([own.starts, own.ends]) * stated.rate).clip(0, len(x))
        spans += [x[first:end] for first, end in edges.astype(int) if end - first > ticks]
    rng, pieces = np.random.default_rng(0), []
    for at in range(STARTS if spans else 0):
        span = spans[at * len(spans) // STARTS]
        pieces.append(span[rng.integers(len(span) - ticks) :][:ticks])
    return frames_from(graph, name, [partial(ArraySource, "", stated.rate, x) for x in pieces])
