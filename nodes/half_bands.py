import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy import int32 as i32
from pydantic import Field, PlainValidator

from runtime.errors import ParameterError
from runtime.fixed_point import OCTAVE, log2_fixed
from runtime.kernels import inline, seldom
from runtime.memory import zeros
from runtime.node import Node, Program
from runtime.parameters import Auto, Duration, Positive, Size, parameter, whole_ticks
from runtime.streams import Counts, FrameBuffer, Ints, SignalBuffer, Stream

from ._half_band_tree import (
    GUARD_BITS,
    ROOM,
    Tree,
    TreeState,
    descend,
    forget,
    gather,
    make_tree,
    rising_order,
)
from ._quiet import AWAKE, Quiet, QuietState, listen, make_quiet, stays_asleep

BANDS = (1, 2, 4, 8)
USUAL_OCTAVES, MOST_OCTAVES = 7, 16
LONGEST_WINDOW = 1 << 20  # ticks; a longer one would need sums of over 32 bits, or coarser ones
SILENCE = -4 * OCTAVE  # the lowest level: a sixteenth of a count


class Tables(NamedTuple):
    tree: Tree
    place: Ints  # [octaves, bands]: of each of the tree's bands, among a channel's values
    bands: int  # of a channel
    hop: int
    restarts: bool
    quiet: Quiet


class Windows(NamedTuple):
    """The tree's running totals as each open window began: a ring."""

    sums_then: Ints  # [windows, channels, octaves, bands]
    taken_then: Ints  # [windows, octaves]
    to_open: Ints  # [1]: ticks
    to_close: Ints
    newest: Ints  # [1]: a place in the ring
    oldest: Ints
    has_closed: Ints  # [1]


class State(NamedTuple):
    tree: TreeState
    windows: Windows
    quiet: QuietState


def _bands(value: object) -> tuple[int, ...]:
    counts = tuple(value) if isinstance(value, list | tuple) else (value,)
    if not 0 < len(counts) <= MOST_OCTAVES or any(n is True or n not in BANDS for n in counts):
        raise ValueError(f"expected 1, 2, 4 or 8, or up to {MOST_OCTAVES} of those, not {value!r}")
    return tuple(map(int, counts))


