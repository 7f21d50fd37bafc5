"""A folder for each label, perhaps inside or around a folder for each person."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path

from runtime.errors import InputError, notice
from tools.data.groups import are_people, compiled
from tools.data.labels import Labels
from tools.data.layouts.file_names import pattern_hint
from tools.data.listing import is_document, name_as_text, visible, visible_files
from tools.data.take import Choices

# A lone folder is a detector's one label, unless it has such a name.
_SAYS_NOTHING = re.compile(r"raw|data(set)?|audio|recordings|takes|wavs?|csv", re.I)


def labels_by_folder(
    folder: Path, paths: Sequence[Path], choices: Choices, encoding: str | None
) -> dict[Path, Labels]:
    homes = {path: path.relative_to(folder).parts[:-1] for path in paths}
    homes = {path: home for path, home in homes.items() if home}
    level = _label_level(folder, set(homes.values()), choices)
    if not choices.group:
        _check_people_are_the_labels(folder, homes, level)
    return {
        path: Labels.whole(name_as_text(home[level], folder, encoding))
        for path, home in homes.items()
    }


def _check_people_are_the_labels(
    folder: Path, homes: dict[Path, tuple[str, ...]], level: int
) -> None:
    """In `subject1/walk.csv`, the file's name is more likely the label than its folder's is."""
    people = {home[level] for home in homes.values()}
    if len(people) < 2 or not (are_people(people) and _are_numbered(people)):
        return
    having = defaultdict(set)
    for path, home in homes.items():
        word = re.sub(r"[\W\d_]+", " ", path.stem.replace(home[level], "")).strip()
        having[word].add(home[level])
    if len(words := [word for word, own in having.items() if word and len(own) > 1]) > 1:
        raise InputError(
            f"{folder}: the folders {_some(people)} each hold files named {_some(words)}. If the "
            f"folders are the labels, give --labels '^{'[^/]+/' * level}([^/]+)/'. "
            + pattern_hint(list(homes))
        )


def _label_level(folder: Path, homes: set[tuple[str, ...]], choices: Choices) -> int:
    """How many folders lie above the labels'."""
    level = 0
    while homes and min(map(len, homes)) > level + 1:
        tops_of = defaultdict(set)
        for home in homes:
            tops_of[home[level + 1]].add(home[level])
        outer, inner = {home[level] for home in homes}, set(tops_of)
        crossed = len(inner) > 1 and 2 * sum(len(x) > 1 for x in tops_of.values()) >= len(inner)
        are_above = are_people(outer) and not are_people(inner) and len(inner) > 1
        if are_above or (len(outer) == 1 and _SAYS_NOTHING.fullmatch(min(outer))):
            level += 1
        elif (
            not crossed or are_people(inner) or (_are_numbered(inner) and not _are_numbered(outer))
        ):
            break
        elif choices.group and (grouping := _grouping(choices.group, outer, inner)):
            level += grouping is outer
            break
        else:
            above = "^" + "[^/]+/" * level
            first, second = f"'{above}([^/]+)/'", f"'{above}[^/]+/([^/]+)/'"
            raise InputError(
                f"{folder}: the folders {_some(outer)} each hold {_some(inner)}. "
                f"If {_some(outer)} are the labels, give --labels {first} --group {second}; "
                f"if {_some(inner)} are, give --labels {second} --group {first}"
            )
    return level


def _grouping(pattern: str, *levels: set[str]) -> set[str] | None:
    """The one level whose every name --group finds."""
    search = compiled("--group", pattern).search
    found = [names for names in levels if all(map(search, names))]
    return found[0] if len(found) == 1 else None


def _are_numbered(names: Collection[str]) -> bool:
    return len({re.sub(r"\d+", "0", name) for name in names}) == 1


def _some(names: Collection[str]) -> str:
    return ", ".join(sorted(names)[:3]) + ", ..." * (len(names) > 3)


def check_no_label_is_lost(
    folder: Path, paths: Collection[Path], choices: Choices, training: bool
) -> None:
    """A folder beside the labels' that gives no recording would be a class that is not learned."""
    homes = {path.relative_to(folder).parts[:-1] for path in paths} - {()}
    level, beside = _label_level(folder, homes, choices), [folder]
    for depth in range(level + 1):
        used = {home[depth] for home in homes}
        inner = [path for each in beside for path in visible(each) if path.is_dir()]
        beside = [path for path in inner if path.name in used]
    for path in (path for path in inner if path.name not in used):
        files = list(visible_files(path))
        others = [each for each in files if not is_document(each)]
        if training and (others or not files):
            cause = f"{others[0].name} is in no format that is read" if others else "it is empty"
            raise InputError(
                f"{path}: this label has no recording, since {cause}; "
                "give it recordings, or move the folder away"
            )
        notice(f"{path} holds no recording, so it is no label")
