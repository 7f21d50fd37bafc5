"""Watches the caller's samples for a readout that may refuse: is the sensor flat, or overloaded?

It works in blocks of about a quarter of the readout's window. A block is flat if a channel swings
by far less than it ever did in training, and out of range if more than a glitch lies outside the
input's range. Either reason then stands for whole blocks, until no frame covers that one.

Between events, a quiet sensor is no fault. So for a predictor of events, the input is flat only
once it has all but stood still for seconds, and only until it moves again.

A healthy input costs one range test and a look at the first samples of each block. In an integer
graph, levels are counts in int32 fields, so that their differences cannot overflow.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32

from runtime.fixed_point import multiplier_and_shift, rescale
from runtime.graph.counts import range_test
from runtime.graph.input import NO_RANGE, GraphInput
from runtime.graph.silence import silence_program
from runtime.kernel_math import HUGE, SIMD
from runtime.kernels import PART, inline, rare, specialised
from runtime.models import Model
from runtime.node import Program
from runtime.streams import (
    ANSWERED,
    FLAT,
    OUT_OF_RANGE,
    Counters,
    FrameBuffer,
    Ints,
    Stream,
    Values,
)

LONGEST_BLOCK = 1 << 14
GLITCH_TICKS = 3  # or a fiftieth of a block
CLIPPED_SHARE = 3  # where the range ends at full scale, a third: loud sounds do clip a little
CLIPPING_STRIDE = 16  # where nothing but clipping can be wrong, that many ticks hide no overload
LEAST_FLAT_COUNTS = 1 / 16  # with a smaller limit, rounding alone could flatten a live channel
STILL_SECONDS = 2.5  # between events, a shorter silence is a noise gate's or a clip's padding
STILLER = 32  # how much less it must then swing: training has less rest than a device meets
MOST_PERCENT = f32(1e9)
COUNTERS = {
    "overload.overloads": "stretches of input were out of range",
    "overload.overload_percent": "per cent of the training level, in sum",
}


class Tables(NamedTuple):
    low: Values
    high: Values
    flat_swing: Values  # negative for a channel that may stand still
    percent: Values  # turns a swing into per cent of training's; counts: a multiplier and a shift
    beyond: Any  # any level
    may_be_flat: bool  # if not, blocks run only from a sample out of range until none is left
    block: int
    glitch: Ints  # [1]: the most ticks of a block that may be out of range
    window: int  # in blocks
    flat_window: int  # the same, for a flat block
    patience: int = 1  # the flat blocks in a row that make the input flat
    stride: int = 1  # a power of two: only such ticks can begin an overload


class Swing(NamedTuple):
    """Of this block's samples in range, until they have shown that a channel is not flat."""

    least: Values
    most: Values


class Overload(NamedTuple):
    outside: Ints  # [1]: this block's ticks that were out of range
    lowest: Values  # since the first of those
    highest: Values
    overloads: Counters
    overload_percent: Counters


class Verdict(NamedTuple):
    left: Ints  # [1]: the ticks that this block still lacks
    reason: Values  # [1]: the one that stands
    wait: Ints  # [1]: for how many more blocks
    still: Ints  # [1]: flat blocks in a row, up to the patience


class State(NamedTuple):
    verdict: Verdict
    swing: Swing
    overload: Overload


