"""Sensors that take turns in one table, or have a table each, as the channels of one."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from runtime.decoding import open_text
from runtime.errors import InputError
from runtime.io.column_roles import SOURCE, names_sensors, role_of
from runtime.io.files.sheets.sheet import Sheet, Values, as_written, head_of, read_sheet
from runtime.io.source import Source, SourceRequest
from runtime.io.text.time_names import counter_kind, hints_at_time
from runtime.io.text.turns import in_order, tagged

_REACH = 2  # of a sensor's steps: a sample that is further away does not stand in for a lost one
_MOST_LOST = 0.1  # of a sensor's turns; one that misses more has a slower rate


def sensor_column(sheet: Sheet) -> int | None:
    spread = np.linspace(0, len(sheet) - 1, min(len(sheet), 1000)).astype(np.intp)
    for column, heading in enumerate(sheet.names):
        if (
            column in sheet.words or "sensor" in heading.lower() or SOURCE.fullmatch(heading)
        ) and any(
            names_sensors(heading, sheet.cells(column, rows)) for rows in (slice(100), spread)
        ):
            return column
    return None


def by_turns(sheet: Sheet, column: int | None) -> Sheet:
    """A table in which a column names each row's sensor, with a channel for each one's values."""
    if column is None:
        return sheet
    tags = sheet.values[:, column]
    kinds, firsts = np.unique(tags, return_index=True)
    parts = [sheet.part(tags == kind) for kind in kinds]
    for part in parts if column not in sheet.words else ():
        part.values[:, column] = np.nan  # a sensor's number is no signal
    return joined(sheet.name, dict(zip(sheet.cells(column, firsts), parts, strict=True)))


def sensors_in(
    path: Path, opener: Callable[[Path, SourceRequest], Source], request: SourceRequest
) -> Sheet:
    """A file whose rows take turns among its sensors, with those side by side."""
    with opener(path, as_written(request)) as source:
        nameless = not any(head.names) if (head := head_of(source)) else False
        if (
            nameless
            and source.format.startswith("text")
            and (sheet := _tagged_lines(path, request.encoding))
        ):
            return sheet
        sheet = read_sheet(source)
    return by_turns(sheet, sensor_column(sheet))


def _tagged_lines(path: Path, encoding: str | None) -> Sheet | None:
    """A log with a line such as `gyro x,y,z: 8, 9, 10` for each sensor; None for any other."""
    rows, numbers, others = defaultdict(list), defaultdict(list), 0
    with open_text(path, encoding) as file:
        for number, line in enumerate(filter(None, map(str.strip, file)), 1):
            if found := tagged(line):
                rows[found[0]].append(found[1])
                numbers[found[0]].append(number)
            elif (others := others + 1) > 20 + number / 2:
                return None
    most = max(map(len, rows.values()), default=0)
    parts = {}
    for sensor in in_order(rows):
        (tag, names), lines = sensor, rows[sensor]
        alone = sum(each.tag == tag for each in rows) == 1
        if alone and len(lines) == 1 < most:  # a setting in the banner
            continue
        if not alone or any(len(cells) != len(names) for cells in lines):
            raise InputError(f"{path}: not every line of '{tag}' has {len(names)} values")
        columns = dict(zip(names, zip(*lines, strict=True), strict=True))
        part = Sheet.of_columns(str(path), "text: a line for each sensor", columns)
        parts[tag] = replace(part, lines=np.array(numbers[sensor]))
    return joined(str(path), parts) if len(parts) > 1 and most > others else None


def joined(name: str, parts: Mapping[str, Sheet]) -> Sheet:
    """The fastest sensor's rows, while all ran, each with the others' nearest samples."""
    parts = {sensor: part for sensor, part in parts.items() if _signals(part)}
    if not parts:
        raise InputError(f"{name}: holds no samples")
    parts = _in_rounds(_with_shared_clock(parts))
    base = max(parts.values(), key=len)
    nearest = {sensor: _nearest(name, sensor, part, base) for sensor, part in parts.items()}
    shared = np.flatnonzero(np.all([found for _, found in nearest.values()], axis=0))
    if not len(shared) or shared[-1] - shared[0] + 1 < len(base) / 2:
        raise InputError(
            f"{name}: {' and '.join(parts)} did not run together for half of the time, "
            "so they cannot be joined; keep only the sensors that did"
        )
    kept = [c for c, heading in enumerate(base.names) if _is_shared(heading) or c in base.clocks]
    names, units = [base.names[c] for c in kept], [base.units[c] for c in kept]
    blocks = [base.values[:, kept]]
    for sensor, part in parts.items():
        (rows, found), columns = nearest[sensor], _signals(part)
        blocks.append(np.where(found[:, None], part.values[rows][:, columns], np.nan))
        for number, column in enumerate(columns, 1):
            own = part.names[column] or str(number)
            adds_nothing = len(columns) == 1 and (own.isdigit() or own == sensor.split(" ")[-1])
            names.append(sensor if adds_nothing else f"{sensor} {own}")
            units.append(part.units[column])
    words = {at: base.words[c] for at, c in enumerate(kept) if c in base.words}
    form = f"{base.format}; {', '.join(parts)} joined"
    rates = [max(filter(None, base.rates))] * len(names) if any(base.rates) else ()
    whole = Sheet(
        name, form, names, units, np.hstack(blocks), base.lines, words, rates, base.stated
    )
    return whole.part(slice(shared[0], shared[-1] + 1))


def _with_shared_clock(parts: dict[str, Sheet]) -> dict[str, Sheet]:
    """A nameless first column is the time if it rises in every sensor's rows, side by side."""
    firsts = {sensor: _signals(part)[0] for sensor, part in parts.items()}
    stamps = [part.values[:, firsts[sensor]] for sensor, part in parts.items()]
    if any(
        part.clocks
        or len(part) < 8
        or len(_signals(part)) < 2
        or part.names[firsts[x]] not in ("", "1")
        for x, part in parts.items()
    ) or not all(np.all(np.diff(each) > 0) for each in stamps):
        return parts
    if np.ptp([each[0] for each in stamps]) > _REACH * max(np.diff(each).max() for each in stamps):
        return parts
    return {sensor: part.renamed(firsts[sensor], "time") for sensor, part in parts.items()}


