from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32

from runtime import random_numbers
from runtime.errors import ParameterError
from runtime.jit.tiles import (
    HAS_AVX512,
    STACK_WORDS,
    TILE,
    bits,
    count_bits,
    narrow,
    peek,
    spread,
    stack_words,
    store,
)
from runtime.kernel_math import ONE, SIMD, ZERO, float_bits, flush, flush_due
from runtime.kernel_spikes import LANES, collect, padded
from runtime.kernels import inline
from runtime.memory import require_memory
from runtime.node import Node, Program, Synapses
from runtime.parameters import Duration, NonNegative, Positive, Seed, Size, Whole, parameter
from runtime.streams import Floats, Ints, SpikeBuffer, Stream

# Potentials, from rest (-65 mV) in steps of the 13 mV to the threshold (-52 mV).
EXCITATORY_REVERSAL = f32(65 / 13)  # 0 mV
INHIBITORY_REVERSAL = f32(-15 / 13)  # -80 mV
# The words of the masks that a host counts in the time of delivering to one synapse.
WORDS_A_SYNAPSE = 10 if HAS_AVX512 else 3


class Masks(NamedTuple):
    """The input synapses once more, for the host. Empty where no tick could gain by them."""

    senders: Ints  # [inputs / 32, neurons]: bit b of word w is for input 32w + b
    repeats: Ints  # [synapses, 2]: the input and the neuron of each that doubles another
    worth: int  # the input spikes in a tick from which they are quicker than `deliver`


class Tables(NamedTuple):
    input_targets: Ints  # [inputs, input_fan_out]
    targets: Ints  # [neurons, the greatest fan-out]; 16 bits where they fit, to spare the cache
    fan_outs: Ints  # how many of its row each neuron uses
    dt: Floats  # a tick over each neuron's time constant
    input_gain: Floats  # the conductance that each neuron gets from an input spike
    bias: Floats
    ones: Floats
    excitatory: int
    excitation: f32
    inhibition: f32
    keep_exc: f32
    keep_inh: f32
    masks: Masks


class State(NamedTuple):
    v: Floats
    g_exc: Floats
    g_inh: Floats
    arrived: Floats  # input spikes in this tick


