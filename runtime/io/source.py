"""What every source of samples looks like."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from runtime.errors import InputError, SpikelineError, notice
from runtime.quantities import format_time

if TYPE_CHECKING:
    from runtime.graph.input import GraphInput

Samples = NDArray[np.float32]
Truth = str | list[float] | None
Basis = Literal["stated", "measured", "guessed"]
HEARTBEAT = 0.2


@dataclass(frozen=True)
class Gap:
    """Samples that should have come and did not."""

    ticks: int

    def is_short(self, rate: float) -> bool:
        """Whether holding the last sample does less harm than starting every node afresh."""
        return self.ticks <= max(3, 0.1 * rate)


Items = list[Samples | Gap]


def ticks_in(block: Samples | Gap) -> int:
    return block.ticks if isinstance(block, Gap) else len(block)


def with_gaps(samples: Samples, lost: NDArray[Any]) -> Items:
    """The rows, and a gap wherever samples were `lost` before one."""
    items: Items = []
    start = 0
    for row in np.flatnonzero(lost > 0).tolist():
        if row > start:
            items.append(samples[start:row])
        items.append(Gap(int(lost[row])))
        start = row
    return [*items, samples[start:]]


def samples_in(blocks: Iterable[Samples | Gap]) -> Iterator[Samples]:
    """Without the gaps and the heartbeats."""
    return (block for block in blocks if not isinstance(block, Gap) and len(block))


@dataclass(frozen=True)
class SourceRequest:
    """What the graph needs, and what the user said about the source.

    With no graph, the rate and the channels are 0, and the source gives all that it has. Readers
    leave what the graph needs to `runtime.io.gate`.
    """

    graph_rate: float = 0.0
    channels: int = 0
    columns: tuple[str, ...] = ()  # --columns: names, or numbers counted from 1
    rate: float | None = None  # --rate: overrides whatever the source says
    duration: float | None = None  # --duration, in seconds; the caller does the cutting
    shortest: float = 0.0  # seconds; events that end sooner are followed by silence until then
    tail: int = 0  # ticks of silence after the last event, in which its hop ends as it would live
    kind: str = "signal"  # of the graph's input; for spikes, a row is each unit's count
    timeout: float | None = None  # --timeout, for a source that waits before it can give its rate
    names: tuple[str, ...] = ()  # of the graph's channels, where it knows them
    units: tuple[str, ...] = ()  # the same; '' for a channel that has none
    encoding: str | None = None  # --encoding: the code page of text that is not Unicode
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)  # after a path's `?`
    silent: bool = False  # for a trial reading, whose notices would be wrong or repeated
    as_written: bool = False  # the caller looks at a table's rows, and not at its samples
    _said: set[str] = field(default_factory=set, compare=False, repr=False)

    def for_input(self, wanted: "GraphInput") -> Self:
        """With what a graph needs filled in."""
        return replace(
            self,
            graph_rate=wanted.rate,
            channels=wanted.channels,
            kind=wanted.kind,
            names=tuple(wanted.names),
            units=tuple(wanted.unit),
        )

    def say(self, source: str, message: str) -> None:
        """A notice, given once however many recordings it is true of."""
        if not self.silent and message not in self._said:
            self._said.add(message)
            notice(f"{source}: {message}" if source else message)

    def afresh(self) -> Self:
        """The same request, with nothing said yet."""
        return replace(self, _said=set())

    def rate_for(self, source: str, stated: float | None) -> float:
        """The user's rate, else the source's own, else the graph's."""
        if rate := self.rate or stated or self.graph_rate:
            return rate
        raise NoRateError(source)


class NoRateError(InputError):
    """Neither the source, the user nor a graph gives a rate."""

    def __str__(self) -> str:
        return f"{self.args[0]}: it does not say its sample rate; give --rate, such as 100Hz"


def timed_out(name: str, what: str, seconds: float, faults: str = "") -> SpikelineError:
    return SpikelineError(
        f"{name} {what}: time-out after {format_time(seconds)} with no sample"
        f"{f' ({faults})' if faults else ''}; --timeout sets how long to wait"
    )


class Source(ABC):
    """A stream of float32 `[ticks, channels]` blocks of bounded size, with its gaps."""

    name: str
    rate: float  # a live source's may change, once its stamps show the true one
    rate_origin: str = "its header"  # '' if it was assumed
    rate_basis: Basis = "stated"
    measured_rate: float | None = None  # of a live source, by the host's clock
    format: str = ""
    # One for each channel of the blocks, '' where there is none. A device's may come late.
    names: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    columns: tuple[int, ...] = ()  # where in a table each is, from 0
    # It cannot be read again, and may keep its reader waiting. So `blocks` yields what has come as
    # soon as it has, and an empty block at least every HEARTBEAT seconds while nothing comes.
    live: bool = False
    paced: bool = False  # a device with its own clock, which will not wait for a slow reader
    in_bursts: bool = False  # one event may end a long silence, so a full queue is no overrun
    connected: bool = True  # False while it waits to reconnect, when silence is no time-out
    unread: str = ""  # while data comes that gives no samples: what it is, and why

    @abstractmethod
    def blocks(self) -> Iterator[Samples | Gap]:
        """Yield the stream once. Each block is the caller's to keep."""

    @cached_property
    def counters(self) -> Counter[str]:
        """What went wrong so far, under names such as `bad_frames`. Gaps are counted elsewhere."""
        return Counter()

    def truth(self, time: float) -> Truth:
        """The right answer at a time in seconds, where the source is a simulation."""
        return None

    def close(self) -> None:  # noqa: B027 (most sources hold nothing)
        """Release the file or device."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
