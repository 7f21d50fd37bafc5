"""Finds the labelled recordings that `--data` names."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from runtime.errors import InputError, no_notices, notice
from runtime.graph.registry import plugins
from runtime.io.events.summary import for_events
from runtime.io.files.formats import open_file, with_options
from runtime.io.files.sheets.sheet import as_written, head_of
from runtime.io.source import SourceRequest
from runtime.io.text.dialect import is_value
from runtime.quantities import counted
from tools.data.annotations import annotation_file, read_beats
from tools.data.channels import check_no_channel_is_the_label, with_usual_channels
from tools.data.duplicates import digests_of, with_copies_together
from tools.data.groups import are_people, groups_of
from tools.data.labels import Labels
from tools.data.layouts.contents import head_of_file, takes_in
from tools.data.layouts.edge_impulse import exported_labels
from tools.data.layouts.file_names import labels_by_name, pattern_hint
from tools.data.layouts.folders import check_no_label_is_lost, labels_by_folder
from tools.data.layouts.label_column import group_column, in_runs
from tools.data.layouts.label_files import label_files, labels_by_file
from tools.data.layouts.sensor_files import sensor_sets
from tools.data.layouts.splits import files_for, folder_for
from tools.data.listing import recording_files, visible_files
from tools.data.recordings import Purpose, Recording
from tools.data.spellings import one_spelling
from tools.data.take import NONE, Choices, Take


class NoLabelsError(InputError):
    """The recordings were found, but nothing says what they are."""


def find_recordings(
    data: str,
    request: SourceRequest,
    purpose: Purpose,
    *,
    labelled: bool = True,
    exact: bool = False,
    classes: Sequence[str] = (),
    choices: Choices | None = None,
) -> list[Recording]:
    """The recordings of a folder or a file in any layout, or of a simulation.

    Those for training have their groups. Labels that differ only in case or spaces become one,
    spelled as in a model's `classes`, unless they are to be `exact`.
    """
    scheme, colon, address = data.partition(":")
    choices = choices or Choices()
    if colon and scheme in plugins("data"):
        made = plugins("data")[scheme].load()(address, request, purpose)
        return _with_groups_of_names(made, choices.group) if choices.group else made
    folder, takes, request = find_takes(data, request, purpose, choices, labelled, exact, classes)
    labels = list(map(labels_of, takes))
    if purpose != "run":
        digests = digests_of(takes, folder, request)
        labels = [replace(x, digest=digest) for x, digest in zip(labels, digests, strict=True)]
    if purpose == "train":
        labels = with_copies_together([take.name for take in takes], labels)
    return [
        Recording(take.name, partial(take.read, request), each, take)
        for take, each in zip(takes, labels, strict=True)
    ]


def labels_of(take: Take) -> Labels:
    return take.labels or Labels.whole("")


def find_takes(
    data: str,
    request: SourceRequest,
    purpose: Purpose,
    choices: Choices,
    labelled: bool,
    exact: bool,
    classes: Sequence[str] = (),
) -> tuple[Path, list[Take], SourceRequest]:
    """The folder that is read, its takes, and the request that gives their common channels."""
    path, request = with_options(Path(data), request)
    if not path.exists():
        raise InputError(f"{path}: no such folder; --data takes a folder of labelled recordings")
    folder = folder_for(path, purpose) if path.is_dir() else path.parent
    if not request.channels:
        request = for_events(list(visible_files(folder)) if path.is_dir() else [path], request)
    takes = _takes(path, folder, request, purpose, choices, labelled)
    labels = list(map(labels_of, takes))
    labels = labels if exact else one_spelling(labels, classes)
    takes = [
        replace(take, labels=in_runs(each) if take.label_column else each)
        for take, each in zip(takes, labels, strict=True)
    ]
    chosen = bool(request.columns or request.names)
    request = with_usual_channels(takes, request)
    if purpose != "train":
        return folder, takes, request
    if labelled and not chosen:
        check_no_channel_is_the_label(takes, request)
    by_column = bool(choices.group) and _has_column(takes[0], choices.group or NONE, request)
    pairs = zip(takes, groups_of(takes, folder, choices.group, by_column), strict=True)
    takes = [replace(t, labels=replace(labels_of(t), group=group)) for t, group in pairs]
    return folder, takes, request


def _with_groups_of_names(made: list[Recording], wish: str) -> list[Recording]:
    takes = [Take(each.name, Path(each.name), (), partial(open_file, Path())) for each in made]
    groups = groups_of(takes, Path(), wish, False)
    pairs = zip(made, groups, strict=True)
    return [replace(each, labels=replace(each.labels, group=group)) for each, group in pairs]


def _takes(
    root: Path,
    folder: Path,
    request: SourceRequest,
    purpose: Purpose,
    choices: Choices,
    labelled: bool,
) -> list[Take]:
    """Those with labels, unless they need none."""
    only = None if root.is_dir() else root
    files, tables = ([only], {}) if only else _files(folder, request)
    sets = sensor_sets(files if only else files_for(folder, files, purpose))
    stated = _stated_labels(folder, list(sets), tables, request, choices)
    if not stated and not only and root != folder:  # one list may label both parts
        files, tables = _files(root, request)
        tables = {path: stem for path, stem in tables.items() if path.parent == root}
        stated = labels_by_file(tables, files, choices.label_column, request.encoding)
    uncut = {path for path, labels in stated.items() if not labels.is_whole}
    inner = replace(choices, label_column=None) if tables else choices
    takes = takes_in(sets, uncut, request, purpose, inner)
    if not stated and not only:
        stated = _folder_labels(folder, takes, request, choices)
        if labelled and stated:
            check_no_label_is_lost(folder, stated, choices, purpose == "train")
    if stated:
        found = [(take, stated.get(take.path)) for take in takes]
        takes = [replace(t, labels=x, group=(x and x.group) or t.group) for t, x in found]
    elif takes and takes[0].label_column:
        notice(f"the labels are read from column {takes[0].label_column}")
    if not takes or (labelled and not any(take.labels for take in takes)):
        raise NoLabelsError(
            f"{only or folder}: no labelled recordings; expected <label>/NAME.wav, "
            f"or NAME.wav beside NAME.labels.csv{_hint(takes, request)}"
        )
    if labelled and (others := [take for take in takes if not take.labels]):
        takes = [take for take in takes if take.labels]
        lost = {take.path.parent for take in others} - {take.path.parent for take in takes}
        if tables and purpose == "train" and lost - {folder}:
            raise InputError(
                f"{min(lost - {folder})}: {next(iter(tables))} labels other recordings, but "
                "nothing labels these; list them too, or move the folder or that file away"
            )
        count = counted(len(others), "recordings have")
        notice(f"{count} no labels, such as {others[0].name}: not used")
    return takes


def _files(folder: Path, request: SourceRequest) -> tuple[list[Path], dict[Path, str | None]]:
    """The recordings, and the files of labels."""
    files = list(visible_files(folder))
    tables = label_files(folder, files)
    files = [path for path in files if path not in tables]
    listed = any(table.parent == folder for table in tables)
    return recording_files(folder, files, raw="format" in request.options, listed=listed), tables


def _stated_labels(
    folder: Path,
    paths: list[Path],
    tables: dict[Path, str | None],
    request: SourceRequest,
    choices: Choices,
) -> dict[Path, Labels]:
    """Those that a flag or a file gives, which outrank a folder's name and a column."""
    if choices.pattern:
        return labels_by_name(folder, paths, choices.pattern, request.encoding)
    if tables:
        return labels_by_file(tables, paths, choices.label_column, request.encoding)
    if exported := exported_labels(folder, paths, partial(_rate_of, request)):
        return exported
    annotated = filter(annotation_file, paths)
    return {path: beats for path in annotated if len((beats := read_beats(path)).starts)}


