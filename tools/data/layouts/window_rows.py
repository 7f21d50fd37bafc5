"""A whole window in each row of a table, as NanoEdge AI Studio and the UCR archive keep them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from runtime.errors import InputError
from runtime.io.column_roles import role_of
from runtime.io.files.sheets.sheet import Sheet, Values
from runtime.io.gate import Found, Rate, admit
from runtime.io.source import Samples, Source, SourceRequest
from tools.data.layouts.label_column import label_in, with_chosen_roles
from tools.data.layouts.splits import part_named
from tools.data.take import Choices, Take

SHORTEST = 24  # values in a row that may be a window
_MOST_CHANNELS = 128  # a row with more values is seldom one sample
_CHANNEL_STEMS = re.compile(r"ch(an(nel)?)?|e[emc]g|sensor|taxel|electrode|unit|band|mel|bin", re.I)


class Window(Source):
    def __init__(
        self,
        name: str,
        samples: Values,
        names: Sequence[str],
        rate: Rate | None,
        request: SourceRequest,
    ) -> None:
        self.name, self.format = name, "a window in each row"
        found = Found(name.rpartition("#")[0], names or [""] * samples.shape[1], rate=rate)
        (reading := admit(found, request)).describe(self)
        self._samples = reading.samples(samples[:, reading.columns])

    def blocks(self) -> Iterator[Samples]:
        yield self._samples


def window_takes(
    path: Path,
    windows: Sequence[Values] | Values,
    labels: Sequence[str] = (),
    groups: Sequence[str] = (),
    names: Sequence[str] = (),
    rate: Rate | None = None,
) -> list[Take]:
    """Each window is `[ticks, channels]`. One that is shorter than others ends in NaNs."""
    takes, known = [], {label: label_in(label) for label in set(labels)}
    for at, window in enumerate(windows):
        name, filled = f"{path}#{at + 1}", np.flatnonzero(~np.isnan(window).all(axis=1))
        if not filled.size:
            raise InputError(f"{name}: this window holds no samples")
        read = partial(Window, name, window[: filled[-1] + 1], names, rate)
        label, group = known[labels[at]] if labels else None, groups[at] if groups else ""
        takes.append(Take(name, path, (path,), read, label, group))
    return takes


def may_be_windows(headings: Sequence[str], request: SourceRequest, choices: Choices) -> bool:
    if choices.rows or choices.axes:
        return choices.rows != "samples"
    axes = _axes_named([name for name in headings if not role_of(name)])
    width = sum(map(len, axes.values()))
    as_channels = request.columns or request.channels in (width, width - 1)
    if as_channels or width < SHORTEST or any(map(_CHANNEL_STEMS.fullmatch, axes)):
        return False
    return len({len(each) for each in axes.values()}) == 1 and width / len(axes) >= SHORTEST / 2


def _axes_named(headings: Sequence[str]) -> dict[str, list[int]]:
    """The columns that differ only in a number, as x0, y0, x1 and y1 do, by what they share."""
    axes = defaultdict(list)
    for column, name in enumerate(headings):
        axes[re.sub(r"\d+", "", name).strip("_. -[]")].append(column)
    return {stem: columns for stem, columns in axes.items() if len(columns) > 1}


def rows_as_windows(
    path: Path, sheet: Sheet, request: SourceRequest, choices: Choices, *, alone: bool
) -> list[Take] | None:
    """None where the rows are samples. A file is `alone` unless it is one of a label's many."""
    told, archived = bool(choices.rows or choices.axes), bool(part_named(path.stem))
    sheet, label, group = with_chosen_roles(_under_its_header(sheet), choices)
    if label is None and not choices.label_column:
        label = _class_column(sheet, archived)
    columns = [
        column
        for column, name in enumerate(sheet.names)
        if column not in (label, group, *sheet.words) and not role_of(name)
    ]
    axes = _axes_named([sheet.names[column] for column in columns])
    if not axes or len({len(each) for each in axes.values()}) > 1:
        raise InputError(f"{path}: its columns' names are not those of a window's samples")
    values = sheet.values[:, columns][:, np.array(list(axes.values())).T.ravel()]
    plain = label is not None and archived
    if not (told or plain or _are_windows(path, values, sheet, label, alone=alone)):
        return None
    count = len(axes) if len(axes) > 1 else choices.axes or (1 if plain else request.channels)
    count = count or _axes_in(path, values)
    if values.shape[1] % count:
        raise InputError(
            f"{path}: a row's {values.shape[1]} values are not {count} for each sample"
        )
    labels, groups = ([] if c is None else sheet.cells(c, slice(None)) for c in (label, group))
    windows = values.reshape(len(values), -1, count)
    return window_takes(
        path, windows, labels, groups, list(axes) if len(axes) > 1 else (), sheet.stated
    )


