"""The form of a table, from its first lines: the same for a file, a pipe and a port."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, repeat, zip_longest

import numpy as np

from runtime.errors import InputError
from runtime.io.clock.gaps import Stamps
from runtime.io.gate import Rate
from runtime.io.source import SourceRequest
from runtime.io.text.dates import is_date
from runtime.io.text.dialect import Dialect, detect_decimal, detect_separator, is_comment, is_value
from runtime.io.text.grammar import UNIT, Line, Pairs, labelled, undress
from runtime.io.text.header import find_header, first_data_row, settle_lone_comma, value_columns
from runtime.io.text.labelled_rows import (
    RECENT_LINES,
    Labelling,
    RowJoiner,
    find_labelling,
    label_weights,
)
from runtime.io.text.stated_rates import rate_in_settings, rate_under_start_time, rates_in_row

LABVIEW_HEADER_END = "***End_of_Header***"
MOST_COLUMNS = 16_384  # as in a spreadsheet
HEAD_ROWS = 200  # from which the layout of a table that is no text is made

_SEPARATOR_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces", "|": "bars"}
_GREETING = re.compile(r"\W*(ready|start(ed|ing)|done|ok|booting)\W*", re.I)
_WITH_UNIT = re.compile(rf"[+-]?\d[\d.,]* ?({UNIT}|in)")
_STARTS_WITH_VALUE = re.compile(r"[\s\"]*[+\-\u2212]?\.?\d|.*[,;\t|][\s\"]*[+-]?\.?\d")


@dataclass(frozen=True)
class Layout:
    """What the head of a table shows."""

    names: list[str]  # one for each column; '' where there is none
    units: list[str]  # from a units row, or after the values
    rows: list[list[str]]  # the first rows of data
    dialect: Dialect = field(default_factory=Dialect)
    first_line: int = 0  # of the data, counted from 1; 0 in a file that has no lines
    above: Sequence[str] = ()  # every line before it
    labelling: Labelling | None = None
    prefix: int = 0  # how many columns a monitor's time prefix takes
    rates: Sequence[float | None] = ()  # each column's, where a row gives them
    suffixes: tuple[str, ...] = ()  # units that stand in the cells, as in `0.5 s,12mV`
    stated: Rate | None = None  # above the rows
    named: bool = True  # the names are stated, and not made up
    doubt: str = ""  # why the number of columns is a guess
    _numbers: dict[int, Stamps] = field(default_factory=dict, init=False)

    def cells(self, column: int) -> list[str]:
        """A column's first cells."""
        return [row[column] if column < len(row) else "" for row in self.rows]

    def numbers(self, column: int) -> Stamps:
        """Those of them that are numbers."""
        if column not in self._numbers:
            values = []
            for cell in self.cells(column):
                try:
                    values.append(self.dialect.number(cell))
                except ValueError:  # `suppress` costs as much as the number
                    continue
            array = np.array(values)
            self._numbers[column] = array[np.abs(array) < 1e30]
        return self._numbers[column]

    @cached_property
    def description(self) -> str:
        if self.labelling:
            form = "labelled values" + ", a row over several lines" * self.labelling.spread
        elif len(self.names) - self.prefix == 1:
            form = "one value a line"
        else:
            form = f"values separated by {_SEPARATOR_NAMES[self.dialect.separator]}"
        comma = ", with decimal commas" * (self.dialect.decimal == ",")
        return f"text: {form}{comma}" + ", after a monitor's time" * bool(self.prefix)

    def prefixed(self, stamp: str, cells: list[str]) -> list[str]:
        return [stamp, "->"][: self.prefix] + cells


