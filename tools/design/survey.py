"""Reads the training recordings once, and finds what kind of job they are."""

import random
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from runtime.errors import InputError
from runtime.graph.input import GraphInput
from runtime.io.events.counts import EventSource
from runtime.io.source import Gap, Samples, ticks_in
from runtime.parameters import Array
from runtime.quantities import counted, format_time
from tools.data.duplicates import NO_ONE
from tools.data.labels import Labels
from tools.data.recordings import Recording
from tools.progress import Progress
from tools.training.examples import are_numbers
from tools.training.input_survey import longest_pause
from tools.training.samples import in_memory, read_start, samples_of

MOST_HELD = 1 << 25  # values: the part of the data that is held in memory for the search
FEWEST_HELD = 16  # recordings, however wide, so that the sample has more than the first label
MOST_LOOKED_AT = 300  # spans
LONGEST_EVENT = (4.0, 400)  # in seconds or in ticks, whichever is longer
SLOW = 0.1  # the least `slow_share` at which a waveform says anything
PARTS = 16  # of a span, whose levels show its shape
LOUD_END = 0.35  # of a span's mean power, in its last part


@dataclass(frozen=True)
class Survey:
    input: GraphInput
    lowest_rate: float
    seconds: Array  # the length of each recording
    held: float  # the share of them that the sample has
    groups: int
    spans: Array  # the length of each labelled span
    classes: Counter[str]  # spans by label; empty for a regression
    are_whole: bool  # a recording has one label
    are_apart: bool  # labelled spans mostly have a pause between them
    rise: float  # how many times louder than its quieter end a typical span gets
    active: float  # how long that lasts, in seconds
    level: float  # a typical span's RMS
    slow_share: float  # of a typical span's variance, that its means over 32 parts keep
    means_matter: bool  # the offset moves from span to span by about as much as the signal does
    pause: float = 0  # spikes: seconds with none, after which a span is most likely over

    @property
    def span(self) -> float:
        return float(np.median(self.spans))

    @property
    def is_steady(self) -> bool:
        return self.rise <= 2

    @property
    def may_be_events(self) -> bool:
        is_short = self.active <= max(LONGEST_EVENT[0], LONGEST_EVENT[1] / self.input.rate)
        return is_short and not self.is_steady and (self.are_whole or self.are_apart)

    @property
    def stands_out(self) -> bool:
        """Whether a typical span rises so far above its ends that it is surely an event."""
        return self.rise > 4

    @property
    def are_cut_to_length(self) -> bool:
        """Whether the recordings are clips of one length, and so not trimmed to their events."""
        short, long = np.quantile(self.seconds, [0.25, 0.75])
        return self.are_whole and bool(long < 1.02 * short)

    @property
    def is_detector(self) -> bool:
        return len(self.classes) == 1

    def describe(self) -> str:
        labels = counted(len(self.classes), "classes") if self.classes else "numeric targets"
        if not self.are_whole:
            labels += f" in {counted(len(self.spans), 'spans')} of about {format_time(self.span)}"
        if self.groups > 1:
            labels += f"; {self.groups} groups"
        return (
            f"{counted(len(self.seconds), 'recordings')} of about "
            f"{format_time(float(np.median(self.seconds)))}, "
            f"{'events from ' * (self.input.kind == 'spikes')}"
            f"{counted(self.input.channels, 'channels')} at {self.input.rate:g} Hz; {labels}"
        )


