"""Blocks of samples that stay in memory, where spikes take room only for what happened."""

from typing import Any

import numpy as np

from runtime.graph.input import GraphInput
from runtime.io.source import Gap, Items, Samples, ticks_in


class SparseBlock:
    """Counts of spikes. An `ArraySource` expands one block at a time."""

    def __init__(self, counts: Samples) -> None:
        self._shape, self._places = counts.shape, np.flatnonzero(counts)
        self._counts = counts.ravel()[self._places]

    def __len__(self) -> int:
        return self._shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Samples:
        counts = np.zeros(self._shape, dtype or np.float32)
        counts.ravel()[self._places] = self._counts
        return counts


def compact(block: Samples | Gap, stated: GraphInput) -> Any:
    """In the form that takes less room: a place and its count take that of three counts."""
    if stated.kind != "spikes" or isinstance(block, Gap):
        return block
    return SparseBlock(block) if 3 * np.count_nonzero(block) < block.size else block


def cut_at(block: Samples | Gap, tick: int) -> Items:
    """What lies before that tick of it, and the rest. Either may be empty."""
    at = min(max(tick, 0), ticks_in(block))
    return [Gap(at), Gap(block.ticks - at)] if isinstance(block, Gap) else [block[:at], block[at:]]
