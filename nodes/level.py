from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray
from pydantic import Field

from runtime.calibration import typical_spread
from runtime.errors import ParameterError
from runtime.kernel_math import HUGE, ONE, ZERO, log32
from runtime.kernels import Kernel, inline
from runtime.node import Learner, Program
from runtime.parameters import (
    Auto,
    Duration,
    Frequency,
    Positive,
    Positives,
    Size,
    parameter,
    per_unit,
    whole_ticks,
)
from runtime.streams import Counters, Floats, FrameBuffer, Ints, SignalBuffer, SpikeBuffer, Stream

from . import _log_level
from ._noise_floor import BLOCK, DISCARD, RELEASE, above_floor, fade_peak, floor_state, floor_tables

BACKLOG = 8  # hops of spikes that may wait for their turn
PEAK_TO_START = 4  # in integers, the peak starts this many times under a usual recording's
LOG2_E = f32(1.44269504)


class Tables(NamedTuple):
    inverse_typical: Floats
    gain: f32  # spikes a hop
    most: f32
    hop: int
    logarithm: bool
    floor: Floats
    floor_hops: Ints
    settling: int  # hops


class State(NamedTuple):
    wait: Ints  # [1]: for a signal, the ticks left of this hop
    level: Floats
    charge: Floats
    saturated: Counters
    noise: Floats
    overall: Floats
    clock: Ints
    previous: Floats  # with a floor: the last frame, which a sleeping filter bank repeats
    same: Ints  # [1]: how often it has come with no level over the floor


