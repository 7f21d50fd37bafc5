"""The level encoder with a floor, in integers, which works on the logarithms of the levels.

It keeps the rules of `_noise_floor`, with sums in the place of products. Its clocks count frames,
so the floor is remembered for as long as a filter bank in front of it sleeps.

Formats: a level is an input count plus its channel's bias, 17 bits with the sign. What is smoothed
or fades has FINE more bits, and weights have 8, so that products take 31 at most. An excess has
17 bits and `gain` 13. A charge counts spikes with SPIKE_BITS more, and saturates at `most_charge`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import int32 as i32

from runtime.errors import ParameterError
from runtime.fixed_point import OCTAVE, log2_fixed
from runtime.kernels import inline, seldom
from runtime.streams import Counters, FrameBuffer, Ints, SpikeBuffer, Stream

from ._noise_floor import (
    IN_EVENT,
    SETTLED,
    START_RANGE,
    STEADY_FACTOR,
    UNDECIDED,
    floor_hops,
    smoothing_weight,
)

FINE = 5
SPIKE_BITS = 16
MOST_GAIN = 1 << 13
MOST_SPIKES = 1 << 10  # from a channel in one hop
UNKNOWN = 1 << 18  # over any level
MUTE = -3 * OCTAVE  # an eighth of a count


class Tables(NamedTuple):
    bias: Ints  # makes the channels' levels comparable
    is_logarithm: bool  # whether the input is one already
    gain: int
    most_spikes: int
    most_charge: int
    margin: int
    range: int
    start_range: int
    steady_range: int
    loud: int  # a start over this level is an event, even if it is as steady as a vowel
    smoothing: int  # in 256ths
    fading: int
    block: int  # frames
    steady: int


class Floor(NamedTuple):
    smooth: Ints
    newer: Ints
    older: Ints
    block_left: Ints  # [1]
    peak: Ints  # [1]


class Start(NamedTuple):
    """Until a stream's start proves to be noise or an event, the charge is held."""

    phase: Ints  # [1]
    seen: Ints  # [1]: frames
    recent: Ints  # [1]: the channels' mean level, a little smoothed
    lowest: Ints  # [1]: of that
    highest: Ints


class State(NamedTuple):
    floor: Floor
    start: Start
    charge: Ints
    saturated: Counters


