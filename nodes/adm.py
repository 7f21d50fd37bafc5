from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy import int32 as i32
from numpy.typing import NDArray

from runtime.calibration import channel_spread, typical_spread
from runtime.errors import ParameterError
from runtime.jit.tiles import (
    bits,
    count_bits,
    floors,
    load,
    mask_of,
    narrow,
    peek,
    poke,
    stack_words,
    store,
    where,
    whole,
)
from runtime.kernel_math import ONE, SIMD
from runtime.kernel_spikes import LANES, Totals, at_least, lowest_bit, padded
from runtime.kernels import inline, specialised
from runtime.node import Learner, Program
from runtime.parameters import Auto, Positive, Positives, Size, parameter, per_unit
from runtime.streams import SPARE_SPIKES, Counters, Floats, Ints, SignalBuffer, SpikeBuffer, Stream

from ._tiles import ones_below

MOST_LEVELS = f32(2**24)  # float32 counts exactly up to here
STRETCH = 128  # ticks that are searched for a spike at once
FRACTION = 8  # bits of a count that the integer reference keeps
INTEGER = False  # true in the kernels for an int16 input


class Tables(NamedTuple):
    delta: Floats
    ones: Floats
    max_spikes: f32


class State(NamedTuple):
    started: Ints
    origin: Floats  # the first sample
    level: Floats  # the reference, in steps from the origin: a whole number, so it cannot drift
    position: Floats  # the last sample, in the same steps
    before: Floats  # the one before that
    steps: Floats  # how many spikes the last sample asks for
    saturated: Counters


class IntegerTables(NamedTuple):
    """Steps and the reference are int32, in counts << FRACTION, so no difference passes 2**25."""

    delta: Ints
    max_spikes: int


class IntegerState(NamedTuple):
    started: Ints
    origin: Ints  # the first sample
    level: Ints  # the reference, from the origin
    saturated: Counters


