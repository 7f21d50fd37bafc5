"""Maps a graph's `lif` populations onto a DYNAP-SE1. No mapping has been tried on a real board."""

from collections import defaultdict

import numpy as np

from firmware_bridge.dynapse.board import Configuration, Core, Numbers, Synapse, neurons_of
from firmware_bridge.dynapse.calibration import Calibration
from firmware_bridge.dynapse.currents import MARKER, MARKER_STRENGTH, CoreBiases, marker_biases
from firmware_bridge.dynapse.layout import Part, Tags, place
from firmware_bridge.dynapse.placement import CoreReport, Marker, Placement
from firmware_bridge.dynapse.populations import Population, Sender, read_populations
from firmware_bridge.dynapse.quantisation import Repeats, quantise
from runtime.graph.plan import Plan
from runtime.quantities import format_time


def map_graph(plan: Plan, calibration: Calibration | None = None, speed: int = 1) -> Placement:
    """Raises InputError, naming the node and the cause, if the graph does not fit."""
    graph, factors = plan.graph, calibration.factors if calibration else {}
    populations = [each.faster(speed) for each in read_populations(plan)]
    parts, marker_core = place(graph, populations)
    repeats = {core: _repeats(part, core == marker_core) for core, part in parts.items()}
    tags = Tags(_reaches(parts, repeats))
    configuration = Configuration()
    ids = {p.name: np.zeros(len(p.from_host), np.int64) for p in populations}
    for core, part in parts.items():
        with graph.locate_errors(part.population.name):
            ids[part.population.name][part.units] = tags.number(core, part)
            for unit in part.units.tolist():
                if (sender := (part.population.name, unit)) in tags.reaches:
                    neuron = int(ids[part.population.name][unit])
                    configuration.routes[neuron] = tags.routes(sender, core[0])
    with graph.locate_errors(populations[-1].name):
        idle_tag = tags.unheard()
    inputs = _inputs(plan, populations, tags, idle_tag)

    biases, reports = {}, []
    for core, part in parts.items():
        with graph.locate_errors(part.population.name):
            biases[core] = _biases(part, repeats[core], factors.get(core, {}))
        neurons = ids[part.population.name][part.units]
        configuration.synapses |= _synapses(part, neurons, repeats[core], tags)
        reports.append(_report(core, part, repeats[core], biases[core]))

    spare = np.setdiff1d(neurons_of(marker_core), np.concatenate([*ids.values()]))[-1]
    with graph.locate_errors(populations[-1].name):
        marker = Marker(tags.unheard(marker_core), 1 << marker_core[1], int(spare))
        if marker_core in parts:
            _share_with_marker(biases[marker_core], parts[marker_core])
    kind = Synapse.NMDA if marker_core in parts else Synapse.AMPA
    configuration.synapses[marker.neuron] = [(marker.tag, kind)]
    configuration.biases = {core: chosen.settings for core, chosen in biases.items()}
    configuration.biases.setdefault(marker_core, marker_biases(factors.get(marker_core, {})))
    notes = [f"{p.name}: {note}." for p in populations for note in p.notes]
    if marker_core in parts:
        notes.append("No core is free, so the marker shares one and is less sure to fire once.")
    notes += _far_from_calibration(parts, calibration)
    calibrated = all(core in factors for core in parts)
    return Placement(
        configuration, ids, inputs, marker_core[0], marker, idle_tag, reports, calibrated, notes
    )


def _far_from_calibration(parts: dict[Core, Part], calibration: Calibration | None) -> list[str]:
    notes = {
        f"{part.population.name}: {key} is {format_time(getattr(part.dynamics, key))}, and the "
        f"board was calibrated at {format_time(seconds)}; calibrate it with --graph."
        for key, seconds in (calibration.measured_at if calibration else {}).items()
        for part in parts.values()
        if not 1 / 4 < getattr(part.dynamics, key) / seconds < 4
        and (key != "tau_inh" or part.population.inhibition.any())
    }
    return sorted(notes)


def _repeats(part: Part, has_marker: bool) -> Repeats:
    """Recurrent weights get NMDA, and so a strength of their own, unless the marker needs it."""
    population = part.population
    forward, recurrent = population.forward[:, part.units], population.recurrent[:, part.units]
    weights = {Synapse.AMPA: forward, Synapse.NMDA: recurrent}
    if has_marker:
        weights = {Synapse.AMPA: forward + recurrent}
    return quantise(weights | {Synapse.GABA_B: population.inhibition[:, part.units]})


def _reaches(parts: dict[Core, Part], repeats: dict[Core, Repeats]) -> dict[Sender, set[Core]]:
    reaches = defaultdict(set)
    for core, part in parts.items():
        for counts in repeats[core].counts.values():
            for row in np.flatnonzero(counts.any(axis=1)):
                reaches[part.population.senders[row]].add(core)
    return dict(reaches)


def _inputs(
    plan: Plan, populations: list[Population], tags: Tags, idle_tag: int
) -> dict[str, tuple[Numbers, Numbers]]:
    names = [population.name for population in populations]
    inputs = {}
    for name in names:
        for source in plan.graph.nodes[name].inputs:
            if source in names or source in inputs:
                continue
            width = plan.stream(source).width
            inputs[source] = chosen, masks = np.full(width, idle_tag), np.zeros(width, np.int64)
            with plan.graph.locate_errors(name):
                for unit in range(width):
                    if cores := tags.reaches.get((source, unit)):
                        chosen[unit] = tags.generate((source, unit))
                        masks[unit] = sum(1 << core for _, core in cores)
    return inputs


def _biases(part: Part, repeats: Repeats, factors: dict[str, float]) -> CoreBiases:
    biases = CoreBiases(part.dynamics, factors)
    for kind, strength in repeats.strengths.items():
        own_tau = kind == Synapse.GABA_B and part.dynamics.tau_inh != part.dynamics.tau_syn
        parameter = "tau_inh" if own_tau else "tau_syn"
        biases.set_synapse(kind, parameter, getattr(part.dynamics, parameter), strength)
    return biases


def _synapses(
    part: Part, neurons: Numbers, repeats: Repeats, tags: Tags
) -> dict[int, list[tuple[int, Synapse]]]:
    synapses: dict[int, list[tuple[int, Synapse]]] = {neuron: [] for neuron in neurons.tolist()}
    for kind, counts in repeats.counts.items():
        for row, column in np.argwhere(counts).tolist():
            tag = tags.of[part.population.senders[row]]
            synapses[int(neurons[column])] += [(tag, kind)] * int(counts[row, column])
    return synapses


def _share_with_marker(biases: CoreBiases, part: Part) -> None:
    """A strong pulse, which is over well within the refractory time."""
    tau = min(part.dynamics.refractory / 10, MARKER.tau_syn)
    strength = MARKER_STRENGTH * (1 + part.dynamics.tau_mem / tau)
    biases.set_synapse(Synapse.NMDA, "refractory", tau, strength)


def _report(core: Core, part: Part, repeats: Repeats, biases: CoreBiases) -> CoreReport:
    fan_in = np.max(sum(counts.sum(axis=0) for counts in repeats.counts.values()))
    error = (repeats.squared_error / (repeats.squared_weights or 1)) ** 0.5
    kinds = [kind.name for kind in repeats.counts]
    name, errors = part.population.name, dict(biases.errors)
    return CoreReport(name, *core, len(part.units), int(fan_in), kinds, round(error, 9), errors)