def tables_and_state(
    source: Stream,
    peak: float,
    *,
    rate: float,
    floor: float,
    margin: float,
    span: float,
    max_spikes: int,
    backlog: int,
) -> tuple[Tables, State]:
    """`peak` is the logarithm of the level that the peak starts from."""
    if np.ptp(source.scales) if source.logarithmic else np.any(source.offsets):
        raise ParameterError("in", "these counts are not levels: their scales or offsets differ")
    scale, offsets = source.scales[0], source.offsets
    if not source.logarithmic:
        scale, offsets = math.log(2) / OCTAVE, np.log(source.scales / 2)
    zero, hop = offsets.min(), source.spacing / source.rate

    def counts(logarithm: float) -> int:
        return int(np.clip(round(logarithm / scale), -32768, 32767))

    gain = round(rate * hop * scale * 2**SPIKE_BITS)
    if not 0 < gain <= MOST_GAIN:
        raise ParameterError("rate", f"is too {'high' if gain else 'low'} for integers")
    block, steady = map(int, floor_hops(floor, hop))
    most = min(max_spikes, MOST_SPIKES)
    tables = Tables(
        np.array([counts(offset - zero) for offset in offsets], i32),
        source.logarithmic,
        gain,
        most,
        (backlog + 1) * most << SPIKE_BITS,
        counts(math.log(margin)),
        counts(math.log(span)),
        counts(-math.log(START_RANGE)),
        counts(math.log(STEADY_FACTOR)),
        counts(peak - zero),
        max(round(256 * smoothing_weight(hop)), 1),
        max((counts(1) << FINE) // block, 1),
        block,
        steady,
    )
    smooth, newer, older = (np.full(source.width, first, i32) for first in (0, UNKNOWN, UNKNOWN))
    noise = Floor(
        smooth, newer, older, np.full(1, block, i32), np.full(1, tables.loud << FINE, i32)
    )
    start = Start(*(np.zeros(1, i32) for _ in Start._fields))
    return tables, State(noise, start, np.zeros(source.width, i32), np.zeros(1, np.int64))


@inline
def level_of(t: Tables, source: FrameBuffer, frame: int, c: int) -> int:
    count = int(source.values[frame, c])
    return int(t.bias[c] + (count if t.is_logarithm else log2_fixed(2 * abs(int(i32(count))))))


@inline
def is_muted(t: Tables, source: FrameBuffer, frame: int) -> bool:
    for c in range(t.bias.size):
        if source.values[frame, c] > MUTE:
            return False
    return t.is_logarithm


@seldom
def start_afresh(t: Tables, s: State) -> None:
    """Digital silence is no floor: against it, the noise that comes back would be an event."""
    s.start.phase[0], s.start.seen[0], s.floor.block_left[0] = UNDECIDED, 0, t.block
    for c in range(t.bias.size):
        s.floor.older[c] = UNKNOWN


@seldom
def judge_start(t: Tables, s: State, source: FrameBuffer, frame: int) -> None:
    start, total, is_loud = s.start, 0, False
    for c in range(t.bias.size):
        level = level_of(t, source, frame, c)
        total += level
        is_loud = is_loud or level > t.loud
    mean = i32(total // t.bias.size)
    start.recent[0] += i32(mean - start.recent[0]) >> 2
    if start.seen[0] < 5:  # the filters are still filling
        start.recent[0] = mean
        start.lowest[0] = mean
        start.highest[0] = mean
    start.lowest[0] = min(start.lowest[0], start.recent[0])
    start.highest[0] = max(start.highest[0], start.recent[0])
    # With the usual smoothing that follows, the noise is about the mean of all frames so far.
    weight = 256 if start.seen[0] == 1 else max(256 // start.seen[0] - t.smoothing, 0)
    for c in range(t.bias.size):
        follow(s.floor, c, level_of(t, source, frame, c), weight)
        s.floor.newer[c] = UNKNOWN
    if is_loud or i32(start.highest[0] - start.lowest[0]) > t.steady_range:
        start.phase[0] = IN_EVENT
    elif start.seen[0] >= t.steady:
        start.phase[0] = SETTLED
        for c in range(t.bias.size):
            s.charge[c] = 0


@inline
def follow(s: Floor, c: int, level: int, weight: int) -> None:
    s.smooth[c] += i32(((level << FINE) - s.smooth[c]) * weight) >> 8


@inline
def charge(t: Tables, s: State, source: FrameBuffer, frame: int) -> None:
    floor = s.floor
    peak = max(int(i32(floor.peak[0] - t.fading)), -UNKNOWN << FINE)
    for c in range(t.bias.size):
        peak = max(peak, level_of(t, source, frame, c) << FINE)
    floor.peak[0] = peak
    least = i32((peak >> FINE) - t.range)
    most = UNKNOWN if s.start.phase[0] == SETTLED else i32((peak >> FINE) - t.start_range)
    for c in range(t.bias.size):
        level = level_of(t, source, frame, c)
        follow(floor, c, level, t.smoothing)
        floor.newer[c] = min(floor.newer[c], floor.smooth[c] >> FINE)
        threshold = i32(min(floor.newer[c], floor.older[c]) + t.margin)
        excess = i32(level - max(min(threshold, most), least))
        if excess > 0:
            s.charge[c] = min(int(i32(s.charge[c] + excess * t.gain)), t.most_charge)
    floor.block_left[0] -= 1
    if floor.block_left[0] == 0:
        floor.block_left[0] = t.block
        for c in range(t.bias.size):
            floor.older[c] = floor.newer[c]
            floor.newer[c] = UNKNOWN


def step(
    t: Tables, s: State, source: FrameBuffer, out: SpikeBuffer, start: int, ticks: int
) -> None:
    used = 0
    for frame in range(source.used[0]):
        if is_muted(t, source, frame):
            start_afresh(t, s)
            continue
        if s.start.phase[0] != SETTLED:
            s.start.seen[0] += 1
            if s.start.phase[0] == UNDECIDED:
                judge_start(t, s, source, frame)
            elif s.start.seen[0] >= t.block:
                s.start.phase[0] = SETTLED
        charge(t, s, source, frame)
        if s.start.phase[0] == UNDECIDED:
            continue
        for c in range(t.bias.size):
            if s.charge[c] == t.most_charge:
                s.saturated[0] += 1
            spikes = min(s.charge[c] >> SPIKE_BITS, t.most_spikes)
            s.charge[c] -= spikes << SPIKE_BITS
            for _ in range(spikes):
                out.tick[np.uintp(used)] = source.tick[frame] - 1
                out.unit[np.uintp(used)] = c
                used += 1
    out.used[0] = used