def _in_rounds(parts: dict[str, Sheet]) -> dict[str, Sheet]:
    """Where untimed sensors take strict turns, a lost line leaves its sensor's values missing."""
    lines, count = np.concatenate([part.lines for part in parts.values()]), len(parts)
    if any(part.clocks for part in parts.values()) or len(np.unique(lines)) < len(lines):
        return parts
    turns = np.repeat(range(count), list(map(len, parts.values())))[np.argsort(lines)]
    runs = np.lib.stride_tricks.sliding_window_view(turns[: 100 * count], count)
    order = Counter(map(tuple, runs.tolist())).most_common(1)[0][0]
    places = (np.argsort(order)[turns] - np.argsort(order)[turns[0]]) % count
    rounds = np.cumsum(np.diff(places, prepend=-1) <= 0)
    whole = np.arange(rounds[-1] + (places[-1] == count - 1))
    lost = len(whole) - min(map(len, parts.values()))
    if len(set(order)) < count or lost > max(1, _MOST_LOST * len(whole)):
        return parts
    filled = {}
    for at, (sensor, part) in enumerate(parts.items()):
        own = rounds[turns == at]
        rows = np.minimum(np.searchsorted(own, whole), len(own) - 1)
        filled[sensor] = part.part(rows)
        filled[sensor].values[np.ix_(own[rows] != whole, _signals(part))] = np.nan
    return filled


def _is_shared(heading: str) -> bool:
    return bool(role_of(heading) or hints_at_time(heading))


def _signals(sheet: Sheet) -> list[int]:
    return [
        column
        for column, heading in enumerate(sheet.names)
        if column not in sheet.words
        and not _is_shared(heading)
        and not (heading and not heading.isdigit() and counter_kind(heading) in ("row", "sample"))
        and not np.isnan(sheet.values[:, column]).all()
    ]


def _nearest(
    name: str, sensor: str, part: Sheet, base: Sheet
) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """For each row of `base`, a row of `part` and whether it is near enough."""
    rows = np.arange(len(base))
    if part is base:
        return rows, rows >= 0
    clocks = {part.names[column]: stamps for column, stamps in part.clocks.items()}
    heading = next((base.names[c] for c, x in base.clocks.items() if x is base.times), None)
    if len(part) == 1 and len(base) > 2:
        raise InputError(
            f"{name}, line {part.lines[0]}: no other row is of the sensor '{sensor}'; "
            "correct or delete this one"
        )
    if base.times is None or heading not in clocks:
        if len(base) - len(part) > 1 or set(base.rates) != set(part.rates):
            raise InputError(
                f"{name}: {sensor} has {len(part):,} samples and another sensor {len(base):,}, "
                "and they share no time column by which to join them"
            )
        return np.minimum(rows, len(part) - 1), rows < len(part)
    own, wanted = clocks[heading], base.times
    if (back := np.flatnonzero(~(np.diff(own) >= 0))).size:
        raise InputError(f"{name}, line {part.lines[back[0] + 1]}: {sensor}'s time runs backwards")
    own, wanted = _spread(own), _spread(wanted)
    rows = np.searchsorted((own[1:] + own[:-1]) / 2, wanted)
    step = np.median(np.diff(own))
    inside = (wanted >= own[0] - step / 2) & (wanted <= own[-1] + step / 2)
    return rows, inside & (np.abs(own[rows] - wanted) <= _REACH * step)


def _spread(stamps: Values) -> Values:
    """Samples that share a stamp came one after another."""
    firsts = np.flatnonzero(np.diff(stamps, prepend=-np.inf) > 0)
    if len(firsts) == len(stamps):
        return stamps
    step = (stamps[-1] - stamps[0]) / max(firsts[-1], 1)
    ends = np.append(stamps[firsts], stamps[-1] + step * (len(stamps) - firsts[-1]))
    return np.interp(np.arange(len(stamps)), np.append(firsts, len(stamps)), ends)
