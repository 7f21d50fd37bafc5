"""Address events in text: tables with a time and a unit column, and JSON Lines."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import orjson

from runtime.errors import InputError, notice, suggest
from runtime.io.column_choice import find_columns
from runtime.io.events.counts import EventBatch, NoTimeUnitError, clock_of, holds_events
from runtime.io.source import SourceRequest
from runtime.io.text.dialect import (
    Dialect,
    detect_decimal,
    detect_separator,
    is_comment,
    is_number,
    plain_numbers,
    trimmed,
)
from runtime.io.text.lines import Lines, head_lines, read_lines
from runtime.io.text.time_names import name_words, seconds_in
from runtime.quantities import counted

SIGNALS_TOO = ("x", "i", "ch", "channel")  # names of a unit's column, and of a signal's

_TIME = {"t", "ts", "time", "times", "timestamp", "timestamps", "tick", "ticks", "millis", "micros"}
_UNIT = re.compile(
    r"(spike[ _]?)?(unit|neuron|addr|address|sender|cluster|channel|ch|id|i|x)(e?s)?"
    r"([ _]?(id|index|idx|no|number))?",
    re.I,
)
Event = tuple[int, float, float]  # line, time, unit


def event_columns(names: list[str]) -> tuple[int, int] | None:
    """Which of a header's names are the time and the unit."""
    times = [at for at, name in enumerate(names) if _TIME.intersection(name_words(name))]
    units = [at for at, name in enumerate(names) if _UNIT.fullmatch(name)]
    if "y" in map(str.lower, names):  # axes, or a camera's pixels
        units = [at for at in units if names[at].lower() != "x"]
    units.sort(key=lambda at: names[at].lower() in ("id", *SIGNALS_TOO))
    return (times[0], units[0]) if times and units else None


def stated_clock(name: str, request: SourceRequest) -> float | None:
    """How many of the units that a time column names make a second."""
    if seconds := seconds_in(name):
        return float(f"{1 / seconds:.15g}")
    if not {"tick", "ticks"}.intersection(name_words(name)):
        return None
    return request.graph_rate or None


class LineReader(ABC):
    """Reads the events of the node that is `wanted`, or of the only one."""

    first_line = 1

    def __init__(self, path: Path | str, clock: float, wanted: tuple[str, ...]) -> None:
        if len(wanted) > 1:
            raise InputError(f"{path}: --columns takes the name of one node here")
        self._path, self._clock, self._wanted = path, clock, wanted
        self._seen: set[str] = set()

    def read(self, block: Lines) -> EventBatch:
        events = list(self._events(block))
        _, times, units = np.array(events, np.float64).reshape(-1, 3).T
        return self._batch(times, units, [event[0] for event in events])

    def finish(self) -> None:
        if self._wanted and self._wanted[0] not in self._seen:
            hint = suggest(self._wanted[0], self._seen)
            raise InputError(f"{self._path}: no spikes of a node '{self._wanted[0]}'; {hint}")

    @abstractmethod
    def _events(self, block: Lines) -> Iterator[Event]: ...

    def _batch(self, times: np.ndarray, units: np.ndarray, lines: Sequence[int]) -> EventBatch:
        return EventBatch(times / self._clock, units, f"{self._path}, line", lines)

    def _keeps(self, node: str, line: int) -> bool:
        self._seen.add(node)
        if not self._wanted and len(self._seen) > 1:
            nodes = " and ".join(f"'{name}'" for name in sorted(self._seen))
            raise self._error(line, f"holds spikes of {nodes}; choose with --columns NODE")
        return not self._wanted or node == self._wanted[0]

    def _bad_line(self, block: Lines, line: int, cause: str) -> None:
        if not block.unfinished:
            raise self._error(line, cause) from None
        notice(f"{self._path}, line {line}: skipped a last line that was cut short")

    def _error(self, line: int, cause: object) -> InputError:
        return InputError(f"{self._path}, line {line}: {cause}")


class _JsonReader(LineReader):
    def _events(self, block: Lines) -> Iterator[Event]:
        for number, line in enumerate(block.text.split("\n"), block.first):
            if not line.strip() or is_comment(line):
                continue
            try:
                record = orjson.loads(line)
            except orjson.JSONDecodeError as error:
                self._bad_line(block, number, f"not one JSON record ({error.msg})")
                continue
            record = record if isinstance(record, dict) else {}
            if "values" in record or "confidence" in record:  # a run's frames and decisions
                continue
            if not {type(record.get("t")), type(record.get("unit"))} <= {int, float}:
                raise self._error(number, 'a spike needs numbers for "t" and "unit"')
            if self._keeps(str(record.get("node", "")), number):
                yield number, record["t"], record["unit"]


class _Table(NamedTuple):
    dialect: Dialect
    first_line: int
    names: list[str]
    columns: tuple[int, int]
    clock: float
    node: int | None


