"""Measures a board's bias currents from its spikes, near the currents that a graph will use.

Each probe aims at true currents under which the spikes depend mostly on one bias, by the factors
found so far, and corrects that bias's factor. The probes are repeated until no factor moves.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from firmware_bridge.dynapse import biases
from firmware_bridge.dynapse.batching import Limits
from firmware_bridge.dynapse.biases import REFRACTORY_CHARGE, SPIKE_CHARGE, SYNAPSE_CHARGE
from firmware_bridge.dynapse.board import (
    CHIPS,
    CORES,
    Bias,
    Board,
    Configuration,
    Core,
    Seconds,
    Synapse,
    neurons_of,
)
from firmware_bridge.dynapse.calibration import TIME_CONSTANTS, Calibration
from firmware_bridge.dynapse.currents import leak_current
from firmware_bridge.dynapse.populations import Dynamics, read_populations
from runtime.errors import SpikelineError, notice
from runtime.graph.plan import Plan
from tools.board.listening import SETTLE, TAG, listen, spike_times, train

Currents = dict[str, float]
LEAK, GAIN, DC, REFRACTORY = "IF_TAU1_N", "IF_THR_N", "IF_DC_P", "IF_RFR_N"
USUAL = Dynamics(tau_mem=5e-3, tau_syn=5e-3, tau_inh=5e-3, refractory=2e-3, bias=0.0)
# With little leak, a neuron's rate is a meter of its input current.
_METER = {LEAK: 5e-12, DC: 300e-12, REFRACTORY: REFRACTORY_CHARGE / 100e-6}
_TAU_RANGE = (0.2e-3, 30e-3)  # of the synapses, in which the probes work
_BURST, _BURST_REPEATS = 8, 8  # spikes that one event should give, and its connections
_PAUSE_DEPTH, _PAUSE_REPEATS = 2.0, 16  # one connection's current over the DC; the second strength
_STRONG_TAG = TAG + 1
_LARGEST_MOVE = 4.0
# By round, the move that counts as none. Noise may keep a core from meeting the tighter bound.
_SETTLED = (1.05,) * 6 + (1.15,) * 6
_MEMBRANE = np.geomspace(biases.RESET_CURRENT, biases.SPIKE_CURRENT, 600)
_FEEDBACK = (biases.FEEDBACK_HEIGHT / 2) * (
    1 + np.tanh((_MEMBRANE - biases.FEEDBACK_CENTRE) / (2 * biases.FEEDBACK_WIDTH))
)


def needs(plan: Plan) -> Dynamics:
    """The geometric mean of each time constant as the board runs it, over groups of neurons."""
    times = [each[:4] for population in read_populations(plan) for each, _ in population.groups]
    tau_mem, tau_syn, tau_inh, refractory = np.exp(np.log(times).mean(axis=0)).tolist()
    return Dynamics(tau_mem, tau_syn, tau_inh, refractory, 0.0).faster(Limits.of(plan).speed)


def calibrate(
    board: Board, chips: Iterable[int] = range(CHIPS), near: Dynamics = USUAL
) -> Calibration:
    """A core whose measurements do not settle is left out, with a notice."""
    tau_syn, tau_inh = np.clip([near.tau_syn, near.tau_inh], *_TAU_RANGE).tolist()
    probes = {  # the mapper has no use for GABA_A
        "neurons": partial(_probe_neurons, board, near),
        "AMPA synapses": partial(_probe_burst, board, Synapse.AMPA, tau_syn),
        "NMDA synapses": partial(_probe_burst, board, Synapse.NMDA, tau_syn),
        "GABA_B synapses": partial(_probe_pause, board, tau_inh),
    }
    factors: dict[Core, Currents] = {}
    for chip in chips:
        cores = [_Core((chip, core)) for core in range(CORES)]
        for what, probe in probes.items():
            cores = _settle(cores, what, probe)
        factors |= {core.place: core.factors for core in cores}
    board.configure(Configuration())  # or the last probe's neurons would go on firing
    if not factors:
        raise SpikelineError(f"no core of {board.name} could be measured; try `runtime board test`")
    measured_at = {key: float(f"{getattr(near, key):.4g}") for key in TIME_CONSTANTS}
    return Calibration(factors, board.name, measured_at)


class _Core:
    def __init__(self, place: Core) -> None:
        self.place = place
        self.neurons = neurons_of(place)[2::4]  # a sample
        self.others = [neuron for neuron in neurons_of(place) if neuron not in self.neurons]
        self.factors: dict[str, float] = {}
        self.biases: dict[str, Bias] = {}
        self.largest_move = 1.0

    def aim(self, currents: Currents) -> None:
        scales = biases.scales(self.factors)
        self.biases = biases.QUIET | {
            name: biases.nearest_bias(amperes / scales[name]) for name, amperes in currents.items()
        }

    def currents(self) -> Currents:
        """The best guess at those that flow now."""
        scales = biases.scales(self.factors)
        return {name: biases.nominal_current(b) * scales[name] for name, b in self.biases.items()}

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


def _apply(
    board: Board, cores: list[_Core], aims: Currents, listened: list[tuple[int, Synapse]]
) -> None:
    for core in cores:
        core.aim(aims)
    synapses = {neuron: listened for core in cores for neuron in core.neurons}
    board.configure(Configuration(synapses, {}, {core.place: core.biases for core in cores}))
    if DC in aims:  # it drives the whole core, and so many spikes could shut it down
        board.silence([neuron for core in cores for neuron in core.others])
    listen(board, SETTLE)


def _rate(currents: Currents) -> float:
    """Of a neuron under a steady current, by the DPI equation."""
    inflow = currents[DC] * currents[GAIN] / (_MEMBRANE + currents[GAIN])
    growth = (inflow - currents[LEAK] + _FEEDBACK) / biases.DPI_CHARGE
    if growth.min() <= 0 or currents[REFRACTORY] <= 0:
        return 0.0
    rise = np.mean(1 / growth) * np.log(biases.SPIKE_CURRENT / biases.RESET_CURRENT)
    return float(1 / (rise + REFRACTORY_CHARGE / currents[REFRACTORY]))


def _probe_neurons(board: Board, near: Dynamics, cores: list[_Core]) -> None:
    ratios = np.geomspace(1 / _LARGEST_MOVE, _LARGEST_MOVE, 81)
    refractory = float(np.clip(near.refractory, 1e-3, 10e-3))  # a shorter one would flood the bus
    leak = max(leak_current(near), 40e-12)
    probes = {
        REFRACTORY: _METER | {DC: 20e-9, REFRACTORY: REFRACTORY_CHARGE / refractory},
        DC: _METER,
        LEAK: _METER | {LEAK: leak, DC: leak + min(leak, max(_METER[DC], leak / 4))},
    }
    for name, aims in probes.items():
        _apply(board, cores, aims, [])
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


def _synapse(kind: Synapse, tau: float, jump: float) -> Currents:
    """The gain equals the leak, as in the mapper."""
    leak = SYNAPSE_CHARGE / tau
    currents = leak, leak, jump / biases.jump(leak, leak, 1.0)
    return dict(zip(biases.SYNAPSE_BIASES[kind], currents, strict=True))


def _one_event(
    board: Board, cores: list[_Core], tag: int, before: float, after: float
) -> list[list[Seconds]]:
    """The spike times around it, by core and neuron."""
    board.play(train([before], cores[0].place[0], tag))
    events = listen(board, before + after)
    board.stop()
    return [[spike_times(events, neuron) for neuron in core.neurons] for core in cores]


def _correct_synapse(core: _Core, kind: Synapse, tau: float | None, jump: float) -> None:
    """Only the product of gain and weight shows in spikes, so the weight's factor is for both."""
    names = biases.SYNAPSE_BIASES[kind]
    if tau:
        core.correct(names.leak, SYNAPSE_CHARGE / tau / core.currents()[names.leak])
    else:
        core.largest_move = _LARGEST_MOVE
    expected = biases.jump(*(core.currents()[name] for name in names))
    core.correct(names.weight, jump / expected if expected else 0)


