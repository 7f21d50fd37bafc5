"""The rows of a table as samples and gaps, whichever file or stream they came from."""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from runtime.errors import InputError
from runtime.io.clock.changes import HeldLevels, shortest_change
from runtime.io.clock.clock import PACE_ROWS, Clock
from runtime.io.clock.gaps import Stamps
from runtime.io.clock.marks import Marks, Timing
from runtime.io.column_choice import column_label
from runtime.io.gate import Rate, admit_rate, required
from runtime.io.source import Gap, Samples, Source, SourceRequest
from runtime.io.text.columns import assign_columns
from runtime.io.text.dates import DateReader
from runtime.io.text.layout import Layout


@dataclass(frozen=True)
class Rows:
    """The values of a table's `columns`, with the line that each row came from."""

    values: Stamps
    lines: Sequence[int]
    missing: Stamps | None = None  # unreadable lines just before each row, on a stream


class Table:
    def __init__(
        self,
        name: str,
        layout: Layout,
        request: SourceRequest,
        counters: Counter[str],
        *,
        live: bool = False,
        paced: bool = False,
    ) -> None:
        self.layout = layout
        self.roles = roles = assign_columns(name, layout, request)
        self.time = time = None if request.rate else roles.time
        chosen, times = roles.channels.columns, time.readers if time else {}
        self.readers: dict[int, DateReader] = {c: read for c, read in times.items() if read}
        self.columns = [*chosen, *times, *([] if roles.counter is None else [roles.counter])]
        if clash := self.readers.keys() & chosen:
            label = column_label(layout.names, min(clash))
            raise InputError(f"{name}: column {label} holds dates or times, not a signal")
        place = f"column {column_label(layout.names, time.index)}" if time else ""
        # A board's banner may give its sensor's rate, and not how often it prints.
        stated = roles.rate or (layout.stated if time or not paced else None)
        stated = stated or (None if time or paced else roles.unread_time)
        stamped = (time.units, time.doubt, time.wraps_at) if time else ((), "", None)
        row = "line" if layout.first_line else "row"
        timing = Timing(stated, place, *stamped, row, live, paced)
        self.clock = Clock(name, timing, request, counters)
        self._started = False
        self._levels: HeldLevels | None = None
        if step := self._shortest_change():
            self._levels = HeldLevels()
            # Levels can be sampled at any rate.
            rate = Rate(float(f"{1 / step:.6g}"), "the shortest change", "measured", math.inf)
            self.clock.admitted = admit_rate(name, rate, request)
            request.say(name, "it has a row for each change; each level is held until the next")

    @property
    def is_timed(self) -> bool:
        """Whether a row that is left out shows as a gap."""
        return bool(self.time) or self.roles.counter is not None

    def describe(self, source: Source) -> None:
        replace(self.roles.channels, rate=self.clock.admitted).describe(source)

    def _shortest_change(self) -> float:
        """In seconds, if this is a logic analyser's list of changes; else 0."""
        time, signals = self.time, self.roles.signals
        if not (time and time.units and signals) or self.readers or time.fields:
            return 0.0
        stamps, levels = self.layout.numbers(time.index), map(self.layout.numbers, signals)
        return shortest_change(stamps, levels) * time.units[0]

    def learn(self, blocks: Iterable[Rows]) -> None:
        """Take the rate from a recording's first rows."""
        if self._levels or not self.is_timed:
            return
        head, count = [], 0
        try:
            for rows in blocks:
                head.append(self._split(rows)[1])
                if (count := count + len(rows.values)) >= PACE_ROWS:
                    break
        except InputError:
            if count < 1000:  # or else it is raised when the reading gets there
                raise
        self._started = False
        self.clock.learn(head)

    def place(self, rows: Rows, now: float = 0.0) -> Iterable[Samples | Gap]:
        samples, marks = self._split(rows)
        if self._levels and self.time and marks.stamps is not None:
            ticks = marks.stamps * self.time.units[0] * self.clock.rate
            return self._levels.samples(self.clock.place, samples, ticks)
        return self.clock.push(samples, marks, now)

    def _split(self, rows: Rows) -> tuple[Samples, Marks]:
        values, lines, missing = rows.values, rows.lines, rows.missing
        width = len(self.roles.channels.columns)
        if self.roles.ends_early:  # a slow channel's cells are then empty, or zeros
            counted = values[:, : width + bool(self.time)]
            zeros = (np.abs(counted).sum(axis=1) == 0) & bool(self.time)
            zeros[:1] &= self._started
            kept = ~(np.isnan(counted).all(axis=1) | zeros)
            values, lines = values[kept], np.array(lines)[kept].tolist()
            missing = None if missing is None else missing[kept]
        self._started = True
        stamps = counts = None
        if self.time:
            stamps = self.time.stamps(values[:, width : width + len(self.time.readers)]).copy()
        if self.roles.counter is not None:
            counts = values[:, -1].copy()
        return self.roles.channels.samples(values[:, :width]), Marks(stamps, counts, missing, lines)


def read_cells(place: str, read: Callable[[str], float], cells: Iterable[str]) -> Stamps:
    try:
        return np.array([read(cell) for cell in cells])
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None


class TableFile(Source):
    """A recording with a row for each sample. The file is open only while it is being read."""

    keeps_words = False  # its columns of text are read too, so every accent in them matters

    def __init__(self, name: str, layout: Layout, request: SourceRequest) -> None:
        self.name = name
        self.table = table = Table(name, layout, request, self.counters)
        with closing(self.rows(quiet=True)) as rows:
            table.learn(rows)
        required(name, table.clock.admitted)
        table.describe(self)

    @abstractmethod
    def rows(self, *, quiet: bool) -> Generator[Rows, None, None]:
        """The table's `columns`, from its first row on."""

    def _numbers_in(self, column: int, cells: Iterable[str]) -> Stamps:
        """For a format whose columns have types: the values in one of text."""
        layout = self.table.layout
        read = self.table.readers.get(column, layout.dialect.number)
        return read_cells(f"{self.name}, column {column_label(layout.names, column)}", read, cells)

    def blocks(self) -> Iterator[Samples | Gap]:
        with closing(self.rows(quiet=False)) as blocks:
            for rows in blocks:
                yield from self.table.place(rows)
        yield from self.table.clock.flush()
        self.table.clock.conclude()