class Adm(Learner):
    """Asynchronous delta modulator: a spike each time the signal has moved by delta.

    Channel c gives unit 2c (up) and 2c+1 (down). The reference r starts at the first sample.
    While x - r >= delta, an up spike adds delta to r; while r - x >= delta, a down spike takes
    it away. So r stays within delta of x. Each spike's time is interpolated between samples.
    A sample that needs more than `max_spikes` is counted as saturated, and r catches up later.
    By default the channels share 1,024 spikes a tick, with at least 32 each.
    In integers, delta is at least one count, and a spike has the time of its sample.
    """

    accepts = ("signal",)
    emits = "spikes"
    types = ("float32", "int16")
    example = "delta: 0.1"

    delta: Annotated[Positives | None, Auto] = parameter(
        "The step, in the signal's unit, by channel; `auto` learns it.", "auto"
    )
    scale: Positive = parameter("A learned step is this times the channel's median RMS.", 0.5)
    max_spikes: Annotated[Size | None, Auto] = parameter(
        "The most spikes from a channel in one tick.", "auto"
    )

    @property
    def learns(self) -> bool:
        return self.delta is None

    def summarise(self, values: NDArray[Any]) -> NDArray[Any]:
        return channel_spread(values)

    def fit(self, summaries: Sequence[NDArray[Any]]) -> dict[str, NDArray[Any]]:
        return {"rms": typical_spread(summaries)}

    def steps(self, source: Stream) -> Floats:
        """Each channel's delta, given or learned."""
        if self.delta is None:
            return f32(self.scale) * self.learned(source).array("rms", source.width)
        return per_unit("delta", self.delta, source.width, "channels").astype(f32)

    def build(self, source: Stream) -> Program:
        channels = source.width
        most = self.max_spikes or max(1024 // channels, 32)
        started, saturated = np.zeros(1, np.int32), np.zeros(1, np.int64)
        is_float = source.type == "float32"
        tables: Tables | IntegerTables
        state: State | IntegerState
        if is_float:
            tables = Tables(self.steps(source), np.ones(padded(channels), f32), f32(most))
            origin, level, position, before = np.zeros((4, channels), f32)
            steps = np.zeros(padded(channels), f32)
            state = State(started, origin, level, position, before, steps, saturated)
        else:
            deltas = self._steps_in_counts(source)
            most = min(most, (1 << 16 << FRACTION) // int(deltas.min()) + 1)  # a full-scale jump
            tables = IntegerTables(deltas, most)
            state = IntegerState(
                started, np.zeros(channels, i32), np.zeros(channels, i32), saturated
            )
        return Program(
            Stream(
                "spikes", 2 * channels, source.rate, channels * most, is_float, type=source.type
            ),
            step if is_float else integer_step,
            tables,
            state,
            delay=1 / source.rate,
            counters={"saturated": "samples moved too far to follow; raise delta or max_spikes"},
            tally=tally if is_float else integer_tally,
            spike_bound=None if is_float else spike_bound,
        )

    def _steps_in_counts(self, source: Stream) -> Ints:
        counts = self.steps(source) / source.scales
        if self.delta is not None and counts.min() < 0.999:
            least = source.scales[counts.argmin()]
            raise ParameterError("delta", f"is under {least:g}, which is one count of its input")
        return np.rint(counts.clip(1, 1 << 16) * (1 << FRACTION)).astype(i32)


@inline
def begin(s: State, source: SignalBuffer) -> None:
    if s.started[0] == 0:
        s.started[0] = 1
        for c in range(s.origin.size):
            s.origin[c] = source.values[0, c]


@inline
def floor(x: f32) -> f32:
    """For x above -2**31. A scalar core's own is a library call."""
    if SIMD:
        return np.floor(x)
    if not x < f32(2**30):
        return x
    whole = f32(np.int32(x))
    return whole - ONE if whole > x else whole


@inline
def climb(t: Tables, s: State, p: f32, r: f32) -> f32:
    """The steps that take the reference r up towards p. Going down is this with both negated."""
    wanted = floor(p) - r
    steps = min(wanted, t.max_spikes, MOST_LEVELS - r)
    if steps < wanted:
        s.saturated[0] += 1
    return steps


@inline
def emit(t: Tables, s: State, c: int, k: int, out: SpikeBuffer, used: int) -> int:
    """Move channel c's reference towards its sample; returns the number of spikes."""
    level = s.level[c]
    down = s.position[c] < level
    sign = -ONE if down else ONE
    steps = climb(t, s, sign * s.position[c], sign * level)
    s.level[c] = level + sign * steps
    spikes = np.int32(steps)
    unit = 2 * c + int(down)
    for n in range(SPARE_SPIKES):  # the usual few need no branch on their number
        out.tick[np.uintp(used + n)] = k
        out.unit[np.uintp(used + n)] = unit
    for n in range(SPARE_SPIKES, spikes):
        out.tick[used + n] = k
        out.unit[used + n] = unit
    if out.lead.size > 0:
        travel = abs(s.position[c] - s.before[c])
        for n in range(spikes):
            beyond = abs(s.position[c] - (level + sign * f32(n + 1)))
            # While it catches up after saturation, the level was crossed before this tick.
            out.lead[used + n] = beyond / travel if beyond < travel else f32(0.999999)
    return int(spikes)


@inline
def encode(t: Tables, s: State, x: f32, c: int, k: int, out: SpikeBuffer, used: int) -> int:
    """One sample of one channel; returns the number of spikes."""
    p = (x - s.origin[c]) / t.delta[c]
    before = s.position[c]
    s.position[c] = p
    if p >= s.level[c] + ONE or p <= s.level[c] - ONE:
        s.before[c] = before
        return emit(t, s, c, k, out, used)
    return 0


@inline
def is_quiet(t: Tables, s: State, source: SignalBuffer, first: int, end: int) -> bool:
    """Whether a single channel makes no spike in these ticks, in a loop that is vectorised."""
    quiet = True
    for k in range(first, end):
        p = (source.values[0, np.uintp(k)] - s.origin[0]) / t.delta[0]  # the rows lie end to end
        quiet &= (p < s.level[0] + ONE) & (p > s.level[0] - ONE)
    return quiet


@inline
def follow(t: Any, s: Any, x: int, c: int) -> int:
    """Move channel c's reference towards a sample. Returns the steps; negative ones go down."""
    apart = i32(((x - s.origin[c]) << FRACTION) - s.level[c])
    if abs(apart) < t.delta[c]:
        return 0
    steps = i32(abs(apart) // t.delta[c])
    if steps > t.max_spikes:
        steps = i32(t.max_spikes)
        s.saturated[0] += 1
    steps = steps if apart > 0 else i32(-steps)
    s.level[c] += steps * t.delta[c]
    return int(steps)


@inline
def encode_counts(
    t: IntegerTables, s: IntegerState, x: int, c: int, k: int, out: SpikeBuffer, used: int
) -> int:
    steps = follow(t, s, x, c)
    for n in range(abs(steps)):
        out.tick[used + n] = k
        out.unit[used + n] = 2 * c + int(steps < 0)
    return abs(steps)


@inline
def are_counts_quiet(
    t: IntegerTables, s: IntegerState, source: SignalBuffer, first: int, end: int
) -> bool:
    low = i32(s.origin[0] + (i32(s.level[0] - t.delta[0]) >> FRACTION) + 1)
    high = i32(s.origin[0] + (i32(s.level[0] + t.delta[0] - 1) >> FRACTION))
    quiet = True
    for k in range(first, end):
        x = source.values[0, np.uintp(k)] if SIMD else source.values[k, 0]
        if SIMD:
            quiet &= (x >= low) & (x <= high)
        elif np.uint32(x - low) > np.uint32(high - low):
            return False
    return quiet


def spike_bound(t: IntegerTables, s: IntegerState, source: SignalBuffer, ticks: int) -> int:
    """Each spike takes the reference one step along the way that the samples go."""
    if s.started[0] != 0 and t.delta.size == 1 and are_counts_quiet(t, s, source, 0, ticks):
        return 0
    most = 1
    for c in range(t.delta.size if ticks > 0 else 0):
        before = int(source.values[0, c])
        apart = i32(((before - s.origin[c]) << FRACTION) - s.level[c]) if s.started[0] else i32(0)
        way = 0
        for k in range(ticks):
            way += abs(source.values[k, c] - before)
            before = int(source.values[k, c])
        most += (np.uint32(abs(apart) + (way << FRACTION))) // t.delta[c]
    return int(min(most, 1 << 30))


def step(
    t: Tables, s: State, source: SignalBuffer, out: SpikeBuffer, start: int, ticks: int
) -> None:
    """p = (x - x0) / delta; floor(p) - r spikes go up, or r - ceil(p) down, and r follows."""
    channels = t.delta.size
    if ticks > 0:
        begin(s, source)
    used = 0
    if (SIMD or INTEGER) and channels == 1:
        for first in range(0, ticks, STRETCH):
            end = min(first + STRETCH, ticks)
            skips = end - first > 1 and is_quiet(t, s, source, first, end)
            for k in range(end - 1 if skips else first, end):  # the last position is kept
                used += encode(t, s, source.values[k, 0], 0, k, out, used)
    elif INTEGER or not SIMD:
        for k in range(ticks):
            for c in range(channels):
                used += encode(t, s, source.values[k, c], c, k, out, used)
    else:
        for k in range(ticks):
            for c in range(channels):
                p = (source.values[k, c] - s.origin[c]) / t.delta[c]
                s.before[c] = s.position[c]
                s.position[c] = p
                s.steps[c] = max(np.floor(p) - s.level[c], s.level[c] - np.ceil(p))
            for first in range(0, channels, LANES):
                moved = at_least(s.steps, t.ones, first, channels)
                while moved != 0:
                    used += emit(t, s, first + lowest_bit(moved), k, out, used)
                    moved &= moved - 1
    out.used[0] = used


def tally(
    t: Tables, s: State, source: SignalBuffer, total: Totals, start: int, first: int, end: int
) -> None:
    begin(s, source)
    if SIMD and not INTEGER:
        for channel in range(0, t.delta.size, LANES):
            tally_tile(t, s, source, total, first, end, channel)
        return
    for k in range(first, end):
        for c in range(t.delta.size):
            if INTEGER:
                steps = follow(t, s, source.values[k, c], c)
                total[2 * c + int(steps < 0)] += abs(steps)
                continue
            p = (source.values[k, c] - s.origin[c]) / t.delta[c]
            r = s.level[c]
            s.position[c] = p
            if p >= r + ONE:
                up = climb(t, s, p, r)
                s.level[c] = r + up
                total[2 * c] += np.int32(up)
            elif p <= r - ONE:
                down = climb(t, s, -p, -r)
                s.level[c] = r - down
                total[2 * c + 1] += np.int32(down)


@inline
def least(a: Any, b: Any) -> Any:
    return where(a > b, b, a)


@inline
def most(a: Any, b: Any) -> Any:
    return where(a > b, a, b)


@inline
def tally_tile(
    t: Tables, s: State, source: SignalBuffer, total: Totals, first: int, end: int, channel: int
) -> None:
    """`climb` for LANES channels. Those beyond the last stay at 0."""
    origin, delta = narrow(load(s.origin, channel, 0)), narrow(load(t.delta, channel, 1))
    r, p = narrow(load(s.level, channel, 0)), narrow(load(s.position, channel, 0))
    inside = mask_of(ones_below(t.delta.size - channel), r)
    began, ups, saturated = whole(r), whole(r * 0), 0
    for k in range(first, end):
        p = (where(inside, narrow(peek(source.values[np.uintp(k)], channel)), 0) - origin) / delta
        below, above = floors(p), floors(p * -1) * -1
        lowest = least(r + t.max_spikes, least(below, MOST_LEVELS))
        highest = most(r - t.max_spikes, most(above, -MOST_LEVELS))
        moved = least(most(r, lowest), highest)
        ups += whole(most(moved - r, 0))
        r = moved
        saturated += count_bits(bits(below > r) | bits(r > above))
    downs = ups - (whole(r) - began)
    s.saturated[0] += saturated
    store(s.level, channel, r + 0)  # never -0
    store(s.position, channel, p)
    both = stack_words().view(i32)
    poke(both, 0, ups)
    poke(both, LANES, downs)
    for c in range(min(LANES, t.delta.size - channel)):
        total[np.uintp(2 * (channel + c))] += both[c]
        total[np.uintp(2 * (channel + c) + 1)] += both[LANES + c]


integer_step = specialised(step, INTEGER=True, encode=encode_counts, is_quiet=are_counts_quiet)
integer_tally = specialised(tally, INTEGER=True)
