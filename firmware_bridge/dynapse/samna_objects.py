"""Converts between the host's arrays and samna's objects, within the board's limits."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from firmware_bridge.dynapse.biases import QUIET
from firmware_bridge.dynapse.board import (
    CHIP_NEURONS,
    CHIPS,
    CORE_NEURONS,
    CORES,
    FAN_IN,
    MOST_EVENTS,
    MOST_INTERVAL,
    STAMP_WRAP,
    TAGS,
    Batch,
    Bias,
    Configuration,
    Events,
)
from runtime.errors import SpikelineError

_ROUTES = 3
_ALL_CORES = (1 << CORES) - 1


def _within(what: str, values: Any, low: int, high: int) -> None:
    numbers = np.atleast_1d(values)
    outside = numbers[(numbers < low) | (numbers > high)]
    if outside.size:
        raise SpikelineError(f"DYNAP-SE: {what} must be {low} to {high}, not {outside[0]}")


def check_neurons(neurons: Sequence[int]) -> None:
    _within("a neuron's id", neurons, 0, CHIPS * CHIP_NEURONS - 1)


def check_configuration(configuration: Configuration) -> None:
    check_neurons([*configuration.synapses, *configuration.routes])
    for neuron, synapses in configuration.synapses.items():
        _within(f"the fan-in of neuron {neuron}", len(synapses), 0, FAN_IN)
        _within(f"a tag of neuron {neuron}", [tag for tag, _ in synapses], 1, TAGS - 1)
    for neuron, routes in configuration.routes.items():
        if routes and neuron % CHIP_NEURONS == 0:
            raise SpikelineError(f"DYNAP-SE: neuron {neuron} would send tag 0 to unused synapses")
        _within(f"the number of routes of neuron {neuron}", len(routes), 0, _ROUTES)
        _within("a route's chip", [chip for chip, _ in routes], 0, CHIPS - 1)
        _within("a route's core mask", [mask for _, mask in routes], 0, _ALL_CORES)
    for (chip, core), biases in configuration.biases.items():
        _within("a chip", chip, 0, CHIPS - 1)
        _within("a core", core, 0, CORES - 1)
        if odd := sorted(set(biases) ^ set(QUIET)):
            raise SpikelineError(f"DYNAP-SE: bias {odd[0]} of core {core} is missing or unknown")
        _within("a coarse bias", [coarse for coarse, _ in biases.values()], 0, 7)
        _within("a fine bias", [fine for _, fine in biases.values()], 0, 255)


def check_batch(batch: Batch) -> None:
    if not len(batch.tags) == len(batch.intervals) == len(batch.core_masks):
        raise SpikelineError("DYNAP-SE: a batch needs an interval and a core mask for each tag")
    _within("the number of events in a batch", len(batch.tags), 1, MOST_EVENTS)
    _within("a tag", batch.tags, 1, TAGS - 1)  # every unused synapse listens to tag 0
    _within("an interval", batch.intervals, 0, MOST_INTERVAL)
    _within("a core mask", batch.core_masks, 0, _ALL_CORES)
    _within("a chip", batch.chip, 0, CHIPS - 1)
    _within("the multiplier", batch.multiplier, 1, 1000)


def address(neuron: int) -> tuple[int, int, int]:
    """Its chip, its core and its number there."""
    chip, tag = divmod(int(neuron), CHIP_NEURONS)
    return chip, *divmod(tag, CORE_NEURONS)


def connections(dynapse1: Any, configuration: Configuration) -> Any:
    """A fresh Dynapse1Configuration with the CAMs and the SRAM routes filled in."""
    fresh = dynapse1.Dynapse1Configuration()

    def cell(neuron: int) -> Any:
        chip, core, number = address(neuron)
        return fresh.chips[chip].cores[core].neurons[number]

    for neuron, synapses in configuration.synapses.items():
        for cam, (tag, kind) in zip(cell(neuron).synapses, synapses, strict=False):
            cam.listen_core_id, cam.listen_neuron_id = divmod(int(tag), CORE_NEURONS)
            cam.syn_type = getattr(dynapse1.Dynapse1SynType, kind.name)
    for neuron, routes in configuration.routes.items():
        entries = cell(neuron).destinations
        for slot, (chip, mask) in enumerate(routes, 1):  # entry 0 leads to the host
            _route(entries[slot], neuron, int(chip), int(mask))
    return fresh


def _route(entry: Any, sender: int, target: int, mask: int) -> None:
    chip, core, _ = address(sender)
    across, down = target % 2 - chip % 2, target // 2 - chip // 2
    entry.target_chip_id, entry.core_mask, entry.virtual_core_id = target, mask, core
    entry.dx, entry.sx = abs(across), across < 0
    entry.dy, entry.sy = abs(down), down >= 0  # the two signs have opposite senses
    entry.in_use = True


def parameter_group(dynapse1: Any, biases: Mapping[str, Bias]) -> Any:
    group = dynapse1.Dynapse1ParameterGroup()
    for name, (coarse, fine) in biases.items():
        parameter = group.param_map[name]  # samna ignores an assignment to the map itself
        parameter.coarse_value, parameter.fine_value = int(coarse), int(fine)
    return group


def generator_events(dynapse1: Any, batch: Batch) -> list[Any]:
    new, chip, events = dynapse1.FpgaSpikeEvent, int(batch.chip), []
    columns = batch.tags.tolist(), batch.intervals.tolist(), batch.core_masks.tolist()
    for tag, interval, mask in zip(*columns, strict=True):
        event = new()
        event.neuron_id = tag
        event.isi = interval
        event.core_mask = mask
        event.target_chip = chip
        events.append(event)
    return events


def spike_arrays(dynapse1: Any, events: Sequence[Any]) -> Events:
    """Leaves out what is no spike, such as a TimestampWrapEvent."""
    kind = dynapse1.Spike
    spikes = [event for event in events if isinstance(event, kind)]
    stamps = np.array([spike.timestamp for spike in spikes], np.int64)
    ids = [s.chip_id * CHIP_NEURONS + s.core_id * CORE_NEURONS + s.neuron_id for s in spikes]
    return Events(stamps % STAMP_WRAP, np.array(ids, np.int64))
