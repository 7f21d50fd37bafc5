"""Makes training data more like life: clips in noisy streams, at other gains and speeds."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from runtime.graph.input import GraphInput
from tools.data.labels import Labels
from tools.data.recordings import Recording
from tools.design.survey import Survey
from tools.training.replay import CLIPS_IN_A_STREAM, COLOURED, Played, Replay, Variation, in_folds
from tools.training.samples import beginning, length_of

MOST_ROUNDS = 12  # of streams that hold every clip once
GAPS = (0.8, 1.6)  # typical events' lengths
ANOMALIES, MOST_ALTERED = 200, 1 << 23  # copies, and the values in all of them


NOISE_ONLY = Variation()
OF_EVENTS = Variation(3, 0.1, 5, 0.12, (-20, 6), (-45, -12), turn=8)
OF_STEADY_SIGNALS = Variation(4, 0.05, turn=8)
OF_SESSIONS = Variation(0, 0.2, 4, turn=14)  # their offset moves, so a gain would bend gravity


def streams(
    data: Survey,
    clips: Sequence[Recording],
    seconds: Sequence[float],
    variation: Variation,
    enough: int,
) -> list[Recording]:
    """The clips alone, in noisy streams, and varied in both ways until there are `enough` copies.

    All the copies of a clip lie in one fold. The varied ones are not scored, so that a variation
    has to pay on the same examples as none.
    """
    clips, by_fold = in_folds(clips), defaultdict(list)
    for at, clip in enumerate(clips):
        by_fold[clip.labels.group].append(at)
    rng, made = np.random.default_rng(0), list(clips)
    for turn in range(int(np.clip(enough // len(clips), 2, MOST_ROUNDS))):
        if turn % 3 == 2 and variation != NOISE_ONLY:  # a trimmed clip has no noise to judge it by
            made += [
                _alone(data, *each, variation, rng) for each in zip(clips, seconds, strict=True)
            ]
            continue
        for members in by_fold.values():
            order = rng.permutation(members)
            for part in np.array_split(order, -(-len(order) // CLIPS_IN_A_STREAM)):
                chosen = [(clips[at], seconds[at]) for at in part]
                stream = _stream(data, chosen, variation if turn else NOISE_ONLY, rng)
                made.append(replace(stream, labels=replace(stream.labels, is_scored=not turn)))
    return made


def copies(
    data: Survey, recordings: Sequence[Recording], seconds: Sequence[float]
) -> list[Recording]:
    """The recordings, each with a few more at other gains, speeds and mountings."""
    rng, made = np.random.default_rng(0), []
    variation = OF_EVENTS if data.may_be_events else OF_STEADY_SIGNALS
    for recording, length in zip(in_folds(recordings), seconds, strict=True):
        made.append(recording)
        for _ in range(4 if data.are_whole else 2):
            labels = replace(recording.labels, is_scored=False)
            how = (variation if data.are_whole else OF_SESSIONS).draw(recording, rng)
            if not data.are_whole:
                how = replace(how, ticks=round(length * data.input.rate / how.speed) + 1)
                labels = replace(
                    labels, starts=labels.starts / how.speed, ends=labels.ends / how.speed
                )
            opener = partial(Replay, recording.name, data.input, [how], 0, 0)
            made.append(Recording(recording.name, opener, labels))
    return made


def anomalies(stated: GraphInput, recordings: Sequence[Recording]) -> list[Recording]:
    """Copies with one fault each, from faint to plain: a gain, a speed, a colour or a hum."""
    rng, made = np.random.default_rng(0), []
    few = recordings[:: -(-len(recordings) // 50)]
    few = [beginning(each, stated, MOST_ALTERED // stated.channels // 16) for each in few]
    values = max(length_of(few[0], stated), 1) * stated.channels
    count = min(MOST_ALTERED // values, ANOMALIES)
    for n in range(count):
        recording = few[n * len(few) // count]
        how = Played(recording, 1, 1, (0, 0, 0), (0, 1), ())
        size = rng.uniform(0.1, 1) * rng.choice([-1, 1])
        faults: list[dict[str, Any]] = [
            {"gain": 2**size},
            {"speed": 1 + size / 5},
            {"colour": tuple(6 * size * rng.normal(size=3))},
            {"hum": (size, 0.45 * COLOURED ** -rng.random())},
        ]
        how = replace(how, **faults[n % len(faults)])
        name = f"{recording.name}, altered"
        labels = replace(
            recording.labels, classes=["an altered copy"] * len(recording.labels.starts)
        )
        made.append(Recording(name, partial(Replay, name, stated, [how], 0, 0), labels))
    return made


def _alone(
    data: Survey, clip: Recording, seconds: float, variation: Variation, rng: np.random.Generator
) -> Recording:
    how = variation.draw(clip, rng)
    gain = how.gain * 10 ** (rng.uniform(-1, 1) * variation.stream_gain[1] / 20)
    how = replace(how, gain=gain, ticks=how.ticks_of(seconds * data.input.rate))
    opener = partial(Replay, clip.name, data.input, [how], 0, 0)
    return Recording(clip.name, opener, replace(clip.labels, is_scored=False))


def _stream(
    data: Survey,
    clips: Sequence[tuple[Recording, float]],
    variation: Variation,
    rng: np.random.Generator,
) -> Recording:
    rate, played = data.input.rate, []
    gain = 10 ** (rng.uniform(*variation.stream_gain) / 20)
    for clip, seconds in clips:
        how = variation.draw(clip, rng)
        ticks = how.ticks_of(seconds * rate)
        gap = round(rng.uniform(*GAPS) * data.active * rate) + 1
        played.append(replace(how, gain=gain * how.gain, ticks=ticks, gap=gap))
    ends = np.cumsum([each.gap + each.ticks for each in played]) / rate
    labels = [clip.labels for clip, _ in clips]
    targets = [each.targets for each in labels if each.targets is not None]
    spans = Labels(
        ends - np.array([each.ticks for each in played]) / rate,
        ends,
        [label for each in labels for label in each.classes or ()],
        np.concatenate(targets) if len(targets) == len(labels) else None,
        labels[0].names,
        group=labels[0].group,
    )
    noise = data.level * gain * 10 ** (rng.uniform(*variation.noise) / 20)
    name = f"a stream that begins with {clips[0][0].name}"
    seed = int(rng.integers(1 << 32))
    return Recording(name, partial(Replay, name, data.input, played, noise, seed), spans)
