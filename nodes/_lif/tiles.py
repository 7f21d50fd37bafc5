"""The host's kernel of `lif` where no neuron depends on another.

A tile of neurons stays in registers through a span of ticks, and leaves a word for each tick, with
a 0 for each spike. These are then listed in order of time. The sums are those of `ticks.py`,
in the same order, so the bits are the same.
"""

from typing import Any

import numpy as np

from runtime.jit.tiles import STACK_WORDS, TILE, bits, load, peek, stack_words, store, where
from runtime.kernel_math import FLUSH_EVERY, SIMD, flush_due
from runtime.kernels import PART, Kernel, inline, specialised
from runtime.streams import Floats, Ints, SpikeBuffer, Stream

from .._tiles import flushed, list_spikes
from .._weights import Weights
from .ticks import (
    BIAS,
    INH_DECAY,
    INH_GAIN,
    INHIBITION,
    LEAK,
    NEVER,
    REFRACTORY,
    RESET,
    SYN_DECAY,
    SYN_GAIN,
    WEIGHTS,
    State,
    Tables,
    skip_rest,
    step_signal,
    step_spikes,
)

LONGEST_SPAN = 256  # ticks; it can fall asleep only between spans
FEWEST_TICKS = 4  # in a block; with fewer, loading a tile costs more than it saves


def choose_kernel(t: Tables, source: Stream) -> Kernel:
    is_signal = source.kind == "signal"
    by_ticks = step_signal if is_signal else step_spikes
    if t.once or len(t.recurrent) or t.refractory.size > STACK_WORDS // 2 * TILE:
        return by_ticks
    extras = (t.neuron[BIAS], t.neuron[RESET], t.refractory, t.inhibition)
    is_plain = not (is_signal or t.weights.itemsize == 1 or any(map(np.any, extras)))
    span = specialised(run_tile, FROM_SIGNAL=is_signal, IS_PLAIN=is_plain)
    tiles = specialised(step_tiles, FROM_SIGNAL=is_signal, run_span=span)
    return specialised(step, by_ticks=by_ticks, by_tiles=tiles)


# Each copy of the kernels gets its own.
FROM_SIGNAL = False
IS_PLAIN = False  # spikes in, float weights, and no bias, reset, refractory time or inhibition
run_span = by_ticks = by_tiles = PART


def step(t: Tables, s: State, source: Any, out: SpikeBuffer, start: int, ticks: int) -> None:
    if SIMD and ticks >= FEWEST_TICKS:
        by_tiles(t, s, source, out, start, ticks)
    else:
        by_ticks(t, s, source, out, start, ticks)


def step_tiles(t: Tables, s: State, source: Any, out: SpikeBuffer, start: int, ticks: int) -> None:
    words = stack_words()
    tiles = (s.i.size + TILE - 1) // TILE
    longest = min(STACK_WORDS // tiles - 1, LONGEST_SPAN)
    read = 0
    used = 0
    k = 0
    while k < ticks:
        end = min(ticks, k + longest)
        after = read
        for tile in range(tiles):
            after = run_span(t, s, source, read, start, k, end, tile, tiles, words)
        read = after
        used = list_spikes(words[tiles:], -1, tiles, k, end, out, used)
        k = end
        if not FROM_SIGNAL:
            k = skip_rest(t, s, source, read, k, ticks)
    out.used[0] = used


@inline
def row(weights: Weights, scale: Floats, unit: int, first: int) -> Any:
    tile = peek(weights[np.uintp(unit)], first)
    return tile * peek(scale, first) if weights.itemsize == 1 else tile


def run_tile(
    t: Tables,
    s: State,
    source: Any,
    read: int,
    start: int,
    k: int,
    end: int,
    tile: int,
    tiles: int,
    words: Ints,
) -> int:
    """v += (drive - v) leak + i gain - i_inh gain_inh. Returns the input's position after `end`."""
    first = tile * TILE  # beyond the last neuron, the gains are 0 and the threshold is infinite
    leak, gain = load(t.neuron[LEAK], first, 0), load(t.neuron[SYN_GAIN], first, 0)
    decay, threshold = load(t.neuron[SYN_DECAY], first, 0), load(s.threshold, first, NEVER)
    bias, reset = load(t.neuron[BIAS], first, 0), load(t.neuron[RESET], first, 0)
    v, i, held = load(s.v, first, 0), load(s.i, first, 0), load(s.held, first, 0)
    inhibited = not IS_PLAIN and t.inhibition.shape[0] > 0
    i_inh, inh_gain = load(s.i_inh, first, 0), load(t.neuron[INH_GAIN], first, 0)
    word = tile if IS_PLAIN else tiles + tile  # the first row is for the tick before
    drive = bias
    until = k  # the tick of the next input, or the one after a flush
    begin = k
    while True:  # LLVM would unroll an inner loop of ticks, and then spill registers
        if k == until:
            if k > begin and flush_due(start + k - 1):
                v = where(v >= threshold, v, flushed(v)) if IS_PLAIN else flushed(v)
                i = flushed(i)
                if inhibited:
                    i_inh = flushed(i_inh)
            if k == end:
                break
            if FROM_SIGNAL:
                drive = bias
                for c in range(t.weights.shape[0]):
                    x = source.values[np.uintp(k), c]
                    drive += row(t.weights, t.scale[WEIGHTS], c, first) * x
                until = k + 1
            else:
                while read < source.used[0] and source.tick[np.uintp(read)] == k:
                    unit = source.unit[np.uintp(read)]
                    if IS_PLAIN:
                        i += peek(t.weights[np.uintp(unit)], first)
                    else:
                        i += row(t.weights, t.scale[WEIGHTS], unit, first)
                    if inhibited:
                        i_inh += row(t.inhibition, t.scale[INHIBITION], unit, first)
                    read += 1
                until = min(end, k + 1 + (-(start + k) & (FLUSH_EVERY - 1)))
                if read < source.used[0]:
                    until = min(until, source.tick[np.uintp(read)])
        current = i * gain
        i -= i * decay
        if IS_PLAIN:
            # The last tick's reset, made only now, so that the sum need not wait for the test.
            quiet = v < threshold
            v = where(quiet, v + (current - v * leak), current)
        else:
            if inhibited:
                current -= i_inh * inh_gain
                i_inh -= i_inh * peek(t.neuron[INH_DECAY], first)
            waits = held > 0
            v = where(waits, reset, v + ((drive - v) * leak + current))
            quiet = v < threshold
            v = where(quiet, v, reset)
            held = where(quiet, where(waits, held - 1, held), peek(t.refractory, first))
        words[np.uintp(word)] = bits(quiet)
        word += tiles
        k += 1
    if IS_PLAIN:
        words[np.uintp(word)] = bits(v < threshold)
        v = where(v >= threshold, 0, v) + 0  # which makes -0 the 0 that a reset in time leaves
    store(s.v[: s.i.size], first, v)
    store(s.i, first, i)
    if not IS_PLAIN:
        store(s.i_inh, first, i_inh)
        store(s.held, first, held)
        for j in range(first, min(first + TILE, s.i.size)):
            s.left[REFRACTORY] = max(s.left[REFRACTORY], s.held[j])
    return read