class _TableReader(LineReader):
    def __init__(self, path: Path | str, table: _Table, wanted: tuple[str, ...]) -> None:
        super().__init__(path, table.clock, () if table.node is None else wanted)
        self._table, self.first_line = table, table.first_line

    def read(self, block: Lines) -> EventBatch:
        """By numpy's parser, where the block holds nothing but plain numbers."""
        table, lines = self._table, block.text.split("\n")
        if table.node is None and table.dialect.decimal == ".":
            values = plain_numbers(lines, table.dialect.separator)
            if values is not None and values.shape[1] == len(table.names):
                times, units = values[:, list(table.columns)].T
                return self._batch(times, units, range(block.first, block.first + len(lines)))
        return super().read(block)

    def _events(self, block: Lines) -> Iterator[Event]:
        dialect, _, names, (time, unit), _, node = self._table
        least = 1 + max(time, unit, node or 0)
        for number, line in enumerate(block.text.split("\n"), block.first):
            cells = dialect.split(line)
            if not any(cells) or is_comment(line) or cells[: len(names)] == names:
                continue
            if len(cells) < least or any(cells[len(names) :]):
                cause = f"expected {counted(len(names), 'cells')}, but found {len(cells)}"
                self._bad_line(block, number, cause)
                continue
            # A run's frames and decisions have no unit, and its names may be guarded with a quote.
            if node is not None and not (
                cells[unit] and self._keeps(cells[node].removeprefix("'"), number)
            ):
                continue
            try:
                event = number, dialect.number(cells[time]), dialect.number(cells[unit])
            except ValueError as error:
                raise self._error(number, error) from None
            if cells[unit]:
                yield event
            else:
                self._bad_line(block, number, "the unit is missing")


def text_events(path: Path, request: SourceRequest) -> Iterator[EventBatch] | None:
    """None where the file is a table of counts."""

    def batches(reader: LineReader) -> Iterator[EventBatch]:
        with closing(read_lines(path, request.encoding, reader.first_line)) as blocks:
            yield from map(reader.read, blocks)
        reader.finish()

    found = line_reader(path, head_lines(path, request.encoding), request)
    return batches(found) if found else None


def line_reader(
    path: Path | str, head: list[str], request: SourceRequest, *, final: bool = True
) -> LineReader | None:
    """What reads lines like these. Unless they are `final`, more may come."""
    first = next((line for line in head if line.strip() and not is_comment(line)), "")
    if "".join(first.split())[:2] in ("[", "[{", "[["):
        raise InputError(f"{path}: this is a JSON array; write JSON Lines, one spike on each line")
    if first.lstrip().startswith("{"):
        return _JsonReader(path, request.rate or 1.0, request.columns)
    table = _find_table(path, head, request, final)
    return _TableReader(path, table, request.columns) if table else None


def _find_table(
    path: Path | str, lines: list[str], request: SourceRequest, final: bool
) -> _Table | None:
    separator, start, names = find_header(lines)
    split = Dialect(separator).split
    rows = [row for line in lines[start:] if not is_comment(line) and any(row := split(line))]
    columns, unit_row = event_columns(names), ""
    if columns and rows and not any(map(is_number, rows[0])) and len(rows[0]) > columns[0]:
        start = next(at for at in range(start, len(lines)) if split(lines[at]) == rows[0]) + 1
        unit_row = rows.pop(0)[columns[0]]
    lowered = [name.lower() for name in names]
    node = lowered.index("node") if columns and "node" in lowered else None
    if node is None and request.columns:
        if len(request.columns) == 2:
            picked = find_columns(str(path), names, request.columns)
            is_pair = request.channels != 2 or (columns and picked[0] == columns[0])
            columns = (picked[0], picked[1]) if is_pair else None
        else:
            columns = None
    elif columns and request.channels == 1 and lowered[columns[1]] in SIGNALS_TOO:
        raise InputError(
            f"{path}: column '{names[columns[1]]}' may hold units or spike counts; "
            "call it 'unit' for events, or choose it with --columns for counts"
        )
    nameless = columns is None and len(names) == 2 and not any(names) and not request.columns
    if columns is None and not nameless:
        return None
    columns = columns or (0, 1)
    cells = [[row[c] for c in columns] for row in rows if len(row) > max(columns)]
    dialect = detect_decimal(cells, separator, str(path), request.options.get("decimal"))
    head = []
    for pair in cells:
        with suppress(ValueError):  # reported with its line when it is reached
            head.append([dialect.number(cell) for cell in pair])
    values = np.array(head).reshape(-1, 2)
    if nameless and not (head and holds_events(path, values, request)):
        return None
    stated = stated_clock(f"{names[columns[0]]} {unit_row}", request)
    clock = clock_of(path, values[:, 0], stated or (None if node is None else 1.0), request.rate)
    if not (final or stated or request.rate or node is not None or values[:, 0].any()):
        raise NoTimeUnitError(f"{path}: every time so far is 0")
    return _Table(dialect, start + 1, names, columns, clock, node)


def find_header(lines: list[str]) -> tuple[str, int, list[str]]:
    """The separator, the index of the line after the header, and the names ('' if none)."""
    usual = detect_separator(lines)
    above: list[str] = []
    found = None
    for index, line in enumerate(lines):
        cells = trimmed(Dialect(usual).split(line))
        if not is_comment(line) and cells and 2 * sum(map(is_number, cells)) >= len(cells):
            return found or (usual, index, above if len(above) == len(cells) else [""] * len(cells))
        if found and cells and not is_comment(line) and any(map(is_number, cells)):
            break
        for separator in chain(usual, ",;\t"):
            names = trimmed(Dialect(separator).split(line.lstrip("#/% ")))
            if event_columns(names):
                found = separator, index + 1, names
                break
        if cells and not is_comment(line):
            above = cells
    return found or (usual, 0, [])
