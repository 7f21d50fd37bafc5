import math
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy import float64 as f64

from runtime.errors import ParameterError
from runtime.kernel_math import log32
from runtime.memory import require_memory
from runtime.node import Node, Program
from runtime.parameters import Array, Delay, Duration, parameter, whole_ticks
from runtime.streams import Floats, FrameBuffer, Ints, SignalBuffer, Stream

DECIBELS = f32(10 / math.log(10))
WIDEST = f64(1e20)  # 200 dB
SILENCE = f64(1e-200)


class Tables(NamedTuple):
    window: int


class State(NamedTuple):
    due: Ints  # [1]: ticks until the next frame
    at: Ints  # [1]: the row of `past` to write next
    past: Floats  # [delay + 1, channels]: a ring of the reference
    signal: Array  # sums of squares
    error: Array


class SignalToError(Node):
    """How well a signal was reconstructed, in dB for each window.

        value = 10 log10(Σ x² / Σ (y - x)²)

    Give it `in: [reference, reconstruction]`: the first half of the channels is x, and the second
    half is y, which comes `delay` late. The first window opens after `delay`, and a last one that
    is not full gives no frame. Values are held within ±200 dB; silence in both gives 0.
    """

    accepts = ("signal",)
    emits = "frames"
    example = "window: 100 ms, delay: 5 ms"

    window: Duration = parameter("The time that one frame covers.", "1 s")
    delay: Delay = parameter("How late the reconstruction is.", 0)

    def build(self, source: Stream) -> Program:
        channels, odd = divmod(source.width, 2)
        if odd:
            raise ParameterError("in", "needs [reference, reconstruction], of equal widths")
        window = whole_ticks("window", self.window, source.rate)
        delay = round(self.delay * source.rate)
        first = whole_ticks("delay", (delay + window) / source.rate, source.rate)
        require_memory(4 * delay * channels, "delay")
        state = State(
            np.full(1, first, np.int32),
            np.zeros(1, np.int32),
            np.zeros((delay + 1, channels), f32),
            np.zeros(channels, f64),
            np.zeros(channels, f64),
        )
        title = "signal-to-error dB"
        names = (title,) if channels == 1 else tuple(f"{title} {c}" for c in range(channels))
        output = Stream(
            "frames", channels, source.rate, spacing=window, first=first, reach=first, names=names
        )
        return Program(output, step, Tables(window), state, delay=window / source.rate)


def step(
    t: Tables, s: State, source: SignalBuffer, out: FrameBuffer, start: int, ticks: int
) -> None:
    channels = s.signal.size
    used = 0
    for k in range(ticks):
        for c in range(channels):
            s.past[s.at[0], c] = source.values[k, c]
        s.at[0] = s.at[0] + 1 if s.at[0] < s.past.shape[0] - 1 else 0
        if s.due[0] <= t.window:
            for c in range(channels):
                reference = f64(s.past[s.at[0], c])
                error = f64(source.values[k, channels + c]) - reference
                s.signal[c] += reference * reference
                s.error[c] += error * error
        s.due[0] -= 1
        if s.due[0] == 0:
            for c in range(channels):
                ratio = (s.signal[c] + SILENCE) / (s.error[c] + SILENCE)
                out.values[used, c] = DECIBELS * log32(
                    f32(min(max(ratio, f64(1) / WIDEST), WIDEST))
                )
                s.signal[c] = f64(0)
                s.error[c] = f64(0)
            out.tick[used] = k + 1
            used += 1
            s.due[0] = t.window
    out.used[0] = used
