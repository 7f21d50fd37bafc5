from typing import Any, Literal, NamedTuple

import numpy as np
from numpy import float32 as f32

from runtime.errors import ParameterError
from runtime.jit.tiles import (
    STACK_WORDS,
    TILE,
    bits,
    load,
    mask_of,
    narrow,
    spread,
    stack_words,
    store,
    where,
    whole,
)
from runtime.kernel_math import FLUSH_EVERY, ONE, SIMD, ZERO, flush, flush_due
from runtime.kernel_spikes import LANES, Totals, collect, first_from, padded
from runtime.kernels import inline
from runtime.memory import require_memory
from runtime.node import Node, Program
from runtime.parameters import Array, Frequencies, Positives, parameter
from runtime.quantities import counted
from runtime.streams import Floats, Ints, SpikeBuffer, Stream

from ._tiles import flushed, list_spikes, ones_below

# The authors' loop: times in seconds, and currents times TAU_CCO, so that the threshold is 1.
TAU_CCO, TAU_FAC, TAU_TDE = 0.1, 0.005, 0.01
PAPER_RATE = 1000.0
PAPER_BIASES = np.linspace(16, 116, 50) * TAU_CCO
FEEDBACK = f32(1 * TAU_CCO)
TRIGGER = f32(10_000 / PAPER_RATE)  # their trigger current lasts one tick: this is its charge
SUITED_FREQUENCY = 40.0  # a scaled loop is theirs, run at its own frequency over this one
FEWEST_TICKS = 4  # in a period: with fewer, the phase detector cannot tell early from late
MOST_TICKS = 1e6  # with more, a tick's step is lost in float32 rounding
SHORTEST_SPAN = 4  # ticks; with fewer, loading a tile costs more than it saves
SHIFT = TILE.bit_length() - 1


class Tables(NamedTuple):
    loop: Floats  # one row for each of the constants below
    ones: Floats
    per_input: int
    carry: f32  # what becomes of the CCO's overshoot at a spike
    refractory: f32  # 1 if the CCO rests for the tick after a spike, else 0
    tde_offset: int  # the first unit of each kind, or -1 if it is not emitted
    cco_offset: int


BIAS, CCO_LEAK, FAC_LEAK, TDE_LEAK = range(4)


class State(NamedTuple):
    v_cco: Floats
    i_syn: Floats
    fac: Floats
    v_tde: Floats
    cco_fired: Floats  # 1 or 0, as floats so that the loop has one vector width
    tde_fired: Floats


