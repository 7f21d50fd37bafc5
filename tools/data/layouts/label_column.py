"""A column that gives each row's label, perhaps with one for the person beside it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from runtime.errors import no_notices
from runtime.io.column_choice import find_columns
from runtime.io.column_roles import role_of
from runtime.io.files.sheets.sheet import Sheet, as_written
from runtime.io.source import Gap, SourceRequest, ticks_in
from runtime.io.text.dialect import is_number
from tools.data.labels import Labels
from tools.data.layouts.table_takes import changes
from tools.data.spellings import composed
from tools.data.take import NONE, Choices, Take, several_label_columns

_NO_LABEL = ("", "nan", "NaN", "n/a", "N/A", "NA", "?")


def with_chosen_roles(sheet: Sheet, choices: Choices) -> tuple[Sheet, int | None, int | None]:
    """The label's column and the group's, renamed where their names would pass for a signal's."""
    roles = list(map(role_of, sheet.names))
    group = roles.index("group") if "group" in roles else None
    if choices.group and (named := group_column(sheet.names, choices.group)) is not None:
        group, sheet = named, sheet if roles[named] == "take" else sheet.renamed(named, "group")
    if choices.label_column == NONE:
        return sheet, None, group
    if choices.label_column:
        label = find_columns(sheet.name, sheet.names, [choices.label_column])[0]
        return sheet if roles[label] == "label" else sheet.renamed(label, "label"), label, group
    labels = [column for column, role in enumerate(roles) if role == "label" and column != group]
    turns = [changes(sheet.values[:, column]) for column in labels]
    if any(not np.array_equal(each, turns[0]) for each in turns[1:]):
        raise several_label_columns(sheet.name, sheet.names, labels)
    # A class's name before its number.
    return sheet, min(labels, key=lambda column: column not in sheet.words, default=None), group


def group_column(names: Sequence[str], word: str) -> int | None:
    spelled = [name.casefold() for name in names]
    if word.isdecimal() and 0 < int(word) <= len(names):
        return int(word) - 1
    return spelled.index(word.casefold()) if word != NONE and word.casefold() in spelled else None


def label_in(cell: str) -> Labels | None:
    return None if cell in _NO_LABEL else Labels.whole(composed(cell))


def column_labels(take: Sheet, column: int, request: SourceRequest) -> Labels | None:
    """A span for each run of one label, or one label for the whole take."""
    firsts = np.append(0, np.flatnonzero(changes(take.values[:, column])) + 1)
    cells = take.cells(column, firsts)
    if len(cells) == 1:
        return label_in(cells[0])
    edges = _row_times(take, request)[np.append(firsts, len(take))]
    kept = np.array([cell not in _NO_LABEL for cell in cells])
    classes = [composed(cell) for cell in cells if cell not in _NO_LABEL]
    are_numbers = column not in take.words and all(map(is_number, classes))
    return Labels(
        edges[:-1][kept],
        edges[1:][kept],
        classes,
        take.values[firsts[kept], column][:, None] if are_numbers else None,
        ("value",),
        [f"{take.name}:{line}" for line in take.lines[firsts[kept]].tolist()],
    )


def in_runs(labels: Labels) -> Labels:
    """Without the cuts between rows that only spelled their label differently."""
    if labels.targets is not None or not labels.classes or len(labels.classes) == 1:
        return labels
    classes = np.array(labels.classes, object)
    cuts = (classes[1:] != classes[:-1]) | (labels.starts[1:] != labels.ends[:-1])
    firsts = np.flatnonzero(np.append(True, cuts))
    return replace(
        labels,
        starts=labels.starts[firsts],
        ends=labels.ends[np.append(cuts, True)],
        classes=classes[firsts].tolist(),
        places=[labels.places[at] for at in firsts.tolist()],
    )


def with_spans(take: Take, request: SourceRequest) -> Take:
    """One label throughout as a span, for a data set whose other takes have spans."""
    if not take.labels or not take.labels.is_whole:
        return take
    with no_notices(), take.read(replace(request, silent=True)) as source:
        seconds = sum(map(ticks_in, source.blocks())) / source.rate
    return replace(take, labels=replace(take.labels, ends=np.array([seconds])))


def _row_times(take: Sheet, request: SourceRequest) -> np.ndarray:
    """When each row begins, and the last one ends, once the gaps are counted in."""
    timed = replace(as_written(request), rate=request.rate, graph_rate=request.graph_rate)
    ticks, tick = [], 0
    with no_notices(), take.open(timed) as source:
        for block in source.blocks():
            length = ticks_in(block)
            ticks += [] if isinstance(block, Gap) else [np.arange(tick, tick + length)]
            tick += length
    edges = np.append(np.concatenate(ticks), tick)
    if len(edges) != len(take) + 1 and take.times is not None:  # rows were dropped or held
        since = np.maximum.accumulate(np.nan_to_num(take.times - take.times[0]))
        edges = np.append(np.round(since / since[-1] * (tick - 1)), tick)
    elif len(edges) != len(take) + 1:
        edges = np.linspace(0, tick, len(take) + 1)
    return edges / source.rate
