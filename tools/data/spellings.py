"""Makes one class of labels that differ only in case or spaces."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from runtime.errors import notice
from tools.data.labels import Labels


def composed(label: str) -> str:
    """An accent is one character with its letter, though macOS writes two."""
    return unicodedata.normalize("NFC", label)


def spelling_key(label: str) -> str:
    return "".join(unicodedata.normalize("NFKC", label).casefold().split())


def one_spelling(labels: list[Labels], classes: Sequence[str] = ()) -> list[Labels]:
    """Each class in its commonest spelling, or in a model's. A model's `classes` stay apart."""
    counts = Counter(label for each in labels for label in each.classes or ())
    spellings = defaultdict(list)
    for label in sorted({*counts, *classes}, key=lambda x: (-counts[x], x != x.lower(), x)):
        spellings[spelling_key(label)].append(label)
    renamed: dict[str, str] = {}
    for alike in spellings.values():
        kept = next((label for label in alike if label in classes), alike[0])
        if others := [label for label in alike if label != kept and label not in classes]:
            renamed |= dict.fromkeys(others, kept)
            notice(
                f"the label {' and '.join(map(repr, others))} is read as {kept!r}, which differs "
                "only in case or spaces; --exact-labels keeps them apart"
            )
    for key, alike in spellings.items():
        if key != (bare := key.rstrip(".,;")) and bare in spellings:
            notice(f"the labels {alike[0]!r} and {spellings[bare][0]!r} are two classes")
    return [
        replace(each, classes=[renamed.get(label, label) for label in each.classes])
        if renamed and each.classes
        else each
        for each in labels
    ]
