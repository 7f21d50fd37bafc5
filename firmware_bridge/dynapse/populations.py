"""Cuts a graph's `lif` populations into groups of neurons that can share one core's biases."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.dynapse.board import CHIPS, CORES, FAN_IN, NEURONS, Numbers
from nodes.lif import Lif
from runtime.errors import ParameterError
from runtime.graph.plan import Plan
from runtime.graph.validation import INPUT
from runtime.parameters import Array, matrix, per_unit

Sender = tuple[str, int]  # a node and one of its units


class Dynamics(NamedTuple):
    """What a core's neurons share. Drives are in thresholds, counted from the lowest v."""

    tau_mem: float
    tau_syn: float
    tau_inh: float
    refractory: float
    bias: float

    def faster(self, speed: float) -> "Dynamics":
        return Dynamics(*(seconds / speed for seconds in self[:4]), self.bias)  # type: ignore[call-arg]


@dataclass(frozen=True)
class Population:
    name: str
    senders: list[Sender]  # one for each row of the three matrices
    forward: Array  # [senders, neurons], none negative, in thresholds
    recurrent: Array
    inhibition: Array
    from_host: Array  # by neuron: whether the generator must reach it
    groups: list[tuple[Dynamics, Numbers]]
    notes: list[str]

    @property
    def time_constants(self) -> list[float]:
        used = 3 if self.inhibition.any() else 2
        return [tau for dynamics, _ in self.groups for tau in dynamics[:used]]

    def faster(self, speed: float) -> "Population":
        return replace(self, groups=[(each.faster(speed), units) for each, units in self.groups])


def read_populations(plan: Plan) -> list[Population]:
    graph = plan.graph
    nodes = {name: e.node for name, e in graph.nodes.items() if isinstance(e.node, Lif)}
    if not nodes:
        with graph.locate_errors(next(reversed(graph.nodes), INPUT)):
            raise ParameterError("", "the graph has no lif node, so nothing would run on the board")
    populations = []
    for name, node in nodes.items():
        with graph.locate_errors(name):
            _check_sources(plan, name, set(nodes))
            populations.append(_population(plan, name, node, set(nodes)))
    return populations


def _check_sources(plan: Plan, name: str, on_board: set[str]) -> None:
    for source in plan.graph.nodes[name].inputs:
        if plan.stream(source).kind != "spikes":
            cause = f"'{source}' gives a signal, and the board takes only spikes"
            raise ParameterError("in", f"{cause}; put an encoder such as adm between them")
        earlier = [other for other in plan.graph.ancestors([source]) if other in on_board]
        if earlier and source not in on_board:
            raise ParameterError(
                "in",
                f"'{source}' runs on the host between '{earlier[-1]}' and '{name}', which both "
                "run on the board; spikes make only one trip there and back",
            )


def _population(plan: Plan, name: str, node: Lif, on_board: set[str]) -> Population:
    if lost := [key for key in node.variants() if key != "strict"]:
        raise ParameterError(lost[0], "the chip's neurons have no such setting; leave it out")
    if node.size > NEURONS:
        cause = f"{node.size} neurons are more than a board's {NEURONS}"
        raise ParameterError("size", cause)
    sources = plan.graph.nodes[name].inputs
    senders = [(source, unit) for source in sources for unit in range(plan.stream(source).width)]
    inputs = len(senders)
    if node.recurrent is not None:
        senders += [(name, unit) for unit in range(node.size)]

    # The chip has no current below rest, so 0 A stands for the lower of reset and rest.
    reset, bias = _each(node, "reset"), _each(node, "bias")
    lowest = np.minimum(reset, bias)
    span = _each(node, "threshold") - lowest
    forward, recurrent, inhibition = np.zeros((3, len(senders), node.size))
    for key, rows in (
        ("weights", forward[:inputs]),
        ("inhibition", inhibition[:inputs]),
        ("recurrent", recurrent[inputs:]),
    ):
        if getattr(node, key) is not None:
            rows[:] = matrix(key, getattr(node, key), len(rows), node.size, "its shape") / span
    negative = np.maximum(-forward, 0) + np.maximum(-recurrent, 0)
    tau_inh = _inhibitory_tau(node, negative.any(axis=0), inhibition.any(axis=0))
    forward, recurrent = np.maximum(forward, 0), np.maximum(recurrent, 0)
    inhibition += negative
    _check_fan_in(np.count_nonzero([forward, recurrent, inhibition], axis=(0, 1)))

    hosts = np.array([source not in on_board for source, _ in senders])
    from_host = (forward + inhibition)[hosts].any(axis=0)
    if node.start_current.any():
        raise ParameterError("start_current", "cannot be set on the chip; use 0")
    # A host neuron, too, fires at most once a tick.
    refractory = np.maximum(_each(node, "refractory"), 1 / plan.stream(name).rate)
    if node.once:  # only first spikes are used, so spare the bus most of the others
        refractory = np.maximum(refractory, min(node.once, 2 * float(node.tau_syn.min())))
    taus, notes = np.column_stack([_each(node, "tau_mem"), _each(node, "tau_syn"), tau_inh]), []
    if len(np.unique(taus[from_host], axis=0)) > CORES:
        shared = _shared_time_constants(taus, CORES - 1)  # the marker has the last core
        for weights, synapse in ((forward, 1), (recurrent, 1), (inhibition, 2)):
            weights *= _peak(taus[:, 0], taus[:, synapse]) / _peak(shared[:, 0], shared[:, synapse])
        notes.append(
            f"its time constants are rounded to {CORES - 1} sets, one for each core, and a spike "
            "still lifts v as far"
        )
        taus = shared
    groups = _groups(np.column_stack([taus, refractory, (bias - lowest) / span]), span)
    if inhibition.any():
        notes.append("inhibition cannot take v below rest on the chip, so it is forgotten sooner")
    if np.any(reset > bias):
        notes.append("the chip resets v to rest (bias), not to the higher reset")
    return Population(name, senders, forward, recurrent, inhibition, from_host, groups, notes)


