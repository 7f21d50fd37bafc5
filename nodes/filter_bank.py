from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy import float32 as f32
from pydantic import Field

from runtime.jit.tiles import load, mask_of, narrow, peek, poke, spread, stack_words, store, where
from runtime.kernel_math import SIMD, ZERO, flush, flush_due
from runtime.kernel_spikes import LANES
from runtime.kernels import inline, specialised
from runtime.memory import require_memory
from runtime.node import Node, Program
from runtime.parameters import Duration, Frequency, Size, parameter, whole_ticks
from runtime.streams import Floats, Ints, SignalBuffer, Stream

from ._band_pass import band_edges, group_delay, resonators
from ._tiles import flushed, ones_below


class Tables(NamedTuple):
    sections: Floats  # [order, the four coefficients below, outputs]
    restart: int  # ticks, or 0 for never


H, GH, GGH, GAIN, BAND, LOW, ROWS = range(7)  # a tile holds a section's state behind them
ORDER = 0  # each order has its own kernel, so that the host keeps the sections in registers
RESTARTS = False


class State(NamedTuple):
    started: Ints  # [1]: 0 before a start, and with `restart` the ticks until the next one
    origin: Floats  # each channel's first sample
    band: Floats  # [order, outputs]: the two integrators of each section
    low: Floats
    passing: Floats  # only its size is used; checkpoints have it


class FilterBank(Node):
    """Butterworth band-pass filters side by side, with edges evenly spaced in log frequency.

    Channel c and band b give channel c × bands + b, with gain 1 at the band's centre and
    1/√2 at its edges. The filters start at rest at the first sample's level, so an offset
    causes no transient. Each section is a trapezoidal state-variable filter (Simper, "Solving the
    continuous SVF equations using trapezoidal integration and equivalent currents"), which stays
    accurate in float32 far below the sample rate. With g = tan(π f / rate) and damping r:

        bp = h (band + g (x - low))        h = 1 / (1 + g (g + r))
        lp = low + g bp
        band ← 2 bp - band                 low ← 2 lp - low
    """

    accepts = ("signal",)
    emits = "signal"
    example = "bands: 5, low: 10 Hz, high: 400 Hz"

    bands: Size = parameter("The number of bands.")
    low: Frequency = parameter("The lower edge of the first band.")
    high: Frequency = parameter("The upper edge of the last band; under half the rate.")
    order: Annotated[Size, Field(le=8)] = parameter("Each skirt falls by 6 dB/octave × order.", 2)
    restart: Duration | None = parameter(
        "Start at rest again so often, as for each clip of training.", None
    )

    def build(self, source: Stream) -> Program:
        outputs = source.width * self.bands
        require_memory(64 * self.order * outputs, "bands")
        edges = band_edges(self.low, self.high, self.bands, source.rate)
        warped = np.tan(np.pi * edges / source.rate)
        g, r, width = resonators(warped[:-1], warped[1:], self.order)
        h = 1 / (1 + g * (g + r))
        sections = np.stack([h, g * h, g * g * h, width / g], axis=1)
        state = State(
            np.zeros(1, np.int32),
            np.zeros(source.width, f32),
            band=np.zeros((self.order, outputs), f32),
            low=np.zeros((self.order, outputs), f32),
            passing=np.zeros(outputs, f32),
        )
        restart = whole_ticks("restart", self.restart, source.rate) if self.restart else 0
        centres = np.tile(np.sqrt(edges[:-1] * edges[1:]), source.width)
        return Program(
            Stream("signal", outputs, source.rate, frequencies=tuple(centres.tolist())),
            specialised(step, ORDER=self.order, RESTARTS=restart > 0),
            Tables(np.tile(sections, source.width).astype(f32), restart),
            state,
            delay=group_delay(edges, self.order),
        )


@inline
def section(t: Tables, s: State, n: int, j: int, x: f32) -> f32:
    band = s.band[n, j]
    drive = x - s.low[n, j]
    bp = t.sections[n, H, j] * band + t.sections[n, GH, j] * drive
    g_bp = t.sections[n, GH, j] * band + t.sections[n, GGH, j] * drive
    s.band[n, j] = bp + bp - band
    s.low[n, j] += g_bp + g_bp
    return f32(bp * t.sections[n, GAIN, j])


