"""The program of a `lif` node that sets one of the parameters from `reset_by` on.

The share of a current that reaches v in one tick is folded into the weights. A tick is then the
difference equation of the training frameworks, and meets a threshold exactly where theirs does:

    i += spikes · weights
    v += -leak v + bias + i - i_inh + signal · weights
    i -= decay i
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32

from runtime.errors import ParameterError
from runtime.kernel_math import HUGE, ONE, ZERO, flush, flush_due
from runtime.kernel_spikes import LANES, at_least, lowest_bit, padded
from runtime.kernels import inline, specialised
from runtime.node import Program, Synapses
from runtime.parameters import Array
from runtime.streams import Counters, Floats, Ints, SignalBuffer, SpikeBuffer, Stream

from .._weights import Weights, quantise
from ..threshold import spike_levels
from .population import Population, current_to_voltage


class Tables(NamedTuple):
    """What a node does not use is empty."""

    weights: Weights  # [inputs, neurons]
    scale: Floats  # of each neuron's weights
    inhibition: Weights
    inhibition_scale: Floats
    recurrent: Weights
    recurrent_scale: Floats
    neuron: Floats  # one row for each of the constants below
    inhibition_decay: Floats
    reset: Floats
    floor: Floats
    levels: Floats  # the usual spike levels, and the doubled ones
    refractory: Ints
    subtracts: int
    delays: int
    into_synapse: int
    max_spikes: f32


LEAK, BIAS, THRESHOLD, DECAY = range(4)
SPIKES, VOLTAGE, BEFORE_RESET = range(3)
FROM_SIGNAL, OUTPUT = False, SPIKES  # each copy of the kernel gets its own


class State(NamedTuple):
    v: Floats
    i: Floats
    i_inh: Floats
    total: Floats  # rows of weights, summed and not yet scaled
    level: Floats  # the v that makes a spike
    held: Ints  # ticks that each neuron still has to wait
    firing: Ints  # [1]: how many neurons fired in the last tick
    fired: Ints  # which ones
    spikes: Floats  # and how often
    clipped: Counters


def build_variant(node: Population, source: Stream) -> Program:
    _check(node)
    size, none = node.size, np.zeros(0, f32)
    membrane, synapse, inhibitory = node.decay_rates(source.rate)

    def gain(decay: Array) -> Array:
        """What a unit current adds to v in a tick."""
        if node.leak:
            return current_to_voltage(membrane, decay)
        return membrane * -np.expm1(-decay) / decay

    def given(name: str, used: bool) -> Floats:
        return node.per_neuron(name).astype(f32) if used else none

    def weights(values: Array, gains: Array) -> tuple[Weights, Floats]:
        table, scale = quantise(np.clip(values * gains, -HUGE, HUGE), node.bits)
        return table, scale if len(table) else none

    steady = -np.expm1(-membrane) if node.leak else membrane
    into_synapse = source.kind == "spikes" or node.impulses
    forward = gain(synapse) if into_synapse else steady
    recurrent = node.recurrent_weights()
    threshold, inhibited = node.per_neuron("threshold"), node.inhibition is not None
    constants = steady * node.leak, steady * node.per_neuron("bias"), threshold, -np.expm1(-synapse)
    levels = np.array([spike_levels(n * threshold, strict=node.strict) for n in (1, 2)])
    refractory = node.refractory_ticks(source.rate)
    waiting = size if refractory.any() else 0
    tables = Tables(
        *weights(node.input_weights("weights", source.width), forward),
        *weights(node.input_weights("inhibition", source.width), gain(inhibitory)),
        *weights(recurrent, gain(synapse)),
        neuron=np.array(constants, f32),
        inhibition_decay=-np.expm1(-inhibitory).astype(f32) if inhibited else none,
        reset=given("reset", node.reset_by == "value"),
        floor=given("min_voltage", node.min_voltage is not None),
        levels=levels[: 2 * node.double_threshold],
        refractory=refractory[:waiting],
        subtracts=int(node.reset_by == "subtract"),
        delays=int(node.reset_delay),
        into_synapse=int(into_synapse),
        max_spikes=f32(node.max_spikes),
    )
    state = State(
        v=np.zeros(padded(size), f32),
        i=(node.per_neuron("start_current") * gain(synapse)).astype(f32),
        i_inh=np.zeros(size * inhibited, f32),
        total=np.zeros(size, f32),
        level=levels[0].copy(),
        held=np.zeros(waiting, np.int32),
        firing=np.zeros(1, np.int32),
        fired=np.zeros(size, np.int32),
        spikes=np.zeros(size, f32),
        clipped=np.zeros(1, np.int64),
    )
    if node.start_voltage is not None:
        state.v[:size] = node.per_neuron("start_voltage")
    output = Stream("signal", size, source.rate)
    if node.output == "spikes":
        output = Stream("spikes", size, source.rate, per_tick=size * node.max_spikes)
    clipped = f"times a neuron had more than max_spikes ({node.max_spikes}) to give in a tick"
    counters = {"clipped": clipped} if node.max_spikes > 1 else {}
    synapses = (
        Synapses.of(tables.weights),
        Synapses.of(tables.inhibition),
        Synapses.of(tables.recurrent, recurrent=True),
    )
    gives = {"spikes": SPIKES, "voltage": VOLTAGE, "voltage_before_reset": BEFORE_RESET}
    kernel = specialised(step, FROM_SIGNAL=source.kind == "signal", OUTPUT=gives[node.output])
    return Program(output, kernel, tables, state, counters=counters, synapses=synapses)


def _check(node: Population) -> None:
    if node.once:
        raise ParameterError("once", f"cannot be combined with {node.variants()[0]}")
    if node.reset_by != "value" and node.reset.any():
        raise ParameterError("reset", f"has no effect with reset_by: {node.reset_by}; leave it out")
    if node.refractory.any() and (node.reset_by != "value" or node.reset_delay):
        raise ParameterError("refractory", "holds v at reset: it needs reset_by: value, undelayed")
    if node.max_spikes > 1 and node.threshold.min() <= 0:
        raise ParameterError("threshold", "must be positive for several spikes in a tick")
    if node.size * node.max_spikes >= 2**31:
        raise ParameterError("max_spikes", "allows over 2^31 spikes in a tick; lower it")


@inline
def sum_row(total: Floats, weights: Weights, row: int, times: f32) -> None:
    for j in range(total.size):
        total[j] += times * f32(weights[row, j])


@inline
def deliver(total: Floats, scale: Floats, current: Floats) -> None:
    for j in range(total.size):
        current[j] += total[j] * scale[j] if scale.size > 0 else total[j]
        total[j] = ZERO


@inline
def add_spikes(total: Floats, weights: Weights, source: SpikeBuffer, read: int, k: int) -> int:
    """Sum the rows of tick k's spikes, with one product for a unit's run. Returns their end."""
    while read < source.used[0] and source.tick[read] == k:
        first = read
        unit = source.unit[read]
        while read < source.used[0] and source.tick[read] == k and source.unit[read] == unit:
            read += 1
        sum_row(total, weights, unit, f32(read - first))
    return read


@inline
def take_spikes(t: Tables, s: State, source: SpikeBuffer, read: int, k: int) -> int:
    if t.inhibition.shape[0] > 0:
        add_spikes(s.total, t.inhibition, source, read, k)
        deliver(s.total, t.inhibition_scale, s.i_inh)
    return add_spikes(s.total, t.weights, source, read, k)


@inline
def take_signal(t: Tables, s: State, source: SignalBuffer, k: int) -> None:
    for c in range(t.weights.shape[0]):
        if source.values[k, c] != ZERO:  # often it is a raster of spikes
            sum_row(s.total, t.weights, c, source.values[k, c])


@inline
def reset_fired(t: Tables, s: State) -> None:
    for n in range(s.firing[0]):
        j = s.fired[n]
        if t.subtracts > 0:
            s.v[j] -= s.spikes[n] * t.neuron[THRESHOLD, j]
        if t.reset.size > 0:
            s.v[j] = t.reset[j]
        if t.refractory.size > 0:
            s.held[j] = t.refractory[j]


@inline
def integrate(t: Tables, s: State) -> None:
    if t.into_synapse > 0:
        deliver(s.total, t.scale, s.i)
    for j in range(s.i.size):
        s.v[j] = s.v[j] - s.v[j] * t.neuron[LEAK, j] + (s.i[j] + t.neuron[BIAS, j])
        s.i[j] -= s.i[j] * t.neuron[DECAY, j]
    if t.into_synapse == 0:
        deliver(s.total, t.scale, s.v)
    for j in range(s.i_inh.size):
        s.v[j] -= s.i_inh[j]
        s.i_inh[j] -= s.i_inh[j] * t.inhibition_decay[j]
    if t.delays > 0:
        reset_fired(t, s)
    for j in range(s.held.size):
        if s.held[j] > 0:
            s.held[j] -= 1
            s.v[j] = t.reset[j]


@inline
def fire(t: Tables, s: State, tick: int) -> None:
    """End a tick: list the neurons that spike, and feed them back."""
    firing = 0
    for first in range(0, s.i.size, LANES):
        mask = at_least(s.v, s.level, first, s.i.size)
        while mask != 0:
            j = first + lowest_bit(mask)
            mask &= mask - 1
            spikes = ONE
            if t.max_spikes > ONE:
                spikes = np.floor(s.v[j] / t.neuron[THRESHOLD, j])
                s.clipped[0] += int(spikes > t.max_spikes)
                spikes = min(spikes, t.max_spikes)
            if t.recurrent.shape[0] > 0:
                sum_row(s.total, t.recurrent, j, spikes)
            s.fired[firing] = j
            s.spikes[firing] = spikes
            firing += 1
    s.firing[0] = firing
    if t.recurrent.shape[0] > 0:
        deliver(s.total, t.recurrent_scale, s.i)
    if t.delays == 0:
        reset_fired(t, s)
    for j in range(t.floor.size):
        s.v[j] = max(s.v[j], t.floor[j])
    if t.levels.shape[0] > 0:
        for j in range(s.i.size):
            s.level[j] = t.levels[1, j] if s.v[j] >= t.levels[0, j] else t.levels[0, j]
    if flush_due(tick):
        flush(s.v)
        flush(s.i)
        flush(s.i_inh)


@inline
def give_spikes(s: State, out: SpikeBuffer, k: int) -> None:
    used = out.used[0]
    for n in range(s.firing[0]):
        for _ in range(int(s.spikes[n])):
            out.tick[used] = k
            out.unit[used] = s.fired[n]
            used += 1
    out.used[0] = used


@inline
def give_voltage(s: State, out: SignalBuffer, k: int) -> None:
    for j in range(s.i.size):  # an overflow must not reach the nodes behind
        out.values[k, j] = s.v[j] if abs(s.v[j]) < HUGE else ZERO


def step(t: Tables, s: State, source: Any, out: Any, start: int, ticks: int) -> None:
    read = 0
    if OUTPUT == SPIKES:
        out.used[0] = 0
    for k in range(ticks):
        if FROM_SIGNAL:
            take_signal(t, s, source, k)
        else:
            read = take_spikes(t, s, source, read, k)
        integrate(t, s)
        if OUTPUT == BEFORE_RESET:
            give_voltage(s, out, k)
        fire(t, s, start + k)
        if OUTPUT == VOLTAGE:
            give_voltage(s, out, k)
        if OUTPUT == SPIKES:
            give_spikes(s, out, k)
