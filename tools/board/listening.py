"""Sends regular trains to a board, and gathers what it answers."""

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.dynapse.board import (
    CORES,
    GENERATOR_HERTZ,
    STAMP_WRAP,
    Batch,
    Board,
    Events,
)

Seconds = NDArray[np.float64]

TAG, IDLE_TAG = 1, 1023
SETTLE = 0.03  # beyond the driver's grouping of events
_UNIT = 10e-6


def train(waits: list[float], chip: int = 0, tag: int = TAG, rest: float = 0.6) -> Batch:
    """Events for every core. The idle event after `rest` puts off the second playing."""
    intervals = np.rint(np.array([*waits, rest]) / _UNIT).astype(np.int64)
    tags = np.array([tag] * len(waits) + [IDLE_TAG])
    masks = np.full(len(tags), (1 << CORES) - 1)
    return Batch(tags, intervals, masks, chip, round(_UNIT * GENERATOR_HERTZ))


def listen(board: Board, seconds: float) -> Events:
    board.wait(seconds)
    return board.read()


def since(stamp: int, events: Events) -> Seconds:
    """Seconds from that stamp, either way, across a wrap."""
    half = STAMP_WRAP // 2
    return np.asarray(((events.stamps - stamp + half) % STAMP_WRAP - half) * 1e-6, np.float64)


def spike_times(events: Events, neuron: int) -> Seconds:
    """One neuron's, in order, from the first event of all."""
    if not len(events.stamps):
        return np.zeros(0)
    return np.sort(since(events.stamps[0], events)[events.neurons == neuron])
