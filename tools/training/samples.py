"""Reads a recording into memory, at a graph's rate."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from runtime.graph.input import GraphInput
from runtime.io.array_source import ArraySource
from runtime.io.feed import at_graph_rate
from runtime.io.source import Gap, Samples, ticks_in
from tools.data.held import compact
from tools.data.recordings import Recording


def read_start(
    recording: Recording, stated: GraphInput, most: int
) -> tuple[int, list[Samples | Gap]]:
    """Its length, and its first `most` ticks."""
    ticks, blocks = 0, list[Samples | Gap]()
    with recording.open() as source:
        for block in at_graph_rate(source, stated, quiet=True):
            if ticks < most:
                kept = block if isinstance(block, Gap) else block[: most - ticks]
                blocks.append(compact(kept, stated))
            ticks += ticks_in(block)
    recording.labels.check_within(recording.name, ticks / stated.rate)
    return ticks, blocks


def in_memory(
    recording: Recording, stated: GraphInput, blocks: Sequence[Samples | Gap]
) -> Recording:
    labels = recording.labels.until(sum(map(ticks_in, blocks)) / stated.rate)
    opener = partial(ArraySource, recording.name, stated.rate, *blocks)
    return Recording(recording.name, opener, labels)


def beginning(recording: Recording, stated: GraphInput, ticks: int) -> Recording:
    """At most so many of its ticks, in memory."""
    return in_memory(recording, stated, read_start(recording, stated, ticks)[1])


def length_of(recording: Recording, stated: GraphInput) -> int:
    return read_start(recording, stated, 0)[0]


def samples_of(recording: Recording, stated: GraphInput) -> Samples:
    """A short recording as one array, with what is missing or not a number as the last value."""
    parts = [np.zeros((1, stated.channels), np.float32)]
    for block in read_start(recording, stated, 1 << 62)[1]:
        if ticks := ticks_in(block):
            is_gap = isinstance(block, Gap)
            parts.append(parts[-1][[-1] * ticks] if is_gap else np.asarray(block))
    samples = np.concatenate(parts)
    if not (good := np.abs(samples) < 1e30).all():
        good[0] = True
        last = np.maximum.accumulate(good * np.arange(len(samples))[:, None])
        samples = np.take_along_axis(samples, last, axis=0)
    return samples[1:]
