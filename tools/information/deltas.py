"""Chooses a modulator's steps by the information that they buy with each spike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from runtime.errors import InputError
from runtime.graph.validation import Graph
from runtime.parameters import Array
from tools.data.recordings import Recording
from tools.information.encoder_input import EncoderInput, scored_positions
from tools.information.estimators import ranked_information, ranks

SHARES = np.geomspace(1 / 2, 1 / 256, 22)  # of a channel's swing


class Sweep(NamedTuple):
    """Each array is `[steps, channels]`, from coarse to fine."""

    deltas: Array
    bits: Array
    spikes_per_second: Array
    chosen: NDArray[np.intp]  # each channel's step


def sweep_deltas(
    graph: Graph, name: str, recordings: Sequence[Recording], budget: float | None = None
) -> Sweep:
    """Finer steps always tell more, so this takes the knee, or the most that the budget buys."""
    signal = EncoderInput.of(graph, name, recordings)
    low, high = np.quantile(signal.values, [0.001, 0.999], axis=0)
    whole = np.ptp(signal.values, axis=0)
    swing = np.where(high > low, high - low, np.where(whole > 0, whole, whole.max()))
    deltas = np.array([[float(f"{share * each:.3g}") for each in swing] for share in SHARES])
    at = scored_positions(len(signal.values))
    moved = np.concatenate([piece - piece[0] for piece in signal.pieces])[at]
    places = [ranks(channel) for channel in moved.T]
    bits, rates = np.zeros_like(deltas), np.zeros_like(deltas)
    for row, delta in enumerate(deltas):
        levels, rates[row] = _follow(graph, signal, delta)
        for channel in signal.varying:
            bits[row, channel] = ranked_information(places[channel], levels[at, channel])
    if budget is None:
        gain = _unit_range(bits) - _unit_range(rates)
    else:
        fits = rates <= budget / len(signal.varying)
        if not fits.any(axis=0).all():
            raise InputError(
                f"a budget of {budget:g} spikes/s is too low for '{name}': its coarsest steps "
                f"need {rates.min(axis=0).max() * len(signal.varying):.3g}"
            )
        gain = np.where(fits, bits, -np.inf)
    return Sweep(deltas, bits, rates, gain.argmax(axis=0))


def _follow(graph: Graph, signal: EncoderInput, delta: Array) -> tuple[Array, Array]:
    """The running sum of up and down spikes, `[ticks, channels]`, and the spikes per second."""
    channels, levels, counts = len(delta), [], np.zeros(len(delta))
    for piece, spikes in zip(signal.pieces, signal.spikes(graph, {"delta": delta}), strict=True):
        channel, down = np.divmod(spikes.units, 2)
        steps = np.bincount(spikes.ticks * channels + channel, 1 - 2 * down, piece.size)
        levels.append(steps.reshape(piece.shape).cumsum(axis=0).astype(np.int64))
        counts += np.bincount(channel, minlength=channels)
    return np.concatenate(levels), counts / signal.seconds


def _unit_range(values: Array) -> Array:
    return np.asarray((values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-12))
