"""The one training call: a graph and recordings give a model, its score and its cost."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from firmware_bridge.c_export.footprint import Footprint, footprint
from runtime.engine.backends import HOST, Backend
from runtime.errors import InputError, no_notices
from runtime.graph.plan import Plan, make_plan
from runtime.graph.validation import INPUT, Graph
from tools.data.recordings import Recording
from tools.progress import SILENT, Progress
from tools.training import trainer
from tools.training.baseline import baseline_for
from tools.training.evaluation import final_readout
from tools.training.features import Outputs, Streamer
from tools.training.triggers import scorer_of, train_trigger

COUNTED = 12  # recordings, for the spike rate


@dataclass(frozen=True)
class Trained:
    """A graph with its models in memory. Each cost is worked out when it is asked for."""

    graph: Graph
    recordings: Sequence[Recording] = field(repr=False)
    backend: Backend = HOST

    @property
    def facts(self) -> dict[str, Any]:
        """Those of the model that gives the answer; empty if there is no readout."""
        readout = final_readout(self.graph)
        return self.graph.learners()[readout].stored.facts if readout else {}

    @property
    def validation(self) -> dict[str, float]:
        return dict(self.facts.get("validation", {}))

    @property
    def score(self) -> float:
        return validation_score(self.validation)

    @cached_property
    def plan(self) -> Plan:
        return make_plan(self.graph)

    def footprint(self, core: str | None = None) -> Footprint | None:
        """None for a graph that cannot become C."""
        try:
            return footprint(self.plan, core)
        except InputError:
            return None

    @cached_property
    def spikes_per_second(self) -> float:
        spiking = [name for name, kind in self.graph.kinds().items() if kind == "spikes"]
        if not (spiking := [name for name in spiking if name != INPUT]):
            return 0.0

        def count(recording: Recording, pieces: Iterator[Outputs]) -> int:
            return sum(len(outputs[name]) for outputs in pieces for name in spiking)

        chosen = self.recordings[:: -(-len(self.recordings) // COUNTED)]
        streamer = Streamer(chosen, SILENT, self.backend)
        with no_notices():
            return sum(streamer.reduce("", self.graph.only(spiking), count)) / streamer.seconds

    @cached_property
    def baseline(self) -> "Trained | None":
        """Trained on the same recordings. None if the graph has none, or it fails on them."""
        readout = final_readout(self.graph)
        if not (plain := readout and baseline_for(self.graph, readout)):
            return None
        try:
            with no_notices():  # the graph itself has met the same faults
                return train_and_score(plain, self.recordings)
        except InputError:
            return None


def train_and_score(
    graph: Graph,
    recordings: Sequence[Recording],
    progress: Progress = SILENT,
    backend: Backend = HOST,
    **options: Any,
) -> Trained:
    """`options` are those of `trainer.train`."""
    if scorer_of(graph):
        return Trained(train_trigger(graph, recordings, progress), recordings)
    return Trained(
        trainer.train(graph, recordings, progress, backend, **options), recordings, backend
    )


def validation_score(validation: Mapping[str, float]) -> float:
    """Kendall's τ, R², or accuracy with rare classes counted; less for wrong detections."""
    if "once_and_right" in validation:  # a trigger
        return validation["once_and_right"] * validation.get("precision", 1)
    if "kendall" in validation:
        score = validation["kendall"]
    elif "r2" in validation:  # a forecast
        score = validation["r2"]
    elif "accuracy" in validation:
        right = (validation["accuracy"] + validation.get("macro_f1", validation["accuracy"])) / 2
        score = 0.99 * right + 0.01 * math.exp(-validation.get("log_loss", 0))  # breaks ties
    else:  # a detector has only one label to be right about
        score = 1
    # Missing a rare class of events leaves it out of the other scores, which then rise.
    found = validation.get("sensitivity", 1)
    if (by_class := validation.get("balanced_sensitivity", found)) < found:
        score *= by_class / found
    return max(score, 0) * validation.get("found_once", 1) * validation.get("precision", 1)