def find_layout(name: str, texts: list[str], request: SourceRequest, *, board: bool) -> Layout:
    """A `board` prints no decimal commas, and what comes before its rows is no title."""
    lines = [undress(text) for text in texts]
    pairs = [{} if is_comment(line.body) else labelled(line.body) for line in lines]
    filled = [at for at, line in enumerate(lines) if line.body.strip()][-RECENT_LINES:]
    plain = sum(
        place
        for place, at in enumerate(filled, 1)
        if not pairs[at] and _STARTS_WITH_VALUE.match(lines[at].body)
    )
    weights = label_weights([pairs[at] for at in filled])
    if weights and max(weights.values()) > plain:
        layout, stamps = _labelled_layout(name, lines, pairs, request)
        title = [at for at in range(layout.first_line - 1) if lines[at].body.strip()]
    else:
        board = board or any(line.stamp for line in lines)
        layout, stamps, title = _plain_layout(name, lines, pairs, request, board)
    settings = list(layout.above)
    if "Increment" in layout.names:  # Rigol puts the interval in the units row
        settings.append(f"tInc={layout.units[layout.names.index('Increment')]}")
    whole = all(cell.lstrip("+-").isdigit() for row in layout.rows[:20] for cell in row[:20])
    layout = replace(layout, stated=rate_in_settings(settings, layout.dialect, whole=whole))
    if title and not board:
        span = f"lines {title[0] + 1} to {title[-1] + 1}" if title[1:] else f"line {title[0] + 1}"
        request.say(name, f"{span} taken as a title; the samples start on line {layout.first_line}")
    if 2 * sum(map(bool, stamps)) <= len(stamps):
        return layout
    # Between spaces, the arrow after the time counts as a column too.
    first = layout.first_line - 1
    arrow = layout.dialect.separator == " " and " -> " in texts[first] and not layout.labelling
    layout = replace(layout, prefix=1 + arrow)
    unit = next(line.stamp_unit for line in lines[first:] if line.stamp)
    return replace(
        layout,
        names=["time", ""][: layout.prefix] + layout.names,
        units=[unit, ""][: layout.prefix] + layout.units,
        rates=[None] * layout.prefix + list(layout.rates) if layout.rates else (),
        rows=[layout.prefixed(stamp, row) for stamp, row in zip(stamps, layout.rows, strict=True)],
    )


def _labelled_layout(
    name: str, lines: list[Line], pairs: list[Pairs], request: SourceRequest
) -> tuple[Layout, list[str]]:
    labelling, start = find_labelling(pairs, request.columns)
    joiner = RowJoiner(labelling, labelling.labels)
    joined = [
        row for at in range(start, len(lines)) for row in joiner.add(lines[at].stamp, pairs[at])
    ]
    joined = joined or list(joiner.flush())
    rows = [cells for _, cells in joined]
    units = {label: value.unit for each in pairs[start:] for label, value in each.items()}
    names = ["" if label.isdigit() else label for label in labelling.labels]
    said, above = [units.get(x, "") for x in labelling.labels], [x.body for x in lines[:start]]
    dialect = detect_decimal(rows, ";", name, request.options.get("decimal"))
    layout = Layout(names, said, rows, dialect, start + 1, above, labelling)
    return layout, [stamp for stamp, _ in joined]


