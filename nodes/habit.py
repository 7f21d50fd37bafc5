from typing import NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy import int32 as i32

from runtime.errors import ParameterError
from runtime.kernel_math import ONE, TINY, ZERO, log32
from runtime.kernels import inline
from runtime.node import Node, Program
from runtime.parameters import Size, Whole, parameter
from runtime.streams import Floats, FrameBuffer, Ints, Stream

MEASURES = 8
LARGEST = f32(1e12)  # keeps the sums of squares finite
MOST_TICKS = 1 << 30
MOST_RATIO = f32(4)  # of an interval to the mean, either way: a pause must not move the mean far

SINCE, SEEN = range(2)  # of `clock`
INTERVAL, EARLY, DISTANCE = range(3)  # of `means`


class Tables(NamedTuple):
    events: int
    difference: bool


class State(NamedTuple):
    clock: Ints
    means: Floats  # the mean interval; the last one's log ratio to it; the median log distance
    usual: Floats


class Habit(Node):
    """How each event differs from the stream's usual one, which carries over to a new wearer.

    It keeps the mean interval between frames and the usual frame u, a running median, over about
    the last `events`. For a frame x it gives:

        ln(interval / mean interval)      and the same for the interval before
        x · u / (|x| |u|)                 their correlation
        ln(|x - u| / |u|)                 the distance; then the same less its running median
        ln(|x| / |u|)                     the size
        ln(|Δx| / |Δu|)                   the steepness, by the steps between neighbouring values
        ln(|Δx| / |x|)                    the same against its own size: a broad event has little

    With `difference`, (x - u) / RMS(u) follows. The first event is taken as usual, and the first
    few move the habit most.
    """

    accepts = ("frames",)
    emits = "frames"
    example = "events: 8, difference: true"

    events: Size = parameter("About how many events it remembers.", 32)
    passes: Whole = parameter("How many of a frame's last values pass through unchanged.", 0)
    difference: bool = parameter("Also give the frame less the usual one.", False)

    def build(self, source: Stream) -> Program:
        if self.events < 2:
            raise ParameterError("events", "must be 2 or more")
        if (width := source.width - self.passes) < 1:
            raise ParameterError("passes", f"must be under the {source.width} values of a frame")
        state = State(np.zeros(2, np.int32), np.zeros(3, f32), np.zeros(width, f32))
        output = source.with_values(MEASURES + width * self.difference + self.passes)
        return Program(output, step, Tables(self.events, self.difference), state)


@inline
def compare_interval(s: State, out: FrameBuffer, frame: int, interval: f32, share: f32) -> None:
    if s.clock[SEEN] <= 2:
        s.means[INTERVAL] = interval
    ratio = min(max(interval / s.means[INTERVAL], ONE / MOST_RATIO), MOST_RATIO)
    s.means[INTERVAL] += share * (ratio - ONE) * s.means[INTERVAL]
    out.values[frame, 1] = s.means[EARLY]
    s.means[EARLY] = log32(ratio)
    out.values[frame, 0] = s.means[EARLY]


@inline
def compare_shape(
    t: Tables, s: State, source: FrameBuffer, out: FrameBuffer, frame: int, share: f32
) -> None:
    xx = TINY
    uu = TINY
    xu = ZERO
    dd = ZERO
    steep_x = TINY
    steep_u = TINY
    last = ZERO
    for j in range(s.usual.size):
        x = min(max(source.values[frame, j], -LARGEST), LARGEST)
        if s.clock[SEEN] == 1:
            s.usual[j] = x
        xx += x * x
        uu += s.usual[j] * s.usual[j]
        xu += x * s.usual[j]
        dd += (x - s.usual[j]) * (x - s.usual[j])
        if j > 0:
            steep_x += (x - last) * (x - last)
            steep_u += (s.usual[j] - s.usual[j - 1]) * (s.usual[j] - s.usual[j - 1])
        last = x
    distance = f32(0.5) * (log32(max(dd, f32(1e-3) * uu)) - log32(uu))
    if s.clock[SEEN] <= 2:
        s.means[DISTANCE] = distance
    out.values[frame, 2] = xu / (np.sqrt(xx) * np.sqrt(uu))
    out.values[frame, 3] = distance
    out.values[frame, 4] = distance - s.means[DISTANCE]
    out.values[frame, 5] = f32(0.5) * (log32(xx) - log32(uu))
    out.values[frame, 6] = f32(0.5) * (log32(steep_x) - log32(steep_u))
    out.values[frame, 7] = f32(0.5) * (log32(steep_x) - log32(xx))
    s.means[DISTANCE] += share if distance > s.means[DISTANCE] else -share
    # A step towards x of bounded length finds the geometric median, which odd events hardly move.
    reach = f32(0.5) * np.sqrt(max(uu, f32(0.25) * xx))
    pull = min(share * reach / np.sqrt(dd + TINY), f32(2) * share)
    scale = np.sqrt(f32(s.usual.size)) / np.sqrt(uu)
    for j in range(s.usual.size):
        change = min(max(source.values[frame, j], -LARGEST), LARGEST) - s.usual[j]
        if t.difference:
            out.values[frame, MEASURES + j] = change * scale
        s.usual[j] += pull * change


def step(
    t: Tables, s: State, source: FrameBuffer, out: FrameBuffer, start: int, ticks: int
) -> None:
    now = 0
    for frame in range(source.used[0]):
        interval = min(int(i32(s.clock[SINCE] + source.tick[frame] - now)), MOST_TICKS)
        s.clock[SINCE] = 0
        now = source.tick[frame]
        s.clock[SEEN] = min(s.clock[SEEN] + 1, t.events + 1)
        share = ONE / f32(max(s.clock[SEEN], 3) - 1)
        compare_interval(s, out, frame, f32(max(interval, 1)), share)
        compare_shape(t, s, source, out, frame, share)
        gained = out.values.shape[1] - source.values.shape[1]
        for j in range(s.usual.size, source.values.shape[1]):
            out.values[frame, j + gained] = source.values[frame, j]
        out.tick[frame] = source.tick[frame]
    s.clock[SINCE] = min(s.clock[SINCE] + ticks - now, MOST_TICKS)
    out.used[0] = source.used[0]
