"""Whose each recording is, such as a person's or a machine's, as told by its name or folders."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from runtime.errors import InputError, notice
from tools.data.spellings import spelling_key
from tools.data.take import NONE, Take

_WHO = (
    "user|sub|subj|subject|speaker|person|patient|participant|volunteer|machine|device|session|day"
)
_PERSON = re.compile(rf"(?:{_WHO}|[sp])[-_ ]?\d+|(?:{_WHO})[-_ ]\w+|\d{{4}}-\d\d-\d\d", re.I)
# In the order of trust. Speech Commands puts the speaker before `_nohash_`.
_MARKED = (
    *(rf"(?<![a-z]){who}[-_ ]?\d+" for who in _WHO.split("|")),
    r"[^/_]+(?=_nohash_)",
    r"(?<![a-z\d])[sp]\d+(?![a-z\d])",
    r"(?<![a-z\d])[sp]\d+(?=[a-z]\d)",  # S01T02
    r"(?<![a-z])id[-_ ]?\d+(?=[-_ ]\d)",  # a machine's, before the number of its recording
)


def are_people(names: Collection[str]) -> bool:
    """Whether folders are named as people, machines or sessions are."""
    return all(map(_PERSON.fullmatch, names))


def compiled(flag: str, pattern: str) -> re.Pattern[str]:
    try:
        return re.compile(pattern)
    except re.error as error:
        raise InputError(f"{flag} '{pattern}': not a regular expression ({error})") from None


def groups_of(takes: Sequence[Take], folder: Path, wish: str | None, by_column: bool) -> list[str]:
    """Each take's group, or '' for all. `by_column` says that the wish named a table's column."""
    paths = [take.path.relative_to(folder) for take in takes]
    spelled: dict[str, str] = {}  # Ann and ann are one person
    stated = [spelled.setdefault(spelling_key(take.group), take.group) for take in takes]
    if wish == NONE:
        return [""] * len(takes)
    if wish:
        groups = stated if by_column else _by_pattern(takes, paths, wish)
        if len(set(groups)) < 2:
            raise InputError(
                f"--group {wish}: every name gives '{groups[0]}', so no group can be held out"
            )
        return groups
    labels = [set(take.labels.classes or [""]) if take.labels else {""} for take in takes]
    found = _likely_groups(paths, labels, all(t.labels and t.labels.is_whole for t in takes))
    for groups in (stated, *found):
        if all(groups) and _can_be_held_out(groups, labels):
            names = sorted(set(groups))
            notice(
                f"found {len(names)} groups ({', '.join(names[:4])}{', ...' * (len(names) > 4)}), "
                "and validation holds each one out; --group none mixes them"
            )
            return groups
    return [""] * len(takes)


def _by_pattern(takes: Sequence[Take], paths: list[Path], pattern: str) -> list[str]:
    search, groups = compiled("--group", pattern), []
    for take, path in zip(takes, paths, strict=True):
        # The file's own name first, so that a loose pattern does not find the label's folder.
        match = search.search(path.name) or search.search(path.as_posix())
        if not match or not match[0]:
            raise InputError(f"{take.name}: its name has no match for --group {pattern}")
        groups.append(match[1] if search.groups and match[1] else match[0])
    return groups


def _spread(groups: list[str], labels: list[set[str]]) -> dict[str, set[str]]:
    """The groups that have each label."""
    found = defaultdict(set)
    for group, own in zip(groups, labels, strict=True):
        for label in own:
            found[label].add(group)
    return found


def _can_be_held_out(groups: list[str], labels: list[set[str]]) -> bool:
    """What only repeats the labels is no group."""
    return any(len(each) > 1 for each in _spread(groups, labels).values())


def _likely_groups(paths: list[Path], labels: list[set[str]], whole: bool) -> Iterator[list[str]]:
    """Names that say whose they are; then a folder or a part of the names that recurs."""
    texts = [path.with_suffix("").as_posix() for path in paths]
    for pattern in _MARKED:
        found = [re.findall(pattern, text, re.I) for text in texts]
        if all(found):
            yield [each[-1] for each in found]
    for parts in zip(*(path.parts[:-1] for path in paths), strict=False):
        if are_people(set(parts)) or _recurs(list(parts), labels, whole, named=True):
            yield list(parts)
    yield from (x for x in _name_parts([path.stem for path in paths]) if _recurs(x, labels, whole))


def _name_parts(stems: list[str]) -> Iterator[list[str]]:
    """The names' parts at each place, but for those that count the takes."""
    fields = [re.split(r"[-_ .]+", stem) for stem in stems]
    glued = [re.fullmatch(r"([^\W\d][^\W\dA-Z]+)\d+", each[-1]) for each in fields]  # anna1, anna2
    if all(glued):
        yield [found[1] for found in glued if found]
    for place, parts in enumerate(zip(*fields, strict=False)):
        is_last = any(len(each) == place + 1 for each in fields)
        # A number, or a last letter, counts the takes, unless it comes first.
        counts = any(map(str.isdigit, parts)) or (is_last and max(map(len, parts)) == 1)
        if not counts or (place == 0 and not is_last):
            yield list(parts)
    # From the end, as labels of one word and of two shift what follows them.
    for parts in zip(*map(reversed, fields), strict=False):
        if all(part.isalpha() and len(part) > 1 for part in parts):
            yield list(parts)


def _recurs(parts: list[str], labels: list[set[str]], whole: bool, *, named: bool = False) -> bool:
    """Across the labels. One file for each label under a numbered name is only a take."""
    distinct, pairs = set(parts), sum(map(len, _spread(parts, labels).values()))
    named = named or len({re.sub(r"\d+", "0", part) for part in distinct}) > 1
    repeats = len(parts) > pairs or named
    return len(distinct) <= len(parts) / 2 and repeats and (pairs > len(distinct) or not whole)