def _rate_of(request: SourceRequest, path: Path) -> float:
    with no_notices(), open_file(path, request.afresh()) as source:
        return source.rate


def _folder_labels(
    folder: Path, takes: list[Take], request: SourceRequest, choices: Choices
) -> dict[Path, Labels]:
    """Empty where the files' own labels hold. Folders that only name those give the names."""
    paths = list(dict.fromkeys(take.path for take in takes))
    own = [take for take in takes if take.labels]
    tops = {path.relative_to(folder).parts[0] for path in paths if path.parent != folder}
    if own and (choices.label_column or len(tops) < 2 or are_people(tops)):
        return {}
    by_folder = labels_by_folder(folder, paths, choices, request.encoding)
    pairs = {
        (label, *(by_folder[take.path].classes or ()))
        for take in own
        if take.labels and take.path in by_folder
        for label in take.labels.classes or ()
    }
    if len({label for label, _ in pairs}) < 2 or len(pairs) == len({name for _, name in pairs}):
        return by_folder
    raise InputError(
        f"{folder}: its folders and a column of {own[0].path.name} give different labels. For the "
        f"column's, give --label-column {own[0].label_column.partition(' ')[0] or 1}; "
        "for the folders', give --label-column none"
    )


def _has_column(take: Take, word: str, request: SourceRequest) -> bool:
    head = head_of_file(take.files[0], request)
    return bool(take.group) and (not head or group_column(head.names, word) is not None)


def _hint(takes: list[Take], request: SourceRequest) -> str:
    if not takes:
        return ""
    try:
        with no_notices(), takes[0].read(as_written(request)) as source:
            head = head_of(source)
    except InputError as error:
        return f". Besides, {error}"
    flags = [
        f"--label-column {name!r}" if name else f"--label-column {column + 1}"
        for column, name in enumerate(head.names if head else ())
        if head
        and any(cells := head.cells(column))
        and len(set(cells)) <= max(len(cells) / 8, 1)
        and (all(map(str.isdigit, cells)) or not any(map(is_value, cells)))
    ]
    columns = f". If a column holds the labels, give {' or '.join(flags[:5])}" * bool(flags)
    return f"{columns}. {pattern_hint([take.path for take in takes])}"
