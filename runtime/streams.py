"""The three kinds of stream, and the buffers that carry one block of each between kernels."""

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from runtime.memory import zeros

Kind = Literal["signal", "spikes", "frames"]
NumberType = Literal["float32", "int16"]
Floats = NDArray[np.float32]
Counts = NDArray[np.int16]
Values = NDArray[Any]  # `Floats` or `Counts`, by the stream's type
Ints = NDArray[np.int32]
Counters = NDArray[np.int64]


class SignalBuffer(NamedTuple):
    values: Values  # [ticks, channels]


class SpikeBuffer(NamedTuple):
    """Events in order of tick; those of one unit are in order of time."""

    used: Ints  # [1]
    tick: Ints  # counted from the start of the block
    unit: Ints
    lead: NDArray[np.float64]  # how far before its tick a spike came, in [0, 1); empty if unused


class FrameBuffer(NamedTuple):
    used: Ints  # [1]
    tick: Ints  # ticks of the block that had passed when the frame was complete
    values: Values  # [frames, width]


class AnswerBuffer(NamedTuple):
    """The frames of a readout that may refuse. A later node reads it as a `FrameBuffer`."""

    used: Ints
    tick: Ints
    values: Floats  # a classifier's are all 0 in a frame that it refuses
    reason: Ints  # an index into REASONS
    score: Floats  # how unlike the training data the frame is; about 1 for a usual one


UNKNOWN = "unknown"
REASONS = ("", "flat", "out_of_range", "unfamiliar")  # files and firmware store the index
ANSWERED, FLAT, OUT_OF_RANGE, UNFAMILIAR = range(len(REASONS))

Buffer = SignalBuffer | SpikeBuffer | FrameBuffer | AnswerBuffer
SPARE_SPIKES = 4  # a kernel may write this many events past the last one that it keeps


@dataclass(frozen=True)
class Stream:
    """What is known about a stream when the graph loads."""

    kind: Kind
    width: int  # channels, units, or values in a frame
    rate: float  # ticks per second
    per_tick: int = 0  # spikes: the most that one tick can hold
    between_ticks: bool = False  # spikes: they have a `lead`
    spacing: int = 1  # frames: the fewest ticks from one to the next
    first: int | None = None  # frames: the tick of the first, if they come every `spacing`
    reach: int = 1  # frames: how many ticks before its time a frame covers
    trigger: object = None  # frames that come irregularly: equal for streams that come together
    labels: tuple[str, ...] = ()  # frames: the values are these classes' probabilities
    names: tuple[str, ...] = ()  # frames: what each value estimates
    frequencies: tuple[float, ...] = ()  # the centre of each channel's or unit's band, if known
    derived: tuple[int, ...] = ()  # frames: values that only mix the others, such as random units
    limit: float | None = None  # answers that may be refused: a higher score is unfamiliar
    type: NumberType = "float32"  # of its values; spikes pass on that of the node's input
    # int16: a real value is count × scale + offset. Each is one number, or one for each value.
    scale: float | tuple[float, ...] = 1.0
    offset: float | tuple[float, ...] = 0.0
    logarithmic: bool = False  # frames: the real values are natural logarithms of levels

    @property
    def scales(self) -> NDArray[np.float64]:
        return np.broadcast_to(np.array(self.scale, np.float64), self.width)

    @property
    def offsets(self) -> NDArray[np.float64]:
        return np.broadcast_to(np.array(self.offset, np.float64), self.width)

    def real(self, values: Values) -> Floats:
        """What the `[rows, width]` values of its buffer stand for."""
        if self.type == "float32":
            return values
        return (values * np.array(self.scale) + self.offset).astype(np.float32)

    def counts(self, real: NDArray[Any]) -> Counts:
        """The inverse of `real`, for an int16 stream."""
        exact = (np.asarray(real, np.float64) - self.offset) / self.scale
        return np.clip(np.rint(exact), -32768, 32767).astype(np.int16)

    @property
    def refuses(self) -> bool:
        """Whether each frame comes with a reason and a score."""
        return self.limit is not None and bool(self.labels or self.names)

    @property
    def is_detector(self) -> bool:
        """Whether it knows one class only, so that its score is part of its answer."""
        return self.refuses and bool(self.limit) and len(self.labels) == 1

    def with_values(self, width: int, **known: Any) -> "Stream":
        """Frames at the same times with other values, to which only the `known` fields apply."""
        kept = ("per_tick", "between_ticks", "spacing", "first", "reach", "trigger")
        timing = {key: vars(self)[key] for key in kept}
        return replace(Stream(self.kind, width, self.rate, **timing), **known)

    def bytes_per_tick(self, *, leads: bool = True) -> float:
        if self.kind == "spikes":
            return self.per_tick * (16 if leads and self.between_ticks else 8)
        return np.dtype(self.type).itemsize * self.width / self.spacing

    def buffer(self, ticks: int, *, leads: bool = False) -> Buffer:
        """Room for the worst case of a block of `ticks`."""
        if self.kind == "signal":
            return SignalBuffer(zeros((ticks, self.width), self.type))
        used = zeros(1, np.int32)
        if self.kind == "frames":
            frames = ticks // self.spacing + 2
            values = zeros((frames, self.width), self.type)
            plain = FrameBuffer(used, zeros(frames, np.int32), values)
            if self.refuses:
                return AnswerBuffer(*plain, zeros(frames, np.int32), zeros(frames, np.float32))
            return plain
        events = ticks * self.per_tick + SPARE_SPIKES
        lead = zeros(events if leads and self.between_ticks else 0, np.float64)
        return SpikeBuffer(used, zeros(events, np.int32), zeros(events, np.int32), lead)
