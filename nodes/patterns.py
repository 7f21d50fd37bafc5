from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy import int32 as i32
from numpy import uintp as at
from numpy.typing import NDArray
from pydantic import Field

from runtime.errors import ParameterError
from runtime.examples import Indices
from runtime.fixed_point import log2_fixed, multiplier_and_shift, rescale, saturate16
from runtime.kernels import inline, seldom
from runtime.memory import require_memory, zeros
from runtime.node import Learner, Program
from runtime.parameters import NonNegatives, Positive, Seed, Size, Whole, parameter
from runtime.streams import FrameBuffer, Ints, Stream

from ._pool import (
    CHANGE,
    DEVIATION,
    GREATEST,
    LEAST,
    LEVEL,
    MEAN,
    MIXED,
    STATISTICS,
    TAPS,
    UNPADDED,
    draw_pool,
    draw_thresholds,
    part_edges,
)

SPREAD = 1024  # counts in one standard deviation of a row
MOST_FRAMES = 2048
WINDOWS_SHOWN = 8  # of each recording, for the thresholds
TELLING = 64  # values, spread over the frame, are enough to judge whether it is familiar
DILATION, SEES, END = MIXED, MIXED + 1, MIXED + 2
Shorts = NDArray[np.int16]


class Tables(NamedTuple):
    multiplier: Shorts  # these three standardise each row
    shift: NDArray[np.uint8]
    centre: Ints
    lines: Shorts  # [lines, END + 1]: as in `Pool`, then the end of its values in the frame
    codes: NDArray[np.uint16]  # of each value, four bits each: three taps and a part
    thresholds: Ints
    edges: Shorts  # of each part
    hop: int
    depth: int  # `range` in counts, or 0
    margin: int  # of `line`, on each side


class State(NamedTuple):
    past: Shorts  # [rows, frames], oldest first
    held: Ints  # [1]: frames in `past`; negative while a hop passes over some
    has_answered: Ints  # [1]
    line: Ints  # scratch, as is the next
    nine: Ints  # the sum of all the taps, at each step