class Spll(Node):
    """A bank of spiking phase-locked loops (Mastella, Tiemens and Chicca).

    Each loop is an oscillator (CCO) and a phase detector (TDE), both neurons with threshold 1:

        4 T dv_cco/dt = -v_cco + bias + i     the bias makes the free-running period T
        4 T di/dt = -i                        a TDE spike adds 0.1 to i, from the next tick
        0.2 T dfac/dt = -fac                  an input spike adds 1 to fac
        0.4 T dv_tde/dt = -v_tde              a CCO spike adds 10 fac to v_tde

    So the TDE spikes when the CCO comes less than about half a period after an input spike,
    and that hurries the CCO. A loop locks on input from its own frequency to about 10 % above,
    and on whole fractions of those. The TDE is quietest where the two frequencies are equal,
    and busiest at the far edge of the lock. Decay is exact over a tick, and the CCO restarts
    from the moment it crossed, so that a period need not be a whole number of ticks.

    There is one loop for each input unit and frequency: unit = input × loops + loop. Those
    that `ratios` gives are held to a quarter of the rate.

    With `emit: both`, the CCO units follow all the TDE units.

    `preset: paper` is the authors' simulation instead: forward Euler at 1 kHz, T = 25 ms in
    every loop's time constants, and a CCO that resets to 0 and rests for one tick. Its periods
    are whole ticks. Without frequencies it has their 50 loops, from about 10 to 100 Hz.
    """

    accepts = ("spikes",)
    emits = "spikes"
    example = "frequencies: [20 Hz, 33 Hz, 50 Hz, 120 Hz], emit: both"

    frequencies: Frequencies | None = parameter(
        "The free-running frequencies, up to a quarter of the rate: a list, or `[inputs, loops]`.",
        None,
    )
    ratios: Positives | None = parameter(
        "Behind a filter bank: the frequencies as multiples of each band's centre.", None
    )
    emit: Literal["tde", "cco", "both"] = parameter(
        "The spikes to give: the detectors' (`tde`), the oscillators' (`cco`) or `both`.", "tde"
    )
    preset: Literal["paper"] | None = parameter(
        "`paper` gives the authors' constants, at 1 kHz.", None
    )

    def loop_frequencies(self, source: Stream) -> Array:
        """The free-running frequency asked of each loop, as `[inputs, loops]`."""
        if self.frequencies is not None and self.ratios is not None:
            raise ParameterError("ratios", "cannot be given together with frequencies")
        fastest, slowest = source.rate / FEWEST_TICKS, source.rate / MOST_TICKS
        if self.ratios is not None:
            if not source.frequencies:
                raise ParameterError(
                    "ratios",
                    "needs the centre frequency of each input unit, which is known only behind "
                    "a filter bank; give frequencies instead",
                )
            name, centres = "ratios", np.array(source.frequencies)[:, None]
            wanted = np.minimum(centres * _per_input(name, self.ratios, source.width), fastest)
        elif self.frequencies is not None:
            name, wanted = "frequencies", _per_input("frequencies", self.frequencies, source.width)
        else:
            raise ParameterError("frequencies", "is required, unless ratios or a preset is given")
        if wanted.max() > fastest or wanted.min() < slowest:
            worst = wanted.max() if wanted.max() > fastest else wanted.min()
            raise ParameterError(
                name,
                f"a loop at {worst:g} Hz cannot run at a rate of {source.rate:g} Hz, "
                f"which carries loops from {slowest:g} to {fastest:g} Hz",
            )
        return wanted

    def _scaled_constants(self, source: Stream) -> Array:
        speed = self.loop_frequencies(source) / SUITED_FREQUENCY
        leaks = [-np.expm1(-speed / (tau * source.rate)) for tau in (TAU_CCO, TAU_FAC, TAU_TDE)]
        bias = -1 / np.expm1(-1 / (SUITED_FREQUENCY * TAU_CCO))
        return np.array(np.broadcast_arrays(bias, *leaks))

    def _paper_constants(self, source: Stream) -> Array:
        if source.rate != PAPER_RATE:
            raise ParameterError(
                "preset",
                f"the paper's constants are for a rate of 1 kHz, not {source.rate:g} Hz; "
                "without the preset, frequencies work at any rate",
            )
        leaks = [1 / (tau * PAPER_RATE) for tau in (TAU_CCO, TAU_FAC, TAU_TDE)]
        if self.frequencies is None and self.ratios is None:
            bias = _per_input("preset", PAPER_BIASES, source.width)
        else:
            # One tick of a period is rest; crossing in mid-tick rounds it to the nearest.
            rising = np.round(PAPER_RATE / self.loop_frequencies(source)) - 1.5
            if rising.max() > 1000:
                raise ParameterError("preset", "has no loop slower than 1 Hz; leave it out")
            bias = 1 / (1 - (1 - leaks[0]) ** rising)
        return np.array(np.broadcast_arrays(bias, *leaks))

    def build(self, source: Stream) -> Program:
        paper = self.preset == "paper"
        constants = self._paper_constants(source) if paper else self._scaled_constants(source)
        size = constants[BIAS].size
        loop = np.zeros((len(constants), padded(size)), f32)  # spare loops have no bias
        loop[:, :size] = constants.reshape(-1, size)
        tables = Tables(
            loop,
            np.ones(padded(size), f32),
            per_input=size // source.width,
            # The slope of v_cco at 0 over its slope at 1.
            carry=f32(0 if paper else np.exp(1 / (SUITED_FREQUENCY * TAU_CCO))),
            refractory=f32(paper),
            tde_offset=-1 if self.emit == "cco" else 0,
            cco_offset={"tde": -1, "cco": 0, "both": size}[self.emit],
        )
        state = State(*np.zeros((len(State._fields), padded(size)), f32))
        state.v_cco[:size] = 1  # every CCO starts with a spike
        units = 2 * size if self.emit == "both" else size
        output = Stream("spikes", units, source.rate, per_tick=units)
        # An input spike is not felt until the CCO's next one.
        ticks = np.log1p(-1 / constants[BIAS]) / np.log1p(-constants[CCO_LEAK]) + 2 * paper
        delay = float(ticks.max()) / source.rate
        counted = tally if self.emit == "tde" else None
        return Program(output, step, tables, state, delay=delay, tally=counted)


