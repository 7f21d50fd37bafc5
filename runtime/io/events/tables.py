"""Address events in text: tables with a time and a unit column, and JSON Lines."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import orjson

from runtime.errors import InputError, notice, suggest
from runtime.io.column_choice import find_columns
from runtime.io.events.counts import EventBatch, NoTimeUnitError, clock_of, holds_events
from runtime.io.source import SourceRequest
from runtime.io.text.dialect import Dialect, detect_decimal, detect_separator, is_comment, is_number
from runtime.io.text.lines import Lines, head_lines, read_lines
from runtime.io.text.time_names import name_words, seconds_in
from runtime.quantities import counted

_TIME = {"t", "ts", "time", "times", "timestamp", "timestamps", "tick", "ticks", "millis", "micros"}
_UNIT = re.compile(
    r"(spike[ _]?)?(unit|neuron|addr|address|sender|cluster|channel|ch|id|i|x)(e?s)?"
    r"([ _]?(id|index|idx|no|number))?",
    re.I,
)
Event = tuple[int, float, float]  # line, time, unit
LineReader = Callable[[Lines], EventBatch]


def event_columns(names: list[str]) -> tuple[int, int] | None:
    """Which of a header's names are the time and the unit."""
    times = [at for at, name in enumerate(names) if _TIME.intersection(name_words(name))]
    units = [at for at, name in enumerate(names) if _UNIT.fullmatch(name)]
    if "y" in map(str.lower, names):  # axes, or a camera's pixels
        units = [at for at in units if names[at].lower() != "x"]
    units.sort(key=lambda at: names[at].lower() in ("channel", "ch", "id", "i", "x"))
    return (times[0], units[0]) if times and units else None


def stated_clock(name: str, request: SourceRequest) -> float | None:
    """How many of the units that a time column names make a second."""
    if seconds := seconds_in(name):
        return float(f"{1 / seconds:.15g}")
    if not {"tick", "ticks"}.intersection(name_words(name)):
        return None
    return request.graph_rate or None


class _NodeFilter:
    """Keeps the spikes of the node that was asked for, or of the only one."""

    def __init__(self, path: Path | str) -> None:
        self._path = path
        self._wanted: tuple[str, ...] = ()
        self._seen: set[str] = set()

    def choose(self, wanted: tuple[str, ...]) -> None:
        if len(wanted) > 1:
            raise InputError(f"{self._path}: --columns takes the name of one node here")
        self._wanted = wanted

    def keeps(self, node: str, line: int) -> bool:
        self._seen.add(node)
        if not self._wanted and len(self._seen) > 1:
            nodes = " and ".join(f"'{name}'" for name in sorted(self._seen))
            raise InputError(
                f"{self._path}, line {line}: holds spikes of {nodes}; choose with --columns NODE"
            )
        return not self._wanted or node == self._wanted[0]

    def finish(self) -> None:
        if self._wanted and self._wanted[0] not in self._seen:
            hint = suggest(self._wanted[0], self._seen)
            raise InputError(f"{self._path}: no spikes of a node '{self._wanted[0]}'; {hint}")


def _batch(path: Path | str, events: list[Event], clock: float) -> EventBatch:
    table = np.array(events, np.float64).reshape(-1, 3)
    return EventBatch(table[:, 1] / clock, table[:, 2], f"{path}, line", [e[0] for e in events])


def _bad_line(path: Path | str, block: Lines, number: int, cause: str) -> None:
    if not block.unfinished:
        raise InputError(f"{path}, line {number}: {cause}") from None
    notice(f"{path}, line {number}: skipped a last line that was cut short")


def text_events(path: Path, request: SourceRequest) -> Iterator[EventBatch] | None:
    """None where the file is a table of counts."""
    nodes = _NodeFilter(path)
    found = line_reader(path, head_lines(path, request.encoding), request, nodes=nodes)

    def batches(read: LineReader, first_line: int) -> Iterator[EventBatch]:
        with closing(read_lines(path, request.encoding, first_line)) as blocks:
            yield from map(read, blocks)
        nodes.finish()

    return batches(*found) if found else None


def line_reader(
    path: Path | str,
    head: list[str],
    request: SourceRequest,
    *,
    final: bool = True,
    nodes: _NodeFilter | None = None,
) -> tuple[LineReader, int] | None:
    """What reads lines like these, and from which line. Unless `final`, more may come."""
    nodes = nodes or _NodeFilter(path)
    first = next((line for line in head if line.strip() and not is_comment(line)), "")
    if "".join(first.split())[:2] in ("[", "[{", "[["):
        raise InputError(f"{path}: this is a JSON array; write JSON Lines, one spike on each line")
    if first.lstrip().startswith("{"):
        nodes.choose(request.columns)
        return partial(_json_batch, path, nodes, request.rate or 1.0), 1
    if not (table := _find_table(path, head, request, final)):
        return None
    nodes.choose(() if table.node is None else request.columns)
    return partial(_table_batch, table, nodes), table.first_line


