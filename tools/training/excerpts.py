"""Cuts long recordings between their events, and holds only as much of them as fits in memory."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from runtime.errors import notice
from runtime.examples import FOLDS
from runtime.graph.input import GraphInput
from runtime.io.array_source import ArraySource
from runtime.io.feed import at_graph_rate
from runtime.io.source import Gap, Samples, ticks_in
from runtime.parameters import Array
from tools.data.held import cut_at
from tools.data.labels import Labels
from tools.data.recordings import Recording
from tools.training.samples import length_of, samples_of

MOST_HELD = 1 << 26  # values
MOST_PLAYED = 1 << 21  # values of an excerpt, since each is altered as a whole
LEAST_PLAYED, FEW_EVENTS = 1 << 16, 10  # its size where not all fit: in values, or events' lengths
CONTEXT = 3  # the events' lengths that a cut leaves on either side of one, if there is room


class Excerpt(NamedTuple):
    recording: Recording  # of the samples alone
    samples: Samples
    onset: float  # where in its file it begins


class _Stretch(NamedTuple):
    recording: int
    first: int
    end: int
    labels: Labels


def excerpts(recordings: Sequence[Recording], stated: GraphInput) -> list[Excerpt]:
    """A short recording is one excerpt. Of a long clip, the one with its peak keeps the label."""
    lengths = [length_of(each, stated) for each in recordings]
    long = [each.labels for each in recordings if not each.labels.is_whole]
    spans = np.concatenate([np.zeros(0), *(each.ends - each.starts for each in long)])
    usual = float(np.median(spans)) if len(spans) else 1.0
    size = MOST_PLAYED / stated.channels
    if sum(lengths) * stated.channels > MOST_HELD:
        size = min(max(LEAST_PLAYED / stated.channels, FEW_EVENTS * usual * stated.rate), size)
    # With too few people or recordings to hold some out, stretches of time take their place.
    groups = FOLDS if len({each.group for each in long}) < 2 else 1
    stretches = [
        _Stretch(at, *each)
        for at, (recording, ticks) in enumerate(zip(recordings, lengths, strict=True))
        for each in _stretches(recording, stated, ticks, size, CONTEXT * usual, groups)
    ]
    kept = _fitting(stretches, MOST_HELD / stated.channels)
    if len(kept) < len(stretches):
        share = sum(each.end - each.first for each in kept) / sum(lengths)
        notice(f"to fit in memory, {share:.0%} of the signal is used, evenly from every label")
    turns = {has_events: itertools.cycle(range(groups)) for has_events in (False, True)}
    for at, each in enumerate(kept):
        if groups > 1 and not recordings[each.recording].labels.is_whole:
            group = f"{each.labels.group} {next(turns[bool(len(each.labels.starts))])}"
            kept[at] = each._replace(labels=replace(each.labels, group=group))
    return [
        excerpt
        for at, own in itertools.groupby(kept, lambda each: each.recording)
        for excerpt in _read(recordings[at], stated, list(own))
    ]


def _stretches(
    recording: Recording, stated: GraphInput, ticks: int, size: float, context: float, groups: int
) -> Iterator[tuple[int, int, Labels]]:
    labels, rate = recording.labels, stated.rate
    if not ticks:
        return
    count = max(int(ticks / size), 1 if labels.is_whole else groups)
    if count == 1 or (labels.is_whole and ticks * stated.channels < 2 * MOST_PLAYED):
        yield 0, ticks, labels
        return
    if labels.is_whole:
        peak = np.array([_peak(recording, stated) / rate])
        labels, groups = replace(labels, starts=peak, ends=peak + 1 / rate), 1
    cuts = np.linspace(0, ticks / rate, count + 1)
    if count == groups <= len(labels.starts):  # each group then needs its share of the events
        firsts = np.arange(1, count) * len(labels.starts) // count
        cuts[1:-1] = (labels.ends[firsts - 1] + labels.starts[firsts]) / 2
    else:
        cuts[1:-1] = _between_events(cuts[1:-1], labels, context, size / rate)
    edges = np.unique(np.rint(cuts * rate).clip(0, ticks).astype(int)).tolist()
    for first, end in itertools.pairwise(edges):
        own = np.flatnonzero(
            (labels.ends * rate > first + 0.5) & (labels.starts * rate < end - 0.5)
        )
        spans = Labels(
            labels.starts[own] - first / rate,
            labels.ends[own] - first / rate,
            [labels.classes[n] for n in own.tolist()] if labels.classes else None,
            group=labels.group,
            digest=labels.digest,
        )
        yield first, end, recording.labels if recording.labels.is_whole and len(own) else spans


def _between_events(cuts: Array, labels: Labels, context: float, longest: float) -> Array:
    """Each moved away from the events around it. A span longer than an excerpt is cut through."""
    are_short = labels.ends - labels.starts < longest
    ends = np.append(-np.inf, np.maximum.accumulate(labels.ends[are_short]))
    starts = np.append(labels.starts[are_short], np.inf)
    gap = np.searchsorted(starts, cuts)
    margin = np.minimum((starts[gap] - ends[gap]) / 2, context)
    return np.asarray(np.clip(cuts, ends[gap] + margin, starts[gap] - margin))


def _peak(recording: Recording, stated: GraphInput) -> int:
    """The tick at which the signal changes most."""
    tick, best = 0, (0.0, 0)
    with recording.open() as source:
        for block in at_graph_rate(source, stated, quiet=True):
            if not isinstance(block, Gap) and len(block) > 1:
                steps = np.nan_to_num(np.abs(np.diff(block, axis=0)), posinf=0).max(axis=1)
                best = max(best, (float(steps.max()), tick + int(steps.argmax())))
            tick += ticks_in(block)
    return best[1]


def _fitting(stretches: Sequence[_Stretch], room: float) -> list[_Stretch]:
    """Every label, and rest, gets an equal share of the room, or all that it needs if less."""
    kinds, kept = defaultdict(list), list[int]()
    for at, each in enumerate(stretches):
        kinds[min(each.labels.classes or [""])].append(at)

    def ticks(members: Sequence[int]) -> int:
        return sum(stretches[at].end - stretches[at].first for at in members)

    for done, members in enumerate(sorted(kinds.values(), key=ticks)):
        share = min(room / (len(kinds) - done) / ticks(members), 1)
        count = max(int(share * len(members)), 1)
        chosen = [members[n * len(members) // count] for n in range(count)]
        kept, room = kept + chosen, room - ticks(chosen)
    return [stretches[at] for at in sorted(kept)]


def _read(
    recording: Recording, stated: GraphInput, stretches: Sequence[_Stretch]
) -> Iterator[Excerpt]:
    """In one pass."""
    tick, at, held = 0, 0, list[Any]()
    with recording.open() as source:
        for block in at_graph_rate(source, stated, quiet=True):
            start, tick = tick, tick + ticks_in(block)
            while at < len(stretches) and stretches[at].first < tick:
                _, first, end, labels = stretches[at]
                held.append(cut_at(cut_at(block, end - start)[0], first - start)[1])
                if end > tick:
                    break
                opener = partial(ArraySource, recording.name, stated.rate)
                x = samples_of(Recording("", partial(opener, *held), Labels.whole("")), stated)
                own = replace(recording, open=partial(opener, x), labels=labels)
                yield Excerpt(own, x, first / stated.rate)
                at, held = at + 1, []
