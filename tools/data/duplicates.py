"""Recordings with equal samples: copies of one, or one that a model was trained on."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from runtime.errors import InputError, notice
from runtime.io.source import Gap, Source
from tools.data.labels import Labels

_MOST_VALUES = 1 << 22  # that are compared
_NAMED = 3
EQUAL = "equal samples"
NO_ONE = "~"  # begins the name of a group that is only one recording and its copies


def digest_of(opener: Callable[[], Source], place: str) -> str:
    """Of the samples, and after a colon of the place. '' for a flat or faulty recording."""
    samples, size, first, varies = hashlib.blake2b(digest_size=6), 0, None, False
    with suppress(InputError), opener() as source:
        for block in source.blocks():
            if not isinstance(block, Gap) and len(block):
                first = block[0] if first is None else first
                varies = varies or bool(np.any(block != first))
                samples.update(block.tobytes()[: 4 * (_MOST_VALUES - size)])
                if (size := size + block.size) >= _MOST_VALUES:
                    break
        where = hashlib.blake2b(place.encode(errors="replace"), digest_size=2)
        return f"{samples.hexdigest()}:{where.hexdigest()}" if varies else ""
    return ""


def samples_of(digest: str) -> str:
    return digest.partition(":")[0]


def copies_among(labels: Sequence[Labels]) -> list[list[int]]:
    """The sets of equal recordings, and first those whose labels differ."""
    equal = defaultdict(list)
    for at, each in enumerate(labels):
        equal[samples_of(each.digest)].append(at)
    copies = [members for digest, members in equal.items() if digest and len(members) > 1]
    return sorted(copies, key=lambda members: not _disagree(labels, members))


def _disagree(labels: Sequence[Labels], members: list[int]) -> bool:
    return len({tuple(labels[at].classes or ()) for at in members}) > 1


def with_copies_together(names: Sequence[str], labels: list[Labels]) -> list[Labels]:
    """Copies get their original's group, so that validation never scores one on another."""
    if not (copies := copies_among(labels)):
        return labels
    for members in copies[:_NAMED]:
        listed = " and ".join(names[at] for at in members[:6]) + " and more" * (len(members) > 6)
        notice(f"{listed} have {EQUAL}" + ", but other labels" * _disagree(labels, members))
    original = {at: members[0] for members in copies for at in members[1:]}
    notice(f"copies with {EQUAL} share a validation fold: {len(original):,} in all")
    groups = [each.group for each in labels]
    if not any(groups):  # numbered class by class, since neighbouring groups go to different folds
        firsts = [at for at in range(len(labels)) if at not in original]
        firsts.sort(key=lambda at: [*(labels[at].classes or ())][:1])
        for number, at in enumerate(firsts):
            groups[at] = f"{NO_ONE}{number:09}"
    return [replace(each, group=groups[original.get(at, at)]) for at, each in enumerate(labels)]
