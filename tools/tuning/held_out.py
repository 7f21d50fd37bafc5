"""Keeps some examples from a search, which would otherwise flatter its own validation score."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from runtime.examples import FOLDS
from runtime.graph.input import GraphInput
from runtime.io.feed import at_graph_rate
from runtime.io.source import ticks_in
from tools.data.held import compact, cut_at
from tools.data.recordings import Recording


@dataclass(frozen=True)
class Split:
    searched: Sequence[Recording]
    # All of them. A training on these learns from all, and validates on the others alone.
    everything: Sequence[Recording]
    unseen: int  # labelled examples; 0 if too few could be spared

    @staticmethod
    def of(recordings: Sequence[Recording], stated: GraphInput) -> "Split":
        """About a fifth is held out: whole groups, whole recordings, or the end of each."""
        if len(recordings) < FOLDS and not recordings[0].labels.is_whole:
            parts = [part for each in recordings for part in _cut(each, stated)]
        else:
            parts = list(zip(recordings, _spared(recordings), strict=True))
        held = [each.labels for each, is_held in parts if is_held and each.labels.is_scored]
        if not held:
            return Split(recordings, recordings, 0)
        everything = [
            each if is_held else replace(each, labels=replace(each.labels, is_scored=False))
            for each, is_held in parts
        ]
        searched = [each for each, is_held in parts if not is_held]
        return Split(searched, everything, sum(len(each.starts) for each in held))


def _spared(recordings: Sequence[Recording]) -> list[bool]:
    labels = [each.labels for each in recordings]
    groups = sorted({each.group for each in labels})
    if len(groups) >= FOLDS:
        chosen = set(groups[FOLDS // 2 :: FOLDS])
        return [each.group in chosen for each in labels]
    seen, spared = Counter[str](), []
    are_classes = labels[0].is_whole and len({str(x.classes) for x in labels}) < len(labels) / 2
    for each in labels:
        key = str(each.classes) if are_classes else ""
        seen[key] += 1
        spared.append(seen[key] % FOLDS == 0)
    return spared


def _cut(recording: Recording, stated: GraphInput) -> list[tuple[Recording, bool]]:
    labels = recording.labels
    if not (last := len(labels.starts) // FOLDS):
        return [(recording, False)]
    # Nearer to the next span, since an answer follows its event.
    tick = round((0.3 * labels.ends[-last - 1] + 0.7 * labels.starts[-last]) * stated.rate)
    before, after, reached = list[Any](), list[Any](), 0
    with recording.open() as source:
        for block in at_graph_rate(source, stated, quiet=True):
            parts = cut_at(block, tick - reached)
            for side, part in zip((before, after), parts, strict=True):
                side += [compact(part, stated)] if ticks_in(part) else []
            reached += ticks_in(block)
    if not (before and after):
        return [(recording, False)]
    later = labels.part(slice(-last, None)).shifted(-tick / stated.rate, labels.slack)
    earlier = labels.until(labels.starts[-last])
    return [
        (recording.holding(stated.rate, before, earlier), False),
        (recording.holding(stated.rate, after, later), True),
    ]