def watched_ticks(frames: Stream) -> int:
    """A power of two, for which training has measured the swings."""
    ticks = max(frames.reach // 4, min(frames.reach // 2, 16), 8)
    return min(1 << ticks.bit_length() - 1, LONGEST_BLOCK)


def watch_program(rows: GraphInput, model: Model, frames: Stream, answers: Stream) -> Program:
    """Its source is the caller's rows and the `frames` from which a predictor makes its `answers`.

    It gives a reason at each frame's tick, and among frames of events at each block's end too.
    """
    if answers.limit != math.inf and (silence := silence_program(rows, model, frames)):
        return silence
    tables, is_integer = _tables(rows, model, frames), rows.type == "int16"
    block, glitch = tables.block, int(tables.glitch[0])
    if of_events := answers.trigger is not None:
        tables = tables._replace(
            flat_swing=tables.flat_swing // STILLER if is_integer else tables.flat_swing / STILLER,
            flat_window=0,
            patience=max(math.ceil(STILL_SECONDS * rows.rate / block), tables.window),
        )
    is_in_range, test = are_floats_in_range, None
    if is_integer and ((tables.may_be_flat and not of_events) or rows.holds_counts):
        is_in_range, test = passed_range_test, range_test(tables.low, tables.high)
    elif is_integer:
        is_in_range, tables = are_strides_in_range, tables._replace(stride=CLIPPING_STRIDE)

    def extremes() -> list[Values]:
        return [np.full(rows.channels, sign * tables.beyond, tables.low.dtype) for sign in (1, -1)]

    lowest, highest = extremes()
    state = State(
        Verdict(
            np.full(1, block, np.int32),
            np.zeros(1, rows.type),
            np.zeros(1, np.int32),
            np.zeros(1, np.int32),
        ),
        Swing(*extremes()),
        Overload(
            np.zeros(1, np.int32), lowest, highest, *(np.zeros(1, np.int64) for _ in COUNTERS)
        ),
    )
    unclipped = {"low": -32767, "high": 32766, "glitch": max(glitch, block // CLIPPED_SHARE)}
    opened: Mapping[str, float] = unclipped if is_integer else NO_RANGE
    ending = specialised(end_block, in_percent=count_percent if is_integer else float_percent)
    output, after_block = frames.with_values(1, type=rows.type), give_nothing
    if frames.trigger is not None:
        output = replace(output, spacing=max(min(frames.spacing, block) // 2, 1))
        after_block = give_reason
    return Program(
        output,
        specialised(
            step,
            is_in_range=is_in_range,
            take_by_blocks=specialised(take_by_blocks, end_block=ending, after_block=after_block),
        ),
        tables,
        state,
        counters=COUNTERS,
        range_test=test,
        on_learn=opened if len(model.texts("labels")) == 1 else {},
    )


def _tables(rows: GraphInput, model: Model, frames: Stream) -> Tables:
    channels, block = rows.channels, watched_ticks(frames)
    flat_swing, percent = np.full(channels, -1, f32), np.zeros(channels, f32)
    if model.shape("input_level") == (channels,):
        flat_swing = model.array("input_flat", channels)
        level = model.array("input_level", channels)
        np.divide(100, level, percent, where=level > 1e-30)
    glitch = np.array([max(GLITCH_TICKS, block // 50)], np.int32)
    window = -(-frames.reach // block)
    tables = Tables(*rows.bounds(), flat_swing, percent, HUGE, False, block, glitch, window, window)
    tables = _in_counts(tables, rows) if rows.type == "int16" else tables
    return tables._replace(may_be_flat=bool(np.any(tables.flat_swing >= 0)))


def _in_counts(t: Tables, rows: GraphInput) -> Tables:
    scales, (low, high) = rows.rows().scales, rows.trusted_counts()
    may_clip = not np.array_equal((low, high), rows.count_bounds())
    flat = t.flat_swing / scales
    flat = np.where(flat >= LEAST_FLAT_COUNTS, np.minimum(flat, 65535), -1)
    return t._replace(
        low=low,
        high=high,
        flat_swing=flat.astype(np.int32),
        percent=np.array([multiplier_and_shift(min(f, 1e4)) for f in t.percent * scales], np.int32),
        beyond=32768,
        glitch=np.maximum(t.glitch, t.block // CLIPPED_SHARE) if may_clip else t.glitch,
    )


def overload_warnings(counters: Mapping[str, int]) -> tuple[list[str], dict[str, int]]:
    """A sentence for each readout whose input was overloaded, and the other counters."""
    sentences, rest = [], dict(counters)
    about = "at least" if counters.get("input.clipped") else "about"
    for node in [key.rpartition(".")[0] for key in counters if key.endswith(".overload_percent")]:
        percent, blocks = rest.pop(f"{node}.overload_percent"), rest.pop(f"{node}.overloads", 0)
        if blocks:
            times = float(f"{percent / blocks / 100:.2g}")
            how = f"{about} {times:,.10g} times the training level" if times > 2 else "off centre"
            sentences.append(
                f"{node}: the input was out of range, {how}; "
                "check the sensor's unit, gain and offset"
            )
    return sentences, rest


is_in_range = in_percent = after_block = PART


def are_floats_in_range(t: Tables, s: State, source: Any, start: int, ticks: int) -> bool:
    """NaN is not."""
    values, is_within = source[0].values, True
    if SIMD and t.low.size == 1:
        for k in range(ticks):  # the rows lie end to end
            is_within &= (values[0, k] >= t.low[0]) & (values[0, k] <= t.high[0])
        return is_within
    for k in range(ticks):
        for c in range(t.low.size):
            if not t.low[c] <= values[k, c] <= t.high[c]:
                return False
    return True


def passed_range_test(t: Tables, s: State, source: Any, start: int, ticks: int) -> bool:
    return source[2].used[0] == 0  # type: ignore[no-any-return]


def are_strides_in_range(t: Tables, s: State, source: Any, start: int, ticks: int) -> bool:
    """While no block runs, the other ticks do not matter."""
    k = -np.int32(start) & (t.stride - 1)
    while k < ticks:
        for c in range(t.low.size):
            if not t.low[c] <= source[0].values[k, c] <= t.high[c]:
                return False
        k += t.stride
    return s.verdict.wait[0] == 0  # type: ignore[no-any-return]


def float_percent(t: Tables, swing: f32, c: int) -> int:
    return int(np.int32(min(swing * t.percent[c], MOST_PERCENT)))


def count_percent(t: Tables, swing: int, c: int) -> int:
    return rescale(swing, t.percent[c, 0], t.percent[c, 1])


@inline
def has_swung(t: Tables, s: Swing, c: int) -> bool:
    return s.most[c] - s.least[c] > t.flat_swing[c] or t.flat_swing[c] < 0  # type: ignore[no-any-return]


@inline
def follow_swing(t: Tables, s: Swing, values: Values, first: int, end: int) -> None:
    for c in range(s.most.size):
        for k in range(first, end):
            if has_swung(t, s, c):
                break
            if t.low[c] <= values[k, c] <= t.high[c]:
                s.least[c] = min(s.least[c], values[k, c])
                s.most[c] = max(s.most[c], values[k, c])


@rare
def follow_overload(t: Tables, s: State, values: Values, phase: int, first: int, end: int) -> int:
    """Returns where it stopped, which is early only if a block begins there."""
    overload, verdict = s.overload, s.verdict
    for k in range(first, end):
        is_outside = False
        for c in range(t.low.size):
            is_outside = is_outside or values[k, c] < t.low[c] or values[k, c] > t.high[c]
        if is_outside and (verdict.wait[0] != 0 or (phase + k) & (t.stride - 1) == 0):
            if not t.may_be_flat and verdict.wait[0] == 0 and k > first:
                return k
            overload.outside[0] += 1
            verdict.wait[0] = max(verdict.wait[0], 1)
            if overload.outside[0] > t.glitch[0]:
                verdict.reason[0] = OUT_OF_RANGE
                verdict.wait[0] = t.window + 1  # this block's end takes one away
        if overload.outside[0] > 0:
            for c in range(t.low.size):
                overload.lowest[c] = min(overload.lowest[c], values[k, c])
                overload.highest[c] = max(overload.highest[c], values[k, c])
    return end


def end_block(t: Tables, s: State) -> None:
    overload, verdict = s.overload, s.verdict
    verdict.left[0] = t.block
    verdict.wait[0] = max(np.int32(verdict.wait[0] - 1), np.int32(0))
    if verdict.wait[0] == 0:
        verdict.reason[0] = ANSWERED
    is_overloaded, is_flat, percent = overload.outside[0] > t.glitch[0], False, 0
    for c in range(t.low.size):
        if is_overloaded:
            percent = max(percent, in_percent(t, overload.highest[c] - overload.lowest[c], c))
        elif t.may_be_flat and not has_swung(t, s.swing, c):
            is_flat = True
        s.swing.least[c] = t.beyond
        s.swing.most[c] = -t.beyond
        overload.lowest[c] = t.beyond
        overload.highest[c] = -t.beyond
    if is_overloaded:
        overload.overloads[0] += 1
        overload.overload_percent[0] += percent
    overload.outside[0] = 0
    verdict.still[0] = min(verdict.still[0] + 1, t.patience) if is_flat else 0
    if verdict.still[0] == t.patience:
        verdict.reason[0] = FLAT
        verdict.wait[0] = t.flat_window


@inline
def give_reason(s: State, out: FrameBuffer, tick: int) -> None:
    """One for a tick, where a frame comes with a block's end."""
    if out.used[0] == 0 or out.tick[out.used[0] - 1] != tick:
        out.used[0] += 1
    out.tick[out.used[0] - 1] = tick
    out.values[out.used[0] - 1, 0] = s.verdict.reason[0]


@inline
def give_nothing(s: State, out: FrameBuffer, tick: int) -> None:
    """Evenly spaced frames carry the reason often enough."""


def take_by_blocks(
    t: Tables,
    s: State,
    values: Values,
    out: FrameBuffer,
    phase: int,
    first: int,
    last: int,
    is_within: bool,
) -> None:
    done = first
    while done < last:
        end = done + max(min(last - done, s.verdict.left[0]), 1)
        if not is_within or s.overload.outside[0] > 0:
            end = follow_overload(t, s, values, phase, done, end)
        if t.may_be_flat:
            follow_swing(t, s.swing, values, done, end)
        if t.may_be_flat or s.verdict.wait[0] != 0:
            s.verdict.left[0] -= end - done
            if s.verdict.left[0] == 0:
                end_block(t, s)
                after_block(s, out, end)
        done = end


def step(t: Tables, s: State, source: Any, out: FrameBuffer, start: int, ticks: int) -> None:
    frames = source[1].used[0]
    out.used[0] = 0
    is_within = is_in_range(t, s, source, start, ticks)
    if frames == 0 and is_within and s.verdict.wait[0] == 0:  # as in most calls
        if not t.may_be_flat:
            return
        if ticks < s.verdict.left[0]:
            follow_swing(t, s.swing, source[0].values, 0, ticks)
            s.verdict.left[0] -= ticks
            return
    done = 0
    for frame in range(frames + 1):
        tick = source[1].tick[frame] if frame < frames else ticks
        take_by_blocks(t, s, source[0].values, out, start & (t.stride - 1), done, tick, is_within)
        done = tick
        if frame < frames:
            give_reason(s, out, tick)
