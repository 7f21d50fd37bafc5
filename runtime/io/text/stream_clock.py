"""The rate and the gaps that a piped table's time column shows."""

import math
from collections.abc import Iterator

import numpy as np

from runtime.errors import InputError
from runtime.io.source import Gap, Samples, SourceRequest
from runtime.io.text.columns import stated_rate
from runtime.io.text.stream import Rows, TextStream
from runtime.io.text.time_stamps import Pace, Stamps, guess_unit, measure_pace, rate_of

_ROWS_TO_MEASURE = 200
_TOLERANCE = 0.02  # of a rate that was assumed


class StreamClock:
    """Takes the rate from the rows that come at once, or else assumes one and checks it later."""

    def __init__(self, name: str, text: TextStream, request: SourceRequest) -> None:
        self.rate = request.graph_rate
        self._name, self._text, self._graph_rate = name, text, request.graph_rate
        self._started = False
        self._early: list[Stamps] | None = []
        self._pace: Pace | None = None
        self._last = math.nan
        self._least_gap = math.inf  # in periods

    def place(self, rows: Rows) -> Iterator[Samples | Gap]:
        form, samples = self._text.format, self._text.samples(rows)
        if form and not self._started:
            self.rate = stated_rate(form.layout) or self.rate
        start = 0
        if form and form.time:
            self._measure(rows[:, -1], form.time.seconds)
            for row, ticks in self._gaps(rows[:, -1]):
                if row > start:
                    yield samples[start:row]
                yield Gap(ticks)
                start = row
        self._started = True
        yield samples[start:]

    def _measure(self, stamps: Stamps, seconds: float | None) -> None:
        if self._early is None:
            return
        self._early.append(stamps)
        enough = sum(map(len, self._early)) >= _ROWS_TO_MEASURE
        if not enough and (self._started or len(stamps) < 3):
            return
        stamps = np.concatenate(self._early)
        stamps = stamps[np.abs(stamps) < 1e30]
        place = f"{self._name}, time column"
        self._pace = pace = measure_pace(stamps)
        if enough:
            self._early = None
        if pace is None or pace.period < 1e-30:
            self._pace = None
            if enough:
                raise InputError(f"{place}: time stands still or runs backwards; give --rate")
            return
        usual = np.percentile(np.diff(stamps), 95, method="lower") / pace.period
        self._least_gap = 1.5 if usual < 1.1 else 3 * float(usual)
        seconds = seconds or guess_unit(place, stamps, pace, self.rate)
        rate = rate_of(place, pace, seconds, self._graph_rate)
        if not self._started:
            self.rate = rate
        elif abs(rate / self.rate - 1) > _TOLERANCE:
            raise InputError(
                f"{place}: it shows {rate:g} Hz, but the first rows were run at {self.rate:g} Hz; "
                f"give --rate {rate:g}"
            )

    def _gaps(self, stamps: Stamps) -> list[tuple[int, int]]:
        """Only steps that jitter cannot explain: a stream cannot wait to see if time catches up."""
        steps, self._last = np.diff(stamps, prepend=self._last), stamps[-1]
        if self._pace is None:
            return []
        if self._text.after_bad_lines:
            steps[0] -= self._text.after_bad_lines * self._pace.period  # already a gap
        ticks = steps / self._pace.period
        found = np.flatnonzero((ticks > self._least_gap) & (ticks < 2**53))
        return [(int(row), round(ticks[row]) - 1) for row in found]
