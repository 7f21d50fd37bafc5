"""The graphs' readout on any features of trials, the plain baselines, and the paper's measures."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes._fitting import measures
from nodes._fitting.readout import fit_readout
from nodes.readout import Readout
from runtime.graph.validation import Graph
from runtime.parameters import Array
from runtime.streams import Floats, Stream
from tools.reproduce.one_spike.trials import (
    MARGIN,
    RATE,
    SILENT,
    Ticks,
    Trials,
    frames,
    play,
    spike_ticks,
)
from tools.training.examples import pair

RAW_STEP = 5  # 1 kHz, ten times the fastest stimulus
SEQUENCE_BINS = 10


def decode(train: Trials, features: Floats, held_out: Floats, *, components: str = "auto") -> Array:
    """Estimates, or scores of the classes in sorted order, for the held-out features."""
    labels = train.stream.labels
    source = Stream("frames", features.shape[1], RATE, trigger=object())
    examples = pair([train.stream], [((labels.starts + labels.ends) / 2, features)], source)
    model, _ = fit_readout(Readout.model_validate({"components": components}), source, examples)
    return np.asarray((held_out - model["centre"]) @ model["weights"] + model["bias"], float)


def kendall(truth: Array, estimates: NDArray[Any]) -> float:
    return float(measures.kendall(truth, estimates).mean())


def pearson(truth: Array, estimates: NDArray[Any]) -> float:
    return float(measures.pearson(truth, estimates).mean())


def outlier_percent(truth: Array, estimates: NDArray[Any]) -> float:
    """The paper's: over twice the largest true value, or under half the smallest."""
    outside = (estimates > 2 * truth.max(axis=0)) | (estimates < truth.min(axis=0) / 2)
    return 100 * float(outside.mean())


def raw_samples(trials: Trials) -> Floats:
    return trials.samples[:, MARGIN:-MARGIN:RAW_STEP]


def adm_counts(graph: Graph, trials: Trials) -> Floats:
    return np.array([np.bincount(s.units, minlength=2) for s in play(graph, "adm", trials)], "f")


def mean_sequence(graph: Graph, trials: Trials) -> Array:
    """Each neuron's mean time from the median, over the trials in which it fires, or NaN."""
    fired = (spike_ticks(graph, trials)[0] != SILENT).sum(axis=0)
    total = frames(graph, "code", trials).sum(axis=0, dtype=np.float64)
    return total / np.where(fired > 0, fired, np.nan)


def similarity(sequences: Sequence[Array]) -> float:
    """The paper's, as a mean over pairs: the cosine of scaled histograms, less their means."""
    counts = [np.histogram(s, SEQUENCE_BINS)[0] - len(s) / SEQUENCE_BINS for s in sequences]
    units = [each / max(np.linalg.norm(each), 1e-9) for each in counts]
    return float(np.mean([a @ b for a, b in combinations(units, 2)]))


def mutation_index(sequence: Array, ticks: Ticks) -> float:
    """The mean τ between a sequence and each trial's order, over the neurons that fire in it."""
    fired = ticks != SILENT
    pairs = ((sequence[f, None], row[f, None]) for row, f in zip(ticks, fired, strict=True))
    return float(np.mean([kendall(*pair) for pair in pairs]))
