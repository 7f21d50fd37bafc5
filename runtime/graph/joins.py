"""Joins two streams side by side, for a node with a list under `in`."""

from dataclasses import replace
from typing import Any, NamedTuple

from runtime.errors import ParameterError
from runtime.kernels import inline
from runtime.node import Program
from runtime.streams import FrameBuffer, SignalBuffer, SpikeBuffer, Stream, Values


class Tables(NamedTuple):
    left_width: int


def join(left: Stream, right: Stream) -> Program:
    """A program whose source is the pair of buffers."""
    is_paced = left.kind != "frames" or left.first is not None or left.trigger is not None
    timings = [(each.first, each.spacing, each.trigger) for each in (left, right)]
    if timings[0] != timings[1] or not is_paced:
        raise ParameterError(
            "in", "frames can be joined only if they come at the same times (same window and hop)"
        )
    if left.type != right.type:
        raise ParameterError("in", f"{left.type} and {right.type} streams cannot be joined")
    if left.type == "int16" and left.kind != "spikes":
        left = replace(
            left,
            scale=(*left.scales.tolist(), *right.scales.tolist()),
            offset=(*left.offsets.tolist(), *right.offsets.tolist()),
        )
    output = replace(
        left,
        width=left.width + right.width,
        per_tick=left.per_tick + right.per_tick,
        between_ticks=left.between_ticks or right.between_ticks,
        reach=max(left.reach, right.reach),
        logarithmic=left.logarithmic and right.logarithmic,
        labels=(),
        names=(),
        derived=(*left.derived, *(left.width + at for at in right.derived)),
        frequencies=left.frequencies and right.frequencies and left.frequencies + right.frequencies,
    )
    kernel: Any = {"signal": join_signals, "spikes": join_spikes, "frames": join_frames}[left.kind]
    return Program(output, kernel, Tables(left.width), ())


@inline
def side_by_side(left: Values, right: Values, out: Values, rows: int) -> None:
    width = left.shape[1]
    for row in range(rows):
        for c in range(width):
            out[row, c] = left[row, c]
        for c in range(right.shape[1]):
            out[row, width + c] = right[row, c]


def join_signals(
    t: Tables,
    s: tuple[()],
    source: tuple[SignalBuffer, SignalBuffer],
    out: SignalBuffer,
    start: int,
    ticks: int,
) -> None:
    side_by_side(source[0].values, source[1].values, out.values, ticks)


def join_frames(
    t: Tables,
    s: tuple[()],
    source: tuple[FrameBuffer, FrameBuffer],
    out: FrameBuffer,
    start: int,
    ticks: int,
) -> None:
    frames = source[0].used[0]
    side_by_side(source[0].values, source[1].values, out.values, frames)
    for frame in range(frames):
        out.tick[frame] = source[0].tick[frame]
    out.used[0] = frames


@inline
def copy_through(
    spikes: SpikeBuffer, read: int, last_tick: int, offset: int, out: SpikeBuffer, used: int
) -> int:
    """Append the events from `read` up to `last_tick`; returns how many."""
    copied = 0
    while read + copied < spikes.used[0] and spikes.tick[read + copied] <= last_tick:
        out.tick[used + copied] = spikes.tick[read + copied]
        out.unit[used + copied] = spikes.unit[read + copied] + offset
        if out.lead.size > 0:
            out.lead[used + copied] = spikes.lead[read + copied] if spikes.lead.size > 0 else 0.0
        copied += 1
    return copied


def join_spikes(
    t: Tables,
    s: tuple[()],
    source: tuple[SpikeBuffer, SpikeBuffer],
    out: SpikeBuffer,
    start: int,
    ticks: int,
) -> None:
    left = 0
    right = 0
    while right < source[1].used[0]:
        tick = source[1].tick[right]
        left += copy_through(source[0], left, tick, 0, out, left + right)
        right += copy_through(source[1], right, tick, t.left_width, out, left + right)
    left += copy_through(source[0], left, ticks, 0, out, left + right)
    out.used[0] = left + right
