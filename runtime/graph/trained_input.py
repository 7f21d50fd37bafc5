"""The input that a graph was trained on, as its models remember it."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from runtime.errors import ParameterError
from runtime.graph.input import GraphInput
from runtime.graph.validation import Graph, validate
from runtime.models import Model
from runtime.node import Predictor

UNTRAINED_SCALE = 2.0**-12  # lets `check` size a graph that cannot run yet


def trained_input(graph: Graph) -> GraphInput:
    """The graph's input, with the names, unit, range and scale of training where it states none."""
    stated = graph.input
    if stated.learns_scale:
        stated = stated.model_copy(update=_trained_scale(graph))
    for name, model in _models(graph) if stated.scale else ():
        if scale_facts(stated) != {key: model.facts.get(key) for key in scale_facts(stated)}:
            cause = f"is not the one that '{name}' was trained with; run `runtime train` again"
            raise ParameterError("scale" if "input_scale" in model.facts else "type", cause)
    for node in reversed(graph.learners().values()):
        if isinstance(node, Predictor):
            with suppress(ParameterError):  # untrained or damaged: building the node says so
                return remembered(stated, node.stored)
    return stated


def remembered(stated: GraphInput, model: Model) -> GraphInput:
    if model.facts.get("input_channels") != stated.channels:
        return stated
    learned: dict[str, tuple[object, ...]] = {
        "names": model.texts("input_names"),
        "unit": model.texts("input_units"),
    }
    if model.shape("input_range", 2)[0] == stated.channels and stated.kind == "signal":
        pairs = model.array("input_range", stated.channels, 2).tolist()
        learned["range"] = tuple(map(tuple, pairs))
    fitting = {key: value for key, value in learned.items() if len(value) == stated.channels}
    return stated.model_copy(update={k: v for k, v in fitting.items() if not getattr(stated, k)})


def scale_facts(stated: GraphInput) -> dict[str, Any]:
    """What every model of an integer graph remembers, since any one may be its only model."""
    if not stated.scale:
        return {}
    return {"input_scale": list(stated.scale), "input_offset": stated.rows().offsets.tolist()}


def _models(graph: Graph) -> Iterator[tuple[str, Model]]:
    """Those that training made: no stand-in, and none that is missing or damaged."""
    for name, node in graph.learners().items():
        with suppress(ParameterError):
            if node.stored.upstream:
                yield name, node.stored


def _trained_scale(graph: Graph) -> dict[str, Any]:
    stated = graph.input
    # A part of a graph has the scale of the whole.
    whole = graph if len(graph.nodes) == len(graph.file.data["nodes"]) else validate(graph.file)
    if not whole.learners():
        raise ParameterError("scale", "is required with type int16, since no node here is trained")
    for name, model in _models(whole):
        found = {key: model.facts.get(f"input_{key}") for key in ("scale", "offset")}
        try:
            learned = GraphInput(rate=1, channels=stated.channels, type="int16", **found)  # type: ignore[arg-type]
        except ValueError:
            cause = f"is int16, and '{name}' was trained on another input; run `runtime train`"
            raise ParameterError("type", cause) from None
        return {"scale": learned.scale, "offset": learned.offset}
    return {"scale": (UNTRAINED_SCALE,) * stated.channels}
