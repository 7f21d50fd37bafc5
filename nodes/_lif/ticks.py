"""The kernels of `lif` that take all neurons through one tick after another.

The integer form is `step_spikes` with the arithmetic of `integers.py` put in.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from runtime.kernel_math import FLUSH_EVERY, SIMD, ZERO, flush, flush_due, flushed
from runtime.kernel_spikes import LANES, at_least, lowest_bit, padded
from runtime.kernels import inline
from runtime.streams import Floats, Ints, SignalBuffer, SpikeBuffer

from .._weights import Weights


class Tables(NamedTuple):
    weights: Weights  # [inputs, neurons]
    inhibition: Weights  # the same, or empty
    recurrent: Weights  # [neurons, neurons], or empty
    scale: Floats  # [those three, neurons]: what 1 stands for in an 8-bit weight; else empty
    neuron: Floats  # one row for each of the constants below
    refractory: Ints
    once: int  # the ticks that a burst lasts, or 0


LEAK, BIAS, RESET, THRESHOLD, SYN_DECAY, INH_DECAY, SYN_GAIN, INH_GAIN = range(8)
WEIGHTS, INHIBITION, RECURRENT = range(3)
NEVER = f32(np.inf)


class State(NamedTuple):
    v: Floats
    i: Floats
    i_inh: Floats
    drive: Floats  # bias plus weighted signal
    threshold: Floats  # out of reach while a neuron has had its one spike
    held: Ints  # ticks that each neuron still has to wait
    left: Ints  # ticks left of the longest of those waits, and of the burst
    asleep: Ints


REFRACTORY, BURST = range(2)


def fresh_state(current: NDArray[Any], threshold: NDArray[Any], never: Any) -> State:
    """In the number type of `current`."""
    size, zeros = len(current), np.zeros_like(current)
    return State(
        np.zeros(padded(size), current.dtype),
        current,
        i_inh=zeros.copy(),
        drive=zeros,
        threshold=np.pad(threshold, (0, padded(size) - size), constant_values=never),
        held=np.zeros(size, np.int32),
        left=np.zeros(2, np.int32),
        asleep=np.zeros(1, np.int32),
    )


@inline
def flush_all(t: Tables, s: State, tick: int) -> None:
    if flush_due(tick):
        flush(s.v)
        flush(s.i)
        if t.inhibition.shape[0] > 0:
            flush(s.i_inh)


@inline
def weight(weights: Weights, scale: Floats, row: int, j: int) -> f32:
    return f32(weights[row, j]) * scale[j] if scale.size > 0 else f32(weights[row, j])


@inline
def receive(s: State, current: Floats, weights: Weights, scale: Floats, row: int) -> None:
    for j in range(current.size):
        current[j] += weight(weights, scale, row, j)


@inline
def integrate(t: Tables, s: State) -> bool:
    """v += (bias - v) leak + i gain - i_inh gain_inh, and then each current loses its decay.

    False if no neuron can have reached its threshold.
    """
    inhibited = t.inhibition.shape[0] > 0
    for j in range(s.i.size):
        if SIMD or t.once == 0 or s.threshold[j] != NEVER:  # `rearm` discards the others' state
            current = s.i[j] * t.neuron[SYN_GAIN, j]
            s.i[j] -= s.i[j] * t.neuron[SYN_DECAY, j]
            if inhibited:
                current -= s.i_inh[j] * t.neuron[INH_GAIN, j]
                s.i_inh[j] -= s.i_inh[j] * t.neuron[INH_DECAY, j]
            s.v[j] += (t.neuron[BIAS, j] - s.v[j]) * t.neuron[LEAK, j] + current
    return True


@inline
def rearm(t: Tables, s: State) -> None:
    for j in range(s.i.size):
        s.v[j] = 0
        s.i[j] = 0
        s.i_inh[j] = 0
        s.held[j] = 0
        s.threshold[j] = t.neuron[THRESHOLD, j]


@inline
def fire(
    t: Tables, s: State, may_fire: bool, start: int, k: int, out: SpikeBuffer, used: int
) -> int:
    """End tick k: hold refractory neurons, and append the others' spikes. Returns the new total."""
    size = s.i.size
    if s.left[REFRACTORY] > 0:
        s.left[REFRACTORY] -= 1
        for j in range(size):
            s.v[j] = t.neuron[RESET, j] if s.held[j] > 0 else s.v[j]
            s.held[j] = max(np.int32(s.held[j] - 1), np.int32(0))
    # Not `collect`: resets made during the scan have landed by the time the next tick reads v.
    for first in range(0, size if may_fire else 0, LANES):
        fired = at_least(s.v, s.threshold, first, size)
        while fired != 0:
            j = first + lowest_bit(fired)
            fired &= fired - 1
            s.v[j] = t.neuron[RESET, j]
            s.held[j] = t.refractory[j]
            s.left[REFRACTORY] = max(s.left[REFRACTORY], t.refractory[j])
            out.tick[used] = k
            out.unit[used] = j
            used += 1
            if t.recurrent.shape[0] > 0:
                receive(s, s.i, t.recurrent, t.scale[RECURRENT], j)
            if t.once > 0:
                s.threshold[j] = NEVER
                if s.left[BURST] == 0:
                    s.left[BURST] = t.once
    if s.left[BURST] > 0:
        s.left[BURST] -= 1
        if s.left[BURST] == 0:
            rearm(t, s)
    flush_all(t, s, start + k)
    return used


