"""Chooses a modulator's step by how well it keeps the distances between stimuli."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import pdist

from runtime.engine.loading import load
from runtime.errors import InputError
from runtime.graph.validation import Graph
from runtime.parameters import Array
from tools.data.recordings import Recording
from tools.progress import SILENT
from tools.training.features import Streamer, side_by_side

MOST_EXAMPLES = 150
MOST_VALUES = 20_000  # in one example
TOLERANCE = 1e-4


def _examples(graph: Graph, name: str, recordings: Sequence[Recording]) -> Array:
    """`[examples, ticks, channels]` of the node's input, from the start of each labelled span."""
    inputs = graph.nodes[name].inputs
    chosen = recordings[:: max(len(recordings) // MOST_EXAMPLES, 1)]
    signals = Streamer(chosen, SILENT).run(
        name,
        graph.only(inputs),
        lambda outputs: side_by_side(outputs, inputs),
    )
    cuts = []
    for recording, signal in zip(chosen, signals, strict=True):
        spans = np.column_stack([recording.labels.starts, recording.labels.ends]) * graph.input.rate
        cuts += [
            signal[a:b] for a, b in np.clip(spans, 0, len(signal)).round().astype(int) if b > a
        ]
    cuts = cuts[:: max(len(cuts) // MOST_EXAMPLES, 1)]
    if len(cuts) < 3:
        raise InputError(
            f"choosing {name}.delta needs three labelled examples, and there are {len(cuts)}"
        )
    ticks = min(int(np.median([len(cut) for cut in cuts])), MOST_VALUES // cuts[0].shape[1] + 2)
    return np.array([cut[:ticks] for cut in cuts if len(cut) >= ticks])


def _correlation(examples: Array, delta: float, max_spikes: int | None) -> float:
    """Between the examples' pairwise distances, and those of their reconstructions."""
    count, ticks, channels = examples.shape
    adm = {"type": "adm", "in": "input", "delta": delta, "max_spikes": max_spikes}
    engine = load(
        {"input": {"rate": 1, "channels": channels}, "nodes": {"adm": adm}, "outputs": "adm"}
    )
    rebuilt = np.empty((count, ticks * channels))
    for at, example in enumerate(examples):
        engine.reset()
        spikes = engine.process(example)["adm"]
        place = spikes.ticks * channels + spikes.units // 2
        steps = np.bincount(place, 1 - 2 * (spikes.units % 2), ticks * channels)
        rebuilt[at] = steps.reshape(ticks, channels).cumsum(axis=0).ravel()
    original, kept = pdist((examples - examples[:, :1]).reshape(count, -1)), pdist(rebuilt)
    return float(np.corrcoef(original, kept)[0, 1]) if np.ptp(kept) and np.ptp(original) else -1.0


def best_delta(graph: Graph, name: str, recordings: Sequence[Recording]) -> tuple[float, float]:
    """The step, and its correlation.

    The paper takes the maximum. Our modulator fires as often as it needs to, so the correlation
    only rises as the step shrinks: this takes the largest step within TOLERANCE of the best.
    """
    examples = _examples(graph, name, recordings)
    swing = float(np.median(np.ptp(examples, axis=1).max(axis=1)))
    if not swing:
        raise InputError(f"the input of '{name}' is constant in most examples: no delta suits it")
    deltas = [float(f"{swing * share:.2g}") for share in np.geomspace(0.5, 0.002, 17)]
    max_spikes = dict(graph.nodes[name].node)["max_spikes"]
    scores = np.array([_correlation(examples, delta, max_spikes) for delta in deltas])
    best = int(np.argmax(scores >= scores.max() - TOLERANCE))
    return deltas[best], float(scores[best])