def _json_batch(path: Path | str, nodes: _NodeFilter, clock: float, block: Lines) -> EventBatch:
    events: list[Event] = []
    for number, line in enumerate(block.text.split("\n"), block.first):
        if not line.strip() or is_comment(line):
            continue
        try:
            record = orjson.loads(line)
        except orjson.JSONDecodeError as error:
            _bad_line(path, block, number, f"not one JSON record ({error.msg})")
            continue
        if isinstance(record, dict) and ("values" in record or "confidence" in record):
            continue
        pair = [record.get(key) if isinstance(record, dict) else None for key in ("t", "unit")]
        if not all(type(value) in (int, float) for value in pair):
            raise InputError(f'{path}, line {number}: a spike needs numbers for "t" and "unit"')
        if nodes.keeps(str(record.get("node", "")), number):
            events.append((number, record["t"], record["unit"]))
    return _batch(path, events, clock)


@dataclass(frozen=True)
class _Table:
    path: Path | str
    dialect: Dialect
    first_line: int
    names: list[str]
    columns: tuple[int, int]
    clock: float
    node: int | None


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
    elif columns and request.channels == 1 and lowered[columns[1]] in ("x", "i", "ch", "channel"):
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
    return _Table(path, dialect, start + 1, names, columns, clock, node)


def find_header(lines: list[str]) -> tuple[str, int, list[str]]:
    """The separator, the index of the line after the header, and the names ('' if none)."""
    usual = detect_separator(lines)
    above: list[str] = []
    found = None
    for index, line in enumerate(lines):
        cells = _trimmed(Dialect(usual).split(line))
        if not is_comment(line) and cells and 2 * sum(map(is_number, cells)) >= len(cells):
            return found or (usual, index, above if len(above) == len(cells) else [""] * len(cells))
        if found and cells and not is_comment(line) and any(map(is_number, cells)):
            break
        for separator in chain(usual, ",;\t"):
            names = _trimmed(Dialect(separator).split(line.lstrip("#/% ")))
            if event_columns(names):
                found = separator, index + 1, names
                break
        if cells and not is_comment(line):
            above = cells
    return found or (usual, 0, [])


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _table_batch(table: _Table, nodes: _NodeFilter, block: Lines) -> EventBatch:
    clean = _clean_batch(table, block)
    return clean or _batch(table.path, list(_events(table, block, nodes)), table.clock)


def _clean_batch(table: _Table, block: Lines) -> EventBatch | None:
    """Numpy's parser, for a block of nothing but plain numbers."""
    lines, separator = block.text.split("\n"), table.dialect.separator
    if table.node is not None or table.dialect.decimal != ".":
        return None
    try:
        with warnings.catch_warnings(action="ignore"):  # about a block of empty lines
            values = np.loadtxt(lines, delimiter=separator.strip(" ") or None, ndmin=2)
    except ValueError:
        return None
    if values.shape != (len(lines), len(table.names)):
        return None
    times, units = values[:, list(table.columns)].T
    numbers = range(block.first, block.first + len(lines))
    return EventBatch(times / table.clock, units, f"{table.path}, line", numbers)


def _events(table: _Table, block: Lines, nodes: _NodeFilter) -> Iterator[Event]:
    time, unit = table.columns
    least = 1 + max(time, unit, table.node or 0)
    for number, line in enumerate(block.text.split("\n"), block.first):
        cells = table.dialect.split(line)
        if not any(cells) or is_comment(line) or cells[: len(table.names)] == table.names:
            continue
        if len(cells) < least or any(cells[len(table.names) :]):
            cause = f"expected {counted(len(table.names), 'cells')}, but found {len(cells)}"
            _bad_line(table.path, block, number, cause)
            continue
        # A run's frames and decisions have no unit, and its names may be guarded with a quote.
        if table.node is not None and not (
            cells[unit] and nodes.keeps(cells[table.node].removeprefix("'"), number)
        ):
            continue
        try:
            event = number, table.dialect.number(cells[time]), table.dialect.number(cells[unit])
        except ValueError as error:
            raise InputError(f"{table.path}, line {number}: {error}") from None
        if cells[unit]:
            yield event
        else:
            _bad_line(table.path, block, number, "the unit is missing")
