"""Makes short clips of a hum or a noise last longer, so that training meets settled filters.

Without that, a graph knows only the first window after a start, and refuses the live stream.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft

from runtime.graph.input import GraphInput
from runtime.graph.untrained import provisional_plan
from runtime.graph.validation import Graph
from runtime.io.array_source import ArraySource
from runtime.io.source import Samples
from tools.data.recordings import Recording
from tools.training.evaluation import final_readout
from tools.training.replay import in_folds
from tools.training.samples import beginning, samples_of
from tools.training.trainer import needs_labels

SHORT = 3  # windows, under which a clip needs a loop
LONG = 4  # times the graph's delay, by when its slowest filter has settled
LOOKED_AT = 24  # clips, of which a quarter must be a hum or a noise
REPEATS = 0.5  # the least share of its variance that a hum repeats
PARTS, STEADY = 4, 3  # of a noise, and the most by which their powers differ
FEWEST_TICKS = 24


def with_loops(graph: Graph, recordings: Sequence[Recording]) -> Sequence[Recording]:
    """With an unscored loop of each, if they are short clips of lasting signals."""
    readout, stated = final_readout(graph), graph.input
    are_clips = all(each.labels.is_whole for each in recordings)
    if not (readout and are_clips and stated.kind == "signal" and needs_labels(graph)):
        return recordings
    inputs = graph.nodes[readout].inputs
    untrained = graph.changed({f"{name}.model": None for name in graph.learners()})
    plan = provisional_plan(untrained.only(inputs))
    if not set(inputs) <= set(plan.position):  # it reads another readout
        return recordings
    frames = plan.joined(inputs)
    few, short = recordings[:: -(-len(recordings) // LOOKED_AT)], SHORT * frames.reach
    starts = [samples_of(beginning(each, stated, short), stated) for each in few]
    if frames.first is None or not FEWEST_TICKS <= np.median([*map(len, starts)]) < short:
        return recordings
    if np.mean([_is_noise(x) or _best_period(x)[1] >= REPEATS for x in starts]) < 0.25:
        return recordings
    clips = in_folds(recordings)
    ticks = round(LONG * max(step.delay for step in plan.steps) * stated.rate)
    loop = partial(_looped, stated=stated, ticks=max(ticks, short))
    return clips + [
        Recording(each.name, partial(loop, each), replace(each.labels, is_scored=False))
        for each in clips
    ]


def _is_noise(x: Samples) -> bool:
    if len(x) < FEWEST_TICKS:
        return False
    powers = [part.var(axis=0).sum() for part in np.array_split(x, PARTS)]
    return bool(STEADY * min(powers) > max(powers) and np.mean(powers) > 0.9 * x.var(axis=0).sum())


def _best_period(x: Samples) -> tuple[int, float]:
    """The lag at which the clip's first third comes again, and how much of the variance does."""
    if len(x) < FEWEST_TICKS:
        return len(x), 0
    third, centred = len(x) // 3, x - x.mean(axis=0, dtype=float)
    start = centred[:third] - centred[:third].mean(axis=0)
    size = fft.next_fast_len(len(x), real=True)
    products = fft.rfft(centred, size, axis=0) * fft.rfft(start, size, axis=0).conj()
    sums = fft.irfft(products.sum(axis=1), size)[third : len(x) - third + 1]
    shares = sums / (third * x.var(axis=0).sum() or 1)
    return third + int(shares.argmax()), min(float(shares.max()), 1)


def _looped(clip: Recording, stated: GraphInput, ticks: int) -> ArraySource:
    x = samples_of(clip, stated)
    period, alike = _best_period(x)
    if alike < REPEATS:  # a shorter loop might leave out an event
        period, alike = len(x) - len(x) // 8, 0
    overlap, mean = min(len(x) // 3, len(x) - period), x.mean(axis=0)
    rising = np.sin(np.linspace(0, np.pi / 2, overlap))[:, None] ** 2
    faded = rising * (x[:overlap] - mean) + (1 - rising) * (x[period : period + overlap] - mean)
    # What does not repeat itself would be fainter in the middle of the fade.
    power = 1 - 2 * (1 - max(alike, 0)) * rising * (1 - rising)
    turn = np.vstack([mean + faded / np.sqrt(power), x[overlap:period]])
    samples = np.resize(np.roll(turn, -overlap, axis=0), (ticks, x.shape[1]))
    return ArraySource(clip.name, stated.rate, samples.astype(np.float32))
