"""Address events in text that arrives in pieces, from a port or a pipe."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np

from runtime.engine.events import EventRows, ticks_of
from runtime.errors import InputError, notice
from runtime.io.events.counts import EventBatch, NoTimeUnitError, checked, checked_ticks
from runtime.io.events.tables import LineReader, event_columns, find_header, line_reader
from runtime.io.source import Items, Samples, Source, SourceRequest
from runtime.io.text.lines import HEAD_LINES, Lines
from runtime.io.text.stream import TextStream

SLACK = 0.25  # seconds that an event may be on its way
DRIFT = 1e-3  # by which the sender's clock may gain on the host's
OWN_EPOCH = 600.0  # seconds: a first event that is later has a clock that began before the run
_PATIENCE = 2.0  # seconds for which whole-number times wait for one that shows their unit


def text_stream(
    name: str, request: SourceRequest, counters: Counter[str], *, board: bool = False
) -> TextStream:
    kind = EventText if request.kind == "spikes" else TextStream
    return kind(name, request, counters, board=board)


def backlog(text: TextStream | None) -> Iterator[Samples]:
    """What is due after `feed` or `finish`. A few events can span more rows than memory holds."""
    return text.due_rows() if isinstance(text, EventText) else iter(())


class _SendersClock:
    """Tells how far a sender's time has come while it sends nothing.

    A replay that is faster than life is never overtaken, so its pauses change no answer.
    """

    def __init__(self) -> None:
        self._lag: float | None = None  # the host's time less the sender's
        self._sample = (-math.inf, math.inf)  # an earlier arrival, and its lag

    def hear(self, first: float, last: float, now: float) -> None:
        lag, (then, before) = now - last, self._sample
        self._lag = now - first if self._lag is None else max(self._lag, lag)
        if now - then > 2 * SLACK:
            if abs(lag - before) < SLACK / 2 + DRIFT * min(now - then, 60):  # it keeps real time
                self._lag = max(lag, before)
            self._sample = now, lag

    def surely_past(self, now: float) -> float:
        return 0.0 if self._lag is None else now - self._lag - SLACK


class EventText(TextStream):
    """Lines of events give the rows that a file of them would. Rows of counts are plain text."""

    def __init__(
        self, name: str, request: SourceRequest, counters: Counter[str], *, board: bool = False
    ) -> None:
        super().__init__(name, request, counters, board=board)
        self._are_counts = self._is_greeted = False
        self._reader: LineReader | None = None
        self._head: list[str] = []  # the lines before their form is known
        self._head_since = math.inf
        self._line = 1
        self._rows, self._clock = EventRows(request.channels), _SendersClock()
        self._given = self._due = 0  # ticks
        self._shift: int | None = None  # from the sender's ticks to the run's
        self._latest = -math.inf

    @property
    def unread(self) -> str:
        if self._reader:
            return ""
        if self._head:
            return f"a line came that was not read: {self._head[-1][:60]!r}"
        return super().unread

    def describe(self, source: Source) -> None:
        super().describe(source)
        if self._reader:
            source.format, source.in_bursts = "address events", True

    def feed(self, piece: str, now: float = 0.0) -> Items:
        return self._take(piece, now, ended=False)

    def finish(self) -> Items:
        items = self._take("\n", 0.0, ended=True)
        if self._are_counts:
            return items + super().finish()
        least = max(self._request.duration or 0, self._request.shortest)
        end = self._rows.end and self._rows.end + self._request.tail
        self._due = max(self._due, end, round(least * self._request.graph_rate))
        return items or [*islice(self.due_rows(), 1)]

    def due_rows(self) -> Iterator[Samples]:
        for rows in self._rows.rows(self._given, self._due):
            self._given += len(rows)
            yield rows

    def _take(self, piece: str, now: float, *, ended: bool) -> Items:
        if self._are_counts:
            return super().feed(piece, now)
        self.begun = self.begun or bool(piece)
        lines = text.split("\n") if (text := self._whole_lines(piece)) else []
        if not self._reader:
            self._head += lines
            lines = self._recognise(now, ended)
            if self._are_counts:
                pending, self._pending = self._pending, ""
                return super().feed("\n".join([*lines, pending]), now)
        if lines and self._reader:
            for batch in self._batches(self._reader, lines):
                self._add(batch, now)
                self._due = max(self._due, self._rows.end - 1)
            self._line += len(lines)
        past = math.floor(self._clock.surely_past(now) * self._request.graph_rate)
        self._due = max(self._due, past)
        return [*islice(self.due_rows(), 1)]

    def _recognise(self, now: float, ended: bool) -> list[str]:
        """The lines to read, once their form is known."""
        head = self._head
        if not any(line.lstrip()[:1] in tuple("0123456789.{") for line in head):
            if self._board and not self._is_greeted and event_columns(find_header(head)[2]):
                self._is_greeted = True  # so its silence is that of a sensor at rest
                self._clock.hear(0, 0, now + _PATIENCE)
            del head[:-HEAD_LINES]
            return []
        self._head_since = min(self._head_since, now)
        is_last_try = ended or len(head) >= HEAD_LINES or now - self._head_since > _PATIENCE
        try:
            found = line_reader(self._name, head[:HEAD_LINES], self._request, final=is_last_try)
        except NoTimeUnitError:
            if is_last_try:
                raise
            return []
        if not found and len(head) < 8 and not is_last_try and self._board:
            return []  # a greeting may begin with a number
        self._reader, self._line = found, found.first_line if found else 1
        self._are_counts, self._head = not found, []
        return head[self._line - 1 :]

    def _batches(self, reader: LineReader, lines: list[str]) -> list[EventBatch]:
        """A board's bad line is counted. A pipe's ends the run, as a file's does."""
        try:
            return list(checked([reader.read(Lines(self._line, "\n".join(lines)))]))
        except InputError:
            if not self._board:
                raise
        if len(lines) > 1:
            return [batch for line in lines for batch in self._batches(reader, [line])]
        self.counters["bad_lines"] += 1
        return []

    def _add(self, batch: EventBatch, now: float) -> None:
        rate, times, units = self._request.graph_rate, batch.times, batch.units
        if self._shift is None:
            self._clock = _SendersClock()
            is_own = times[0] > OWN_EPOCH + self._due / rate
            self._shift = self._due - int(ticks_of(times[:1], rate)[0]) if is_own else 0
            if self._shift:
                notice(f"{self._name}: its clock began earlier, so {times[0]:.12g} s counts as now")
        if self._board:
            known = units < self._request.channels
            if not known.all():
                self.counters["unknown_units"] += int(np.sum(~known))
            ticks, units = ticks_of(times[known], rate) + self._shift, units[known]
            if not len(ticks):
                return
        else:
            batch.refuse(times < self._latest, "time runs backwards; sort by time")
            ticks = checked_ticks(batch, self._request, self._due, self._shift)
        # After a stall or a restart the events keep their spacing, and go on from the present.
        behind, ahead = self._due - int(ticks[0]), int(ticks[-1]) - self._due
        if self._board and len(ticks) == 1 and ahead > OWN_EPOCH * rate:  # a garbled digit
            self.counters["bad_lines"] += 1
            return
        if behind > 0:
            self.counters["late_events"] += int(np.sum(ticks < self._due))
        if behind > SLACK * rate or (behind > 0 and times[0] >= self._latest):
            self._shift, ticks = self._shift + behind, ticks + behind
        self._latest = times[-1]
        self._rows.add(ticks, units)
        self._clock.hear(ticks[0] / rate, ticks[-1] / rate, now)
