from typing import Any, Literal, NamedTuple

import numpy as np
from numpy import float32 as f32

from runtime.errors import ParameterError
from runtime.fixed_point import multiplier_and_shift, rescale, round_shift, saturate16
from runtime.kernel_math import HUGE, SIMD, log32
from runtime.kernels import PART, inline, specialised
from runtime.node import Program
from runtime.parameters import parameter
from runtime.streams import FrameBuffer, Ints, SignalBuffer, Stream, Values

from ._windows import CLOSING, OPENING, Windowed, next_window

SILENCE = f32(1e-20)  # keeps a logarithm finite


class Tables(NamedTuple):
    hop: int  # in steps, which are ticks or frames
    share: f32  # of a window, that one step is
    window: int
    of_energy: bool
    # For counts. A sum has 32 bits, so in a window of 2**16 steps or more each term loses some.
    dropped_bits: int
    multiplier: int
    shift: int


class State(NamedTuple):
    run: Values  # each channel's sum since the last window opened or closed
    sums: Values  # [open windows, channels]: a ring
    wait: Ints
    slot: Ints
    is_full: Ints  # [1]: whether a window has closed


class Mean(Windowed):
    """The mean of a signal or of frames over a sliding window.

        value = (x[t - window] + ... + x[t - 1]) / window

    On a signal it keeps what filters take out, such as gravity, and its frames come at the same
    times as those of a `count` with the same window and hop, so the two can be joined. Behind an
    `expansion` it tells how much each pattern occurred, wherever in the window that was. Each
    window has a sum of its own, so no error builds up.
    """

    accepts = ("signal", "frames")
    emits = "frames"
    types = ("float32", "int16")
    pacing = ("hop",)
    example = "window: 50 ms, hop: 20 ms, partial: true"

    partial: bool = parameter("A stream shorter than the window gives its mean as it ends.", False)
    of: Literal["value", "log_energy"] = parameter(
        "`log_energy` gives the natural logarithm of the mean of x².", "value"
    )

    def build(self, source: Stream) -> Program:
        is_signal, is_integer = source.kind == "signal", source.type == "int16"
        if not is_signal and source.first is None:
            raise ParameterError("in", "a mean needs a signal or evenly spaced frames")
        if is_integer and self.of != "value":
            raise ParameterError("of", f"{self.of} has no integer form; use a half_bands node")
        window, hop = self.steps(source)
        number, dropped = np.int32 if is_integer else f32, max(window.bit_length() - 16, 0)
        run, is_full = np.zeros(source.width, number), np.zeros(1, np.int32)
        term, whole, part = _INTEGERS if is_integer else _FLOATS
        rescaling = multiplier_and_shift(2**dropped / window)
        output = self.frames(source, type=source.type, scale=source.scale, offset=source.offset)
        return Program(
            output,
            specialised(
                step_signal if is_signal else step_frames,
                term=term,
                turn=specialised(turn, of_window=whole),
            ),
            Tables(hop, f32(1 / window), window, self.of == "log_energy", dropped, *rescaling),
            State(run, *self.ring(source, number), is_full),
            delay=self.delay(source),
            finish=specialised(finish, of_part=part) if self.partial else None,
            finish_before=output.first,
        )


term = of_window = of_part = PART


def float_term(t: Tables, x: f32) -> f32:
    return (x * x if t.of_energy else x) * t.share


@inline
def float_result(t: Tables, total: f32) -> f32:
    return log32(min(total, HUGE) + SILENCE) if t.of_energy else total


def float_part(t: Tables, total: f32, steps: int) -> f32:
    return float_result(t, total * (f32(t.window) / f32(steps)))


def count_term(t: Tables, x: int) -> int:
    return round_shift(x, t.dropped_bits) if t.dropped_bits else x


def count_result(t: Tables, total: int) -> int:
    return saturate16(rescale(total, t.multiplier, t.shift))


def count_part(t: Tables, total: int, steps: int) -> int:
    return saturate16(((total << t.dropped_bits) + (steps >> 1)) // steps)


_FLOATS = (float_term, float_result, float_part)
_INTEGERS = (count_term, count_result, count_part)


def turn(t: Tables, s: State, out: FrameBuffer, tick: int) -> None:
    """Open or close a window, or both."""
    used = out.used[0]
    for c in range(s.run.size):
        for n in range(s.sums.shape[0]):
            s.sums[n, c] += s.run[c]
        s.run[c] = 0
        if s.wait[CLOSING] == 0:
            out.values[used, c] = of_window(t, s.sums[s.slot[CLOSING], c])
        if s.wait[OPENING] == 0:
            s.sums[s.slot[OPENING], c] = 0
    if s.wait[CLOSING] == 0:
        out.tick[used] = tick
        out.used[0] += 1
        s.is_full[0] = 1
    for edge in range(2):
        if s.wait[edge] == 0:
            next_window(s, edge, t.hop, s.sums.shape[0])


def step_signal(
    t: Tables, s: State, source: SignalBuffer, out: FrameBuffer, start: int, ticks: int
) -> None:
    out.used[0] = 0
    done = 0
    while done < ticks:
        steps = max(min(ticks - done, min(s.wait[OPENING], s.wait[CLOSING])), 1)
        if SIMD and s.run.size >= 8:
            for k in range(done, done + steps):
                for c in range(s.run.size):
                    s.run[c] += term(t, source.values[np.uintp(k), c])
        else:
            for c in range(s.run.size):
                total = s.run[c]
                for k in range(done, done + steps):
                    total += term(t, source.values[np.uintp(k), c])
                s.run[c] = total
        done += steps
        s.wait[OPENING] -= steps
        s.wait[CLOSING] -= steps
        if s.wait[OPENING] == 0 or s.wait[CLOSING] == 0:
            turn(t, s, out, done)


def step_frames(
    t: Tables, s: State, source: FrameBuffer, out: FrameBuffer, start: int, ticks: int
) -> None:
    out.used[0] = 0
    for frame in range(source.used[0]):
        for c in range(s.run.size):
            s.run[c] += term(t, source.values[frame, c])
        s.wait[OPENING] -= 1
        s.wait[CLOSING] -= 1
        if s.wait[OPENING] == 0 or s.wait[CLOSING] == 0:
            turn(t, s, out, source.tick[frame])


def finish(t: Tables, s: State, source: Any, out: FrameBuffer, start: int, ticks: int) -> None:
    if s.is_full[0] == 0 and s.wait[CLOSING] < t.window:
        steps = max(np.int32(t.window - s.wait[CLOSING]), 1)
        for c in range(s.run.size):
            out.values[out.used[0], c] = of_part(t, s.sums[0, c] + s.run[c], steps)
        out.tick[out.used[0]] = 0
        out.used[0] += 1
        s.is_full[0] = 1
