"""Measures a board's bias currents from its spikes.

Each probe aims at true currents under which the spikes depend mostly on one bias, by the factors
found so far, and corrects that bias's factor. The probes are repeated until no factor moves.
"""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.dynapse import biases
from firmware_bridge.dynapse.biases import DPI_CHARGE, SYNAPSE_BIASES, nearest_bias, nominal_current
from firmware_bridge.dynapse.board import (
    CHIP_NEURONS,
    CHIPS,
    CORE_NEURONS,
    CORES,
    Bias,
    Board,
    Configuration,
    Events,
    Synapse,
)
from firmware_bridge.dynapse.calibration import Calibration
from runtime.errors import SpikelineError, notice
from tools.board.listening import SETTLE, TAG, Seconds, listen, since, spike_times, train

Currents = dict[str, float]
Amperes = NDArray[np.float64]
LEAK, GAIN, DC, REFRACTORY = "IF_TAU1_N", "IF_THR_N", "IF_DC_P", "IF_RFR_N"
# With a large gain and little leak, a neuron's rate is a meter of its input current.
_METER = {LEAK: 5e-12, GAIN: 200e-9, DC: 300e-12, REFRACTORY: DPI_CHARGE / 100e-6}
_NEURON_PROBES = {
    REFRACTORY: _METER | {DC: 20e-9, REFRACTORY: DPI_CHARGE / 5e-3},
    DC: _METER,
    GAIN: _METER | {GAIN: 30e-12, DC: 2e-9, LEAK: 3e-12},
    LEAK: _METER | {LEAK: 150e-12},
}
_SYNAPSE_TAU, _SYNAPSE_GAIN, _SYNAPSE_CURRENT = 15e-3, 10e-12, 120e-12
_TRAIN_INTERVAL, _TRAIN_EVENTS, _DECAY = 4e-3, 40, 0.1
_SAMPLED = range(2, CORE_NEURONS, 4)
_LARGEST_MOVE = 4.0
# By round, the move that counts as none. Noise may keep a core from meeting the tighter bound.
_SETTLED = (1.05,) * 6 + (1.15,) * 6
_MEMBRANE = np.geomspace(biases.RESET_CURRENT, biases.SPIKE_CURRENT, 600)
_FEEDBACK = (biases.FEEDBACK_HEIGHT / 2) * (
    1 + np.tanh((_MEMBRANE - biases.FEEDBACK_CENTRE) / (2 * biases.FEEDBACK_WIDTH))
)


def calibrate(board: Board, chips: Iterable[int] = range(CHIPS)) -> Calibration:
    """A core whose measurements do not settle is left out, with a notice."""
    factors: dict[tuple[int, int], Currents] = {}
    for chip in chips:
        cores = [_Core(chip, core) for core in range(CORES)]
        cores = _settle(cores, "neurons", partial(_probe_neurons, board))
        for kind in Synapse:
            cores = _settle(cores, f"{kind.name} synapses", partial(_probe_synapses, board, kind))
        factors |= {core.place: core.factors for core in cores}
    if not factors:
        raise SpikelineError(f"no core of {board.name} could be measured; try `runtime board test`")
    return Calibration(factors, board.name)


class _Core:
    def __init__(self, chip: int, core: int) -> None:
        self.place = (chip, core)
        self.neurons = [chip * CHIP_NEURONS + core * CORE_NEURONS + at for at in _SAMPLED]
        self.factors: dict[str, float] = {}
        self.biases: dict[str, Bias] = {}
        self.largest_move = 1.0

    def aim(self, currents: Currents) -> None:
        self.biases = biases.QUIET | {
            name: nearest_bias(amperes / self.factors.get(name, 1.0))
            for name, amperes in currents.items()
        }

    def currents(self) -> Currents:
        """The best guess at those that flow now."""
        return {n: nominal_current(b) * self.factors.get(n, 1.0) for n, b in self.biases.items()}

    def correct(self, name: str, ratio: float) -> None:
        ratio = float(np.clip(ratio, 1 / _LARGEST_MOVE, _LARGEST_MOVE))
        self.factors[name] = self.factors.get(name, 1.0) * ratio
        self.largest_move = max(self.largest_move, ratio, 1 / ratio)


def _settle(cores: list[_Core], what: str, probe: Callable[[list[_Core]], None]) -> list[_Core]:
    moving = cores
    for settled in _SETTLED:
        for core in moving:
            core.largest_move = 1.0
        if moving:
            probe(moving)
        moving = [core for core in moving if core.largest_move > settled]
    for core in moving:
        notice(
            "chip {} core {} is left out: its {} gave no steady reading".format(*core.place, what)
        )
    return [core for core in cores if core not in moving]


def _apply(board: Board, cores: list[_Core], aims: Currents, kind: Synapse | None = None) -> None:
    for core in cores:
        core.aim(aims)
    listened = [] if kind is None else [(TAG, kind)]
    synapses = {neuron: listened for core in cores for neuron in core.neurons}
    board.configure(Configuration(synapses, {}, {core.place: core.biases for core in cores}))
    listen(board, SETTLE)