def step(
    t: Tables, s: State, source: SignalBuffer, out: SignalBuffer, start: int, ticks: int
) -> None:
    done = 0
    while done < ticks:
        if s.started[0] == 0:
            begin(t, s, source, done)
        stop = ticks
        if RESTARTS:
            stop = done + max(min(ticks - done, s.started[0]), 1)
            s.started[0] -= stop - done
        if SIMD:
            for first in range((s.passing.size - 1) // LANES * LANES, -1, -LANES):
                run_tile(t, s, source, out, start, done, stop, first, ORDER)
        else:
            run_sections(t, s, source, out, start, done, stop, ORDER)
        done = stop


@inline
def begin(t: Tables, s: State, source: SignalBuffer, k: int) -> None:
    s.started[0] = max(t.restart, 1)
    for c in range(s.origin.size):
        s.origin[c] = source.values[k, c]
    for n in range(s.band.shape[0]):
        for j in range(s.passing.size):
            s.band[n, j], s.low[n, j] = ZERO, ZERO


@inline
def run_sections(
    t: Tables,
    s: State,
    source: SignalBuffer,
    out: SignalBuffer,
    start: int,
    done: int,
    stop: int,
    order: int,
) -> None:
    bands = s.passing.size // s.origin.size
    for k in range(done, stop):
        for c in range(s.origin.size):
            x = source.values[k, c] - s.origin[c]
            for j in range(c * bands, (c + 1) * bands):
                y = section(t, s, 0, j, x)
                for n in range(1, order):
                    y = section(t, s, n, j, y)
                out.values[k, j] = y
        if flush_due(start + k):
            for n in range(order):
                flush(s.band[n])
                flush(s.low[n])


@inline
def held(rows: Floats, n: int, row: int) -> Any:
    return narrow(peek(rows, (n * ROWS + row) * LANES))


@inline
def hold(rows: Floats, n: int, row: int, tile: Any) -> None:
    poke(rows, (n * ROWS + row) * LANES, tile)


@inline
def run_tile(
    t: Tables,
    s: State,
    source: SignalBuffer,
    out: SignalBuffer,
    start: int,
    done: int,
    stop: int,
    first: int,
    order: int,
) -> None:
    """`section` for LANES outputs. The last tile spills into the next row, so it must run first."""
    rows = stack_words().view(f32)
    for n in range(order):
        for row in range(BAND):
            hold(rows, n, row, narrow(load(t.sections[n, row], first, 0)))
        hold(rows, n, BAND, narrow(load(s.band[n], first, 0)))
        hold(rows, n, LOW, narrow(load(s.low[n], first, 0)))
    bands = s.passing.size // s.origin.size
    lowest = np.uintp(first // bands)
    end = np.uintp(min((first + LANES - 1) // bands + 1, s.origin.size))
    for k in range(done, stop):
        x = narrow(spread(source.values[np.uintp(k), lowest] - s.origin[lowest]))
        for c in range(lowest + np.uintp(1), end):
            earlier = mask_of(ones_below(int(np.int64(c)) * bands - first), x)
            x = where(earlier, x, source.values[np.uintp(k), c] - s.origin[c])
        for n in range(order):
            band, low = held(rows, n, BAND), held(rows, n, LOW)
            drive = x - low
            bp = held(rows, n, H) * band + held(rows, n, GH) * drive
            g_bp = held(rows, n, GH) * band + held(rows, n, GGH) * drive
            hold(rows, n, BAND, bp + bp - band)
            hold(rows, n, LOW, low + (g_bp + g_bp))
            x = bp * held(rows, n, GAIN)
        poke(out.values[np.uintp(k)], first, x)
        if flush_due(start + k):
            for n in range(order):
                hold(rows, n, BAND, flushed(held(rows, n, BAND)))
                hold(rows, n, LOW, flushed(held(rows, n, LOW)))
    for n in range(order):
        store(s.band[n], first, held(rows, n, BAND))
        store(s.low[n], first, held(rows, n, LOW))
