"""Strings recordings of events into streams such as a device will meet."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from runtime.graph.input import GraphInput
from runtime.io.array_source import ArraySource
from runtime.io.source import Samples
from runtime.parameters import Array
from tools.data.clip_events import Event, events_in, unpadded
from tools.data.labels import Labels
from tools.data.recordings import Recording
from tools.training.events import Strung
from tools.training.excerpts import excerpts
from tools.training.replay import CLIPS_IN_A_STREAM, Replay, Variation, in_folds

AS_RECORDED = Variation(noise=(-60, -35))
OF_SOUND = Variation(6, 0.16, 4, 0, (-12, 6), (-55, -12))
OF_MOTION = Variation(0.5, 0.15, 0, 0, (0, 0), (-60, -25), turn=10)
SMOOTH = 12  # a signal this many times its bends is slow, and they are its noise


@dataclass(frozen=True)
class Located:
    """A recording in memory, without its padding. A clip's labels give its event, or have none."""

    recording: Recording
    samples: Samples
    seconds: float
    onset: float  # where in its file it begins
    label: str | None = None  # these three are a clip's
    event: Event | None = None
    was_padded: bool = False

    @property
    def lengths(self) -> Array:
        labels = self.recording.labels
        return labels.ends.clip(0, self.seconds) - labels.starts.clip(0)


def locate(recordings: Sequence[Recording], stated: GraphInput) -> list[Located]:
    """Each gets a group too, where the user gave none."""
    lone = [each for each in recordings if not each.labels.group]
    recordings = [each for each in recordings if each.labels.group] + (lone and in_folds(lone))
    rate, held = stated.rate, excerpts(recordings, stated)
    clips = [(each, unpadded(each.samples)) for each in held if each.recording.labels.is_whole]
    events = events_in([each.samples[live] for each, live in clips], rate) if clips else []
    found = []
    for ((whole, x, onset), live), event in zip(clips, events, strict=True):
        label, spans = (whole.labels.classes or [""])[0], np.array([event[:2]] * bool(event.end))
        starts, ends = spans.reshape(-1, 2).T / rate
        labels = replace(whole.labels, starts=starts, ends=ends, classes=[label] * len(spans))
        own = replace(whole, open=partial(ArraySource, whole.name, rate, x[live]), labels=labels)
        seconds, is_padded = len(x[live]) / rate, len(x[live]) < 0.95 * len(x)
        onset += live.start / rate
        found.append(Located(own, x[live], seconds, onset, label, event, is_padded))
    return found + [
        Located(each, x, len(x) / rate, onset)
        for each, x, onset in held
        if not each.labels.is_whole
    ]


def clip_events(found: Sequence[Located]) -> list[tuple[str, Event]]:
    return [(each.label, each.event) for each in found if each.label is not None and each.event]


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