class HalfBands(Node):
    """A filter bank in integers, with no multiplier: each band's log level over a sliding window.

        value = ln(the mean of |the band's signal| in the window)

    The top octave ends at half the rate, and each octave is cut into bands of equal width. Channel
    c and band b, from the lowest, give value c × all its bands + b. What lies under the last
    octave, such as an offset, is dropped. Neighbouring bands overlap, which a `network` undoes.
    The frames come with those of a `mean` of the same window and hop.

    With `wake`, the filters sleep while the input is steady noise, and no frames come. The first
    sample that lies `wake` times further out than the noise's peaks is the first that they take.
    """

    accepts = ("signal",)
    emits = "frames"
    types = ("int16",)
    pacing = ("hop",)
    example = "window: 80 ms, hop: 30 ms, partial: true"

    window: Duration = parameter("The length of a window.")
    hop: Duration | None = parameter("The time between frames; by default, the window.", None)
    bands: Annotated[tuple[int, ...], PlainValidator(_bands)] = parameter(
        "The bands in an octave: 1, 2, 4 or 8. A list gives each octave's, from the top.", 4
    )
    octaves: Annotated[Annotated[Size, Field(le=MOST_OCTAVES)] | None, Auto] = parameter(
        "How many. `auto` follows a list of `bands`, or takes up to 7 that fit the window.", "auto"
    )
    partial: bool = parameter("A stream shorter than the window gives a frame as it ends.", False)
    restart: bool = parameter("Filter each window afresh, as for a clip of training.", False)
    wake: Annotated[Positive, Field(gt=1, le=50)] | None = parameter(
        "Sleep until a sample is this many times the noise's peaks; 2 suits sound.", None
    )

    def build(self, source: Stream) -> Program:
        channels, rate = source.width, source.rate
        window = whole_ticks("window", self.window, rate)
        hop = whole_ticks("hop", self.hop or self.window, rate)
        if max(window, hop) > LONGEST_WINDOW:
            name = "window" if window > LONGEST_WINDOW else "hop"
            raise ParameterError(name, f"is over {LONGEST_WINDOW:,} ticks")
        if self.restart and hop < window:
            raise ParameterError("hop", "must be the window or longer, with `restart`")
        depths = self._depths(window)
        tree, tree_state = make_tree(depths, channels, window)
        quiet, quiet_state = make_quiet(self.wake or 0, hop, channels if self.wake else 0)
        place, centres = np.zeros(tree_state.sums.shape[1:], i32), list[float]()
        for octave, depth in reversed(list(enumerate(depths))):
            for at, band in enumerate(rising_order(depth)):
                place[octave, band] = len(centres)
                centres.append(rate / 2 ** (octave + 2) * (1 + (at + 0.5) / 2**depth))
        bands, ring = len(centres), -(-window // hop)
        windows = Windows(
            zeros((ring, *tree_state.sums.shape), i32, blame="window"),
            zeros((ring, len(depths)), i32, blame="window"),
            *(np.array([each], i32) for each in (hop, window, 0, 0, 0)),
        )
        output = Stream(
            "frames",
            channels * bands,
            rate,
            spacing=hop,
            first=None if self.wake else window,
            trigger=object() if self.wake else None,
            reach=window,
            frequencies=tuple(centres) * channels,
            type="int16",
            scale=math.log(2) / OCTAVE,
            offset=tuple(np.repeat(np.log(source.scales), bands).tolist()),
            logarithmic=True,
        )
        # A split delays by about two of its input's samples, and waits for a pair.
        slowest = max(3 << octave + depth + 1 for octave, depth in enumerate(depths))
        return Program(
            output,
            step_or_doze if self.wake else step,
            Tables(tree, place, bands, hop, self.restart, quiet),
            State(tree_state, windows, quiet_state),
            delay=(window + hop + slowest) / rate,
            finish=finish if self.partial else None,
            finish_before=output.first,
        )

    def _depths(self, window: int) -> list[int]:
        """How often each octave is halved. Each band must have a sample in every window."""
        octaves = self.octaves or len(self.bands)
        if not self.octaves and len(self.bands) == 1:
            octaves = min(max((window // self.bands[0]).bit_length() - 1, 1), USUAL_OCTAVES)
        if len(self.bands) not in (1, octaves):
            raise ParameterError("bands", f"has {len(self.bands)} entries for {octaves} octaves")
        counts = np.broadcast_to(self.bands, octaves).tolist()
        needed = max(2 * count << octave for octave, count in enumerate(counts))
        if needed > window:
            raise ParameterError(
                "window", f"is {window} ticks, and these bands and octaves need {needed:,}"
            )
        return [count.bit_length() - 1 for count in counts]


@inline
def give_levels(t: Tables, s: State, out: FrameBuffer, tick: int) -> None:
    """A level is OCTAVE × log2 of a mean magnitude in counts: from SILENCE to under 18 OCTAVE."""
    tree, w, frame = s.tree, s.windows, out.used[0]
    for octave in range(t.tree.depth.size):
        depth = t.tree.depth[octave]
        samples = i32(tree.taken[octave] - w.taken_then[w.oldest[0], octave])
        unit = log2_fixed(int(samples)) + OCTAVE * (GUARD_BITS + 1 + depth - t.tree.shift)
        for c in range(tree.sums.shape[0]):
            sums, then = tree.sums[c, octave], w.sums_then[w.oldest[0], c, octave]
            for band in range(1 << depth):
                total = i32(sums[band] - then[band])
                level = max(log2_fixed(int(total)) - unit, SILENCE) if total > 0 else SILENCE
                out.values[frame, c * t.bands + t.place[octave, band]] = level
    out.tick[frame] = tick
    out.used[0] = frame + 1
    w.has_closed[0] = 1


@inline
def following(w: Windows, place: int) -> int:
    return place + 1 if place < w.taken_then.shape[0] - 1 else 0


@seldom
def turn(t: Tables, s: State, out: FrameBuffer, tick: int) -> None:
    """Close a window or open one, or both."""
    tree, w = s.tree, s.windows
    if w.to_close[0] == 0:
        give_levels(t, s, out, tick)
        w.to_close[0] = t.hop
        w.oldest[0] = following(w, w.oldest[0])
    if w.to_open[0] == 0:
        w.to_open[0] = t.hop
        if t.restarts:
            forget(tree)
        newest = following(w, w.newest[0])
        w.newest[0] = newest
        for octave in range(tree.taken.size):
            w.taken_then[newest, octave] = tree.taken[octave]
            for c in range(tree.sums.shape[0]):
                for band in range(tree.sums.shape[2]):
                    w.sums_then[newest, c, octave, band] = tree.sums[c, octave, band]


@inline
def take(t: Tables, s: State, values: Counts, first: int, end: int, out: FrameBuffer) -> None:
    w = s.windows
    done = first
    while done < end:
        to_edge = min(w.to_open[0], w.to_close[0])
        count = max(min(min(end - done, to_edge), int(i32(ROOM - s.tree.held[0]))), 1)
        gather(t.tree, s.tree, values, done, count)
        done += count
        w.to_open[0] -= count
        w.to_close[0] -= count
        if count == to_edge or s.tree.held[0] == ROOM:
            descend(t.tree, s.tree, 0 if count == to_edge else ROOM // 2)
            if count == to_edge:
                turn(t, s, out, done)


def step(
    t: Tables, s: State, source: SignalBuffer, out: FrameBuffer, start: int, ticks: int
) -> None:
    out.used[0] = 0
    take(t, s, source.values, 0, ticks, out)


def step_or_doze(
    t: Tables,
    s: State,
    source: SignalBuffer,
    out: FrameBuffer,
    start: int,
    ticks: int,
) -> None:
    out.used[0] = 0
    if not stays_asleep(s.quiet, source.values, ticks):
        take_if_awake(t, s, source.values, ticks, out)


@seldom
def take_if_awake(t: Tables, s: State, values: Counts, ticks: int, out: FrameBuffer) -> None:
    done = 0
    while done < ticks:
        end = done + max(min(ticks - done, s.quiet.round_left[0]), 1)
        if s.quiet.phase[0] == AWAKE:
            take(t, s, values, done, end, out)
        done = listen(t.quiet, s.quiet, values, done, end)


def finish(t: Tables, s: State, source: Any, out: FrameBuffer, start: int, ticks: int) -> None:
    if s.windows.has_closed[0] == 0 and s.tree.is_primed[0] != 0:
        descend(t.tree, s.tree, 0)
        give_levels(t, s, out, 0)
