"""Samples already in memory, as a source."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from runtime.io.source import Gap, Samples, Source


class ArraySource(Source):
    def __init__(self, name: str, rate: float, *blocks: ArrayLike | Gap) -> None:
        self.name = name
        self.rate = rate
        self._blocks = blocks

    def blocks(self) -> Iterator[Samples | Gap]:
        for block in self._blocks:
            if isinstance(block, Gap):
                yield block
            else:
                samples = np.asarray(block, np.float32)
                yield samples[:, None] if samples.ndim == 1 else samples
