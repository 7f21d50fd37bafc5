"""Plans a graph before training, with stand-ins for the models that it does not have yet."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from runtime.errors import ParameterError
from runtime.graph.plan import Plan, make_plan
from runtime.graph.validation import INPUT, Entry, Graph
from runtime.models import Model
from runtime.node import Learner, Predictor
from runtime.streams import Stream


class _AnyShape(Model):
    def array(self, name: str, *shape: int, dtype: DTypeLike = np.float32) -> NDArray[Any]:
        return np.asarray(self.arrays.get(name, np.ones(shape)), dtype)


def untrained(graph: Graph) -> list[str]:
    return [name for name, node in graph.learners().items() if node.model is None]


def independent_of(graph: Graph, names: Collection[str]) -> list[str]:
    """The input, and the nodes that are none of these and read none of them."""
    return [INPUT, *(n for n in graph.nodes if not set(graph.ancestors([n])) & set(names))]


def runnable_part(graph: Graph) -> Graph:
    """Without the untrained nodes, and those that read them."""
    return graph.only(independent_of(graph, untrained(graph)))


def closing_ticks(graph: Graph) -> tuple[int, int]:
    """For events, which end at their last spike: the ticks that fill the first window, and the
    silence in which the last hop ends. They are the same before and after training."""
    learning = [name for name, entry in graph.nodes.items() if isinstance(entry.node, Learner)]
    plan = make_plan(graph.only(independent_of(graph, learning)))
    streams = [step.program.output for step in plan.steps]
    hops = [s.spacing - 1 for s in streams if s.first is None and s.trigger is None]
    return max(s.first or 0 for s in streams), max(hops)


def provisional_plan(graph: Graph) -> Plan:
    """The shapes that training will give, where an untrained predictor has two classes.

    It lacks the nodes behind such a predictor, whose width the labels decide, and the predictor
    itself if it needs more than arrays from its model.
    """
    waiting = untrained(graph)
    predictors = [name for name in waiting if isinstance(graph.nodes[name].node, Predictor)]
    known, last = independent_of(graph, predictors), []
    for name in waiting:
        entry = graph.nodes[name]
        if set(entry.inputs) <= set(known):
            source = make_plan(graph.only(entry.inputs)).joined(entry.inputs)
            with graph.locate_errors(name):
                model = _stand_in(entry, source)
            if model:
                graph = graph.changed({f"{name}.model": model})
                last.append(name)
    part = graph.only([*known, *last])
    outputs = tuple(name for name in graph.outputs if name in part.outputs)
    return make_plan(replace(part, outputs=outputs or part.outputs[-1:]))


def _stand_in(entry: Entry, source: Stream) -> Model | None:
    node: Any = entry.node
    if not isinstance(node, Predictor):
        rows = max(64, (1 << 16) // source.width)
        noise = np.random.default_rng(0).random((rows, source.width), np.float32)
        arrays = node.fit([node.summarise(noise)])
        return Model(entry.type, source.width, arrays)
    model = _AnyShape(entry.type, source.width, node.stand_in(source), {"labels": ["a", "b"]})
    try:
        type(node).model_construct(**{**dict(node), "model": model}).build(source)
    except KeyError:
        return None
    except ParameterError as error:
        if error.parameter != "model" and "runtime train" not in error.cause:
            raise
        return None
    return model
