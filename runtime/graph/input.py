"""A graph's `input`: turns the caller's rows into a stream, and keeps bad values out of it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import BaseModel, PlainValidator, ValidationInfo, field_validator

from runtime.errors import ParameterError
from runtime.graph import counts
from runtime.kernel_math import HUGE, SIMD, ZERO
from runtime.kernels import inline
from runtime.node import Node, Program
from runtime.parameters import Frequency, Size, parameter
from runtime.quantities import counted, parse_quantity
from runtime.streams import (
    Counters,
    Floats,
    FrameBuffer,
    Ints,
    Kind,
    NumberType,
    SignalBuffer,
    SpikeBuffer,
    Stream,
)

HELD = "samples were NaN, infinite or over 1e30; the last good value was held"
OUTSIDE = "samples lay far outside the input's range; the last good value was held"
CLIPPED = "samples were clipped, beyond what 16 bits hold at the input's scale"
NO_RANGE = {"low": -float(HUGE), "high": float(HUGE)}  # training's is not that of a new normal
Range = tuple[tuple[float, float], ...]  # the lowest and highest value of each channel


class Tables(NamedTuple):
    max_spikes: int


class State(NamedTuple):
    last: Floats
    invalid: Counters


class RangeTables(NamedTuple):
    low: Floats
    high: Floats


class RangeState(NamedTuple):
    last: Floats
    invalid: Counters
    out_of_range: Counters


def _counter() -> Counters:
    return np.zeros(1, np.int64)


def _texts(value: object) -> tuple[str, ...]:
    items = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(item, str) or type(item) is int for item in items):
        raise ValueError(f"expected a text, or a list with one for each channel, not {value!r}")
    return tuple(str(item).strip() for item in items)


def _range(value: object) -> Range:
    if value in ("auto", "none"):
        return () if value == "auto" else ((-float(HUGE), float(HUGE)),)
    pairs = np.atleast_2d(np.array(value, object))
    if pairs.shape[1:] != (2,):
        raise ValueError(f"expected [low, high], one for each channel, auto or none, not {value!r}")
    found = tuple((parse_quantity(a, "number"), parse_quantity(b, "number")) for a, b in pairs)
    if not all(low < high for low, high in found):
        raise ValueError("low must be under high")
    return found


def _numbers(value: object) -> tuple[float, ...]:
    items = () if value == "auto" else value if isinstance(value, list | tuple) else [value]
    return tuple(parse_quantity(item, "number") for item in items)


class GraphInput(BaseModel):
    """The `input` section of a graph file."""

    model_config = Node.model_config

    rate: Frequency = parameter("Ticks per second.")
    channels: Size = parameter("Values in a row.", 1)
    source: str | None = parameter("What `run` reads when `--input` is absent.", None)
    kind: Kind = parameter("A row is samples, spike counts, or one frame.", "signal")
    max_spikes: Size = parameter("For spikes: the most that one unit gives in a tick.", 16)
    names: Annotated[tuple[str, ...], PlainValidator(_texts)] = parameter(
        "Each channel's name, by which columns are matched; by default, those of training.", []
    )
    unit: Annotated[tuple[str, ...], PlainValidator(_texts)] = parameter(
        "The unit of all channels or of each, such as mV; by default, that of training.", []
    )
    range: Annotated[Range, PlainValidator(_range)] = parameter(
        "`[low, high]`, for all channels or for each. A sample outside it is held and counted. "
        "`auto` takes what training learned, and `none` lets everything in.",
        "auto",
    )
    type: NumberType = parameter("`int16` makes the graph run in integers.", "float32")
    scale: Annotated[tuple[float, ...], PlainValidator(_numbers)] = parameter(
        "For int16: the value of one count, for all channels or for each. `auto` learns it.", "auto"
    )
    offset: Annotated[tuple[float, ...], PlainValidator(_numbers)] = parameter(
        "For int16: the value at a count of 0. `auto` is learned with the scale, or else 0.", "auto"
    )

    @field_validator("scale", "offset")
    @classmethod
    def _is_for_counts(cls, value: tuple[float, ...], info: ValidationInfo) -> tuple[float, ...]:
        if value and (info.data.get("type") != "int16" or info.data.get("kind") == "spikes"):
            raise ValueError("is for a signal or frames with `type: int16`")
        if info.field_name == "scale" and not all(1e-30 <= each <= 1e25 for each in value):
            raise ValueError("must be positive, and between 1e-30 and 1e25")
        if info.field_name == "offset" and value and not info.data.get("scale"):
            raise ValueError("needs a `scale` beside it")
        return value

    @field_validator("names", "unit", "range", "scale", "offset")
    @classmethod
    def _one_for_each(cls, value: tuple[object, ...], info: ValidationInfo) -> tuple[object, ...]:
        channels = info.data.get("channels", len(value))
        if len(value) == 1 and info.field_name != "names":
            return value * channels
        if value and len(value) != channels:
            raise ValueError(
                f"has {counted(len(value), 'entries')}, and the input has "
                f"{counted(channels, 'channels')}"
            )
        return value

    def bounds(self) -> RangeTables:
        pairs = np.array(self.range or [(-np.inf, np.inf)] * self.channels)
        return RangeTables(*np.clip(pairs.T, -HUGE, HUGE).astype(np.float32, order="C"))

    @property
    def learns_scale(self) -> bool:
        return self.type == "int16" and self.kind != "spikes" and not self.scale

    def rows(self) -> Stream:
        """The caller's rows, as the graph's numbers."""
        scale, offset = self.scale or 1.0, self.offset or 0.0
        return Stream(
            "signal", self.channels, self.rate, type=self.type, scale=scale, offset=offset
        )

    def count_bounds(self) -> counts.RangeTables:
        return counts.RangeTables(*map(self.rows().counts, self.bounds()))

    def trusted_counts(self) -> tuple[Ints, Ints]:
        """The range without a count at full scale, which may stand for any level beyond it."""
        (least, most), (low, high) = self.bounds(), np.array(self.count_bounds(), np.int32)
        return low + ((low == -32768) & (least > -HUGE)), high - ((high == 32767) & (most < HUGE))

    @property
    def holds_counts(self) -> bool:
        """Whether the range is narrower than an int16."""
        low, high = self.count_bounds()
        return bool(low.max() > -32768 or high.min() < 32767)

    def build(self) -> list[Program]:
        """Each reads the one before. In an integer graph, the first only rounds the floats."""
        if self.range and self.kind != "signal":
            raise ParameterError("range", f"is for a signal, not for {self.kind}")
        if self.type == "float32":
            return [self._admit_floats()]
        rows = self.rows()
        tables = counts.RoundTables(*np.array([rows.offsets, 1 / rows.scales], np.float32))
        state = counts.RoundState(np.zeros(self.channels, np.int16), _counter(), _counter())
        counters = {"invalid": HELD, "clipped": CLIPPED}
        rounding = Program(
            rows, counts.round_rows, tables, state, counters=counters, last_good="last_count"
        )
        return [rounding, *self._admit_counts(rows)]

    def _admit_counts(self, rows: Stream) -> Iterator[Program]:
        low, high = bounds = self.count_bounds()
        if self.kind == "frames":
            yield Program(replace(rows, kind="frames", first=1), counts.counts_as_frames, (), ())
        elif self.kind == "spikes":
            yield Program(
                replace(rows, kind="spikes", per_tick=self.channels * self.max_spikes),
                counts.counts_as_spikes,
                counts.SpikeTables(self.max_spikes),
                counts.SpikeState(_counter()),
                counters={"out_of_range": f"spike counts were outside 0 to {self.max_spikes}"},
            )
        elif self.holds_counts:
            first = np.where((low <= 0) & (high >= 0), 0, low // 2 + high // 2).astype(np.int16)
            held = counts.RangeState(first, _counter())
            yield Program(
                rows,
                counts.admit_counts,
                bounds,
                held,
                counters={"out_of_range": OUTSIDE},
                last_good="last",
                range_test=counts.range_test(*self.trusted_counts()),
                passes_on=counts.pass_counts,
                on_learn={"low": -32768, "high": 32767},
            )

    def _admit_floats(self) -> Program:
        tables = Tables(self.max_spikes)
        state = State(np.zeros(self.channels, np.float32), _counter())
        if self.kind == "spikes":
            spikes = Stream("spikes", self.channels, self.rate, self.channels * self.max_spikes)
            what = f"spike counts were fractional or outside 0 to {self.max_spikes}; clipped"
            counters = {"invalid": what}  # no spike is held, so `last` stays 0
            return Program(spikes, admit_spikes, tables, state, counters=counters, last_good="last")
        is_signal = self.kind == "signal"
        output = Stream(self.kind, self.channels, self.rate, first=None if is_signal else 1)
        if self.range:
            low, high = bounds = self.bounds()
            # What stands in for a bad first sample must itself be in range.
            first = np.where((low <= 0) & (high >= 0), ZERO, low / 2 + high / 2)
            held = RangeState(first, state.invalid, _counter())
            program = Program(output, admit_in_range, bounds, held, last_good="last")
            counters = {"invalid": HELD, "out_of_range": OUTSIDE}
            return replace(program, counters=counters, on_learn=NO_RANGE)
        kernel = admit_signal if is_signal else admit_frames
        return Program(output, kernel, tables, state, counters={"invalid": HELD}, last_good="last")


@inline
def copy_within(
    low: np.float32, high: np.float32, rows: Floats, out: Floats, last: Floats, ticks: int
) -> bool:
    """The usual case, in a loop that is vectorised. False if a value lies outside."""
    is_within = True
    for n in range(ticks * last.size):  # the rows lie end to end
        is_within &= (rows[0, n] >= low) & (rows[0, n] <= high)
        out[0, n] = rows[0, n]
    if is_within:
        for c in range(last.size):
            last[c] = rows[ticks - 1, c]
    return is_within


@inline
def hold_last_good(s: State, rows: Floats, out: Floats, ticks: int) -> None:
    if SIMD and ticks > 1 and copy_within(-HUGE, HUGE, rows, out, s.last, ticks):
        return
    invalid = 0
    for k in range(ticks):
        for c in range(s.last.size):
            is_good = abs(rows[k, c]) <= HUGE
            invalid += int(not is_good)
            s.last[c] = rows[k, c] if is_good else s.last[c]
            out[k, c] = s.last[c]
    s.invalid[0] += invalid


def admit_signal(
    t: Tables, s: State, source: SignalBuffer, out: SignalBuffer, start: int, ticks: int
) -> None:
    hold_last_good(s, source.values, out.values, ticks)


def admit_in_range(
    t: RangeTables, s: RangeState, source: SignalBuffer, out: SignalBuffer, start: int, ticks: int
) -> None:
    if SIMD and ticks > 1 and s.last.size == 1:  # noqa: SIM102
        if copy_within(t.low[0], t.high[0], source.values, out.values, s.last, ticks):
            return
    for k in range(ticks):
        for c in range(s.last.size):
            x = source.values[k, c]
            if t.low[c] <= x <= t.high[c]:
                s.last[c] = x
            elif abs(x) <= HUGE:
                s.out_of_range[0] += 1
            else:
                s.invalid[0] += 1
            out.values[k, c] = s.last[c]


def admit_frames(
    t: Tables, s: State, source: SignalBuffer, out: FrameBuffer, start: int, ticks: int
) -> None:
    hold_last_good(s, source.values, out.values, ticks)
    for k in range(ticks):
        out.tick[k] = k + 1
    out.used[0] = ticks


def admit_spikes(
    t: Tables, s: State, source: SignalBuffer, out: SpikeBuffer, start: int, ticks: int
) -> None:
    used = 0
    for k in range(ticks):
        for unit in range(s.last.size):
            value = source.values[k, unit]
            if value == ZERO:
                continue
            spikes = 0
            if ZERO < value <= HUGE:
                spikes = int(min(value, np.float32(t.max_spikes)))
            if np.float32(spikes) != value:
                s.invalid[0] += 1
            for _ in range(spikes):
                out.tick[used] = k
                out.unit[used] = unit
                used += 1
    out.used[0] = used