class Patterns(Learner):
    """Statistics of the latest frames, and how often threshold units fired on them.

    Each row, or value of the input, is standardised. The pool begins with five statistics of each:
    its mean, the logarithm of its mean deviation, its least, its greatest, and the logarithm of
    its mean change. Then come the units. One adds up to four rows with signs, and reads nine
    evenly spaced taps of that line, or of its changes:

        drive[k] = 3 × (three of the taps) - (all nine)        a quarter leave out the nine
        value = the number of steps k at which drive[k] > threshold

    Beyond the window a line has its mean. The first half of the units counts over the whole window,
    and the second over a half or a quarter of it. The seed fixes the units, and training draws
    each threshold from its drive (after Dempster, Schmidt and Webb, "MiniRocket"). A frame depends
    on nothing before its window. `keep` computes only some of the pool, in an order of its own.

    Rows are held to 16 bits, at 32 standard deviations. A line then takes 19 bits, a drive 23,
    and a sum over 2,048 frames 30, so nothing can overflow.
    """

    accepts = ("frames",)
    types = ("int16",)
    emits = "frames"
    example = "frames: 20, hop: 7, units: 40, partial: true"

    frames: Annotated[Size, Field(le=MOST_FRAMES)] = parameter("The frames in a window.")
    hop: Size | None = parameter("The frames between two windows; by default, a window.", None)
    skip: Whole = parameter("Frames to pass over after a start, while filters settle.", 0)
    units: Whole = parameter("The number of units in the pool; 0 gives statistics alone.", 256)
    keep: NonNegatives | None = parameter("Which of the pool to compute, from 0.", None)
    range: Positive | None = parameter(
        "For levels: take them against the window's greatest, down to this far below it.", None
    )
    partial: bool = parameter(
        "A stream that ends with fewer frames repeats its last, and gives one.", False
    )
    seed: Seed = parameter("Chooses the units.", 0)

    def summarise(self, values: NDArray[Any]) -> NDArray[Any]:
        values = np.pad(values, ((0, max(self.frames - len(values), 0)), (0, 0)), "edge")
        count = min(len(values) // self.frames, WINDOWS_SHOWN)
        firsts = np.arange(1, count + 1) * (len(values) - self.frames) // (count + 1)
        return np.array([values[first : first + self.frames].T for first in firsts])

    def fit(self, summaries: Sequence[NDArray[Any]]) -> dict[str, NDArray[Any]]:
        windows = np.concatenate(summaries)
        rows = windows.shape[1]
        require_memory(32 * self.frames * (self.units + 5 * rows), "units")
        # Levels that are taken against each other must share one scale.
        axes = None if self.range else (0, 2)
        mean = np.broadcast_to(windows.mean(axes, np.float64), rows).astype(np.float32)
        deviation = np.broadcast_to(windows.std(axes, np.float64), rows)
        moves = deviation > 1e-6 * np.abs(mean) + 1e-20
        gain = (SPREAD * moves / np.where(moves, deviation, 1)).astype(np.float32)
        counts = np.rint((windows - mean[:, None]) * gain[:, None]).clip(-32768, 32767).astype(i32)
        if depth := self._depth(gain):
            counts = np.maximum(counts - counts.max(axis=(1, 2), keepdims=True), -depth)
        pool = draw_pool(rows, self.frames, self.units, self.seed)
        return {"mean": mean, "gain": gain, "thresholds": draw_thresholds(pool, counts, self.seed)}

    def _depth(self, gain: NDArray[Any]) -> int:
        return int(np.clip(self.range * float(gain[0]), 1, 32767)) if self.range else 0

    def order(self, rows: int) -> Indices:
        """Each value's place in the pool. Those of one line come together."""
        size = 5 * rows + self.units
        kept = np.arange(size) if self.keep is None else np.unique(self.keep)
        if kept[-1] >= size or np.any(kept % 1):
            raise ParameterError("keep", f"must be whole numbers under {size}, the pool's size")
        require_memory(256 * size, "units")
        lines = draw_pool(rows, self.frames, self.units, self.seed).lines[kept.astype(np.intp)]
        return kept.astype(np.intp)[np.lexsort((*lines.T[:-1], -lines[:, SEES]))]

    def build(self, source: Stream) -> Program:
        if source.first is None:
            raise ParameterError("in", "patterns need evenly spaced frames")
        rows, model, order = source.width, self.learned(source), self.order(source.width)
        if max(len(order), rows) > 32767:
            raise ParameterError("units", "gives over 32,767 values; choose fewer, or `keep` some")
        pool = draw_pool(rows, self.frames, self.units, self.seed)
        lines, gain = pool.lines[order], model.array("gain", rows)
        ends = 1 + np.flatnonzero(np.append(np.diff(lines, axis=0).any(axis=1), True))
        # A row that moved by under one count in training is stretched no further than this.
        factors = np.minimum(gain * source.scales, 32 * SPREAD - 1)
        multiplier, shift = zip(*map(multiplier_and_shift, factors), strict=True)
        centre = (model.array("mean", rows) - source.offsets) / source.scales * factors
        margin = int(lines[:, DILATION].max()) * (TAPS // 2)
        tables = Tables(
            np.array(multiplier, np.int16),
            np.array(shift, np.uint8),
            np.rint(centre).clip(1 - 2**30, 2**30 - 1).astype(i32),
            np.column_stack([lines[ends - 1], ends]).astype(np.int16),
            (pool.taps @ [1, 16, 256] + 4096 * pool.parts)[order].astype(np.uint16),
            model.array("thresholds", len(pool.parts))[order].astype(i32),
            part_edges(self.frames).astype(np.int16),
            self.hop or self.frames,
            self._depth(gain),
            margin,
        )
        state = State(
            zeros((rows, self.frames), np.int16, blame="frames"),
            np.full(1, -self.skip, i32),
            np.zeros(1, i32),
            np.zeros(self.frames + 2 * margin, i32),
            np.zeros(self.frames if margin else 1, i32),
        )
        earlier, spacing = (self.frames - 1) * source.spacing, tables.hop * source.spacing
        telling = np.linspace(0, len(order), TELLING, endpoint=False).astype(int)
        output = Stream(
            "frames",
            len(order),
            source.rate,
            spacing=spacing,
            first=source.first + earlier + self.skip * source.spacing,
            reach=source.reach + earlier,
            derived=tuple(np.setdiff1d(np.arange(len(order)), telling).tolist()),
            type="int16",
        )
        delay, ending = (earlier + spacing) / source.rate, finish if self.partial else None
        return Program(
            output, step, tables, state, delay=delay, finish=ending, finish_before=output.first
        )


@inline
def fill_line(t: Tables, s: State, n: int, peak: int) -> int:
    """Mix the rows of line `n`, and give it margins. Returns its mean."""
    steps = s.past.shape[1]
    least = i32(peak - t.depth) if t.depth > 0 else i32(-32768)
    for k in range(steps):
        s.line[at(t.margin + k)] = 0
    for m in range(MIXED):
        if t.lines[n, m] != 0:
            row = at(abs(t.lines[n, m]) - 1)
            sign = 1 if t.lines[n, m] > 0 else -1
            for k in range(steps):
                s.line[at(t.margin + k)] += sign * (max(i32(s.past[row, k]), least) - peak)
    if t.lines[n, SEES] == CHANGE:
        last = s.line[t.margin]
        for k in range(steps):
            now = s.line[at(t.margin + k)]
            s.line[at(t.margin + k)] = now - last
            last = now
    total = i32(0)
    for k in range(steps):
        total = i32(total + s.line[at(t.margin + k)])
    mean = i32(total // steps)
    for k in range(t.lines[n, DILATION] * (TAPS // 2)):
        s.line[at(t.margin - 1 - k)] = mean
        s.line[at(t.margin + steps + k)] = mean
    return int(mean)


@inline
def statistic(t: Tables, s: State, which: int, mean: int) -> int:
    if which == MEAN:
        return mean
    last = s.line[t.margin]
    least, greatest, deviation, change = last, last, i32(0), i32(0)
    for k in range(s.past.shape[1]):
        now = s.line[at(t.margin + k)]
        least, greatest = min(least, now), max(greatest, now)
        deviation = i32(deviation + abs(i32(now - mean)))
        change = i32(change + abs(i32(now - last)))
        last = now
    if which == LEAST:
        return int(least)
    if which == GREATEST:
        return int(greatest)
    return log2_fixed(int(deviation if which == DEVIATION else change))


@inline
def sum_taps(t: Tables, s: State, n: int) -> None:
    d = t.lines[n, DILATION]
    if t.lines[n, SEES] == LEVEL:
        for k in range(s.nine.size):
            s.nine[k] = 0
    else:
        for k in range(s.nine.size):
            c = t.margin + k
            early = s.line[at(c - 4 * d)] + s.line[at(c - 3 * d)] + s.line[at(c - 2 * d)]
            middle = s.line[at(c - d)] + s.line[at(c)] + s.line[at(c + d)]
            late = s.line[at(c + 2 * d)] + s.line[at(c + 3 * d)] + s.line[at(c + 4 * d)]
            s.nine[k] = early + middle + late


@inline
def count_spikes(t: Tables, s: State, n: int, value: int) -> int:
    code, d, threshold = t.codes[value], t.lines[n, DILATION], t.thresholds[value]
    inset = 4 * d if code >> 12 == UNPADDED else 0
    first = t.edges[code >> 12, 0] + inset
    a = t.margin + first + ((code & 15) - 4) * d
    b = t.margin + first + ((code >> 4 & 15) - 4) * d
    c = t.margin + first + ((code >> 8 & 15) - 4) * d
    spikes = i32(0)
    for k in range(t.edges[code >> 12, 1] - inset - first):
        three = s.line[at(a + k)] + s.line[at(b + k)] + s.line[at(c + k)]
        spikes = i32(spikes + (i32(3 * three - s.nine[at(first + k)]) > threshold))
    return int(spikes)


@seldom
def describe(t: Tables, s: State, out: FrameBuffer, tick: int) -> None:
    """Append the frame for the window in `past`."""
    peak = 0
    if t.depth > 0:
        peak = -32768
        for row in range(s.past.shape[0]):
            for k in range(s.past.shape[1]):
                peak = max(peak, s.past[row, k])
    frame, first = out.used[0], 0
    for n in range(t.lines.shape[0]):
        mean = fill_line(t, s, n, peak)
        if t.lines[n, SEES] == STATISTICS:
            for value in range(first, t.lines[n, END]):
                out.values[frame, value] = statistic(t, s, t.codes[value] & 15, mean)
        else:
            sum_taps(t, s, n)
            for value in range(first, t.lines[n, END]):
                out.values[frame, value] = count_spikes(t, s, n, value)
        first = t.lines[n, END]
    out.tick[frame] = tick
    out.used[0] = frame + 1
    s.has_answered[0] = 1


def step(
    t: Tables, s: State, source: FrameBuffer, out: FrameBuffer, start: int, ticks: int
) -> None:
    rows, steps = s.past.shape[0], s.past.shape[1]
    out.used[0] = 0
    for frame in range(source.used[0]):
        if s.held[0] >= 0:
            for row in range(rows):
                scaled = rescale(source.values[frame, row], t.multiplier[row], t.shift[row])
                s.past[row, s.held[0]] = saturate16(int(i32(scaled - t.centre[row])))
        s.held[0] += 1
        if s.held[0] == steps:
            describe(t, s, out, source.tick[frame])
            s.held[0] = steps - t.hop
            for row in range(rows):
                for k in range(steps - t.hop):
                    s.past[row, k] = s.past[row, k + t.hop]


def finish(
    t: Tables, s: State, source: FrameBuffer, out: FrameBuffer, start: int, ticks: int
) -> None:
    if s.has_answered[0] == 0 and s.held[0] > 0:
        for row in range(s.past.shape[0]):
            for k in range(s.held[0], s.past.shape[1]):
                s.past[row, k] = s.past[row, k - 1]
        describe(t, s, out, 0)
