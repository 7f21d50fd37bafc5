"""Any graph as a scikit-learn transformer. The classifier is `tools.api.GraphClassifier`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from nodes.readout import Readout
from runtime.engine.loading import with_outputs
from runtime.engine.outputs import Output, Spikes
from runtime.errors import InputError
from runtime.graph.file import GraphSource
from runtime.graph.plan import make_plan
from runtime.graph.validation import Graph, load_graph, validate
from runtime.parameters import Array
from tools.data.arrays import as_recordings, examples_in, regressing
from tools.progress import SILENT
from tools.training.features import Streamer
from tools.training.trainer import needs_labels, train


class GraphEstimator(BaseEstimator):
    """`settings` maps `node.parameter` to a value, which `set_params` calls `node__parameter`."""

    settings: Mapping[str, object] | None

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        settings = self.settings if deep and isinstance(self.settings, Mapping) else {}
        nested = {"__".join(key.rsplit(".", 1)): value for key, value in settings.items()}
        return super().get_params(deep=False) | nested

    def set_params(self, **params: Any) -> Self:
        super().set_params(**{key: value for key, value in params.items() if "__" not in key})
        nested = {".".join(key.rsplit("__", 1)): params[key] for key in params if "__" in key}
        if nested:
            self.settings = {**(self.settings or {}), **nested}
        return self


class GraphTransformer(TransformerMixin, GraphEstimator):
    """Streams each example through a graph, from a fresh start, and gives one row for it.

    X is `[examples, ticks]`, `[examples, ticks, channels]` or a list of examples of any lengths,
    at the graph's rate. `outputs` names the nodes to read, by default the graph's own outputs.
    Spikes give each unit's rate in Hz; frames give their `summary`, "mean" or "last".
    """

    def __init__(
        self,
        graph: GraphSource,
        outputs: str | Sequence[str] | None = None,
        summary: str = "mean",
        settings: Mapping[str, object] | None = None,
    ) -> None:
        self.graph = graph
        self.outputs = outputs
        self.summary = summary
        self.settings = settings

    def fit(self, X: Any, y: Any = None) -> Self:
        """Train every node that learns and feeds the outputs, afresh and on X alone."""
        if self.summary not in ("mean", "last"):
            raise InputError(f"summary: must be mean or last, not {self.summary!r}")
        graph = self._load()
        if needs_labels(graph) and y is None:
            raise InputError("the graph has a readout: give y, or choose `outputs` before it")
        examples = examples_in(X, graph.input.channels)
        recordings = as_recordings(examples, y if needs_labels(graph) else None, graph.input.rate)
        self.graph_ = train(regressing(graph, recordings), recordings)
        return self

    def transform(self, X: Any) -> Array:
        check_is_fitted(self)
        graph, plan = self.graph_, make_plan(self.graph_)
        examples = examples_in(X, graph.input.channels)
        widths = {name: plan.stream(name).width for name in graph.outputs}

        def summarise(outputs: dict[str, Any]) -> list[Array | None]:
            return [self._summarise(outputs[name], width) for name, width in widths.items()]

        recordings = as_recordings(examples, None, graph.input.rate)
        summaries = Streamer(recordings, SILENT).run("", graph, summarise)
        rows = []
        for index, parts in enumerate(summaries):
            row = []
            for name, part in zip(widths, parts, strict=True):
                stream = plan.stream(name)
                if part is None and stream.trigger is None:
                    raise InputError(f"X[{index}] is too short for '{name}' to give a frame")
                scale = graph.input.rate / len(examples[index]) if stream.kind == "spikes" else 1
                row.append(np.zeros(stream.width) if part is None else part * scale)
            rows.append(np.concatenate(row))
        return np.array(rows)

    def get_feature_names_out(self, input_features: object = None) -> Any:
        check_is_fitted(self)
        plan, names = make_plan(self.graph_), list[str]()
        for name in self.graph_.outputs:
            stream = plan.stream(name)
            names += [f"{name}_{c}" for c in stream.labels or stream.names or range(stream.width)]
        return np.array(names, object)

    def _load(self) -> Graph:
        graph = load_graph(self.graph, self.settings)
        # A row is a summary of features, and has no place for a refusal.
        readouts = [name for name, entry in graph.nodes.items() if isinstance(entry.node, Readout)]
        unset = [name for name in readouts if "refuse" not in graph.file.data["nodes"][name]]
        graph = graph.changed({f"{name}.refuse": 0 for name in unset})
        # Written as a graph of its own, so that `runtime.load` takes what is fitted.
        part = with_outputs(graph, self.outputs or graph.outputs)
        nodes = {name: graph.file.data["nodes"][name] for name in part.nodes}
        data = graph.file.data | {"nodes": nodes, "outputs": list(part.outputs)}
        return validate(replace(graph.file, data=data))

    def _summarise(self, output: Output, width: int) -> Array | None:
        if isinstance(output, Spikes):
            return np.bincount(output.units, minlength=width).astype(float)
        if not len(output):
            return None
        values = output.values[-1:] if self.summary == "last" else output.values
        return values.mean(axis=0, dtype=np.float64)
