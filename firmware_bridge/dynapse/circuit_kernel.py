"""Integrates the DPI neuron and synapse equations, in pA and µs. It is not translated to C."""

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.dynapse import biases
from firmware_bridge.dynapse.board import Numbers
from runtime.kernels import inline

Reals = NDArray[np.float64]

PICO, MICRO = 1e12, 1e6
CHARGE = biases.DPI_CHARGE * PICO * MICRO  # a time constant is this over its leak
FLOOR = biases.FLOOR_CURRENT * PICO
RESET = biases.RESET_CURRENT * PICO
THRESHOLD = biases.SPIKE_CURRENT * PICO
FEEDBACK = biases.FEEDBACK_HEIGHT * PICO
FEEDBACK_CENTRE = biases.FEEDBACK_CENTRE * PICO
FEEDBACK_WIDTH = biases.FEEDBACK_WIDTH * PICO
AMPA, NMDA, GABA_A, GABA_B, ADAPTATION, FILTERS = range(6)
# Rows of `cells`, which has a column for each neuron. The last three are scratch.
MEMBRANE, WAKES, LEAK, GAIN, DC, REFRACTORY, ADAPTS, DRIVE, LOAD, NEXT, ROWS = range(11)
STEP, DELIVERED, FIRED = range(3)  # of `counters`
STRIDE = 8  # steps taken as one while no neuron can fire
_MOST_GROWTH = 0.1  # of the membrane's logarithm in one move
_NEGLIGIBLE = 1e-3
_CALM = FEEDBACK_CENTRE - 12 * FEEDBACK_WIDTH


@inline
def _growth(membrane: float, drive: float, load: float, gain: float) -> tuple[float, float]:
    """The rate of the membrane current's logarithm, and how fast that rate falls as it rises."""
    x = min(max((FEEDBACK_CENTRE - membrane) * (1 / FEEDBACK_WIDTH), -16.0), 16.0) * (1 / 16)
    power = 1 + x * (1 + x * (0.5 + x * (1 / 6)))  # squared four times it is exp, and vectorises
    power *= power
    power *= power
    power *= power
    power *= power
    feedback = FEEDBACK / (1 + power)
    share = 1 / (membrane + gain)
    inflow = drive * gain * share
    return (inflow - load + feedback) * (1 / CHARGE), inflow * membrane * share * (1 / CHARGE)


@inline
def _moved(membrane: float, rate: float, damping: float, span: float) -> float:
    """A linearly implicit move of the logarithm: second order, and stable for any leak."""
    scale = 2 + span * damping
    return max(membrane * (scale + rate * span) / (scale - rate * span), FLOOR)


@inline
def _propose(cells: Reals, now: float, span: float) -> int:
    """Move every neuron for which one move will do. Marks the others, and counts them."""
    marked = 0
    for j in range(cells.shape[1]):
        membrane = cells[MEMBRANE, j]
        rate, damping = _growth(membrane, cells[DRIVE, j], cells[LOAD, j], cells[GAIN, j])
        moved = _moved(membrane, rate, damping, span)
        held = (cells[WAKES, j] >= now + span) | ((membrane <= FLOOR) & (rate <= 0))
        plain = (abs(rate) * span < _MOST_GROWTH) & (moved < _CALM) & (cells[WAKES, j] <= now)
        cells[NEXT, j] = membrane if held else moved if plain else -1.0
        marked += not (held | plain)
    return marked


@inline
def _follow(cells: Reals, j: int, now: float, end: float) -> float:
    """Move one neuron in short moves. Returns when it fired, or -1."""
    membrane, at = cells[MEMBRANE, j], max(now, cells[WAKES, j])
    drive, load, gain = cells[DRIVE, j], cells[LOAD, j], cells[GAIN, j]
    while at < end:
        rate, damping = _growth(membrane, drive, load, gain)
        if membrane <= FLOOR and rate <= 0:
            break
        most = _MOST_GROWTH
        if abs(membrane - FEEDBACK_CENTRE) < FEEDBACK_CENTRE - _CALM:
            # The feedback sets in here, and matters the more, the weaker the other currents are.
            most = min(most, max(0.01 * abs(rate) * (CHARGE / FEEDBACK), 0.001))
        span = min(end - at, most / max(abs(rate), 1e-12))
        moved = _moved(membrane, rate, damping, span)
        if moved >= THRESHOLD:
            cells[NEXT, j] = RESET
            return at + span * (THRESHOLD - membrane) / (moved - membrane)
        if span == end - at or abs(moved - membrane) < 1e-6 * membrane:
            membrane = moved
            break
        membrane, at = moved, at + span
    cells[NEXT, j] = membrane
    return -1.0