def _probe_burst(board: Board, kind: Synapse, tau: float, cores: list[_Core]) -> None:
    """One strong event gives a burst, whose widening gaps trace the synapse's current."""
    neuron = {LEAK: _METER[LEAK], REFRACTORY: REFRACTORY_CHARGE / (tau / 50)}
    aims = neuron | _synapse(kind, tau, _BURST * SPIKE_CHARGE / tau / _BURST_REPEATS)
    _apply(board, cores, aims, [(TAG, kind)] * _BURST_REPEATS)
    inputs = np.geomspace(0.1, 1000, 120) * SPIKE_CHARGE / tau
    heard = _one_event(board, cores, TAG, 1e-3, 10 * tau + SETTLE)
    for core, bursts in zip(cores, heard, strict=True):
        spikes = float(np.median([len(times) for times in bursts]))
        if not 4 <= spikes <= 4 * _BURST:
            _correct_synapse(core, kind, None, spikes * SPIKE_CHARGE / tau / _BURST_REPEATS)
            continue
        currents, fits = core.currents(), []
        rates = [_rate(currents | {DC: amperes}) for amperes in inputs]
        for times in (times for times in bursts if len(times) >= 4):
            gaps = np.maximum(np.diff(times), 1e-6)
            early = gaps <= max(3 * gaps[0], gaps[1])  # in later ones the current falls too far
            middles = (times[:-1] + gaps / 2 - times[0])[early]
            fits.append(np.polyfit(middles, np.log(np.interp(1 / gaps[early], rates, inputs)), 1))
        slope, start = np.median(fits, axis=0)
        found = -1 / min(slope, -0.01 / tau)
        # The first spike had already taken its charge.
        _correct_synapse(core, kind, found, (np.exp(start) + SPIKE_CHARGE / found) / _BURST_REPEATS)


