"""Strings recordings of events into streams such as a device will meet."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from runtime.examples import FOLDS
from runtime.graph.input import GraphInput
from runtime.io.array_source import ArraySource
from runtime.io.source import Samples
from runtime.parameters import Array
from tools.data.clip_events import Event, events_in, unpadded
from tools.data.labels import Labels
from tools.data.recordings import Recording
from tools.training.events import Strung
from tools.training.replay import CLIPS_IN_A_STREAM, Replay, Variation, in_folds
from tools.training.samples import samples_of

AS_RECORDED = Variation(noise=(-60, -35))
OF_SOUND = Variation(6, 0.16, 4, 0, (-12, 6), (-55, -12))
OF_MOTION = Variation(0.5, 0.15, 0, 0, (0, 0), (-60, -25), turn=10)
MOST_PLAYED = 1 << 21  # values: a longer recording is cut, since each is altered as a whole
MOSTLY = 0.8
SMOOTH = 12  # a signal this many times its bends is slow, and they are its noise


@dataclass(frozen=True)
class Located:
    """A recording in memory, without its padding. A clip's labels give its event, or have none."""

    recording: Recording
    samples: Samples
    seconds: float
    label: str | None = None  # these three are a clip's
    event: Event | None = None
    was_padded: bool = False
    onset: float = 0  # where in its file it begins

    @property
    def lengths(self) -> Array:
        labels = self.recording.labels
        return labels.ends.clip(0, self.seconds) - labels.starts.clip(0)


def locate(recordings: Sequence[Recording], stated: GraphInput) -> list[Located]:
    """Each gets a group too, where the user gave none."""
    lone = [each for each in recordings if not each.labels.group]
    recordings = [each for each in recordings if each.labels.group] + (lone and in_folds(lone))
    rate, held = stated.rate, [(each, samples_of(each, stated)) for each in recordings]
    clips = [(each, x, unpadded(x)) for each, x in held if each.labels.is_whole and len(x)]
    events = events_in([x[live] for _, x, live in clips], rate) if clips else []
    found = []
    for (each, x, live), event in zip(clips, events, strict=True):
        label, spans = (each.labels.classes or [""])[0], np.array([event[:2]] * bool(event.end))
        starts, ends = spans.reshape(-1, 2).T / rate
        labels = replace(each.labels, starts=starts, ends=ends, classes=[label] * len(spans))
        own, is_padded = _held(each, x[live], labels, rate), len(x[live]) < 0.95 * len(x)
        found.append(
            replace(own, label=label, event=event, was_padded=is_padded, onset=live.start / rate)
        )
    long = [_held(each, x, each.labels, rate) for each, x in held if not each.labels.is_whole]
    # With too few people or recordings to hold some out, stretches of time take their place.
    are_few = len({each.recording.labels.group for each in long}) < 2
    return [
        part
        for each in found + long
        for part in _parts(each, rate, FOLDS if are_few and each.label is None else 1)
    ]


def _held(recording: Recording, x: Samples, labels: Labels, rate: float) -> Located:
    opener = partial(ArraySource, recording.name, rate, x)
    return Located(replace(recording, open=opener, labels=labels), x, len(x) / rate)


