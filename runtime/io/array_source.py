"""Samples already in memory, as a source."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from runtime.io.source import Samples, Source


class ArraySource(Source):
    def __init__(self, name: str, rate: float, samples: ArrayLike) -> None:
        self.name = name
        self.rate = rate
        self._samples = np.asarray(samples, np.float32)

    def blocks(self) -> Iterator[Samples]:
        yield self._samples[:, None] if self._samples.ndim == 1 else self._samples
