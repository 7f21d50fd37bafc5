"""What a readout learns to refuse: noise and tones for events, and for windows the rest between.

Distance alone cannot do that. A burst of noise lies amid the classes, like their average, and a
window of rest differs from one with an event in only a few of its values.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import fft

from runtime.graph.input import GraphInput
from runtime.graph.validation import Graph
from runtime.io.array_source import ArraySource
from runtime.io.source import Samples
from runtime.parameters import Array
from runtime.streams import Floats, Stream
from tools.data.clip_events import events_in, mostly, unpadded
from tools.data.recordings import Recording
from tools.training.features import frames_from
from tools.training.input_survey import InputSurvey
from tools.training.samples import beginning, samples_of

FEWEST_STREAMS, MOST_STREAMS = 20, 400
BURSTS_IN_A_STREAM = 6
MOST_SAMPLES = 3 << 22
LENGTHS = (0.2, 4)  # of a burst, in the frames' reach
LASTING = 24  # reaches, for the noise that ends every other stream of noise
SIZES = (0.02, 0.6)  # RMS, against an event's peak to peak
BACKGROUNDS = (0.003, 0.1)  # against the bursts
MOST_CLIPS = 120  # that are searched for rest
RESTING = 4  # reaches, for which a clip's rest is drawn out
SHORT = 2  # reaches; a longer clip has windows of rest among its examples
REST_GAINS = (0.3, 3)  # another room is quieter or louder


Opener = Callable[[], ArraySource]


def decoys_for(
    graph: Graph, name: str, frames: Stream, survey: InputSurvey, recordings: Sequence[Recording]
) -> list[Floats]:
    """The `frames` that a readout would get from each kind."""
    if not survey.range:
        return []
    of_events = frames.trigger is not None
    kinds = _sounds(survey, frames) if of_events else _rest(recordings, graph.input, frames.reach)
    return [np.concatenate(frames_from(graph, name, kind)) for kind in kinds]


def _rest(recordings: Sequence[Recording], stated: GraphInput, reach: int) -> list[list[Opener]]:
    """What clips hold beside their event, unless a class stands for that."""
    rng, ticks = np.random.default_rng(0), RESTING * reach
    count = int(np.clip(2 * MOST_SAMPLES / (ticks * stated.channels), FEWEST_STREAMS, MOST_CLIPS))
    own = [each for each in recordings if each.labels.is_whole and each.labels.is_scored]
    labels, clips = [], []
    for at in rng.permutation(len(own))[:count]:
        if 0 < len(x := samples_of(beginning(own[at], stated, ticks), stated)) < SHORT * reach:
            labels.append((own[at].labels.classes or [""])[0])
            clips.append(x[unpadded(x)])
    if len(set(labels)) < 2:
        return []
    events = events_in(clips, stated.rate)
    named = list(zip(labels, events, strict=True))
    if mostly(named, lambda event: not event.end) or not mostly(named, lambda e: e.is_plain):
        return []
    rests: list[Opener] = [
        partial(_drawn_out, rest, stated.rate, ticks, _log_uniform(rng, *REST_GAINS))
        for x, event in zip(clips, events, strict=True)
        if event.is_plain and len(rest := max(x[: event.first], x[event.end :], key=len))
    ]
    return [rests] if rests else []


def _drawn_out(rest: Samples, rate: float, ticks: int, gain: float) -> ArraySource:
    """Forwards and backwards in turn, which makes no step."""
    centre = rest.mean(axis=0)
    x = np.pad(rest - centre, ((0, ticks - len(rest)), (0, 0)), "symmetric")
    return ArraySource("rest", rate, centre + np.float32(gain) * x)


def _sounds(survey: InputSurvey, frames: Stream) -> list[list[Opener]]:
    """Noise, and tones."""
    centre, swing = np.mean(survey.range, axis=1), survey.usual_swing(frames)
    samples = frames.reach * (4 * BURSTS_IN_A_STREAM + LASTING / 4) * len(swing)
    # They take no longer than a few passes over the recordings.
    allowed = min(MOST_SAMPLES, 8 * 8 * int(survey.swings[3].sum()))
    count = int(np.clip(allowed / samples, FEWEST_STREAMS, MOST_STREAMS))
    stream = partial(_stream, survey.stated.rate, centre, swing, frames.reach)
    return [[partial(stream, seed) for seed in range(kind, count, 2)] for kind in range(2)]


def _stream(rate: float, centre: Array, swing: Array, reach: int, seed: int) -> ArraySource:
    """Bursts of noise for an even seed, and tones for an odd one."""
    rng, channels, parts = np.random.default_rng(seed), len(swing), []
    for _ in range(BURSTS_IN_A_STREAM):
        parts.append(np.zeros((round(reach * rng.uniform(1.5, 4)), channels)))
        ticks = max(round(reach * _log_uniform(rng, *LENGTHS)), 4)
        parts.append((_tone if seed % 2 else _noise)(rng, ticks, channels))
    parts.append(np.zeros((reach, channels)))
    if seed % 4 == 0:
        parts.append(_noise(rng, LASTING * reach, channels))
    x = np.concatenate(parts)
    x += _log_uniform(rng, *BACKGROUNDS) * rng.standard_normal(x.shape, np.float32)
    x = centre + swing * _log_uniform(rng, *SIZES) * x
    return ArraySource("noise", rate, x.clip(-1e30, 1e30).astype(np.float32))


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def _noise(rng: np.random.Generator, ticks: int, channels: int) -> Array:
    """From white to brown, with an RMS of 1."""
    size = fft.next_fast_len(ticks, real=True)
    spectrum = fft.rfft(rng.standard_normal((size, channels), np.float32), axis=0)
    slope = max(rng.uniform(-0.4, 1), 0)
    spectrum *= np.maximum(fft.rfftfreq(size), 0.01)[:, None] ** -slope
    x = fft.irfft(spectrum, size, axis=0)[:ticks]
    return np.asarray(x / x.std())


def _tone(rng: np.random.Generator, ticks: int, channels: int) -> Array:
    """A pure one: with harmonics it would be too like a voice."""
    cycles = _log_uniform(rng, 0.01, 0.48) * np.arange(ticks) + rng.random()
    x = 1.4 * np.sin(2 * np.pi * cycles)
    return np.outer(x, rng.uniform(0.3, 1, channels))
