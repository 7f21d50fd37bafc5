from dataclasses import replace
from typing import NamedTuple

import numpy as np

from runtime.errors import ParameterError
from runtime.memory import zeros
from runtime.node import Node, Program
from runtime.parameters import Size, parameter
from runtime.streams import FrameBuffer, Ints, Stream, Values

SLOT, HELD = range(2)


class State(NamedTuple):
    past: Values  # [frames, width]: a ring
    ring: Ints


class History(Node):
    """The latest frames side by side, oldest first, so that a readout sees their order in time.

        value[n × width + j] = input[now - (frames - 1 - n)][j]

    The first comes when that many have arrived.
    """

    accepts = ("frames",)
    emits = "frames"
    types = ("float32", "int16")
    example = "frames: 3, partial: true"

    frames: Size = parameter("How many frames.")
    partial: bool = parameter(
        "A stream that ends with fewer repeats its last, and gives one.", False
    )

    def build(self, source: Stream) -> Program:
        if source.first is None:
            raise ParameterError("in", "a history needs evenly spaced frames")
        earlier = (self.frames - 1) * source.spacing
        output = Stream(
            "frames",
            self.frames * source.width,
            source.rate,
            spacing=source.spacing,
            first=source.first + earlier,
            reach=source.reach + earlier,
        )
        if source.type == "int16":
            scale, offset = (
                tuple(a.tolist()) * self.frames for a in (source.scales, source.offsets)
            )
            output = replace(output, type="int16", scale=scale, offset=offset)
        past = zeros((self.frames, source.width), np.dtype(source.type).type, blame="frames")
        state = State(past, np.zeros(2, np.int32))
        ending = finish if self.partial else None
        return Program(
            output,
            step,
            (),
            state,
            delay=earlier / source.rate,
            finish=ending,
            finish_before=output.first,
        )


def step(
    t: tuple[()], s: State, source: FrameBuffer, out: FrameBuffer, start: int, ticks: int
) -> None:
    frames = s.past.shape[0]
    width = s.past.shape[1]
    used = 0
    for frame in range(source.used[0]):
        for j in range(width):
            s.past[s.ring[SLOT], j] = source.values[frame, j]
        s.ring[SLOT] = np.uint32(s.ring[SLOT] + 1) % frames
        s.ring[HELD] = min(s.ring[HELD] + 1, frames)
        if s.ring[HELD] == frames:
            for n in range(frames):
                row = np.uint32(s.ring[SLOT] + n) % frames
                for j in range(width):
                    out.values[used, n * width + j] = s.past[row, j]
            out.tick[used] = source.tick[frame]
            used += 1
    out.used[0] = used


def finish(
    t: tuple[()], s: State, source: FrameBuffer, out: FrameBuffer, start: int, ticks: int
) -> None:
    width = s.past.shape[1]
    if 0 < s.ring[HELD] < s.past.shape[0]:
        for n in range(s.past.shape[0]):
            for j in range(width):
                out.values[0, n * width + j] = s.past[min(n, s.ring[HELD] - 1), j]
        out.tick[0] = 0
        out.used[0] = 1
        s.ring[HELD] = s.past.shape[0]
