"""The signal that an encoder reads, held in memory to try many encoders on."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from runtime.engine.loading import load
from runtime.errors import InputError, no_notices
from runtime.graph.plan import make_plan
from runtime.graph.validation import Graph
from runtime.quantities import counted
from runtime.streams import Floats
from tools.data.recordings import Recording
from tools.progress import SILENT
from tools.training.features import Streamer, side_by_side

FEWEST_SAMPLES = 200
MOST_VALUES = 1_000_000  # over all channels
EXCERPT = 5_000
MOST_SCORED = 16_000


@dataclass(frozen=True)
class EncoderInput:
    name: str
    pieces: list[Floats]  # [ticks, channels], each without a gap
    rate: float

    @staticmethod
    def of(
        graph: Graph, name: str, recordings: Sequence[Recording], fewest: int = FEWEST_SAMPLES
    ) -> "EncoderInput":
        """The nodes before `name` must be trained."""
        inputs = graph.nodes[name].inputs
        upstream = graph.only(inputs)
        stream = make_plan(upstream).joined(inputs)
        if stream.kind != "signal":
            raise InputError(f"'{name}' reads {stream.kind}: only encoders of a signal are tuned")

        def unbroken(outputs: dict[str, Any]) -> list[Floats]:
            gaps = np.flatnonzero(np.diff(outputs[inputs[0]].ticks) > 1) + 1
            return np.split(side_by_side(outputs, inputs), gaps)

        runs = Streamer(recordings, SILENT).run(name, upstream, unbroken)
        pieces = [piece for run in runs for piece in run if len(piece)]
        where = recordings[0].name if len(recordings) == 1 else f"{len(recordings)} recordings"
        samples = sum(map(len, pieces))
        if samples < fewest:
            raise InputError(
                f"{where}: too short to tune '{name}': {counted(samples, 'samples')}, "
                f"and it takes {fewest} or more"
            )
        most = max(MOST_VALUES // stream.width, 2 * MOST_SCORED)
        if samples > most:
            cut = [p[at : at + EXCERPT] for p in pieces for at in range(0, len(p), EXCERPT)]
            chosen = np.random.default_rng(0).permutation(len(cut))
            pieces = [cut[at] for at in chosen[: -(-len(cut) * most // samples)]]
        found = EncoderInput(name, pieces, stream.rate)
        if not found.varying.size:
            raise InputError(
                f"{where}: the input of '{name}' is constant, so it holds no information to tune by"
            )
        return found

    @cached_property
    def values(self) -> Floats:
        return np.concatenate(self.pieces)

    @cached_property
    def varying(self) -> NDArray[np.intp]:
        """The channels that are not constant."""
        return np.flatnonzero(np.ptp(self.values, axis=0) > 0)

    @property
    def seconds(self) -> float:
        return len(self.values) / self.rate

    def spikes(self, graph: Graph, changes: Mapping[str, object]) -> Iterator[Any]:
        """Each piece's spikes from the graph's encoder, with other values for some parameters."""
        entry = graph.nodes[self.name]
        fields = {key: getattr(entry.node, key) for key in entry.node.model_fields_set - {"model"}}
        encoder = {**fields, **changes, "type": entry.type, "in": "input"}
        rows = {"rate": self.rate, "channels": self.values.shape[1]}
        with no_notices():  # a model would be called stale, since the nodes before it are gone
            engine = load({"input": rows, "nodes": {self.name: encoder}, "outputs": [self.name]})
        for piece in self.pieces:
            engine.reset()
            yield engine.process(piece)[self.name]


def scored_positions(total: int, seed: int = 0) -> NDArray[np.intp]:
    """A draw of samples: far apart, they are faster to score and more nearly independent."""
    return np.sort(np.random.default_rng(seed).choice(total, min(total, MOST_SCORED), False))