def _shared_time_constants(taus: Array, sets: int) -> Array:
    """Each neuron's row as the centre of its cluster, by k-means on the logarithms."""
    logs = np.log(taus)
    centres = np.quantile(logs, (np.arange(sets) + 0.5) / sets, axis=0)
    for _ in range(20):
        nearest = np.argmin(((logs[:, None] - centres) ** 2).sum(axis=2), axis=1)
        for each in np.unique(nearest):
            centres[each] = logs[nearest == each].mean(axis=0)
    return np.exp(centres[nearest])


def _peak(tau_mem: Array, tau_syn: Array) -> Array:
    """The highest v that a spike of weight 1 gives."""
    ratio = np.where(np.isclose(tau_mem, tau_syn), 1 + 1e-6, tau_mem / tau_syn)
    return np.asarray(ratio ** (ratio / (1 - ratio)))


def _each(node: Lif, parameter: str) -> Array:
    """Without the node's mismatch: the silicon brings its own."""
    return per_unit(parameter, getattr(node, parameter), node.size, "neurons")


def _inhibitory_tau(node: Lif, negative: Any, inhibited: Any) -> Array:
    tau_syn, tau_inh = _each(node, "tau_syn"), _each(node, "tau_inh")
    if np.any(negative & inhibited & (tau_syn != tau_inh)):
        raise ParameterError(
            "tau_inh",
            "must equal tau_syn where a neuron has both negative weights and inhibition, "
            "because only one of the chip's synapses subtracts",
        )
    return np.where(negative if inhibited.any() else True, tau_syn, tau_inh)


def _check_fan_in(connections: Numbers) -> None:
    if connections.max() > FAN_IN:
        raise ParameterError(
            "weights",
            f"neuron {connections.argmax()} has {connections.max()} inputs that are not 0, "
            f"and a neuron on the board has {FAN_IN} synapses",
        )


def _groups(dynamics: Array, span: Array) -> list[tuple[Dynamics, Numbers]]:
    kinds, kind = np.unique(dynamics, axis=0, return_inverse=True)
    if len(kinds) > CHIPS * CORES:
        varied = int(np.argmax([len(np.unique(column)) for column in dynamics.T]))
        raise ParameterError(
            Dynamics._fields[varied],
            f"the neurons have {len(kinds)} different sets of time constants and bias, but a "
            f"core's neurons share one, and a board has {CHIPS * CORES} cores",
        )
    # A few thresholds get a core each, which keeps whole weights exact. More go into the weights.
    split, finer = np.unique(np.column_stack([dynamics, span]), axis=0, return_inverse=True)
    if len(split) <= CORES:
        kinds, kind = split[:, :-1], finer
    return [(Dynamics(*row), np.flatnonzero(kind == k)) for k, row in enumerate(kinds.tolist())]