def _parts(whole: Located, rate: float, groups: int) -> Iterator[Located]:
    """Cut between its events."""
    labels, count = whole.recording.labels, max(whole.samples.size // MOST_PLAYED, groups)
    if count == 1:
        yield whole
        return
    cuts = np.linspace(0, whole.seconds, count + 1)
    if len(labels.starts) >= count:
        firsts = np.arange(1, count) * len(labels.starts) // count
        cuts[1:-1] = (labels.ends[firsts - 1] + labels.starts[firsts]) / 2
    for at, (begins, ends) in enumerate(itertools.pairwise(cuts)):
        own = np.flatnonzero((labels.starts.clip(0) >= begins) & (labels.starts < ends))
        spans = Labels(
            labels.starts[own] - begins,
            labels.ends[own] - begins,
            [labels.classes[n] for n in own.tolist()] if labels.classes else None,
            group=f"{labels.group} {at % groups}" if groups > 1 else labels.group,
            digest=labels.digest,
        )
        if len(x := whole.samples[round(begins * rate) : round(ends * rate)]):
            part = _held(whole.recording, x, spans, rate)
            yield replace(part, label=whole.label, onset=whole.onset + begins)


def mostly(found: Sequence[Located], test: Callable[[Event], bool]) -> set[str]:
    """The labels of which most clips pass."""
    passed = defaultdict(list)
    for each in found:
        if each.label is not None and each.event:
            passed[each.label].append(test(each.event))
    return {label for label, own in passed.items() if np.mean(own) >= MOSTLY}


def streams(
    found: Sequence[Located],
    stated: GraphInput,
    variation: Variation,
    length: float,
    other: Collection[str],
    seed: int,
) -> list[Recording]:
    """Every recording once. A stream holds one group's clips, and `length` is a usual event's."""
    rng, clips, made = np.random.default_rng(seed), defaultdict(list), []
    own = [each.samples for each in found if each.label not in other][:: len(found) // 50 + 1]
    level = np.median([x.std(axis=0) for x in own], axis=0)
    for each in found:
        clips[each.recording.labels.group, each.label is None].append(each)
    for (_, is_long), members in clips.items():
        order = rng.permutation(len(members))
        for part in np.array_split(order, -(-len(order) // (1 if is_long else CLIPS_IN_A_STREAM))):
            made.append(
                _strung([members[at] for at in part], stated, variation, length, level, rng)
            )
    return made


def _strung(
    clips: Sequence[Located],
    stated: GraphInput,
    variation: Variation,
    length: float,
    level: Array,
    rng: np.random.Generator,
) -> Recording:
    rate, played, starts, ends, sources, now = stated.rate, [], [], [], [], 0
    gain = 10 ** (rng.uniform(*variation.stream_gain) / 20)
    # In some varied streams, one thing follows another with hardly a pause.
    is_hurried = variation != AS_RECORDED and rng.random() < 0.35
    for clip in clips:
        labels, how = clip.recording.labels, variation.draw(clip.recording, rng)
        gap, kept = rng.uniform(1, 2.5), (0.0, clip.seconds)
        if is_hurried and clip.seconds < 4 * length and len(labels.starts) == 1:
            gap = rng.uniform(0, 1) ** 3
            kept = (
                max(labels.starts[0] - length / 20, 0),
                min(labels.ends[0] + length / 20, clip.seconds),
            )
        how = replace(how, gain=gain * how.gain, kept=tuple(np.divide(kept, clip.seconds)))
        gap = round(gap * length * rate) + 1 if clip.label is not None else 0
        played.append(replace(how, ticks=how.ticks_of(clip.seconds * rate), gap=gap))
        starts.append((now + gap) / rate + (labels.starts.clip(0) - kept[0]) / how.speed)
        ends.append((now + gap) / rate + (labels.ends.clip(0, clip.seconds) - kept[0]) / how.speed)
        sources.append((clip.recording.name, (now + gap) / rate, clip.onset))
        now += gap + played[-1].ticks
    classes = [name for clip in clips for name in clip.recording.labels.classes or ()]
    spans = Labels(
        np.concatenate(starts), np.concatenate(ends), classes, group=labels.group, slack=length
    )
    noise = level * gain * 10 ** (rng.uniform(*variation.noise) / 20)
    if clips[0].event and clips[0].event.is_trimmed:
        # Else the sensor's own noise, which only the clips have, would give the events away.
        bends = np.concatenate([np.diff(clip.samples, 2, axis=0) for clip in clips])
        own = np.median(np.abs(bends), axis=0) / 1.65  # the deviation, if they are all noise
        if own.max() < level.max() / SMOOTH:
            noise = np.maximum(noise, own * (1 if variation == AS_RECORDED else rng.uniform(0, 2)))
    name, seed = clips[0].recording.name, int(rng.integers(1 << 32))
    return Strung(name, partial(Replay, name, stated, played, noise, seed), spans, None, sources)
