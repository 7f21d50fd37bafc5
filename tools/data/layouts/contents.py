"""Which layout each file has inside, and so which takes it holds."""

from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from runtime.errors import InputError, no_notices, notice
from runtime.io.column_choice import column_label
from runtime.io.column_roles import role_of
from runtime.io.files.formats import open_file
from runtime.io.files.sheets.sheet import Sheet, as_written, head_of, read_sheet
from runtime.io.source import SourceRequest
from runtime.io.text.layout import Layout
from runtime.quantities import counted
from tools.data.layouts.label_column import (
    column_labels,
    group_column,
    with_chosen_roles,
    with_spans,
)
from tools.data.layouts.sensor_files import joined_files
from tools.data.layouts.series_files import series_takes
from tools.data.layouts.table_takes import cut_into_takes, has_empty_lines, reads_whole
from tools.data.layouts.window_arrays import (
    array_examples,
    array_files,
    holds_examples,
    load_arrays,
)
from tools.data.layouts.window_rows import may_be_windows, rows_as_windows
from tools.data.take import NONE, Choices, Take

_PROBED = 9  # files that are looked into, to see whether all need to be


def takes_in(
    sets: dict[Path, dict[str, Path]],
    uncut: Collection[Path],
    request: SourceRequest,
    purpose: str,
    choices: Choices,
) -> list[Take]:
    """`sets` has each sensor's file. Those that are `uncut` have labels by the file's own time."""
    if beside := array_files(list(sets), purpose):
        sets = {beside["x"]: {"": beside["x"]}}
    free = [path for path, files in sets.items() if "" in files and path not in uncut]
    free = free if request.kind != "spikes" else []
    probed = free[:: len(free) // _PROBED + 1]
    structured = any(_has_structure(path, request, choices) for path in probed)
    crowd, may_cut, takes = Counter(path.parent for path in sets), set(free), []
    for path, files in sets.items():
        whole = Take(str(path), path, (*(beside or files).values(),), partial(open_file, path))
        inside: Sheet | list[Take] = [whole]
        said: list[str] = []
        parted = path in may_cut and not choices.rows and has_empty_lines(path, request.encoding)
        streams = False  # whether the file alone gives the same samples as its sheet
        if "" not in files:
            sheet = joined_files(path, files, request)
            inside = [replace(whole, read=sheet.open)] if path in uncut else sheet
        elif path not in may_cut:
            pass
        elif path.suffix.lower() == ".ts":
            inside = series_takes(path, request.encoding)
        elif arrays := load_arrays(path, beside, purpose, request):
            inside = array_examples(path, arrays)
        elif parted or structured:
            with no_notices() as said:
                inside, streams = _sheet(path, request, choices) or inside, True
        if isinstance(inside, Sheet):
            alone = crowd[path.parent] == 1 or len(crowd) == 1
            whole = whole if streams else replace(whole, read=inside.open)
            inside = _in_sheet(whole, inside, request, choices, parted=parted, alone=alone)
        for message in dict.fromkeys(said):
            if inside[0].read is not whole.read and "skipped empty rows" not in message:
                notice(message)
        takes += inside
    if any(take.label_column and take.labels and not take.labels.is_whole for take in takes):
        takes = [with_spans(take, request) for take in takes]
    if len(takes) > len(sets):
        kind = "takes" if any(", take " in x.name for x in takes) else "windows, one in each row,"
        notice(f"found {len(takes):,} {kind} in {counted(len(sets), 'files')}")
    return takes


def shows_takes(path: Path, request: SourceRequest, choices: Choices) -> bool:
    """Whether a file may hold takes or labels, as far as can be told without reading it."""
    if choices.name_a_layout or path.suffix.lower() == ".ts":
        return True
    if has_empty_lines(path, request.encoding) or holds_examples(path, "train"):
        return True
    names = head.names if (head := head_of_file(path, request)) else []
    return (
        any(map(role_of, names))
        or may_be_windows(names, request, choices)
        or group_column(names, choices.group or NONE) is not None
    )


def head_of_file(path: Path, request: SourceRequest) -> Layout | None:
    """A table's first rows. A file's faults are reported when it is read."""
    with no_notices(), suppress(InputError), open_file(path, as_written(request)) as source:
        return head_of(source)
    return None


def _has_structure(path: Path, request: SourceRequest, choices: Choices) -> bool:
    return shows_takes(path, request, choices) or (
        head_of_file(path, request) is not None
        and not reads_whole(partial(open_file, path), request)
    )


def _sheet(path: Path, request: SourceRequest, choices: Choices) -> Sheet | None:
    """None for a file that is no table, or a faulty one, which says so when it is read."""
    needed = choices.name_a_layout
    try:
        with open_file(path, as_written(request)) as source:
            if head := head_of(source):
                wide = may_be_windows(head.names, request, choices)
                needed = needed or wide or any(map(role_of, head.names))
            return read_sheet(source) if head or needed else None
    except InputError:
        if needed:
            raise
        return None


def _in_sheet(
    whole: Take,
    sheet: Sheet,
    request: SourceRequest,
    choices: Choices,
    *,
    parted: bool,
    alone: bool,
) -> list[Take]:
    if may_be_windows(sheet.names, request, choices) and (
        windows := rows_as_windows(whole.path, sheet, request, choices, alone=alone)
    ):
        return windows
    named, label, group = with_chosen_roles(sheet, choices)
    if label is not None:
        whole = replace(whole, label_column=column_label(sheet.names, label))
    parts = list(cut_into_takes(named, request, parted=parted))
    takes = []
    for number, part in enumerate(parts, 1):
        # Joining sensors moves the columns.
        own = [None if c is None else part.names.index(named.names[c]) for c in (label, group)]
        labels = None if own[0] is None else column_labels(part, own[0], request)
        whose = "" if own[1] is None else part.cells(own[1], slice(1))[0]
        name = f"{whole.name}, take {number}" if len(parts) > 1 else whole.name
        is_all = len(part) == len(sheet) and part.names == sheet.names
        read = whole.read if is_all else replace(part, name=name).open
        takes.append(replace(whole, name=name, read=read, labels=labels, group=whose))
    return takes
