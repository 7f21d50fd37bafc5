"""Bursts of noise and tones, which a readout of events learns to refuse.

Distance alone cannot do that: a burst of noise lies amid the classes, like their average.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft

from runtime.errors import no_notices
from runtime.examples import Examples
from runtime.graph.validation import Graph
from runtime.io.array_source import ArraySource
from runtime.parameters import Array
from runtime.streams import Stream
from tools.data.labels import Labels
from tools.data.recordings import Recording
from tools.progress import SILENT
from tools.training.features import Streamer
from tools.training.input_survey import InputSurvey

FEWEST_STREAMS, MOST_STREAMS = 20, 400
BURSTS_IN_A_STREAM = 6
MOST_SAMPLES = 3 << 22
LENGTHS = (0.2, 4)  # of a burst, in the frames' reach
LASTING = 24  # reaches, for the noise that ends every other stream of noise
SIZES = (0.02, 0.6)  # RMS, against an event's peak to peak
BACKGROUNDS = (0.003, 0.1)  # against the bursts


def with_decoys(
    examples: Examples, survey: InputSurvey, upstream: Graph, inputs: Sequence[str], frames: Stream
) -> Examples:
    """`upstream` ends in the readout's `inputs`, and `frames` is what they give together."""
    if frames.trigger is None or not survey.range:
        return examples
    centre, swing = np.mean(survey.range, axis=1), survey.usual_swing(frames)
    samples = frames.reach * (4 * BURSTS_IN_A_STREAM + LASTING / 4) * len(swing)
    # They take no longer than a few passes over the recordings.
    allowed = min(MOST_SAMPLES, 8 * 8 * int(survey.swings[3].sum()))
    stream = partial(_stream, upstream.input.rate, centre, swing, frames.reach)
    recordings = [
        Recording("noise", partial(stream, seed), Labels.whole(""))
        for seed in range(int(np.clip(allowed / samples, FEWEST_STREAMS, MOST_STREAMS)))
    ]
    with no_notices():
        found = Streamer(recordings, SILENT).run(
            "", upstream, lambda outputs: np.hstack([outputs[each].values for each in inputs])
        )
    return replace(examples, decoys=[np.concatenate(found[kind::2]) for kind in range(2)])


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
