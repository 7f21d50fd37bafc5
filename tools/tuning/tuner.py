"""Tunes a graph: each modulator's step by the distance rule, then an evolutionary search."""

import hashlib
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from runtime.engine.backends import HOST, Backend
from runtime.errors import no_notices
from runtime.graph.validation import Graph, validate
from tools.data.recordings import Recording
from tools.progress import SILENT, Progress
from tools.training.evaluation import final_readout
from tools.training.rescaling import keep_excitability
from tools.training.trainer import source_of, train
from tools.tuning.delta_rule import best_delta
from tools.tuning.evolution import Generation, Values, evolve
from tools.tuning.held_out import Split
from tools.tuning.journal import Journal
from tools.tuning.knobs import Knob, default_knobs, make_knobs
from tools.tuning.objective import FAILED, Objective, digest_of
from tools.tuning.workers import STOPPED, parallel_scorer

GENERATIONS_WITH_ARRAYS = 120
GENERATIONS_PER_SCALAR = 2
ENDLESS = 10**9  # generations


@dataclass(frozen=True)
class Search:
    parameters: Sequence[str] = ()  # by default the paper's, after its rule for delta
    generations: int | None = None
    seed: int = 0
    jobs: int | None = None
    dask: str | None = None
    journal: Path | None = None
    backend: Backend = HOST
    seconds: float | None = None


def tune(
    graph: Graph, recordings: Sequence[Recording], search: Search, progress: Progress = SILENT
) -> Graph:
    """The graph with the best values found. It still has to be trained."""
    began, readout = time.monotonic(), final_readout(graph)
    if readout is None:
        raise graph.file.error(("nodes",), "the graph has no readout whose score could be raised")
    objective = Objective.of(graph, recordings, search.backend)
    if not search.parameters:
        graph = _with_best_deltas(graph, objective.recordings, progress)
        objective = Objective.of(graph, objective.recordings, search.backend)
    requests = search.parameters or default_knobs(graph)
    knobs = make_knobs(graph, requests, _input_widths(graph, objective.recordings), search.seed)
    if not knobs:
        return graph
    generations = _generations(search, knobs)

    def spent() -> float:
        return (time.monotonic() - began) / (search.seconds or math.inf)

    journal = None
    if search.journal:
        settings = graph.settings([readout], search.backend.identity)
        journal = Journal(search.journal, _digest(graph, objective.recordings, search), settings)
    state = journal.read() if journal else None
    start = {knob.name: knob.start for knob in knobs}
    if state and _shapes(state.best) == _shapes(start):
        progress.say(f"resuming after generation {state.number}")
    else:
        state = Generation(0, start, FAILED)
    state = replace(state, score=objective.scores([state.best])[0])
    progress.say(f"searching {', '.join(knob.name for knob in knobs)}")

    last = state
    try:
        with parallel_scorer(objective, search.jobs, search.dask) as score:
            told = 0
            for last in evolve(knobs, score, state, generations, search.seed, spent):
                done = max(last.number / generations, spent())
                if journal:
                    journal.write(last, finished=done >= 1)
                if int(10 * done) > told:
                    told, of = int(10 * done), f"/{generations}" * (generations != ENDLESS)
                    progress.say(f"generation {last.number}{of}: score {last.score:.4f}")
    except KeyboardInterrupt:
        progress.say(STOPPED)
    if last.score == FAILED:
        objective.score(last.best)  # raises the reason
    progress.say(f"the search's own score: {max(state.score, 0):.4f} → {last.score:.4f}")
    return graph.changed(last.best)


def _generations(search: Search, knobs: Sequence[Knob]) -> int:
    if search.generations is not None:
        return search.generations
    if search.seconds:
        return ENDLESS
    has_arrays = any(knob.is_array for knob in knobs)
    return GENERATIONS_WITH_ARRAYS if has_arrays else GENERATIONS_PER_SCALAR * len(knobs)


def _digest(graph: Graph, recordings: Sequence[Recording], search: Search) -> str:
    data = digest_of(recordings, graph.input)
    identity = (data, list(search.parameters or default_knobs(graph)), search.seed)
    return hashlib.sha256(repr(identity).encode()).hexdigest()


def split_for(graph: Graph, recordings: Sequence[Recording], search: Search) -> Split:
    """Nothing can be held out of a search that has begun on all the recordings."""
    if search.journal and search.journal.exists():
        digest = _digest(graph, recordings, search)
        if Journal(search.journal, digest).is_begun():
            return Split(recordings, recordings, 0)
    return Split.of(recordings, graph.input)


def _shapes(values: Values) -> dict[str, tuple[int, ...]]:
    return {name: np.shape(value) for name, value in values.items()}


def _trained_up_to(graph: Graph, name: str, recordings: Sequence[Recording]) -> Graph:
    """The graph with new models in the nodes that feed `name`."""
    upstream = graph.only(graph.nodes[name].inputs)
    with no_notices():
        return validate(train(upstream, recordings).file)


def _input_widths(graph: Graph, recordings: Sequence[Recording]) -> dict[str, int]:
    return {
        name: source_of(_trained_up_to(graph, name, recordings), name).width
        for name, entry in graph.nodes.items()
        if entry.type == "lif"
    }


def _with_best_deltas(graph: Graph, recordings: Sequence[Recording], progress: Progress) -> Graph:
    for name in graph.nodes:
        node: Any = graph.nodes[name].node
        if graph.nodes[name].type != "adm" or node.delta is None or node.delta.size > 1:
            continue
        delta, correlation = best_delta(_trained_up_to(graph, name, recordings), name, recordings)
        progress.say(f"{name}.delta: {delta:g} (distance correlation {correlation:.5f})")
        changes = keep_excitability(graph, name, node.delta.item() / delta)
        graph = graph.changed({f"{name}.delta": delta, **changes})
    return graph
