"""Sliding windows. Each open one has a slot in a ring, and two clocks open and close them.

A node's state has `wait`, the steps until the next window opens and until the next one closes, and
`slot`, where in the ring those two are. A step is a tick, or a frame of its input.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from runtime.kernels import inline
from runtime.memory import zeros
from runtime.node import Node
from runtime.parameters import Duration, parameter, whole_ticks
from runtime.streams import Ints, Stream, Values

OPENING, CLOSING = range(2)


class Windowed(Node):
    window: Duration = parameter("The length of a window.")
    hop: Duration | None = parameter("The time between frames; by default, the window.", None)

    def steps(self, source: Stream) -> tuple[int, int]:
        """Of a window, and of a hop."""
        window, hop = (
            max(round(whole_ticks(name, seconds or self.window, source.rate) / source.spacing), 1)
            for name, seconds in (("window", self.window), ("hop", self.hop))
        )
        return window, hop

    def ring(self, source: Stream, dtype: DTypeLike) -> tuple[Values, Ints, Ints]:
        """The ring, `wait` and `slot`, as they are when the first window has just opened."""
        window, hop = self.steps(source)
        ring = zeros((-(-window // hop), source.width), dtype, blame="window")
        return ring, np.array([hop, window], np.int32), np.array([1 % len(ring), 0], np.int32)

    def frames(self, source: Stream, **known: Any) -> Stream:
        """One for each window, with a value for each of the input's."""
        window, hop = self.steps(source)
        earlier = (window - 1) * source.spacing
        first, reach = (source.first or 1) + earlier, source.reach + earlier
        known |= {"spacing": hop * source.spacing, "first": first, "reach": reach}
        return Stream("frames", source.width, source.rate, **known)

    def delay(self, source: Stream) -> float:
        return sum(self.steps(source)) * source.spacing / source.rate


@inline
def next_window(s: Any, edge: int, hop: int, slots: int) -> None:
    s.wait[edge] = hop
    slot = s.slot[edge]
    s.slot[edge] = slot + 1 if slot < slots - 1 else 0
