"""What each column of a table is: time, a sample number, a signal or a remark."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from runtime.errors import InputError
from runtime.io.column_choice import column_label, listing
from runtime.io.column_roles import SensorsTakeTurns, names_sensors, role_of
from runtime.io.gate import Found, Rate, Reading, admit_channels
from runtime.io.source import SourceRequest
from runtime.io.text.dates import is_date, is_date_in_digits
from runtime.io.text.dialect import MISSING, looks_numeric
from runtime.io.text.layout import Layout
from runtime.io.text.time_columns import (
    TimeColumn,
    counts_rows,
    date_time,
    is_second_clock,
    numeric_time,
    steps_of,
    time_in_fields,
    with_finer_field,
)
from runtime.io.text.time_names import counter_kind, hints_at_time
from runtime.io.units import split_unit

_TO_JUDGE = 20  # rows, before behaviour alone outweighs the number of the graph's channels
_ZONE = re.compile(r"[+-][01]\d:?[03]0")


@dataclass(frozen=True)
class Roles:
    channels: Reading
    signals: list[int]  # every column that could be a channel
    time: TimeColumn | None
    counter: int | None
    rate: Rate | None  # that a row gives for the chosen channels
    unread_time: Rate | None  # a column is named for the time, but shows none
    ends_early: bool  # the channels have rates of their own, so a slow one runs out of rows


@dataclass
class _Sorted:
    times: list[TimeColumn] = field(default_factory=list)
    counters: list[int] = field(default_factory=list)
    signals: list[int] = field(default_factory=list)
    guessed: list[int] = field(default_factory=list)  # times and counters that may be signals


def assign_columns(name: str, layout: Layout, request: SourceRequest) -> Roles:
    if {"t", "node"} <= set(layout.names) and layout.labelling:
        nodes = set(layout.cells(layout.names.index("node")))
        if len(nodes) > 1 or not any(title.startswith("values") for title in layout.names):
            raise InputError(f"{name}: this holds a run's results, and not one node's samples")
    if not request.as_written:
        _refuse_turns(name, layout)
    found = _sort_columns(layout)
    report = _report(name, layout, found)
    channels = admit_channels(report, request)
    chosen = channels.columns
    signals = sorted({*(report.signals or ()), *set(chosen).intersection(report.set_aside)})
    times = [time for time in found.times if not (time.guessed and time.index in chosen)]
    own = _own_time(name, layout, times, signals, chosen, request)
    time = own or max(times, key=lambda time: _merit(layout, time), default=None)
    if time and time.guessed and time.doubt and request.rate and not request.as_written:
        # No rate is left to measure, by which it could be told from a signal.
        doubt = f"column {column_label(layout.names, time.index)}: {time.doubt}"
        admit_channels(replace(report, doubt=doubt), request)
    rates = {layout.rates[column] for column in chosen} - {None} if layout.rates else set()
    if len(rates) > 1 and not request.rate:
        raise _different_rates(name, layout, chosen)
    counter = _counter(layout, [c for c in found.counters if c not in chosen], time)
    ends_early = bool(own) or len(set(layout.rates) - {None}) > 1
    rate = Rate(hertz) if (hertz := max(filter(None, rates), default=None)) else None
    return Roles(channels, signals, time, counter, rate, _unread_time(layout, signals), ends_early)


def _report(name: str, layout: Layout, found: _Sorted) -> Found:
    told = [column for column in found.signals if role_of(layout.names[column])]
    signals, guessed = [c for c in found.signals if c not in told] or told, found.guessed
    first = min([*signals, *found.counters, *(time.index for time in found.times)], default=0)
    silent = [column for column in _empty_columns(layout) if column > first]
    doubted = [time.index for time in found.times if time.guessed and time.doubt]
    ramps = signals and all(counts_rows(layout, column) for column in signals[:3])
    unsure = guessed if ramps or len(layout.rows) <= _TO_JUDGE else doubted
    if ramps and len(layout.rows) > 4:  # then counting says nothing of a column
        signals = sorted(signals + [c for c in guessed if c in found.counters])
    aside = [column for column in guessed + silent + told if column not in signals]
    report = Found(name, layout.names, layout.units, signals=signals, named=layout.named)
    return replace(report, set_aside=aside, unsure=unsure + silent, doubt=layout.doubt)


def _unread_time(layout: Layout, signals: list[int]) -> Rate | None:
    for column in sorted(set(range(len(layout.names))).difference(signals)):
        cell = layout.cells(column)[0]
        if hints_at_time(layout.names[column]) and any(map(str.isdigit, cell)):
            label = column_label(layout.names, column)
            doubt = f"the time in column {label}, {cell[:40]!r}, is in no known form"
            return Rate.guess((), f"{doubt}; write it as YYYY-MM-DD hh:mm:ss")
    return None


def _refuse_turns(name: str, layout: Layout) -> None:
    """Sensors that take turns, each with a tag, would be read as one signal."""
    for column, heading in enumerate(layout.names[:8]):
        if names_sensors(heading, tags := layout.cells(column)[:100]):
            raise SensorsTakeTurns(
                f"{name}: column {column_label(layout.names, column)} takes turns among "
                f"{', '.join(sorted(set(tags)))[:60]}; print all of a sample's values on one line"
            )


def _sort_columns(layout: Layout) -> _Sorted:
    found = _Sorted()
    numeric = [c for c in range(len(layout.names)) if _holds(layout, c, looks_numeric)]
    is_numeric = set(numeric)
    in_fields = time_in_fields(layout, numeric)
    for column, title in enumerate(layout.names):
        own_times = [time for time in found.times if time.index >= layout.prefix]
        latest = own_times[-1] if own_times else None
        in_digits = hints_at_time(title) and _is_date_in_digits(layout, column)
        if title == "INTERPOLATED" or (latest and all(map(_ZONE.fullmatch, layout.cells(column)))):
            continue  # Emotiv's flag, or the zone of a date
        if column not in is_numeric or in_digits:
            if in_digits or _holds(layout, column, is_date):
                found.times.append(date_time(layout, column, latest))
            continue
        last = column == numeric[-1]
        # An id that never changes may stand before the time.
        before = found.signals[:3]
        varied = any(len(layout.rows) < 20 or len({*layout.cells(c)}) > 1 for c in before)
        dates_only = all(time.readers[time.index] for time in own_times)
        leading = dates_only and not (varied or last or found.signals[3:])
        kind = counter_kind(title)
        if in_fields and column in in_fields.readers:
            if column == in_fields.index:
                found.times.append(in_fields)
            is_guess = in_fields.guessed
        elif latest and not last and (finer := with_finer_field(layout, latest, column)):
            found.times[-1], is_guess = finer, False
        elif time := numeric_time(layout, column, leading=leading):
            lone = last and not found.signals
            if time.guessed and (lone or (latest and not is_second_clock(layout, column, latest))):
                found.signals.append(column)
                continue
            found.times.append(time)
            is_guess = time.guessed
        elif _repeats_time(layout, column, found.times) and not last:
            is_guess = True
        elif _is_counter(layout, column, found, last=last):
            found.counters.append(column)
            headed = any(layout.names[layout.prefix :])
            is_guess = kind in ("", "maybe") or not headed or bool(found.signals)
        else:
            found.signals.append(column)
            continue
        if is_guess:
            found.guessed.append(column)
    return found


def _is_date_in_digits(layout: Layout, column: int) -> bool:
    """A count of milliseconds may pass through eight such digits, but not for long."""
    cells = layout.cells(column)
    return all(map(is_date_in_digits, cells)) and (len(cells[0]) > 8 or len(cells) > 31)


def _is_counter(layout: Layout, column: int, found: _Sorted, *, last: bool) -> bool:
    title = layout.names[column]
    kind = counter_kind(title)
    if kind == "sample" and (found.signals or not last):
        steps = steps_of(layout, column)
        by_packet = np.any(steps == 1) and np.mean((steps == 0) | (steps == 1)) > 0.95
        return bool(by_packet) or counts_rows(layout, column)
    if last or found.signals or not counts_rows(layout, column):
        return False
    if kind == "row" and title:
        return True
    unit = layout.units[column] or split_unit(title)[1]
    if not _is_unbroken(layout, column) or (unit and not counter_kind(unit)):
        return False
    from_the_start = layout.numbers(column)[0] <= 1
    if found.counters or (found.times and found.times[-1].index >= layout.prefix):
        return bool(kind and (title or from_the_start))
    if kind and from_the_start:
        return True
    # Where the next column counts as well, that says nothing of this one.
    alone = not (counts_rows(layout, column + 1) and _is_unbroken(layout, column + 1))
    return alone and (bool(kind) or len(layout.rows) > 6)


def _is_unbroken(layout: Layout, column: int) -> bool:
    """Whether a counter only rises, or starts again from the bottom."""
    values = layout.numbers(column)
    return bool(np.all(values[1:][~(steps_of(layout, column) >= 1)] <= 1))


def _counter(layout: Layout, counters: list[int], time: TimeColumn | None) -> int | None:
    """A row number is added when the file is saved, so it cannot outrank the times."""
    kinds = {column: counter_kind(layout.names[column]) for column in counters}
    usable = [c for c in counters if (kinds[c] != "row" or not time) and counts_rows(layout, c)]
    return max(usable, key=lambda column: kinds[column] == "sample", default=None)


def _repeats_time(layout: Layout, column: int, times: list[TimeColumn]) -> bool:
    """An oscilloscope may write the time again before each channel."""
    others = (layout.cells(time.index) for time in times)
    return not layout.names[column] and layout.cells(column) in others


def _own_time(
    name: str,
    layout: Layout,
    times: list[TimeColumn],
    signals: list[int],
    chosen: list[int],
    request: SourceRequest,
) -> TimeColumn | None:
    """LabVIEW and Delsys can give each channel its own time, in a column before it."""
    plain = [time for time in times if not any(time.readers.values()) and not time.fields]
    if not plain or not signals or not plain[0].index < signals[0] < plain[-1].index < signals[-1]:
        return None
    own = [next((t for t in plain[::-1] if t.index <= column), plain[0]) for column in chosen]
    steps = [steps_of(layout, time.index) for time in own]
    periods = [float(np.mean(each[each > 0])) for each in steps if np.any(each > 0)]
    if periods and not np.allclose(periods, periods[0], rtol=0.01, atol=0) and not request.rate:
        raise _different_rates(name, layout, chosen)
    return own[0]


def _different_rates(name: str, layout: Layout, chosen: list[int]) -> InputError:
    listed = listing(layout.names, chosen)
    return InputError(f"{name}: {listed} have different rates; use --columns, or give --rate")


def _empty_columns(layout: Layout) -> list[int]:
    """Named columns with nothing in them so far, such as a sensor that is still starting."""
    names = layout.names[: min(map(len, layout.rows))]
    named = [c for c, name in enumerate(names) if name not in ("", "Comment", "Start", "Increment")]
    return [column for column in named if not any(layout.cells(column))]


def _merit(layout: Layout, time: TimeColumn) -> tuple[bool, int, bool, bool, bool]:
    """The finest clock is best, and a board's own is better than its monitor's."""
    distinct = len(set(zip(*map(layout.cells, time.readers), strict=True)))
    plain = time.readers[time.index] is None
    return time.index >= layout.prefix, distinct, not time.guessed, bool(time.units), plain


def _holds(layout: Layout, column: int, test: Callable[[str], bool]) -> bool:
    cells = layout.cells(column)
    filled = [cell for cell in cells if cell.lower() not in MISSING][:100]
    if not layout.names[column] and 2 * sum(map(bool, cells)) < len(cells):
        return False  # such as an oscilloscope's settings, beside its first samples
    if not filled:
        return test is looks_numeric and any(cells)
    return 2 * sum(map(test, filled)) >= len(filled)
