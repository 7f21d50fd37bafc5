"""A recording with its labels, from a data set, an array or a simulation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

from numpy.typing import ArrayLike

from runtime.io.array_source import ArraySource
from runtime.io.source import Source
from tools.data.labels import Labels
from tools.data.take import Take

Purpose = Literal["run", "train", "test"]


@dataclass(frozen=True)
class Recording:
    name: str
    open: Callable[[], Source]
    labels: Labels
    origin: Take | None = None  # where in a data set it lies; None for one that was made

    @staticmethod
    def in_memory(
        name: str, rate: float, samples: ArrayLike, labels: Labels | None = None
    ) -> "Recording":
        opener = partial(ArraySource, name, rate, samples)
        return Recording(name, opener, labels or Labels.whole(""))

    def holding(self, rate: float, blocks: Sequence[Any], labels: Labels) -> "Recording":
        """The same recording, or a part of it, from blocks that are in memory."""
        return replace(self, open=partial(ArraySource, self.name, rate, *blocks), labels=labels)
