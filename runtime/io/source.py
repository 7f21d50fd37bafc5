"""What every source of samples looks like."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float32]
Truth = str | list[float] | None


@dataclass(frozen=True)
class Gap:
    """Samples that should have come and did not."""

    ticks: int


@dataclass(frozen=True)
class SourceRequest:
    """What the graph needs, and what the user said about the source."""

    graph_rate: float
    channels: int
    columns: tuple[str, ...] = ()  # --columns: names, or numbers counted from 1
    rate: float | None = None  # --rate: overrides whatever the source says
    duration: float | None = None  # --duration, in seconds; the caller does the cutting


class Source(ABC):
    """A stream of float32 `[ticks, channels]` blocks of bounded size, with its gaps."""

    name: str
    rate: float

    @abstractmethod
    def blocks(self) -> Iterator[Samples | Gap]:
        """Yield the stream once. Each block is the caller's to keep."""

    def truth(self, time: float) -> Truth:
        """The right answer at a time in seconds, where the source is a simulation."""
        return None

    def close(self) -> None:  # noqa: B027 (most sources hold nothing)
        """Release the file or device."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
