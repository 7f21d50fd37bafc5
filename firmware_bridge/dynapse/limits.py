"""Refuses what is beyond the board's limits, for the emulator and before samna sees it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from firmware_bridge.dynapse import board
from firmware_bridge.dynapse.biases import COARSE_CURRENTS, MOST_FINE, NAMES
from firmware_bridge.dynapse.board import CHIP_NEURONS, CHIPS, CORES, TAGS, Batch, Configuration
from runtime.errors import SpikelineError


def _within(what: str, values: Any, low: int, high: int) -> None:
    numbers = np.atleast_1d(values)
    if len(wrong := numbers[(numbers < low) | (numbers > high)]):
        raise SpikelineError(
            f"a DYNAP-SE refuses it: {what} must be {low} to {high}, not {wrong[0]}"
        )


def check_neurons(neurons: Sequence[int]) -> None:
    _within("a neuron's id", neurons, 0, board.NEURONS - 1)


def check_configuration(configuration: Configuration) -> None:
    synapses, routes = configuration.synapses.values(), configuration.routes.values()
    targets = [target for row in routes for target in row]
    check_neurons([*configuration.synapses, *configuration.routes])
    _within("a neuron's number of synapses", [*map(len, synapses)], 0, board.FAN_IN)
    _within("a neuron's number of routes", [*map(len, routes)], 0, board.MOST_ROUTES)
    _within("a tag", [tag for row in synapses for tag, _ in row], 1, TAGS - 1)
    _within("a chip", [chip for chip, _ in (*targets, *configuration.biases)], 0, CHIPS - 1)
    _within("a core mask", [mask for _, mask in targets], 0, board.ALL_CORES)
    _within("a core", [core for _, core in configuration.biases], 0, CORES - 1)
    for core, biases in configuration.biases.items():
        if odd := sorted(biases.keys() ^ NAMES):
            raise SpikelineError(f"DYNAP-SE: bias {odd[0]} of core {core} is missing or unknown")
        coarse, fine = zip(*biases.values(), strict=True)
        _within("a coarse bias", coarse, 0, len(COARSE_CURRENTS) - 1)
        _within("a fine bias", fine, 0, MOST_FINE)


def check_senders(configuration: Configuration) -> None:
    """A board takes this, and then drives every unused synapse."""
    for neuron, routes in configuration.routes.items():
        if routes and neuron % CHIP_NEURONS == 0:
            raise SpikelineError(f"DYNAP-SE: neuron {neuron} would send tag 0 to unused synapses")


def check_batch(batch: Batch) -> None:
    if not len(batch.tags) == len(batch.intervals) == len(batch.core_masks):
        raise SpikelineError("DYNAP-SE: a batch needs an interval and a core mask for each tag")
    _within("the number of events in a batch", len(batch.tags), 1, board.MOST_EVENTS)
    _within("a tag", batch.tags, 1, TAGS - 1)  # every unused synapse listens to tag 0
    _within("an interval", batch.intervals, 0, board.MOST_INTERVAL)
    _within("a core mask", batch.core_masks, 0, board.ALL_CORES)
    _within("a chip", batch.chip, 0, CHIPS - 1)
    _within("the multiplier", batch.multiplier, 1, 1000)
