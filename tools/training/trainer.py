"""Walks a graph in order, and fits each node that learns on what the nodes before it give."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nodes.forecast import Forecast
from nodes.readout import Readout
from runtime.errors import InputError, notice
from runtime.graph import Graph
from runtime.models import Model
from runtime.node import Learner
from runtime.parameters import Array
from runtime.plan import make_plan
from runtime.quantities import format_time
from runtime.streams import Floats, Stream
from tools.progress import SILENT, Progress
from tools.training.examples import Examples, pair
from tools.training.features import Streamer
from tools.training.forecast_fit import fit_forecast
from tools.training.readout_fit import fit_readout
from tools.training.recordings import Recording


def learners(graph: Graph) -> dict[str, Learner]:
    nodes = {name: entry.node for name, entry in graph.nodes.items()}
    return {name: node for name, node in nodes.items() if isinstance(node, Learner) and node.learns}


def needs_labels(graph: Graph) -> bool:
    return any(isinstance(entry.node, Readout) for entry in graph.nodes.values())


def train(graph: Graph, recordings: Sequence[Recording], progress: Progress = SILENT) -> Graph:
    """The graph with a new model, still in memory, for each node that learns."""
    streamer = Streamer(recordings, progress)
    kept = list(graph.nodes)  # `changed` brings back the nodes that `only` left out
    for name, node in learners(graph).items():
        with graph.blaming(name):
            model = _fit(graph, name, node, streamer)
        graph = graph.changed({f"{name}.model": model})
    make_plan(graph.only(kept))  # the nodes after the last learner have not been checked yet
    return graph


def _fit(graph: Graph, name: str, node: Learner, streamer: Streamer) -> Model:
    entry = graph.nodes[name]
    upstream = graph.only(entry.inputs)
    plan = make_plan(upstream)
    source = plan.joined(entry.inputs)

    def frames(outputs: dict[str, Any]) -> tuple[Array, Floats]:
        parts = [outputs[source] for source in entry.inputs]
        return parts[0].times, parts[0].values if len(parts) == 1 else np.hstack(
            [p.values for p in parts]
        )

    def summary(outputs: dict[str, Any]) -> Any:
        values = frames(outputs)[1]
        return node.summarise(values) if len(values) else None

    title, facts = f"training {name}", dict[str, Any]()
    if isinstance(node, Readout):
        examples = pair(streamer.recordings, streamer.run(title, upstream, frames), source)
        _check_frames(name, source, examples)
        arrays, facts = fit_readout(node, source, examples)
    elif isinstance(node, Forecast):
        arrays, facts = fit_forecast(node, source, streamer.run(title, upstream, frames))
    else:
        summaries = [part for part in streamer.run(title, upstream, summary) if part is not None]
        if not summaries:
            raise InputError(f"no recording gives '{name}' a frame: {_why_none(source)}")
        arrays = node.fit(summaries)
    arrays = {key: np.asarray(array, np.float32) for key, array in arrays.items()}
    return Model(entry.type, source.width, arrays, facts, graph.settings(entry.inputs))


def _why_none(source: Stream) -> str:
    if source.first:
        return f"too short, since the first comes after {format_time(source.first / source.rate)}"
    return "too short, or too weak to make a neuron fire"


def _check_frames(name: str, source: Stream, examples: Examples) -> None:
    if not len(examples.span):
        why = "every frame is outside the labels" if examples.strays else _why_none(source)
        raise InputError(f"no labelled example gives '{name}' a frame: {why}")
    if len(examples.values) > 1 and not np.ptp(examples.values, axis=0).any():
        notice(
            f"every frame that '{name}' gets is the same, so it can only guess; "
            "do the nodes before it spike? A delta or threshold may be too high"
        )
    empty = np.flatnonzero(examples.frames_per_span == 0)
    if empty.size and not examples.of_events:  # missed events are part of the score
        first = examples.recordings[examples.recording[empty[0]]].name
        notice(f"{empty.size} examples give no frame, such as one in {first}: {_why_none(source)}")