@inline
def at_rest(t: Tables, s: State) -> bool:
    """No current flows, no neuron waits, and each v is where a tick would leave it."""
    if s.left[BURST] > 0:
        return False
    for j in range(s.i.size):
        v = s.v[j]
        if s.i[j] != ZERO or s.i_inh[j] != ZERO or s.held[j] > 0 or v >= s.threshold[j]:
            return False
        if v + (t.neuron[BIAS, j] - v) * t.neuron[LEAK, j] != v or flushed(v) != v:
            return False
    return True


@inline
def skip_rest(t: Tables, s: State, source: SpikeBuffer, read: int, k: int, ticks: int) -> int:
    """Sleep within a block: the tick of the next input if nothing happens until then, else k."""
    waking = source.tick[read] if read < source.used[0] else ticks
    return waking if waking - k >= FLUSH_EVERY and at_rest(t, s) else k


def step_spikes(
    t: Tables, s: State, source: SpikeBuffer, out: SpikeBuffer, start: int, ticks: int
) -> None:
    inhibited = t.inhibition.shape[0] > 0
    read = 0
    used = 0
    k = 0
    while k < ticks:
        while read < source.used[0] and source.tick[read] == k:
            receive(s, s.i, t.weights, t.scale[WEIGHTS], source.unit[read])
            if inhibited:
                receive(s, s.i_inh, t.inhibition, t.scale[INHIBITION], source.unit[read])
            read += 1
        used = fire(t, s, integrate(t, s), start, k, out, used)
        k += 1
        if ticks > FLUSH_EVERY and flush_due(start + k - 1):
            k = skip_rest(t, s, source, read, k, ticks)
    out.used[0] = used


def step_signal(
    t: Tables, s: State, source: SignalBuffer, out: SpikeBuffer, start: int, ticks: int
) -> None:
    """v += (bias + weights . x - v) leak + i gain, and then i loses its decay."""
    used = 0
    for k in range(ticks):
        for j in range(s.i.size):
            s.drive[j] = (
                t.neuron[BIAS, j] + weight(t.weights, t.scale[WEIGHTS], 0, j) * source.values[k, 0]
            )
        for c in range(1, t.weights.shape[0]):
            for j in range(s.i.size):
                s.drive[j] += weight(t.weights, t.scale[WEIGHTS], c, j) * source.values[k, c]
        for j in range(s.i.size):
            s.v[j] += (s.drive[j] - s.v[j]) * t.neuron[LEAK, j] + s.i[j] * t.neuron[SYN_GAIN, j]
            s.i[j] -= s.i[j] * t.neuron[SYN_DECAY, j]
        used = fire(t, s, True, start, k, out, used)
    out.used[0] = used
