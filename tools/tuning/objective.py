"""The score of a set of values: the validation score of the readout that is trained behind them."""

import hashlib
import itertools
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from runtime.engine.backends import HOST, Backend
from runtime.errors import InputError, no_notices
from runtime.graph.input import GraphInput
from runtime.graph.validation import Graph
from runtime.io.feed import at_graph_rate
from tools.data.recordings import Recording
from tools.training.samples import read_start
from tools.training.trained import train_and_score
from tools.tuning.evolution import Values

FAILED = -1.0


def digest_of(recordings: Sequence[Recording], stated: GraphInput) -> str:
    digest = hashlib.sha256()
    for recording in recordings:
        labels = recording.labels
        about = (labels.starts, labels.ends, labels.classes, labels.targets, labels.group)
        with recording.open() as source:
            for part in itertools.chain(at_graph_rate(source, stated, quiet=True), about):
                is_array = isinstance(part, np.ndarray)
                digest.update(np.asarray(part).tobytes() if is_array else repr(part).encode())
    return digest.hexdigest()


@dataclass(frozen=True)
class Objective:
    """It refers to no file, so that it can be sent to another machine."""

    graph: Graph
    recordings: Sequence[Recording]
    backend: Backend = HOST

    @staticmethod
    def of(graph: Graph, recordings: Sequence[Recording], backend: Backend = HOST) -> "Objective":
        arrays = {
            f"{name}.{key}": value
            for name, entry in graph.nodes.items()
            for key, value in entry.node
            if isinstance(value, np.ndarray) and value.ndim
        }
        loaded = []
        for recording in recordings:
            blocks: list[Any] = read_start(recording, graph.input, sys.maxsize)[1]
            if all(isinstance(block, np.ndarray) for block in blocks):
                blocks = [np.concatenate(blocks)]
            loaded.append(recording.holding(graph.input.rate, blocks, recording.labels))
        return Objective(graph.changed(arrays), loaded, backend)

    def score(self, values: Values) -> float:
        """Raises InputError where the values give no working graph."""
        with no_notices():
            graph = self.graph.changed(values)
            return train_and_score(graph, self.recordings, backend=self.backend, trial=True).score

    def scores(self, candidates: Sequence[Values]) -> list[float]:
        found = []
        for values in candidates:
            try:
                found.append(self.score(values))
            except InputError:
                found.append(FAILED)
        return found
