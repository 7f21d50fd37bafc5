"""Scores a classifier that was trained on clips as a device meets it: on a stream of new ones."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from nodes._fitting.readout import fit_readout
from runtime.errors import InputError, no_notices
from runtime.examples import Examples, Indices
from runtime.graph.input import GraphInput
from runtime.graph.validation import Graph
from runtime.io.array_source import ArraySource
from runtime.streams import Stream
from tools.data.labels import Labels
from tools.data.recordings import Recording
from tools.design.pool import pruning_of
from tools.progress import SILENT
from tools.training import trainer
from tools.training.evaluation import Scores, evaluate, final_readout
from tools.training.examples import pair
from tools.training.features import Streamer
from tools.training.loops import with_loops
from tools.training.samples import length_of, samples_of
from tools.training.trained import Trained

ENOUGH_CLIPS = 60  # each further fold costs another fit
CLIPS_IN_A_STREAM, MOST_VALUES = 6, 1 << 22  # a longer clip is a stream already


def is_scored_on_clips(trained: Trained) -> bool:
    """Whether its validation met each recording alone, and none in which the class changes."""
    scored = [each.labels for each in trained.recordings if each.labels.is_scored]
    return "accuracy" in trained.validation and bool(scored) and all(e.is_whole for e in scored)


def live_scores(trained: Trained) -> dict[str, float]:
    """The shares of right and of `unknown` answers, where each clip follows another at random.

    With short clips nearly every window holds a join, which a lasting state does not have. So
    `live_within_clips` counts only the windows that lie in one clip, or in its loop.

    The readout is fitted again without a fold, whose clips the whole graph then runs on. The
    result is empty where that cannot be done, as for events and onsets, which need rest.
    """
    graph, name = trained.graph, final_readout(trained.graph)
    if not (name and is_scored_on_clips(trained) and trained.backend.is_host):
        return {}
    source, recordings = trainer.source_of(graph, name), trained.recordings
    if source.first is None:
        return {}
    found, within, clips, rng = [], [], 0, np.random.default_rng(0)
    with no_notices():  # training has met the same faults
        examples = trainer.examples_for(graph, name, Streamer(recordings, SILENT))
        folds = _folds(examples)
        for fold in np.unique(folds[folds >= 0]):
            try:
                part = _refitted(graph, name, recordings, examples, np.flatnonzero(folds != fold))
            except InputError:  # too few are left
                continue
            known = set(examples.labels[folds != fold])
            held = [
                recordings[at]
                for at in rng.permutation(np.flatnonzero(folds == fold))
                if recordings[at].labels.is_scored and examples.labels[at] in known
            ][: 2 * ENOUGH_CLIPS]
            streams = partial(_streams, held, graph.input, source, rng)
            if anywhere := streams(aligned=False):
                found.append(evaluate(part, name, anywhere))
                loops = with_loops(part, held)[len(held) :]
                within.append(evaluate(part, name, loops or streams(aligned=True)))
            if (clips := clips + len(held)) >= ENOUGH_CLIPS:
                break
    if not any(each["windows"] for each in found):
        return {}
    # The held-out clips helped to choose a pool's features.
    most = trained.validation["accuracy"] if _reads_pools(graph, name) else 1
    scores = {
        "live_accuracy": min(_pooled(found, "window_accuracy"), most),
        "live_unknown": _pooled(found, "unknown"),
    }
    if any(each["windows"] for each in within):
        scores["live_within_clips"] = min(_pooled(within, "window_accuracy"), most)
    return scores


def _pooled(found: Sequence[Scores], key: str) -> float:
    total = sum((each[key] or 0) * each["windows"] for each in found)
    return float(total / sum(each["windows"] for each in found))


def _folds(examples: Examples) -> Indices:
    """Each clip's; -1 where it gave no frame, or validation cut it in time."""
    of_frames, folds = examples.folds(by_class=True), np.full(len(examples.recording), -1)
    folds[examples.span] = of_frames
    folds[examples.span[folds[examples.span] != of_frames]] = -1
    return folds


def _refitted(
    graph: Graph, name: str, recordings: Sequence[Recording], examples: Examples, kept: Indices
) -> Graph:
    """With a readout that has met only those clips, and the same watch on the input."""
    node: Any = graph.nodes[name].node
    source, series = trainer.source_of(graph, name), examples.series()
    part = pair([recordings[at] for at in kept], [series[at] for at in kept], source)
    if _reads_pools(graph, name):  # they are too wide for the readout's own search
        pruning = pruning_of(part, [np.arange(source.width)], [source.width], True)
        arrays, facts = fit_readout(node, source, part, lambda _: pruning.fit(source.width)[1])
    else:
        arrays, facts = node.fit_examples(source, part)
    of_input = {key: each for key, each in node.stored.arrays.items() if key.startswith("input_")}
    return trainer.with_model(graph, name, (arrays | of_input, node.stored.facts | facts))


def _reads_pools(graph: Graph, name: str) -> bool:
    entry = graph.nodes[name]
    before = {graph.nodes[each].type for each in entry.inputs if each in graph.nodes}
    return entry.type == "readout" and before == {"patterns"}


def _streams(
    clips: Sequence[Recording],
    stated: GraphInput,
    frames: Stream,
    rng: np.random.Generator,
    *,
    aligned: bool,
) -> list[Recording]:
    """Each begins at a random moment, so that windows do not lie just where the clips were cut.

    If `aligned`, a window begins with each clip, and only those within a clip are labelled.
    """
    most, streams, hop = MOST_VALUES // stated.channels, [], frames.spacing
    sized = [(clip, size) for clip in clips if 0 < (size := length_of(clip, stated)) <= most]
    for first in range(0, len(sized), CLIPS_IN_A_STREAM):
        own, lengths = zip(*sized[first : first + CLIPS_IN_A_STREAM], strict=True)
        ticks = np.array(lengths)
        lost = 0 if aligned else int(rng.integers(min(hop, ticks[0])))
        taken, margin = (ticks + -ticks % hop, (frames.reach - 1) / 2) if aligned else (ticks, 0)
        starts = np.cumsum(taken) - taken - lost
        edges = np.array([starts + margin, starts + np.maximum(ticks - margin, margin + 1)])
        classes = [name for clip in own for name in clip.labels.classes or ()]
        labels = Labels(edges[0] / stated.rate, edges[1] / stated.rate, classes)
        streams.append(Recording(own[0].name, partial(_joined, own, taken, stated, lost), labels))
    return streams


def _joined(
    clips: Sequence[Recording], taken: Indices, stated: GraphInput, lost: int
) -> ArraySource:
    """A clip that is `taken` for longer than it lasts begins again."""
    parts = [
        np.resize(samples_of(clip, stated), (ticks, stated.channels))
        for clip, ticks in zip(clips, taken, strict=True)
    ]
    return ArraySource(clips[0].name, stated.rate, np.concatenate(parts)[lost:])