def _under_its_header(sheet: Sheet) -> Sheet:
    """pandas heads a window's columns 0, 1, 2..., which pass for a row of numbers."""
    numbers = [column for column in range(len(sheet.names)) if column not in sheet.words]
    steps = np.diff(sheet.values[:2, numbers], axis=1)
    if any(sheet.names) or len(sheet) < 2 or np.mean(steps[0] == 1) < 0.9 or np.all(steps[1] == 1):
        return sheet
    names = [sheet.cells(column, slice(1))[0] for column in range(len(sheet.names))]
    names = ["" if name.isdigit() else name.replace("nan", "take") for name in names]  # its index
    return replace(sheet.part(slice(1, None)), names=names)


def _class_column(sheet: Sheet, archived: bool) -> int | None:
    """The first or last column, if it alone is text or holds a few whole numbers."""

    def is_class(column: int) -> bool:
        values = sheet.values[:, column]
        return not np.any(values % 1) and len(np.unique(values)) <= max(len(values) / 2, 2)

    ends = [0, len(sheet.names) - 1]
    if texts := [c for c in ends if c in sheet.words and any(sheet.words[c]) and is_class(c)]:
        return texts[0]
    if archived and is_class(0) and not sheet.names[0]:
        return 0
    inner = min(1, ends[1]), max(ends[1] - 1, 0)
    found = [
        end
        for end, beside in zip(ends, inner, strict=True)
        if end not in sheet.words
        and is_class(end)
        and not (is_class(beside) and np.ptp(sheet.values[:, beside]))
        and np.ptp(sheet.values[:, end])
    ]
    return found[0] if len(found) == 1 else None


def _likeness(values: Values) -> float:
    """The correlation of each row with the next, about the columns' means."""
    centred = np.nan_to_num(values[:2000])
    centred = centred - centred.mean(axis=0)
    return float(np.sum(centred[1:] * centred[:-1]) / (np.sum(centred**2) or 1))


def _are_windows(
    path: Path, values: Values, sheet: Sheet, label: int | None, *, alone: bool
) -> bool:
    rows, width = values.shape
    steps = np.diff(values[:, 0])
    if rows > 8 and (np.all(steps > 0) or (_likeness(values) > 0.5 and rows > width)):
        return False  # time runs down the rows
    along = _likeness(values.T) > 0.5
    if width < _MOST_CHANNELS and rows > 4 * width and not along:
        return False
    if label is not None and (along or width >= _MOST_CHANNELS or rows < width):
        return True
    turned = rows < 5 or (rows <= 16 and width > 2048)  # perhaps a row for each channel
    wide = width >= _MOST_CHANNELS or width >= max(rows, 2 * SHORTEST)
    if alone and wide and not turned and not any(sheet.names):
        return True
    hint = "; if it is a channel, save the table transposed" if turned else ""
    raise InputError(
        f"{path}: it has {rows:,} rows of {width:,} numbers. If each row is a whole window, give "
        f"--rows windows; if it is one sample of {width:,} channels, give --rows samples{hint}"
    )


def _axes_in(path: Path, values: Values) -> int:
    """One, unless values that lie a few apart are far more alike than neighbours."""

    def step(lag: int) -> float:
        return float(np.nanmean(np.abs(values[:200, lag:] - values[:200, :-lag])))

    for count in (2, 3, 4, 6, 9):
        if values.shape[1] % count == 0 and values.shape[1] > count and step(count) < step(1) / 2:
            raise InputError(
                f"{path}: each row is a window. If {count} channels take turns in it, as in x, y, "
                f"z, x, y, z, give --axes {count}; if it is one channel, give --axes 1"
            )
    return 1