def _probe_pause(board: Board, tau: float, cores: list[_Core]) -> None:
    """One event holds up a steady neuron. Two strengths give the time constant and the current."""
    kind, period = Synapse.GABA_B, max(2e-3, tau / 2)
    dc = SPIKE_CHARGE / period
    aims = _METER | {DC: dc, REFRACTORY: REFRACTORY_CHARGE / (period / 50)}
    listened = [(TAG, kind)] + [(_STRONG_TAG, kind)] * _PAUSE_REPEATS
    _apply(board, cores, aims | _synapse(kind, tau, _PAUSE_DEPTH * dc), listened)
    heard = [
        _one_event(board, cores, tag, 8 * period, 8 * period + 12 * tau + SETTLE / 2)
        for tag in (TAG, _STRONG_TAG)
    ]
    # A current of x times the DC takes away `pause(x)` time constants of it.
    depths = np.geomspace(1000, 1 / _PAUSE_REPEATS, 400)
    ratios = _pause(_PAUSE_REPEATS * depths) / _pause(depths)
    for core, *records in zip(cores, *heard, strict=True):
        currents = core.currents()
        share = 1 - currents[LEAK] / currents[DC]  # the leak goes on meanwhile
        weak, strong = (share * np.median([_lost(times) for times in each]) for each in records)
        if strong < 0.1 * tau or strong > 0.75 * _PAUSE_REPEATS * weak:
            _correct_synapse(core, kind, None, 0.0)
            continue
        depth = np.interp(strong / weak, ratios, depths)
        found = float(strong / _pause(_PAUSE_REPEATS * depth))
        _correct_synapse(core, kind, found, float(depth * currents[DC]))


def _pause(depth: Any) -> Any:
    return np.minimum(depth, 1) + np.log(np.maximum(depth, 1))


def _lost(times: Seconds) -> float:
    """How far a steady neuron has fallen behind by its last spike."""
    gaps = np.diff(times)
    if len(gaps) < 4:
        return 0.0
    middle = np.median(gaps)
    usual = gaps[abs(gaps - middle) <= 4 * np.median(abs(gaps - middle)) + 2e-6]  # whole µs
    return float(gaps.sum() - len(gaps) * usual.mean())
