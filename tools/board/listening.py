"""Sends regular trains to a board, and gathers what it answers."""

import numpy as np

from firmware_bridge.dynapse.board import (
    ALL_CORES,
    GENERATOR_HERTZ,
    Batch,
    Board,
    Events,
    Seconds,
    since,
)

TAG, IDLE_TAG = 1, 1023
SETTLE = 0.03  # beyond the driver's grouping of events
_UNIT = 10e-6


def train(waits: list[float], chip: int = 0, tag: int = TAG, rest: float = 0.6) -> Batch:
    """Events for every core. The idle event after `rest` puts off the second playing."""
    intervals = np.rint(np.array([*waits, rest]) / _UNIT).astype(np.int64)
    tags = np.array([tag] * len(waits) + [IDLE_TAG])
    masks = np.full(len(tags), ALL_CORES)
    return Batch(tags, intervals, masks, chip, round(_UNIT * GENERATOR_HERTZ))


def listen(board: Board, seconds: float) -> Events:
    board.wait(seconds)
    return board.read()


def spike_times(events: Events, neuron: int) -> Seconds:
    """One neuron's, in order, from the first event of all."""
    if not len(events.stamps):
        return np.zeros(0)
    return np.sort(since(events.stamps[events.neurons == neuron], events.stamps[0]) * 1e-6)