def survey(
    recordings: Sequence[Recording], task: str, progress: Progress, rate: float | None = None
) -> tuple[Survey, list[Recording], list[Recording]]:
    """Also all the recordings, and a sample that fits in memory. `task` is the readout's."""
    rates = Counter[float]()
    for recording in _spread(recordings, MOST_LOOKED_AT):
        with recording.open() as source:
            rates[source.rate] += 1
    with recordings[0].open() as source:
        names, units, are_events = source.names, source.units, isinstance(source, EventSource)
        first = next((block for block in source.blocks() if not isinstance(block, Gap)), None)
    channels = len(names) if first is None else first.shape[1]
    stated = GraphInput(
        rate=rate or max(rates, key=lambda each: (rates[each], each)),
        channels=channels,
        kind="spikes" if are_events else "signal",
        names=names if any(names) else (),
        unit=units if any(units) else (),
    )

    ticks, held = np.zeros(len(recordings)), {}
    order = _interleaved(recordings)
    room = MOST_HELD // channels
    short = min(room // FEWEST_HELD, 1 << 17)
    for done, at in enumerate(progress.track(order, "reading", len(order))):
        # Short recordings are held whole, even past their share: half of one shows no event.
        share = max(room // (len(order) - done), min(room, short))
        ticks[at], blocks = read_start(recordings[at], stated, share)
        if kept := sum(len(block) for block in blocks if not isinstance(block, Gap)):
            held[at], room = blocks, room - kept
    seconds = ticks / stated.rate
    whole = list(recordings)
    sample, in_sample = [], 0
    for at, blocks in sorted(held.items()):
        length = sum(map(ticks_in, blocks))
        in_sample += length
        part = in_memory(recordings[at], stated, blocks)
        if len(part.labels.starts):
            sample.append(part)
        if length == ticks[at]:
            whole[at] = replace(recordings[at], open=part.open)
    if not sample:
        raise InputError(f"{recordings[0].name}: no label lies in the first part of any recording")

    if are_events:
        busiest = max(float(samples_of(each, stated).max(initial=1)) for each in sample)
        stated = stated.model_copy(update={"max_spikes": round(2 * busiest)})
    labels_of = [each.labels for each in recordings]
    spans = [
        np.minimum(each.ends, length) - np.maximum(each.starts, 0)
        for each, length in zip(labels_of, seconds, strict=True)
    ]
    pauses = np.concatenate([each.starts[1:] - each.ends[:-1] for each in labels_of])
    regress = task == "regress" or (task == "auto" and _are_measurements(labels_of))
    found = Survey(
        stated,
        min(*rates, stated.rate),
        seconds,
        in_sample / ticks.sum(),
        len({each.group for each in labels_of if not each.group.startswith(NO_ONE)}),
        np.concatenate(spans),
        Counter(() if regress else (name for each in labels_of for name in each.classes or ())),
        all(each.is_whole for each in labels_of),
        not len(pauses) or bool(np.median(pauses) > 2 / stated.rate),
        *_look_at_spans(sample, stated),
        longest_pause(stated, sample) / stated.rate if are_events else 0,
    )
    return found, whole, sample


def _are_measurements(labels: Sequence[Labels]) -> bool:
    """Folders count too, if they are named by numbers that are not all whole."""
    if all(each.is_whole and each.targets is not None for each in labels):
        values = np.unique([each.targets for each in labels])  # type: ignore[arg-type]
        return len(values) > 4 and bool(np.any(values % 1))
    return are_numbers(labels)


def _spread(items: Sequence[Recording], most: int) -> Sequence[Recording]:
    return items if len(items) <= most else random.Random(0).sample(list(items), most)


def _interleaved(recordings: Sequence[Recording]) -> list[int]:
    """An order in which any beginning has every label about equally often."""
    order, seen, turns = list(range(len(recordings))), Counter[str](), {}
    random.Random(0).shuffle(order)
    for at in order:
        label = (recordings[at].labels.classes or [""])[0]
        seen[label] += 1
        turns[at] = seen[label]
    return sorted(order, key=turns.__getitem__)


def _look_at_spans(
    sample: Sequence[Recording], stated: GraphInput
) -> tuple[float, float, float, float, bool]:
    """A survey's `rise`, `active`, `level`, `slow_share` and `means_matter`."""
    rate = stated.rate
    chosen, found, means, spreads = _spread(sample, MOST_LOOKED_AT), [], [], []
    for recording in chosen:
        samples = samples_of(recording, stated)
        edges = np.column_stack([recording.labels.starts, recording.labels.ends]) * rate
        edges = np.clip(edges, 0, len(samples)).astype(int)
        for first, end in edges[:: -(-len(edges) * len(chosen) // MOST_LOOKED_AT)]:
            if end - first < 4:
                continue
            span = samples[first:end]
            mean = span.mean(axis=0, dtype=float)
            # In parts, since a long span in float64 would be the peak of the whole training.
            squares = (np.square(part - mean).sum(axis=0) for part in np.array_split(span, PARTS))
            variance = np.sum(list(squares), axis=0) / len(span)
            found.append((*_shape(span, rate), _slow_share(span, variance, rate)))
            means.append(mean)
            spreads.append(np.sqrt(variance))
    if not found:
        raise InputError(
            f"{sample[0].name}: the labelled spans are under four samples long at {rate:g} Hz; "
            "label longer stretches, or check --rate"
        )
    rise, active, level, peaks, *_ = np.median(found, axis=0)
    slow_share = np.quantile(found, 0.75, axis=0)[-1]
    # A word or a knock dies away, while a clip that was cut from a train of strikes ends anywhere.
    ends_anywhere = peaks > 1 and np.mean(found, axis=0)[-2] > LOUD_END
    if sample[0].labels.is_whole and ends_anywhere and slow_share < 0.5:
        rise = 1
    means_matter = np.any(np.std(means, axis=0) > 0.25 * np.median(spreads, axis=0))
    if not means_matter and not np.any(spreads):
        raise InputError(f"{sample[0].name}: every recording is constant; is the sensor connected?")
    return float(rise), float(active), float(level), float(slow_share), bool(means_matter)


def _slow_share(span: Samples, variance: Array, rate: float) -> float:
    step = max(min(len(span) // 32, round(rate / 8)), 1)
    means = span[: len(span) // step * step].reshape(-1, step, span.shape[1]).mean(1, float)
    return float(np.max(means.var(axis=0) / (variance + 1e-30)))


def _shape(span: Samples, rate: float) -> tuple[float, ...]:
    """Its rise, active time, level, peaks and the power at its end, around its resting value."""
    parts = np.array_split(span, min(PARTS, len(span) // 2))
    rest = np.median(np.concatenate([parts[0], parts[-1]], dtype=float), axis=0)
    levels = np.array([np.sqrt(np.mean((part - rest) ** 2)) for part in parts])
    ends = np.sqrt(max(levels[0], 1e-3 * levels.max()) * max(levels[-1], 1e-3 * levels.max()))
    loud = np.flatnonzero(levels >= levels.max() / 20)
    active = (loud[-1] + 1 - loud[0]) / len(parts) * len(span) / rate
    peaks = np.sum(np.diff((levels > levels.max() / 3).astype(int), prepend=0) > 0)
    power = np.mean(levels**2)
    return levels.max() / (ends or 1), active, np.sqrt(power), peaks, levels[-1] ** 2 / (power or 1)
