"""Recordings with equal samples: copies of one, or one that a model was trained on."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from runtime.errors import InputError, no_notices, notice
from runtime.io.source import Samples, Source, SourceRequest, samples_in
from runtime.parallel import thread_map
from tools.data.labels import Labels
from tools.data.take import Take

_MOST_VALUES = 1 << 22  # that are compared
_NAMED = 3
NO_ONE = "~"  # begins the name of a group that is only one recording and its copies


class Digest:
    """Of a recording's first samples."""

    def __init__(self) -> None:
        self._hash, self._size, self._varies = hashlib.blake2b(digest_size=6), 0, False
        self._first: Samples | None = None

    def add(self, block: Samples) -> bool:
        """Whether it takes more."""
        if self._size < _MOST_VALUES:
            self._first = block[0] if self._first is None else self._first
            self._varies = self._varies or bool(np.any(block != self._first))
            self._hash.update(block.tobytes()[: 4 * (_MOST_VALUES - self._size)])
            self._size += block.size
        return self._size < _MOST_VALUES

    def at(self, place: str) -> str:
        """Of the samples, and after a colon of the place. '' for a flat recording."""
        where = hashlib.blake2b(place.encode(errors="replace"), digest_size=2)
        return f"{self._hash.hexdigest()}:{where.hexdigest()}" if self._varies else ""


def digest_of(opener: Callable[[], Source], place: str) -> str:
    """'' for a faulty recording too."""
    with suppress(InputError), opener() as source:
        digest = Digest()
        for block in samples_in(source.blocks()):
            if not digest.add(block):
                break
        return digest.at(place)
    return ""


def digests_of(takes: Sequence[Take], folder: Path, request: SourceRequest) -> list[str]:
    home = folder.resolve().name
    places = [home + take.name.removeprefix(str(folder)) for take in takes]
    quiet = replace(request, graph_rate=request.graph_rate or 1.0, silent=True)  # any rate
    with no_notices():
        return list(thread_map(digest_of, [partial(take.read, quiet) for take in takes], places))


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
        notice(f"{listed} have equal samples" + ", but other labels" * _disagree(labels, members))
    original = {at: members[0] for members in copies for at in members[1:]}
    notice(f"copies with equal samples share a validation fold: {len(original):,} in all")
    groups = [each.group for each in labels]
    if not any(groups):  # numbered class by class, since neighbouring groups go to different folds
        firsts = [at for at in range(len(labels)) if at not in original]
        firsts.sort(key=lambda at: [*(labels[at].classes or ())][:1])
        for number, at in enumerate(firsts):
            groups[at] = f"{NO_ONE}{number:09}"
    return [replace(each, group=groups[original.get(at, at)]) for at, each in enumerate(labels)]
