"""Columns that say what a row is, whose it is, or which take or sensor it is of."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from runtime.errors import InputError

_KIND = "(?:id|idx|name|label|code|encoded|number|num|no|nr|#)"
_LABEL = r"([a-z]+[ _.-]?)?labels?( ?\(.*\))?|[a-z]+[ _.-]class|ground[ _-]?truth|y_true|klasse"
_ROLES = {
    role: re.compile(rf"(?:{words})[ _.-]?{_KIND}?", re.I)
    for role, words in (
        ("group", "subj(ect)?|user|person|participant|patient|speaker|volunteer|machine|group"),
        ("take", "take|trial|recording|file|session|repetition|series[ _]?id"),
        ("label", f"{_LABEL}|(class|target|activity|gesture|category|annotation)([ _.-]?type)?"),
    )
}
_SENSOR = re.compile(r"sensor[ _]?(name|type|id|label)?", re.I)
_TAG = re.compile(r"[$#]?(?!nan?$|inf|null$|none$|true$|false$)[^\W\d_][\w /.:-]*", re.I)
# Columns in which numbers too may tell sensors apart.
SOURCE = re.compile(
    r"(sensor|device|node|imu|channel|axis|source|type|mac)[ _]?(name|type|id|num|no|address)?",
    re.I,
)
MOST_SENSORS = 32
_STRAY = 0.02  # a tag on no more than this share of the rows is a remark, or is garbled


class SensorsTakeTurns(InputError):
    """The rows are of several sensors. A file's can be joined; a live stream's cannot."""


def role_of(heading: str) -> str:
    """'label', 'group' or 'take'; '' for a column that may be a signal."""
    if _SENSOR.fullmatch(heading):
        return ""
    return next((role for role, name in _ROLES.items() if name.fullmatch(heading.strip())), "")


def names_sensors(heading: str, cells: Sequence[str]) -> bool:
    """Whether a column tags each row with its sensor: by its name, or since the tags take turns."""
    counts = Counter(cells)
    tags = {tag for tag, count in counts.items() if count > len(cells) * _STRAY}
    tags = tags if len(tags) > 1 and len(counts) <= MOST_SENSORS else set(counts)
    named = _SENSOR.fullmatch(heading)
    if role_of(heading) or not 1 < len(tags) <= MOST_SENSORS:
        return False
    are_words = all(map(_TAG.fullmatch, tags))
    if named and (named[1] or are_words):  # an id may be a number
        return True
    rarest = min(sorted(tags), key=counts.__getitem__)
    is_even = max(counts.values()) <= 4 * counts[rarest]
    if not (are_words or (SOURCE.fullmatch(heading) and is_even)):
        return False
    # A sensor comes round regularly, as a status or a remark does not.
    waits = [b - a for a, b in pairwise(at for at, cell in enumerate(cells) if cell == rarest)]
    odd = len(waits) // 10  # at each end, since a line may be lost
    waits = sorted(waits)[odd : len(waits) - odd]
    return len(waits) > 2 and min(waits) > 1 and max(waits) <= 1.5 * min(waits) + 1
