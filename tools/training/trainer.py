"""Walks a graph in order, and fits each node that learns on what the nodes before it give."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nodes.readout import Readout
from runtime.errors import InputError, notice
from runtime.graph import Graph
from runtime.models import Model
from runtime.node import Learner
from runtime.plan import make_plan
from runtime.quantities import format_time
from runtime.streams import Floats
from tools.progress import SILENT, Progress
from tools.training.features import Streamer
from tools.training.readout_fit import fit_readout
from tools.training.recordings import Recording


def learners(graph: Graph) -> dict[str, Learner]:
    nodes = {name: entry.node for name, entry in graph.nodes.items()}
    return {name: node for name, node in nodes.items() if isinstance(node, Learner) and node.learns}


def train(graph: Graph, recordings: Sequence[Recording], progress: Progress = SILENT) -> Graph:
    """The graph with a new model, still in memory, for each node that learns."""
    streamer = Streamer(recordings, progress)
    for name, node in learners(graph).items():
        with graph.blaming(name):
            model = _fit(graph, name, node, streamer)
        graph = graph.changed({f"{name}.model": model})
    make_plan(graph)  # the nodes after the last learner have not been checked yet
    return graph


def _fit(graph: Graph, name: str, node: Learner, streamer: Streamer) -> Model:
    entry = graph.nodes[name]
    upstream = graph.only(entry.inputs)
    plan = make_plan(upstream)
    source = plan.joined(entry.inputs)

    def keep(outputs: dict[str, Any]) -> Any:
        parts: list[Floats] = [outputs[source].values for source in entry.inputs]
        values = parts[0] if len(parts) == 1 else np.hstack(parts)
        if not len(values):
            return None
        return values if isinstance(node, Readout) else node.summarise(values)

    kept = streamer.run(f"training {name}", upstream, keep)
    used = [r for r, part in zip(streamer.recordings, kept, strict=True) if part is not None]
    parts = [part for part in kept if part is not None]
    needs = (
        f" (the first comes after {format_time(source.first / source.rate)})"
        if source.first
        else ""
    )
    if not used:
        raise InputError(
            f"no recording gives '{name}' a frame{needs}: they are too short or too quiet"
        )
    facts: dict[str, Any] = {}
    if isinstance(node, Readout):
        if len(used) < len(kept):
            first = next(
                r.name for r, part in zip(streamer.recordings, kept, strict=True) if part is None
            )
            notice(f"{len(kept) - len(used)} recordings give no frame{needs}, such as {first}")
        lost = {r.label for r in streamer.recordings} - {r.label for r in used}
        if lost and node.task == "classify":
            raise InputError(f"no recording of '{min(lost)}' gives a frame{needs}")
        arrays, facts = fit_readout(node, source, used, parts)
    else:
        arrays = node.fit(parts)
    arrays = {key: np.asarray(array, np.float32) for key, array in arrays.items()}
    return Model(entry.type, source.width, arrays, facts, graph.settings(entry.inputs))