def _per_input(name: str, values: Array, inputs: int) -> Array:
    if values.ndim > 2 or (values.ndim == 2 and len(values) != inputs):
        raise ParameterError(
            name,
            f"has shape {list(values.shape)}; give a list, or {counted(inputs, 'rows')}, one "
            "for each input",
        )
    loops = np.atleast_1d(values).shape[-1]
    require_memory(128 * inputs * loops, name)
    return np.broadcast_to(values, (inputs, loops))


@inline
def advance(t: Tables, s: State, j: int) -> int:
    """One tick of loop j; returns its TDE's spikes. On the host, the branches become selections."""
    leak = t.loop[CCO_LEAK, j]
    i = s.i_syn[j] - s.i_syn[j] * leak + FEEDBACK * s.tde_fired[j]
    if t.refractory > ZERO:
        leak *= ONE - s.cco_fired[j]
    v = s.v_cco[j] + (t.loop[BIAS, j] + i - s.v_cco[j]) * leak
    u = s.v_tde[j] - s.v_tde[j] * t.loop[TDE_LEAK, j]
    fac = s.fac[j]
    cco_fired = ZERO
    tde_fired = ZERO
    spikes = 0
    if v >= ONE:
        cco_fired = ONE
        v = (v - ONE) * t.carry
        u += TRIGGER * fac
        if u >= ONE:  # only now can it be: otherwise it decays
            tde_fired = ONE
            u = ZERO
            spikes = 1
    s.i_syn[j] = i
    s.fac[j] = fac - fac * t.loop[FAC_LEAK, j]
    s.v_cco[j] = v
    s.v_tde[j] = u
    s.cco_fired[j] = cco_fired
    s.tde_fired[j] = tde_fired
    return spikes


@inline
def facilitate(t: Tables, s: State, source: SpikeBuffer, read: int, k: int) -> int:
    """Take the input spikes of tick k, which begin at `read`. Returns where the next begin."""
    while read < source.used[0] and source.tick[np.uintp(read)] == k:
        first = source.unit[np.uintp(read)] * t.per_input
        for j in range(t.per_input):
            s.fac[np.uintp(first + j)] += ONE
        read += 1
    return read


@inline
def flush_all(s: State) -> None:
    flush(s.i_syn)
    flush(s.fac)
    flush(s.v_tde)


def step(
    t: Tables, s: State, source: SpikeBuffer, out: SpikeBuffer, start: int, ticks: int
) -> None:
    """Each variable takes x += (target - x) × leak, with leak = 1 - exp(-dt / tau)."""
    read = 0
    used = 0
    done = 0
    if SIMD and t.cco_offset < 0:
        words, tiles = stack_words(), (s.v_cco.size + TILE - 1) // TILE
        while done < ticks:
            end = mark_inputs(t, source, read, done, ticks, tiles, words)
            if end == 0:
                break
            for at in range(0, s.v_cco.size, TILE):
                run_tile(t, s, start, done, end, at, spread(ZERO), words, True)
            used = list_spikes(words, 0, tiles, done, end, out, used)
            read, done = first_from(source, end), end
    for k in range(done, ticks):
        read = facilitate(t, s, source, read, k)
        for j in range(s.v_cco.size):
            advance(t, s, j)
        if t.tde_offset >= 0:
            used = collect(s.tde_fired, t.ones, t.tde_offset, k, out, used)
        if t.cco_offset >= 0:
            used = collect(s.cco_fired, t.ones, t.cco_offset, k, out, used)
        if flush_due(start + k):
            flush_all(s)
    out.used[0] = used


def tally(
    t: Tables, s: State, source: SpikeBuffer, total: Totals, start: int, first: int, end: int
) -> None:
    read = first_from(source, first)
    done = first
    if SIMD:
        words, tiles = stack_words(), (s.v_cco.size + TILE - 1) // TILE
        while done < end:
            until = mark_inputs(t, source, read, done, end, tiles, words)
            if until == 0:
                break
            none, counts = narrow(spread(ZERO)), total.view(np.int32)
            for at in range(0, total.size, LANES):
                fired = whole(run_tile(t, s, start, done, until, at, none, words, False))
                store(counts, at, fired + narrow(load(counts, at, 0)))
            read, done = first_from(source, until), until
    for k in range(done, end):
        read = facilitate(t, s, source, read, k)
        if SIMD:
            for j in range(s.v_cco.size):
                advance(t, s, j)
            for j in range(total.size):
                total[j] += np.int32(s.tde_fired[j])
        else:
            for j in range(total.size):
                if advance(t, s, j):
                    total[j] += 1
        if flush_due(start + k):
            flush_all(s)


