"""Identifies a layer of a graph from its spikes, and saves the weights."""

from pathlib import Path
from typing import Any, Literal

import numpy as np

from runtime.errors import InputError, suggest
from runtime.graph.plan import Plan, make_plan
from runtime.graph.validation import Graph
from runtime.parallel import one_blas_thread
from runtime.parameters import Array
from tools.identification.evidence import Evidence
from tools.identification.exact import Encoder
from tools.identification.least_squares import Solution, Undetermined, weights_of
from tools.identification.lif_layer import LifLayer
from tools.identification.tem_layer import Example, recover_layer, sampled_integral
from tools.identification.two_layers import recover_two_layers
from tools.training.saving import check_destination, save_graph

Goal = Literal["weights", "gains", "targets"]
Identified = tuple[dict[str, Any], dict[str, Solution]]  # the new settings, and each neuron's fit
SMOOTH = 5  # the degree of the spline through a band-limited input


def identify(
    graph: Graph,
    evidence: Evidence,
    out: Path,
    node: str | None,
    goal: Goal,
    period: float | None,
    harmonics: int | None,
) -> tuple[Path, dict[str, Solution]]:
    """Saves the graph with the weights that were found. Returns it, and each neuron's fit."""
    check_destination(graph, out)
    name = _spiking_node(graph, node)
    with one_blas_thread():
        if graph.nodes[name].type == "lif":
            settings, solutions = _lif(graph, name, evidence, goal)
        elif goal != "weights":
            raise InputError(f"--fit {goal} is for a lif, and '{name}' is a tem")
        else:
            settings, solutions = _tem(graph, name, evidence, period, harmonics)
    return save_graph(graph.changed(settings), out), solutions


def _spiking_node(graph: Graph, name: str | None) -> str:
    names = [each for each, entry in graph.nodes.items() if entry.type in ("lif", "tem")]
    if not names:
        raise graph.file.error(
            ("nodes",), "nothing to identify: it needs a lif, or a mix and a tem"
        )
    if name and name not in names:
        raise InputError(f"--node {name}: no lif or tem of that name; {suggest(name, names)}")
    return name or names[-1]


def _lif(graph: Graph, name: str, evidence: Evidence, goal: Goal) -> Identified:
    node: Any = graph.nodes[name].node
    source = make_plan(graph.only([name])).joined(graph.nodes[name].inputs)
    examples = [
        (x, [np.ceil(times * source.rate - 1e-4).astype(np.int64) for times in spikes])
        for x, spikes in evidence.read(graph, name, name, node.size)
    ]
    layer = LifLayer(node, source, examples)
    solutions = {
        f"neuron {j}": layer.aim(j) if goal == "targets" else layer.measure(j, gain=goal == "gains")
        for j in range(node.size)
    }
    found = weights_of(solutions)
    settings = {
        f"{name}.weights": found * layer.tables.weights if goal == "gains" else found,
        f"{name}.gain_mismatch": 0,
    }
    if goal == "gains" and node.inhibition is not None:
        settings[f"{name}.inhibition"] = np.maximum(found * layer.tables.inhibition, 0)
    return settings, solutions


def _before(graph: Graph, name: str, kind: str) -> str | None:
    """The one node that feeds `name`, if it is of that type."""
    source, *others = graph.nodes[name].inputs
    is_of_kind = source in graph.nodes and graph.nodes[source].type == kind
    return source if is_of_kind and not others else None


def _encoders(plan: Plan, tem: str) -> list[Encoder]:
    node, width = dict(plan.graph.nodes[tem].node), plan.stream(tem).width
    return list(map(Encoder, *(np.broadcast_to(node[key], width) for key in Encoder._fields)))


def _tem(
    graph: Graph, name: str, evidence: Evidence, period: float | None, harmonics: int | None
) -> Identified:
    mix = _before(graph, name, "mix")
    if mix is None:
        raise graph.file.error(
            ("nodes", name, "in"), f"'{name}' has no weights: put a mix before it"
        )
    plan, rate = make_plan(graph.only([name])), graph.input.rate
    outer = _encoders(plan, name)
    if plan.joined(graph.nodes[mix].inputs).kind == "signal":
        solutions = _one_layer(evidence.read(graph, mix, name, len(outer)), rate, outer)
        return {f"{mix}.weights": weights_of(solutions)}, solutions
    hidden = _before(graph, mix, "tem")
    first = _before(graph, hidden, "mix") if hidden else None
    if not (hidden and first and period and harmonics):
        raise InputError(
            "two layers need a graph of mix, tem, mix and tem, and the alias-cancelling filter's "
            "--period and --harmonics"
        )
    inner = _encoders(plan, hidden)
    if len(set(inner)) > 1 or len(set(outer)) > 1:
        raise InputError("two layers need one kappa, delta and bias for each layer")
    recorded = evidence.read(graph, first, name, len(outer))
    examples = [Example(sampled_integral(x, rate, SMOOTH), spikes) for x, spikes in recorded]
    found = recover_two_layers(examples, inner[0], outer[0], len(inner), period, harmonics)
    return {f"{first}.weights": found.first, f"{mix}.weights": found.second}, found.solutions


def _one_layer(
    recorded: list[tuple[Array, list[Array]]], rate: float, encoders: list[Encoder]
) -> dict[str, Solution]:
    """Our `tem` joins samples by straight lines, and a real one sees the smooth signal."""
    fits, refusals = [], []
    for degree in (1, SMOOTH):
        examples = [Example(sampled_integral(x, rate, degree), spikes) for x, spikes in recorded]
        try:
            fits.append(recover_layer(examples, encoders))
        except Undetermined as error:
            refusals.append(error)
    if not fits:
        raise refusals[0]
    return min(fits, key=lambda fit: sum(solution.residual for solution in fit.values()))