def _plain_layout(
    name: str, lines: list[Line], pairs: list[Pairs], request: SourceRequest, board: bool
) -> tuple[Layout, list[str], list[int]]:
    """Also each row's stamp, and the lines that are a title."""
    bodies = [line.body for line in lines]
    labview = bodies[0].startswith("LabVIEW Measurement")
    floor = next((i for i, x in enumerate(bodies) if labview and x.startswith("X_Value")), 0)
    bare = ["" if at < floor or pairs[at] else body for at, body in enumerate(bodies)]
    widest = max(bare, key=len)
    if max(len(widest.split()), *map(widest.count, ",;|")) > MOST_COLUMNS:
        raise InputError(
            f"{name}, line {bare.index(widest) + 1}: over the limit of {MOST_COLUMNS:,} columns; "
            "write one row for each sample"
        )
    separator, doubt = detect_separator(bare), ""
    if separator in ",\t" or 2 * sum(separator in x for x in bare) < sum(map(bool, bare)):
        lone, doubt = settle_lone_comma(bare, board=board)
        separator = lone or separator
    split = Dialect(separator).split
    rows = [[] if is_comment(line) else split(line) for line in bare]
    suffixes = _unit_suffixes(rows)
    rates_above = {at: found for at, row in enumerate(rows[:100]) if (found := rates_in_row(row))}
    if suffixes:
        with_units, rows = rows, [without_units(row, suffixes) for row in rows]
        rates_above = {at: x for at, x in rates_above.items() if rows[at] == with_units[at]}
    columns = value_columns(rows)
    top = start = first_data_row(name, rows, columns)
    data = [at for at in range(start, len(rows)) if any(map(is_value, rows[at]))]
    width = Counter(len(rows[at]) for at in data).most_common(1)[0][0]
    if len(data) > 1 and len(rows[data[-1]]) < width:
        data.pop()  # perhaps cut short, so it shows nothing about its columns
    rates: list[float | None] = []
    while top - 1 in rates_above:
        top -= 1
        rates = rates_above[top] * (width if len(rates_above[top]) == 1 else 1)
    if rate := rate_under_start_time([rows[at] for at in data[:3]]):
        rates, start, data = [rate] * width, data[2], data[2:]
    elif len(data) > 1 and _is_placeholder(rows[data[0]], rows[data[1]]):
        request.say(name, f"line {start + 1} holds only zeros, and no time; it is not read")
        start, data = data[1], data[1:]
    headings = bodies[:top] if width > 1 else bare[:top]
    header = find_header(headings, separator, columns, width)
    header = {at: cells for at, cells in header.items() if not _GREETING.fullmatch(bodies[at])}
    names, units = ([*header.values(), [], []])[:2]
    width = max(width, len(names))
    units = [own or said for own, said in zip_longest(suffixes, units, fillvalue="")]
    table = [rows[at] for at in data]
    dialect = Dialect(separator)
    if width > 1 or not board:
        dialect = detect_decimal(table, separator, name, request.options.get("decimal"))
    names, units = ((each + [""] * width)[:width] for each in (names, units))
    rates = (rates + [None] * width)[:width] if rates else []
    layout = Layout(names, units, table, dialect, start + 1, bodies[:start], rates=rates)
    layout = replace(layout, suffixes=suffixes, doubt=doubt)
    title = [at for at in range(floor, top) if (any(rows[at]) or pairs[at]) and at not in header]
    return layout, [lines[at].stamp for at in data], title


def _unit_suffixes(rows: list[list[str]]) -> tuple[str, ...]:
    """Each column's unit, if any column has the same one after the number in its last rows."""
    suffixes = []
    last = [row for row in rows if any(row)][-8:]
    for cells in zip_longest(*last, fillvalue="") if len(last) > 3 else ():
        units = Counter(found[1] for cell in cells if (found := _WITH_UNIT.fullmatch(cell)))
        suffixes.append(next((unit for unit, n in units.items() if n >= 0.75 * len(last)), ""))
    return tuple(suffixes) if any(suffixes) else ()


def without_units(cells: list[str], suffixes: Sequence[str]) -> list[str]:
    pairs = zip(cells, chain(suffixes, repeat("")), strict=False)
    return [
        cell.removesuffix(unit).rstrip() if unit and _WITH_UNIT.fullmatch(cell) else cell
        for cell, unit in pairs
    ]


def _is_placeholder(row: list[str], following: list[str]) -> bool:
    """A row of zeros above rows that have the time of day, as OpenBCI's recorder writes."""
    zeros = all(re.fullmatch(r"0*[.,]?0*", cell) for cell in row) and len(row) > 1
    timed = any(is_date(x) or re.match(r"1\d{9}|1\.\d+E\+?(09?|9|12)$", x) for x in following)
    return zeros and timed