@inline
def mark_inputs(
    t: Tables, source: SpikeBuffer, read: int, k: int, end: int, tiles: int, words: Ints
) -> int:
    """Sets a bit for each loop and tick with an input spike, in a span of ticks from k.

    Returns the span's end, or 0 where tiles do not suit, as when a unit spikes twice in a tick.
    """
    end = min(end, k + STACK_WORDS // tiles)
    if end - k < SHORTEST_SPAN or t.refractory > ZERO:
        return 0
    words[: (end - k) * tiles] = 0
    twice, own, straddles = 0, ones_below(t.per_input), TILE % t.per_input != 0
    marks, last = 0, np.uintp(0)
    for spike in range(np.uintp(read), np.uintp(first_from(source, end))):
        low = int(source.unit[spike] * t.per_input)
        word, low = np.uintp((source.tick[spike] - k) * tiles + (low >> SHIFT)), low & TILE - 1
        # A single tile's words come in order, so a spike need not wait for the last one's store.
        marks = words[word] if tiles > 1 else marks & -int(word == last)
        twice |= marks & own << low
        words[word] = marks = marks | own << low
        last = word
        if straddles:  # then its loops may go on in the next tiles
            for n in range(1, (low + t.per_input + TILE - 1) >> SHIFT):
                words[word + np.uintp(n)] |= ones_below(low + t.per_input - n * TILE)
    return 0 if twice else end


@inline
def run_tile(
    t: Tables,
    s: State,
    start: int,
    first: int,
    end: int,
    at: int,
    none: Any,
    words: Ints,
    lists: bool,
) -> Any:
    """`advance` in registers, for as many loops from `at` as `none` has zeros. Gives their spikes.

    If it `lists`, it leaves a 1 in the words for each. Nothing reads `cco_fired` in such a bank.
    """
    word, tiles = at >> SHIFT, (s.v_cco.size + TILE - 1) >> SHIFT
    bias, leak = load(t.loop[BIAS], at, none), load(t.loop[CCO_LEAK], at, none)
    fac_leak, tde_leak = load(t.loop[FAC_LEAK], at, none), load(t.loop[TDE_LEAK], at, none)
    v, i, fac = load(s.v_cco, at, none), load(s.i_syn, at, none), load(s.fac, at, none)
    u = load(s.v_tde, at, none)
    i = i - i * leak + load(s.tde_fired, at, none) * FEEDBACK
    sums, k = none, first
    while True:
        until = min(end, k + 1 + (-(start + k) & (FLUSH_EVERY - 1)))  # the tick after a flush
        while True:
            fac = where(mask_of(words[np.uintp(word)] >> (at & TILE - 1), fac), fac + ONE, fac)
            v += (bias + i - v) * leak
            u -= u * tde_leak
            # Each tick waits for the last one's spikes, so one comparison decides them.
            kicked, restarts = u + fac * TRIGGER, v >= ONE
            spikes = where(v > kicked, kicked, v) >= ONE
            v = where(restarts, (v - ONE) * t.carry, v)
            u = where(spikes, 0, where(restarts, kicked, u))
            fac -= fac * fac_leak
            sums, fired = where(spikes, sums + ONE, sums), bits(spikes)
            if lists:
                words[np.uintp(word)] = fired
            word += tiles
            k += 1
            last = i
            i -= i * leak
            i = where(spikes, i + FEEDBACK, i)
            if k == until:
                break
        i = last
        if flush_due(start + k - 1):
            i, fac, u = flushed(i), flushed(fac), flushed(u)
        if k == end:
            break
        i = i - i * leak + where(mask_of(fired, i), FEEDBACK, none)
    store(s.v_cco, at, v)
    store(s.i_syn, at, i)
    store(s.fac, at, fac)
    store(s.v_tde, at, u)
    store(s.tde_fired, at, where(mask_of(fired, i), ONE, none))
    return sums
