"""Several takes in one table: told apart by a column, by empty lines, or by their times."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from runtime.decoding import open_text
from runtime.errors import InputError, no_notices
from runtime.io.column_roles import role_of
from runtime.io.files.sheets.sensors import by_turns, sensor_column
from runtime.io.files.sheets.sheet import Sheet, as_written
from runtime.io.source import NoRateError, Source, SourceRequest
from tools.data.spellings import spelling_key

_EMPTY_LINE = re.compile(r"\n[-,;\t ]*\n")
_ROW_END = re.compile(r"\d.{0,40}$")
_FEWEST_ROWS = 8  # of a take
_PAUSE = 5  # steps of time, at which an empty line or a new label begins a new take
Marks = NDArray[np.bool_]


def has_empty_lines(path: Path, encoding: str | None) -> bool:
    """Between rows of text; a row of dashes counts as one."""
    if path.suffix.lower() not in (".csv", ".tsv", ".txt", ".log", ".dat"):
        return False
    with suppress(InputError), open_text(path, encoding) as file:
        text = ""
        while more := file.read(1 << 20):
            text = text[-400:] + more
            for found in _EMPTY_LINE.finditer(text):
                before = text[max(found.start() - 42, 0) : found.start()]
                after = text[found.end() : found.end() + 200]
                if _ROW_END.search(before) and re.search(r"\d", after):
                    return True
    return False


def reads_whole(read: Callable[[SourceRequest], Source], request: SourceRequest) -> bool:
    """Whether its times are those of one recording."""
    try:
        with no_notices(), read(replace(as_written(request), rate=None)) as source:
            for _ in source.blocks():
                pass
    except InputError as error:
        return isinstance(error, NoRateError)
    return True


def cut_into_takes(sheet: Sheet, request: SourceRequest, *, parted: bool) -> Iterator[Sheet]:
    """`parted` says that the file has empty lines or rows of dashes."""
    sensor = sensor_column(sheet)
    for part in _by_columns(sheet):
        for take in _by_pauses(by_turns(part, sensor), parted and sensor is None):
            yield from _by_restarts(take, request)


def changes(values: NDArray[np.float64]) -> Marks:
    """Whether each row after the first differs from the one before."""
    known = np.nan_to_num(values, nan=np.inf)
    return np.any((known[1:] != known[:-1]).reshape(len(known) - 1, values.size // len(known)), 1)


def _cut(sheet: Sheet, before: Marks) -> list[Sheet]:
    edges = [0, *(np.flatnonzero(before) + 1).tolist(), len(sheet)]
    return [sheet.part(slice(first, end)) for first, end in pairwise(edges)]


def _by_columns(sheet: Sheet) -> list[Sheet]:
    keys = [c for c, name in enumerate(sheet.names) if role_of(name) in ("group", "take")]
    if not keys or len(sheet) == 1:
        return [sheet]
    for column in set(keys).intersection(sheet.words):  # Ann and ann are one person
        spelled = [spelling_key(word) for word in sheet.words[column]]
        _, firsts, which = np.unique(spelled, return_index=True, return_inverse=True)
        sheet.values[:, column] = firsts[which][sheet.values[:, column].astype(np.intp)]
    if changes(sheet.values[:, keys]).mean() > 1 / _FEWEST_ROWS:  # sorted by time, not by take
        sheet = sheet.part(np.lexsort(sheet.values[:, keys].T))
    new = changes(sheet.values[:, keys])
    if new.mean() > 1 / 2:
        raise InputError(
            f"{sheet.name}: by its column {', '.join(repr(sheet.names[c]) for c in keys)}, nearly "
            "every row is a take of its own; rename the column, or give --rows windows"
        )
    return _cut(sheet, new)


def _by_pauses(sheet: Sheet, parted: bool) -> list[Sheet]:
    """A stray empty line parts nothing: the time must jump there, or such lines be the rule."""
    if parted:
        numbers = [column for column in range(len(sheet.names)) if column not in sheet.words]
        filled = sheet.part(np.flatnonzero(~np.isnan(sheet.values[:, numbers]).all(axis=1)))
        new = np.diff(filled.lines) > 1
        if filled.times is not None:
            new &= _jumps(filled.times)
        takes = _cut(filled, new)
        lengths = list(map(len, takes))
        regular = len(takes) > 2 or filled.times is not None or lengths[1:] == lengths[:1]
        if len(takes) > 1 and np.median(lengths) >= _FEWEST_ROWS and regular:
            return takes
    labels = [c for c, name in enumerate(sheet.names) if role_of(name) == "label"]
    if labels and sheet.times is not None:
        return _cut(sheet, changes(sheet.values[:, labels]) & _jumps(sheet.times))
    return [sheet]


def _jumps(times: NDArray[np.float64]) -> Marks:
    steps = np.diff(times)
    usual = np.median(steps[steps > 0])
    return (steps < -usual) | (steps > _PAUSE * usual)


def _by_restarts(sheet: Sheet, request: SourceRequest) -> list[Sheet]:
    """Where the time goes back to its beginning, and is not just a counter that wraps."""
    times = sheet.values[:, 0] if sheet.times is None else sheet.times
    if sheet.times is None and (sheet.names[0] or np.sum(np.diff(times) > 0) < 0.9 * len(times)):
        return [sheet]
    since = times - np.nanmin(times)
    new = since[1:] < since[:-1] / _FEWEST_ROWS
    if not new.any() or np.median(list(map(len, takes := _cut(sheet, new)))) < _FEWEST_ROWS:
        return [sheet]
    return [sheet] if reads_whole(sheet.open, request) else takes
