"""The arithmetic of `lif` in integers.

Formats: v and the currents are int32, in a unit of each neuron's own. Its largest threshold,
reset, bias or weight is 2**22. A rate is a fraction of 2**shift, so a state loses
(state >> shift) × rate in a tick, which is never more than it has. A current is scaled so that v
gains exactly what it loses, which saves a product.

Headroom: each current is held within ±3 × 2**28 and v within ±2**28, so their sum fits an int32.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import int32 as i32

from runtime.errors import ParameterError
from runtime.fixed_point import clamp
from runtime.kernel_math import SIMD
from runtime.kernels import inline, specialised
from runtime.node import Program
from runtime.parameters import Array
from runtime.streams import Counters, Ints, Stream

from .._weights import quantise
from . import ticks
from .population import Population
from .ticks import BIAS, BURST, INH_DECAY, INH_GAIN, LEAK, RESET, SYN_DECAY, SYN_GAIN, THRESHOLD

LARGEST, MOST_CURRENT, MOST_V = 1 << 22, 3 << 28, 1 << 28
NEVER = i32(2**31 - 1)
SLOWEST_RATE = 64  # in counts, so that no time constant is 1 % off
LONGEST_SHIFT = 18  # leaves v 16 steps to its threshold
SATURATED = "times a current was too large for integers, and was held; use smaller weights"


class Tables(NamedTuple):
    """Those of `ticks.Tables`, with no gains."""

    weights: Any  # int32, or int8 with a scale
    inhibition: Any
    recurrent: Any
    scale: Ints
    neuron: Ints
    refractory: Ints
    once: int
    shift: int
    has_bias: bool


class State(NamedTuple):
    left: Ints
    asleep: Ints
    saturated: Counters
    v: Ints
    i: Ints
    i_inh: Ints
    threshold: Ints
    held: Ints


def build(node: Population, source: Stream, output: Stream) -> Program:
    real, matrices = node.constants(source.rate), node.matrices(source.width)
    rates = [LEAK, SYN_DECAY, *([INH_DECAY] if len(matrices[1]) else [])]
    slowest = rates[int(np.argmin(real[rates].min(axis=1)))]
    shift = math.ceil(math.log2(SLOWEST_RATE / real[slowest].min()))
    if shift > LONGEST_SHIFT:
        key = {LEAK: "tau_mem", SYN_DECAY: "tau_syn", INH_DECAY: "tau_inh"}[slowest]
        longest = 2**LONGEST_SHIFT // SLOWEST_RATE
        raise ParameterError(key, f"is over {longest:,} ticks, which is too long for integers")
    exciting, inhibiting = real[[SYN_GAIN, INH_GAIN]] / real[[SYN_DECAY, INH_DECAY]]
    charges = [w * gain for w, gain in zip(matrices, (exciting, inhibiting, exciting), strict=True)]
    current = node.per_neuron("start_current") * exciting
    sizes = np.abs(np.vstack([real[[BIAS, RESET, THRESHOLD]], current, *charges]))
    unit = LARGEST / sizes.max(axis=0)
    factors = [unit if row in (BIAS, RESET, THRESHOLD) else 2.0**shift for row in range(SYN_GAIN)]
    neuron = _whole(np.array([real[row] * factor for row, factor in enumerate(factors)]))
    if np.any(neuron[THRESHOLD] - neuron[RESET] < 4 << shift):
        raise ParameterError("threshold", "is too small beside the weights or bias for integers")
    if node.bits == 8:
        stored, scales = zip(*(quantise(w * unit, 8) for w in charges), strict=True)
    else:
        stored, scales = tuple(_whole(w * unit) for w in charges), ((), (), ())
    timing = node.refractory_ticks(source.rate), node.burst_ticks(source.rate)
    has_bias = bool(neuron[BIAS].any())
    tables = Tables._make((*stored, _whole(np.array(scales)), neuron, *timing, shift, has_bias))
    fields = ticks.fresh_state(_whole(current * unit), neuron[THRESHOLD], NEVER)._asdict()
    fields["saturated"] = np.zeros(1, np.int64)
    state = State(*(fields[name] for name in State._fields))
    return Program(output, step, tables, state, counters={"saturated": SATURATED}, at_rest=at_rest)


def _whole(values: Array) -> Ints:
    return np.rint(values).astype(i32)


@inline
def receive(s: State, current: Ints, weights: Any, scale: Ints, row: int) -> None:
    saturated = 0
    for j in range(current.size):
        if s.threshold[j] != NEVER:
            weight = weights[row, j] * scale[j] if scale.size > 0 else weights[row, j]
            total = i32(current[j] + weight)
            if total > MOST_CURRENT or total < -MOST_CURRENT:
                total = i32(MOST_CURRENT if total > 0 else -MOST_CURRENT)
                saturated += 1
            current[j] = total
    if saturated > 0:
        s.saturated[0] += saturated


@inline
def leak(t: Tables, v: i32, j: int) -> i32:
    below = i32(t.neuron[BIAS, j] - v) if t.has_bias else i32(-v)
    return i32((below >> t.shift) * t.neuron[LEAK, j])


@inline
def integrate(t: Tables, s: State) -> bool:
    may_fire = False
    for j in range(s.i.size):
        threshold = s.threshold[j]
        if SIMD or threshold != NEVER:  # `rearm` discards the others' state
            flow = i32((s.i[j] >> t.shift) * t.neuron[SYN_DECAY, j])
            s.i[j] -= flow
            if t.inhibition.shape[0] > 0:
                against = i32((s.i_inh[j] >> t.shift) * t.neuron[INH_DECAY, j])
                s.i_inh[j] -= against
                flow = i32(flow - against)
            v = i32(s.v[j] + leak(t, s.v[j], j) + flow)
            s.v[j] = clamp(int(v), -MOST_V, MOST_V) if SIMD else max(v, i32(-MOST_V))
            if v >= threshold:
                may_fire = True
    return may_fire


@inline
def at_rest(t: Tables, s: State) -> bool:
    """What is under one step of `shift` no longer moves."""
    if s.left[BURST] > 0:
        return False
    for j in range(s.i.size):
        if s.i[j] >> t.shift != 0 or s.i_inh[j] >> t.shift != 0 or s.held[j] > 0:
            return False
        if leak(t, s.v[j], j) != 0 or s.v[j] >= s.threshold[j]:
            return False
    return True


def no_flush(t: Tables, s: State, tick: int) -> None:
    """Integers have no subnormal numbers."""


step = specialised(
    ticks.step_spikes,
    receive=receive,
    integrate=integrate,
    fire=specialised(
        ticks.fire.py_func,  # type: ignore[attr-defined]
        receive=receive,
        flush_all=no_flush,
        NEVER=NEVER,
    ),
    skip_rest=specialised(ticks.skip_rest.py_func, at_rest=at_rest),  # type: ignore[attr-defined]
)