class Level(Learner):
    """A level encoder: rectify, integrate and fire, so that the spike rate tells the level.

    Channel c gives unit c. Its level x is |input|: a frame's value, or a signal's mean over a
    hop. Each hop adds rate × hop × f(x) to a charge, and a spike takes 1 away. Spikes over
    `max_spikes` come later.

        f = x / typical                                          compress: none
        f = log(1 + depth × x / typical) / log(1 + depth)        compress: log

    With `floor`, only what stands out from the noise makes spikes, whatever the gain:

        f = max(0, x / threshold - 1)      compress: none
        f = max(0, ln(x / threshold))      compress: log
        threshold = max(margin × noise, peak / range)

    A channel's noise is the least of its level, smoothed over 100 ms, in the last `floor` or so.
    The peak is the highest recent level of any channel. A stream that is steady for its first
    200 ms is taken as noise, and one that is not as beginning with an event.

    In integers it takes frames, such as those of `half_bands`, and needs `floor` and `log`.
    There it smooths the logarithms, and `floor` counts only the time in which frames come.
    A start as loud as the training's events is one too. After digital silence it starts afresh.
    """

    accepts = ("frames", "signal")
    emits = "spikes"
    types = ("float32", "int16")
    example = "rate: 200 Hz, floor: 1 s, margin: 1.2"

    rate: Frequency = parameter(
        "Scales the spike rate. With no `floor`, a typical level gives this.", "30 Hz"
    )
    compress: Literal["log", "none"] = parameter("`log` keeps loud input sparse.", "log")
    typical: Annotated[Positives | None, Auto] = parameter(
        "The usual level, by channel; `auto` learns the median over the recordings.", "auto"
    )
    depth: Annotated[Positive, Field(ge=1, le=1e6)] = parameter(
        "With no `floor`: how many times under `typical` the logarithm reaches.", 1
    )
    floor: Duration | None = parameter(
        "Follow the noise, with a memory of over twice the longest event.", None
    )
    margin: Positive = parameter("With `floor`: how many times the noise a level must be.", 3)
    range: Annotated[Positive, Field(gt=1)] = parameter(
        "With `floor`: levels this many times under the peak make no spikes.", 300
    )
    hop: Duration | None = parameter(
        "For a signal: the time between steps, by default one tick.", None
    )
    max_spikes: Size = parameter("The most from a channel in one hop.", 4)

    @property
    def learns(self) -> bool:
        return self.typical is None

    def summarise(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.append(np.abs(values).mean(axis=0, dtype=np.float64), values.max())

    def fit(self, summaries: Sequence[NDArray[Any]]) -> dict[str, NDArray[Any]]:
        found = np.array(summaries)
        return {"typical": typical_spread(list(found[:, :-1])), "peak": np.median(found[:, -1:], 0)}

    def build(self, source: Stream) -> Program:
        if source.type == "int16":
            return self._build_in_integers(source)
        channels, is_signal = source.width, source.kind == "signal"
        if source.trigger is not None:
            raise ParameterError("in", "a level encoder needs a signal or evenly spaced frames")
        if self.hop and not is_signal:
            raise ParameterError("hop", "is for a signal; frames bring their own")
        hop = whole_ticks("hop", self.hop, source.rate) if self.hop else source.spacing
        if self.typical is None:
            typical = np.maximum(self.learned(source).array("typical", channels), 1e-30)
        else:
            typical = per_unit("typical", self.typical, channels, "channels")
        seconds = hop / source.rate
        floor, hops = floor_tables(
            self.floor, self.margin, self.range, float(typical.max()), seconds
        )
        if self.depth != 1 and (self.floor or self.compress != "log"):
            raise ParameterError("depth", "needs `compress: log` and no `floor`")
        tables = Tables(
            (self.depth / typical).astype(f32),
            f32(self.rate * seconds / np.log2(1 + self.depth)),
            f32(self.max_spikes),
            hop,
            self.compress == "log",
            floor,
            hops,
            # By then the floor has forgotten all else but the peak, and no spike waits.
            min(3 * int(hops[BLOCK]), 1 << 30),
        )
        state = State(
            np.array([hop], np.int32),
            np.zeros(channels, f32),
            np.zeros(channels, f32),
            np.zeros(1, np.int64),
            *floor_state(channels if self.floor else 0, float(typical.max())),
            np.zeros(channels if self.floor and not is_signal else 0, f32),
            np.zeros(1, np.int32),
        )
        return self._program(source, hop, step_signal if is_signal else step_frames, tables, state)

    def _build_in_integers(self, source: Stream) -> Program:
        if source.kind == "signal" or not (source.first or source.logarithmic):
            raise ParameterError("in", "in integers it takes levels, such as those of half_bands")
        if not self.floor or (self.compress, self.depth, self.hop) != ("log", 1, None):
            raise ParameterError("", "has an integer form only with `floor` and `compress: log`")
        if self.typical is None:
            (peak,) = self.learned(source).array("peak", 1)
            peak = (peak if source.logarithmic else np.log(max(peak, 1e-30))) - np.log(
                PEAK_TO_START
            )
        else:
            peak = np.log(2 * self.typical.max())
        tables, state = _log_level.tables_and_state(
            source,
            peak,
            rate=self.rate,
            floor=self.floor,
            margin=self.margin,
            span=self.range,
            max_spikes=self.max_spikes,
            backlog=BACKLOG,
        )
        return self._program(source, source.spacing, _log_level.step, tables, state)

    def _program(
        self, source: Stream, hop: int, kernel: Kernel, tables: Any, state: Any
    ) -> Program:
        most = source.width * self.max_spikes
        output = Stream("spikes", source.width, source.rate, most, frequencies=source.frequencies)
        what = "times a level asked for more spikes than max_spikes lets out; lower its rate"
        return Program(
            replace(output, type=source.type),
            kernel,
            tables,
            state,
            delay=hop / source.rate * (source.kind == "signal"),
            counters={"saturated": what},
            most_spikes=lambda ticks: most * -(-ticks // hop),
        )


@inline
def charge_by_level(t: Tables, s: State) -> None:
    if t.logarithm:
        for c in range(s.level.size):
            x = min(s.level[c] * t.inverse_typical[c], HUGE)
            s.charge[c] += t.gain * (log32(ONE + x) * LOG2_E)
    else:
        for c in range(s.level.size):
            s.charge[c] += t.gain * min(s.level[c] * t.inverse_typical[c], HUGE)


@inline
def charge_by_excess(t: Tables, s: State) -> bool:
    """Returns whether the charge may be spent."""
    verdict = above_floor(t.floor, t.floor_hops, s.noise, s.overall, s.clock, s.level)
    for c in range(s.level.size):
        if verdict == DISCARD:
            s.charge[c] = ZERO
        elif s.level[c] > ONE:
            x = min(s.level[c], HUGE)
            s.charge[c] += t.gain * (log32(x) if t.logarithm else x - ONE)
            s.same[0] = 0
    return verdict == RELEASE


@inline
def fire(t: Tables, s: State, k: int, out: SpikeBuffer, used: int) -> int:
    """Charge each unit from its level, and append its spikes. Returns the new total."""
    total = used
    if s.noise.size == 0:
        charge_by_level(t, s)
    elif not charge_by_excess(t, s):
        return total
    for c in range(s.level.size):
        charge = s.charge[c]
        if charge >= f32(2):
            spikes = int(np.int32(min(charge, t.most)))
            for _ in range(spikes):
                out.tick[np.uintp(total)] = k
                out.unit[np.uintp(total)] = c
                total += 1
            charge -= f32(spikes)
            if charge > f32(BACKLOG) * t.most:
                s.saturated[0] += 1
                charge = f32(BACKLOG) * t.most
        else:
            # The usual case has no branch, as one could not be predicted.
            spikes = int(np.int32(charge))
            out.tick[np.uintp(total)] = k
            out.unit[np.uintp(total)] = c
            total += spikes
            charge -= f32(spikes)
        s.charge[c] = charge
    return total


@inline
def has_settled(t: Tables, s: State, source: FrameBuffer, frame: int) -> bool:
    """Whether one frame under the floor has come so often that it has nothing more to teach."""
    for c in range(s.previous.size):
        if source.values[frame, c] != s.previous[c]:
            for other in range(s.previous.size):
                s.previous[other] = source.values[frame, other]
            s.same[0] = 0
            return False
    s.same[0] = min(s.same[0] + 1, t.settling)
    return s.same[0] == t.settling


def step_frames(
    t: Tables, s: State, source: FrameBuffer, out: SpikeBuffer, start: int, ticks: int
) -> None:
    used = 0
    for frame in range(source.used[0]):
        if s.previous.size > 0 and has_settled(t, s, source, frame):
            fade_peak(t.floor, s.overall)
            continue
        for c in range(s.level.size):
            s.level[c] = min(abs(source.values[frame, c]), HUGE)
        used = fire(t, s, source.tick[frame] - 1, out, used)
    out.used[0] = used


def step_signal(
    t: Tables, s: State, source: SignalBuffer, out: SpikeBuffer, start: int, ticks: int
) -> None:
    used = 0
    share = ONE / f32(t.hop)
    for k in range(ticks):
        for c in range(s.level.size):
            s.level[c] += min(abs(source.values[k, c]), HUGE) * share
        s.wait[0] -= 1
        if s.wait[0] == 0:
            s.wait[0] = t.hop
            used = fire(t, s, k, out, used)
            for c in range(s.level.size):
                s.level[c] = ZERO
    out.used[0] = used