def _rate(currents: Currents) -> float:
    """Of a neuron under a steady current, by the DPI equation."""
    inflow = currents[DC] * currents[GAIN] / (_MEMBRANE + currents[GAIN])
    growth = (inflow - currents[LEAK] + _FEEDBACK) / DPI_CHARGE
    if growth.min() <= 0 or currents[REFRACTORY] <= 0:
        return 0.0
    rise = np.mean(1 / growth) * np.log(biases.SPIKE_CURRENT / biases.RESET_CURRENT)
    return float(1 / (rise + DPI_CHARGE / currents[REFRACTORY]))


def _probe_neurons(board: Board, cores: list[_Core]) -> None:
    ratios = np.geomspace(1 / _LARGEST_MOVE, _LARGEST_MOVE, 81)
    for name, aims in _NEURON_PROBES.items():
        _apply(board, cores, aims)
        events = listen(board, 0.1)
        for core in cores:
            gaps = [np.diff(spike_times(events, neuron)) for neuron in core.neurons]
            rate = np.median([1 / max(np.median(gap), 1e-6) if len(gap) else 0 for gap in gaps])
            if not rate:
                core.correct(name, 2.0 if name == LEAK else 0.5)
                continue
            currents = core.currents()
            rates = np.array([_rate(currents | {name: currents[name] * r}) for r in ratios])
            order = slice(None, None, -1 if name == LEAK else 1)
            core.correct(name, np.interp(rate, rates[order], ratios[order]))


def _probe_synapses(board: Board, kind: Synapse, cores: list[_Core]) -> None:
    """A train's steady current gives gain × weight, and its decay gives the leak.

    Only the product of gain and weight shows in spikes, so the weight's factor stands for both.
    """
    names, leak = SYNAPSE_BIASES[kind], DPI_CHARGE / _SYNAPSE_TAU
    weight = _SYNAPSE_CURRENT * _TRAIN_INTERVAL * leak**2 / (DPI_CHARGE * _SYNAPSE_GAIN)
    aims = {names.leak: leak, names.gain: _SYNAPSE_GAIN, names.weight: weight}
    _apply(board, cores, _METER | aims, kind)
    before = listen(board, SETTLE)
    read_at = board.now()
    board.play(train([_TRAIN_INTERVAL] * _TRAIN_EVENTS, cores[0].place[0]))
    end = board.now() - read_at + _TRAIN_INTERVAL * _TRAIN_EVENTS
    after = listen(board, _TRAIN_INTERVAL * _TRAIN_EVENTS + _DECAY + SETTLE)
    board.stop()
    events = Events(*map(np.concatenate, zip(before, after, strict=True)))
    seconds = since(before.stamps[-1] if len(before.stamps) else 0, events)
    grid = np.r_[-SETTLE / 2, end + np.arange(-0.04, _DECAY, 0.25e-3)]
    sign = 1 if kind in (Synapse.AMPA, Synapse.NMDA) else -1
    for core in cores:
        metered = _metered(
            core, [np.sort(seconds[events.neurons == n]) for n in core.neurons], grid
        )
        synaptic = sign * np.median(metered[:, 1:] - metered[:, :1], axis=0)
        _correct_synapse(core, kind, grid[1:] - end, synaptic)


def _metered(core: _Core, trains: list[Seconds], grid: Seconds) -> Amperes:
    """Each neuron's input current at those times, from the gap between the spikes around each."""
    currents = core.currents()
    inputs = np.geomspace(10e-12, 100e-9, 120)
    rates = [_rate(currents | {DC: amperes}) for amperes in inputs]
    gaps = [
        np.diff(np.r_[-np.inf, times, np.inf])[np.searchsorted(times, grid)] for times in trains
    ]
    return np.asarray(np.interp(1 / np.array(gaps), rates, inputs))


def _correct_synapse(core: _Core, kind: Synapse, times: Seconds, synaptic: Amperes) -> None:
    names = SYNAPSE_BIASES[kind]
    steady = synaptic[times < -2 * _TRAIN_INTERVAL].mean()
    if 0.4 < steady / _SYNAPSE_CURRENT < 2:
        upper, lower = (times[synaptic > share * steady][-1] for share in (0.6, 0.2))
        tau = max(lower - upper, 1e-4) / np.log(0.6 / 0.2) if lower < times[-1] else np.inf
        core.correct(names.leak, DPI_CHARGE / tau / core.currents()[names.leak])
    else:
        core.largest_move = _LARGEST_MOVE
    leak, gain, weight = (core.currents()[name] for name in names)
    expected = DPI_CHARGE * gain * weight / (leak**2 * _TRAIN_INTERVAL)
    # A corrected leak moves this estimate by its square, so it may take two moves.
    ratio = np.sqrt(max(steady, 0) / expected) if expected else 1 / _LARGEST_MOVE
    core.correct(names.weight, ratio)
    core.correct(names.weight, ratio)
