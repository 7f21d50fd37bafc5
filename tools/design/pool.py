"""Streams the recordings once through a wide pool, and keeps the features that tell most."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nodes._fitting.linear import LinearFit
from nodes._fitting.readout import fit_readout
from nodes._pool import WHOLE, draw_pool
from runtime.examples import Examples, Indices
from runtime.graph.plan import make_plan
from runtime.graph.validation import Graph
from tools.design.limits import Cost, Limits
from tools.design.pruning import KEPT_A_STEP, Pruning
from tools.design.survey import Survey
from tools.design.training_sets import TrainingSet
from tools.design.window_recipes import Pool
from tools.progress import SILENT
from tools.training import trainer
from tools.training.decoys import decoys_for
from tools.training.features import Streamer

MOST_ROWS, MOST_FITTED = 1800, 8000  # windows that choose the features, and that fit them
MOST_KEPT = 2048  # more score no better
SIZES = [round(MOST_KEPT * KEPT_A_STEP**n) for n in range(18)]
OFFERED, STEPS_APART = 3, 5  # sizes: the largest that fits, then a quarter of it, and so on


def pruned_graphs(
    recipe: Pool, settings: Mapping[str, object], on: TrainingSet, limits: Limits
) -> Iterator[tuple[Graph, Cost]]:
    """Trained ones, ever smaller. Where none fits the limits, only the smallest."""
    graph = recipe.graph().changed(settings)
    views = graph.nodes["answer"].inputs
    pool = trainer.train(graph.only(views), on.scales, survey=on.survey)
    if not recipe.is_clip:  # only in a clip can it matter when something happens
        widths = {name: trainer.source_of(pool, name).width for name in views}
        units = recipe.units // 2
        pool = pool.changed({f"{v}.keep": np.arange(5 * widths[v] + units) for v in views})
    nodes: dict[str, Any] = {name: pool.nodes[name].node for name in views}
    examples = _matrix(pool, recipe.data, on)

    # For each column: its view, its place in that view's pool, and the part of the window.
    about = []
    for at, (name, node) in enumerate(nodes.items()):
        order = node.order(rows := trainer.source_of(pool, name).width)
        parts = draw_pool(rows, node.frames, node.units, node.seed).parts
        about.append([np.full(len(order), at), order, parts[order]])
    view, place, part = np.hstack(about)
    choices = [np.flatnonzero(part <= WHOLE)] + [np.arange(len(part))] * recipe.is_clip

    def graph_of(columns: Indices, fit: LinearFit) -> Graph:
        kept = {views[at]: place[columns[view[columns] == at]] for at in np.unique(view[columns])}
        small = replace(recipe, views=tuple(kept)).graph().changed(settings)
        for name, places in kept.items():
            small = small.changed({f"{name}.keep": places, f"{name}.model": nodes[name].model})
        readout: Any = small.nodes["answer"].node
        values, *decoys = (x.take(columns, axis=1) for x in (examples.values, *examples.decoys))
        own = replace(examples, values=values, decoys=decoys)
        source = trainer.source_of(small, "answer")
        fitted = fit_readout(readout, source, own, lambda _: fit)
        fitted = trainer.remembering(fitted, source, on.survey, on.recordings)
        return trainer.with_model(small, "answer", fitted)

    # Many rows make a wide fit slow, and need no wide one.
    sizes = SIZES if len(examples.span) <= 2 * MOST_ROWS else SIZES[3:]
    pruning, offered, at = pruning_of(examples, choices, sizes, bool(recipe.data.classes)), 0, 0
    while offered < OFFERED and at < len(sizes):
        small = graph_of(*pruning.fit(sizes[at]))
        cost, is_last = limits.cost(make_plan(small)), at == len(sizes) - 1
        if limits.share(cost) <= 1 or (is_last and not offered):
            yield small, cost
            offered, at = offered + 1, at + STEPS_APART
        else:  # no cost falls faster than the number of features
            steps = math.ceil(math.log(1 / limits.share(cost), KEPT_A_STEP))
            at = len(sizes) if is_last else min(at + steps, len(sizes) - 1)


def _matrix(pool: Graph, data: Survey, on: TrainingSet) -> Examples:
    """The more signal there is, the further apart its windows are."""
    stream = trainer.source_of(pool, "answer")
    hop, spans = stream.spacing / stream.rate, sum(len(r.labels.starts) for r in on.recordings)
    rows = spans * np.maximum(data.spans - stream.reach / stream.rate, 0).mean() / hop
    apart = max(min(math.ceil(rows / MOST_FITTED), int(np.quantile(data.spans, 0.01) / hop)), 1)
    nodes: dict[str, Any] = {name: pool.nodes[name].node for name in pool.nodes["answer"].inputs}
    sparse = pool.changed({f"{name}.hop": apart * node.hop for name, node in nodes.items()})
    streamer = Streamer(on.recordings, SILENT)
    examples = trainer.examples_for(on.survey.holding(sparse), "answer", streamer)
    if data.classes:
        trainer.check_classes("answer", stream, examples)
    decoys = decoys_for(on.survey.holding(pool), "answer", stream, on.survey, on.recordings)
    return replace(examples, decoys=decoys)


def pruning_of(
    examples: Examples, choices: Sequence[Indices], sizes: Sequence[int], is_classifier: bool
) -> Pruning:
    if is_classifier:
        kinds = np.unique(examples.classes()[examples.span], return_inverse=True)[1]
        targets = np.eye(kinds.max() + 1)[kinds]
        targets -= targets.mean(axis=0)  # the readout adds the prior itself
    else:
        kinds, targets = np.zeros_like(examples.span), examples.targets()[1][examples.span]
    # Evenly from each class, of which even a rare one has a few.
    counts = np.bincount(kinds)
    shares = np.minimum(counts, np.maximum(counts * MOST_ROWS // len(kinds), 10))
    rows = [
        np.flatnonzero(kinds == kind)[np.arange(share) * counts[kind] // share]
        for kind, share in enumerate(shares)
    ]
    folds, some = examples.folds(by_class=is_classifier), np.sort(np.concatenate(rows))
    scored = examples.scored
    return Pruning(examples.values, targets, folds, scored, some, choices, sizes, is_classifier)
