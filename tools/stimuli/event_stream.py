"""A simulated stream of separate events, which knows the truth about the latest ones."""

import bisect

from runtime.io.source import Source, SourceRequest, Truth
from tools.stimuli.demo import Demo

REMEMBERED = 1000


class EventStream(Source):
    def __init__(self, demo: Demo, request: SourceRequest, usual_count: int) -> None:
        self.name = f"demo:{demo.name}"
        self.rate = request.rate or request.graph_rate
        self.demo = demo
        self.count = demo.count or (None if request.duration else usual_count)  # None: endless
        self._recent: list[tuple[float, Truth]] = []

    def remember(self, middle: float, truth: Truth) -> None:
        # A new list, since another thread may be reading the old one.
        self._recent = [*self._recent[-REMEMBERED:], (middle, truth)]

    def truth(self, time: float) -> Truth:
        """Of the last event whose middle has passed."""
        recent = self._recent
        passed = bisect.bisect(recent, time, key=lambda entry: entry[0])
        return recent[passed - 1][1] if passed else None