@inline
def _filter(cells: Reals, currents: Reals, decays: Reals, means: Reals, pace: int) -> None:
    """Each filter's exact mean over the step drives the neuron: no time constant is too short."""
    for j in range(cells.shape[1]):
        cells[DRIVE, j] = (
            cells[DC, j]
            + currents[AMPA, j] * means[pace, AMPA, j]
            + currents[NMDA, j] * means[pace, NMDA, j]
            - currents[GABA_B, j] * means[pace, GABA_B, j]
        )
    for j in range(cells.shape[1]):
        cells[DRIVE, j] = max(cells[DRIVE, j], 0.0)
    for j in range(cells.shape[1]):
        cells[LOAD, j] = (
            cells[LEAK, j]
            + currents[GABA_A, j] * means[pace, GABA_A, j]
            + currents[ADAPTATION, j] * means[pace, ADAPTATION, j]
        )
    for kind in range(FILTERS):
        for j in range(cells.shape[1]):
            left = currents[kind, j] * decays[pace, kind, j]
            currents[kind, j] = left if left > _NEGLIGIBLE else 0.0


@inline
def _is_calm(cells: Reals, currents: Reals) -> bool:
    """Whether no neuron can reach its feedback without a new event."""
    for j in range(cells.shape[1]):
        drive = cells[DC, j] + currents[AMPA, j] + currents[NMDA, j]
        if cells[MEMBRANE, j] >= _CALM:
            return False
        if drive * cells[GAIN, j] >= cells[LEAK, j] * (_CALM + cells[GAIN, j]):
            return False
    return True


@inline
def _is_at_rest(cells: Reals, currents: Reals, now: float, span: float) -> bool:
    for j in range(cells.shape[1]):
        change = abs(cells[NEXT, j] - cells[MEMBRANE, j])
        if change > 1e-9 * span * cells[MEMBRANE, j] or cells[WAKES, j] > now:
            return False
        for kind in range(FILTERS):
            if currents[kind, j] > 0:
                return False
    return True


@inline
def _deliver(currents: Reals, firsts: Numbers, targets: Numbers, jumps: Reals, key: int) -> None:
    for link in range(firsts[key], firsts[key + 1]):
        currents[targets[link, 0], targets[link, 1]] += jumps[link]


def advance(
    step: float,
    cells: Reals,
    currents: Reals,
    decays: Reals,
    means: Reals,
    firsts: Numbers,
    targets: Numbers,
    jumps: Reals,
    input_times: Reals,
    input_keys: Numbers,
    spike_times: Reals,
    spike_cells: Numbers,
    counters: Numbers,
    first_sender: int,
    inputs: int,
    last_step: int,
) -> None:
    """Run until `last_step`, or until the spike buffer is full.

    A key names the synapses that an event reaches; cell j's spikes have `first_sender + j`.
    """
    width = cells.shape[1]
    at, delivered, fired = counters[STEP], counters[DELIVERED], 0
    while at < last_step and fired + width <= len(spike_times):
        now = at * step
        while delivered < inputs and input_times[delivered] < now + step / 2:
            _deliver(currents, firsts, targets, jumps, input_keys[delivered])
            delivered += 1
        free_until = last_step
        if delivered < inputs:
            free_until = max(at + 1, min(last_step, int(input_times[delivered] / step + 0.5)))
        is_free = at % STRIDE == 0 and at + STRIDE <= free_until
        pace = 1 if is_free and _is_calm(cells, currents) else 0
        steps = STRIDE if pace else 1
        span, fired_before = steps * step, fired
        _filter(cells, currents, decays, means, pace)
        if _propose(cells, now, span):
            for j in range(width):
                when = _follow(cells, j, now, now + span) if cells[NEXT, j] < 0 else -1.0
                if when >= 0:
                    cells[WAKES, j] = when + cells[REFRACTORY, j]
                    currents[ADAPTATION, j] += cells[ADAPTS, j]
                    _deliver(currents, firsts, targets, jumps, first_sender + j)
                    spike_times[fired], spike_cells[fired] = when, j
                    fired += 1
        at += steps
        if is_free and fired == fired_before and _is_at_rest(cells, currents, now, span):
            at = free_until
        for j in range(width):
            cells[MEMBRANE, j] = cells[NEXT, j]
    counters[STEP], counters[DELIVERED], counters[FIRED] = at, delivered, fired