class Reservoir(Node):
    """A sparse random network of conductance-based LIF neurons.

        tau_mem dv/dt = (-65 mV - v) + (g_exc + bias) (0 mV - v) + g_inh (-80 mV - v)
        tau_exc dg_exc/dt = -g_exc,  tau_inh dg_inh/dt = -g_inh

    A neuron spikes at -52 mV, returns to -65 mV, and raises the conductance of `fan_out` random
    neurons for the next tick. The step for v is implicit Euler, which no conductance makes
    unstable. The cost is one pass over the neurons for each tick, plus each spike's synapses.

    Excitatory neurons come first. Neighbours are alike in groups of `group`, so that `trace` can
    pool them: a group shares its time constant, input gain and bias.
    """

    accepts = ("spikes",)
    emits = "spikes"
    example = "excitatory: 40, inhibitory: 10, fan_out: 5, input_gain: 3"

    excitatory: Size = parameter("The number of excitatory neurons.", 1000)
    inhibitory: Whole = parameter("The number of inhibitory neurons.", 250)
    fan_out: Whole = parameter("Synapses from each neuron.", 16)
    synapses: Whole | None = parameter(
        "In place of `fan_out`: this many in all, each between two random neurons.", None
    )
    input_fan_out: Size = parameter("Synapses from each input unit.", 32)
    tau_mem: Duration = parameter(
        "The membrane's time constant, at the middle of its spread.", "4 ms"
    )
    spread: Positive = parameter(
        "Time constants and input gains go from 1/this to this times.", 4.5
    )
    tau_exc: Duration = parameter("The excitatory conductance's time constant.", "0.5 ms")
    tau_inh: Duration = parameter("The inhibitory conductance's time constant.", "20 ms")
    input_gain: NonNegative = parameter("The mean g_exc if every input spiked in every tick.", 0.32)
    excitation: NonNegative = parameter("The same, for every excitatory neuron.", 0.1)
    inhibition: NonNegative = parameter("The mean g_inh if every inhibitory neuron did.", 0.8)
    bias: NonNegative = parameter("Groups get a steady conductance between 0 and this.", 0.085)
    group: Size = parameter("How many neighbours are alike.", 50)
    seed: Seed = parameter("Chooses the synapses and the spread.", 0)

    def _targets(self, purpose: str, senders: int, fan_out: int, size: int) -> Ints:
        require_memory(24 * senders * fan_out, purpose)
        words = random_numbers.words(self.seed, purpose, senders * fan_out)
        return (words % np.uint64(size)).astype(np.int32).reshape(senders, fan_out)

    def _fan_outs(self, size: int) -> Ints:
        if self.synapses is None:
            return np.full(size, self.fan_out, np.int32)
        senders = self._targets("synapses", 1, self.synapses, size)[0]
        return np.bincount(senders, minlength=size).astype(np.int32)

    def build(self, source: Stream) -> Program:
        size = self.excitatory + self.inhibitory
        if self.spread < 1:
            raise ParameterError("spread", "must be 1 or more")

        def by_group(purpose: str) -> np.ndarray:
            draws = random_numbers.uniform(self.seed, purpose, -(-size // self.group))
            return draws[np.arange(size) // self.group]

        def weight(mean: float, synapses: int, keep: float) -> f32:
            return f32(mean * (1 - keep) * size / max(synapses, 1))

        require_memory(64 * size, "excitatory")
        fan_outs = self._fan_outs(size)
        keep_exc, keep_inh = np.exp(-1 / (source.rate * np.array([self.tau_exc, self.tau_inh])))
        tau = self.tau_mem * self.spread ** (2 * by_group("tau") - 1)
        gain = weight(self.input_gain, source.width * self.input_fan_out, keep_exc)
        input_targets = self._targets("input_fan_out", source.width, self.input_fan_out, size)
        targets = self._targets("fan_out", size, int(fan_outs.max()), size)
        tables = Tables(
            input_targets,
            targets.astype(np.uint16) if size <= 1 << 16 else targets,
            fan_outs,
            (1 / (source.rate * tau)).astype(f32),
            (gain * self.spread ** (2 * by_group("gain") - 1)).astype(f32),
            (self.bias * by_group("bias")).astype(f32),
            np.ones(padded(size), f32),
            self.excitatory,
            weight(self.excitation, int(fan_outs[: self.excitatory].sum()), keep_exc),
            weight(self.inhibition, int(fan_outs[self.excitatory :].sum()), keep_inh),
            f32(keep_exc),
            f32(keep_inh),
            _masks(input_targets, size),
        )
        state = State(
            np.zeros(padded(size), f32),
            np.zeros(size, f32),
            np.zeros(size, f32),
            np.zeros(size, f32),
        )
        synapses = (
            Synapses(np.full(source.width, self.input_fan_out), size),
            Synapses(fan_outs, size, recurrent=True),
        )
        output = Stream("spikes", size, source.rate, size)
        return Program(output, step, tables, state, synapses=synapses)


def _masks(targets: Ints, size: int) -> Masks:
    inputs, fan_out = targets.shape
    words = -(-inputs // 32)
    worth = words * size // (WORDS_A_SYNAPSE * fan_out) + 1
    if worth > inputs or words * (1 + LANES) > STACK_WORDS:
        return Masks(np.zeros((0, size), np.int32), np.zeros((0, 2), np.int32), 1 << 31)
    units, neurons = np.indices(targets.shape)[0], np.sort(targets)
    senders = np.zeros((words, padded(size)), np.uint32)
    np.bitwise_or.at(senders, (units // 32, neurons), (1 << units % 32).astype(np.uint32))
    is_repeat = np.diff(neurons, prepend=-1) == 0
    repeats = np.column_stack([units[is_repeat], neurons[is_repeat]])
    return Masks(senders.view(np.int32), repeats.astype(np.int32), worth)


@inline
def deliver(conductance: Floats, targets: Ints, sender: Any, count: int, weight: f32 | int) -> None:
    fours = count & -4 if SIMD else 0  # LLVM does not unroll it
    for first in range(0, fours, 4):
        for n in range(4):
            conductance[np.uintp(targets[np.uintp(sender), np.uintp(first + n)])] += weight
    for n in range(fours, count):
        conductance[np.uintp(targets[sender, n])] += weight


@inline
def count_by_masks(t: Masks, arrived: Ints, source: SpikeBuffer, first: int, k: int) -> int:
    """Each neuron counts the inputs in its mask that fired in tick k. Returns their end.

    It leaves them all to `deliver` where they are few, or where one fired twice.
    """
    end = first + t.worth
    if end > source.used[0] or source.tick[end - 1] != k:
        return first
    scratch, words = stack_words().view(np.int32), len(t.senders)
    fired, has_fired = scratch[:words], scratch[words:]
    for unit in range(words * LANES):
        has_fired[unit] = 0
    end, units = first, 0
    while end < source.used[0] and source.tick[np.uintp(end)] == k:
        has_fired[np.uintp(source.unit[np.uintp(end)])] = 1
        end += 1
    for w in range(words):
        fired[w] = word = bits(narrow(peek(has_fired, w * LANES)) > 0)
        units += count_bits(word)
    if units < end - first:
        return first
    for j in range(0, arrived.size, TILE):
        counts = spread(np.int32(0))
        for w in range(words):
            counts += count_bits(peek(t.senders[w], j) & fired[w])
        store(arrived, j, counts)
    for n in range(len(t.repeats)):
        arrived[np.uintp(t.repeats[n, 1])] += has_fired[np.uintp(t.repeats[n, 0])]
    return end


def step(
    t: Tables, s: State, source: SpikeBuffer, out: SpikeBuffer, start: int, ticks: int
) -> None:
    size = t.dt.size
    read = 0
    used = 0
    for k in range(ticks):
        if SIMD:
            read = count_by_masks(t.masks, s.arrived.view(np.int32), source, read, k)
        while read < source.used[0] and source.tick[read] == k:
            unit, count = source.unit[read], t.input_targets.shape[1]
            if SIMD:  # a host adds integers to memory faster, and a zero is the same in both
                deliver(s.arrived.view(np.int32), t.input_targets, unit, count, 1)
            else:
                deliver(s.arrived, t.input_targets, unit, count, ONE)
            read += 1
        for j in range(size):
            arrived = f32(float_bits(s.arrived[j])) if SIMD else s.arrived[j]
            g_exc = s.g_exc[j] + arrived * t.input_gain[j]
            g_inh = s.g_inh[j]
            pull = (g_exc + t.bias[j]) * EXCITATORY_REVERSAL + g_inh * INHIBITORY_REVERSAL
            s.v[j] = (s.v[j] + t.dt[j] * pull) / (ONE + t.dt[j] * (ONE + g_exc + t.bias[j] + g_inh))
            s.g_exc[j] = g_exc * t.keep_exc
            s.g_inh[j] = g_inh * t.keep_inh
            s.arrived[j] = ZERO
        before = used
        used = collect(s.v, t.ones, 0, k, out, used)
        for spike in range(before, used):
            sender = np.uintp(out.unit[np.uintp(spike)])
            s.v[sender] = ZERO
            if sender < t.excitatory:
                deliver(s.g_exc, t.targets, sender, t.fan_outs[sender], t.excitation)
            else:
                deliver(s.g_inh, t.targets, sender, t.fan_outs[sender], t.inhibition)
        if flush_due(start + k):
            flush(s.v)
            flush(s.g_exc)
            flush(s.g_inh)
    out.used[0] = used
