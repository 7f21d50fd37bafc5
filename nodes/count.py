from typing import Any, NamedTuple

import numpy as np

from runtime.kernel_math import SIMD
from runtime.kernel_spikes import Totals
from runtime.kernels import PART, inline, specialised
from runtime.node import Program
from runtime.streams import Counters, FrameBuffer, Ints, SpikeBuffer, Stream

from ._windows import CLOSING, OPENING, Windowed, next_window


class Tables(NamedTuple):
    hop: int


class State(NamedTuple):
    total: Totals
    at_opening: Totals  # the totals when each open window began: a ring
    wait: Ints
    slot: Ints


class IntegerState(NamedTuple):
    total: Totals
    at_opening: Totals
    wait: Ints
    slot: Ints
    saturated: Counters


MOST = 32767  # that an int16 frame holds
SATURATED = f"counts were over {MOST:,}, and were held there; shorten the window"
INTEGER = False  # true in the kernels for such frames


class Count(Windowed):
    """Spikes per unit in a sliding window.

    The frame at time t counts the spikes revealed by the samples from t - window up to, and
    not including, t. The first comes when one window is full, then one every hop. Both times
    are rounded to whole ticks. In integers, a count stops at 32,767, and that is reported.
    """

    accepts = ("spikes",)
    emits = "frames"
    pacing = ("hop",)
    types = ("float32", "int16")
    example = "window: 50 ms, hop: 20 ms"

    def build(self, source: Stream) -> Program:
        state = State(np.zeros(source.width, np.uint32), *self.ring(source, np.uint32))
        is_integer = source.type == "int16"
        passing = specialised(pass_ticks, INTEGER=is_integer)
        return Program(
            self.frames(source, type=source.type),
            specialised(step, pass_ticks=passing),
            Tables(hop=self.steps(source)[1]),
            IntegerState(*state, np.zeros(1, np.int64)) if is_integer else state,
            delay=self.delay(source),
            counters={"saturated": SATURATED} if is_integer else {},
            behind_tally=lambda tally: specialised(step_fused, tally=tally, pass_ticks=passing),
        )


def pass_ticks(t: Tables, s: Any, out: FrameBuffer, run: int, done: int) -> None:
    """Let `run` ticks go by, up to tick `done` of the block, and open and close what is due."""
    s.wait[OPENING] -= run
    s.wait[CLOSING] -= run
    if s.wait[CLOSING] == 0:
        frame = out.used[0]
        for unit in range(s.total.size):
            spikes = np.uint32(s.total[unit] - s.at_opening[s.slot[CLOSING], unit])
            if INTEGER and spikes > MOST:
                spikes = np.uint32(MOST)
                s.saturated[0] += 1
            out.values[frame, unit] = spikes if INTEGER else np.float32(spikes)
        out.tick[frame] = done
        out.used[0] = frame + 1
        next_window(s, CLOSING, t.hop, s.at_opening.shape[0])
    if s.wait[OPENING] == 0:
        for unit in range(s.total.size):
            s.at_opening[s.slot[OPENING], unit] = s.total[unit]
        next_window(s, OPENING, t.hop, s.at_opening.shape[0])


def step(
    t: Tables, s: State, source: SpikeBuffer, out: FrameBuffer, start: int, ticks: int
) -> None:
    """y(t) = N(t) - N(t - window), where N is a unit's spikes so far."""
    out.used[0] = 0
    read = 0
    done = 0
    while done < ticks:
        run = max(min(s.wait[OPENING], s.wait[CLOSING], ticks - done), 1)
        done += run
        while read < source.used[0] and source.tick[np.uintp(read)] < done:
            s.total[np.uintp(source.unit[np.uintp(read)])] += 1
            read += 1
        pass_ticks(t, s, out, run, done)


tally = PART  # of the node in front


@inline
def all_spikes(s: State) -> np.uint32:
    spikes = np.uint32(0)
    for unit in range(s.total.size):
        spikes = np.uint32(spikes + s.total[unit])
    return spikes


def step_fused(t: Tables, s: State, firing: Any, out: FrameBuffer, start: int, ticks: int) -> None:
    """The same, with N kept by the node that fires."""
    out.used[0] = 0
    before = all_spikes(s) if SIMD else np.uint32(0)
    done = 0
    while done < ticks:
        run = max(min(s.wait[OPENING], s.wait[CLOSING], ticks - done), 1)
        tally(firing[0], firing[1], firing[2], s.total, start, done, done + run)
        done += run
        pass_ticks(t, s, out, run, done)
    if SIMD:  # only the host reports how many spikes a block had
        firing[3].used[0] = np.uint32(all_spikes(s) - before)
