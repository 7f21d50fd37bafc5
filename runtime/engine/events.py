"""Address events as the rows of counts that an engine takes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from runtime.engine.outputs import Ticks, Times, concatenate_all
from runtime.errors import InputError
from runtime.streams import Floats

if TYPE_CHECKING:
    from runtime.graph.input import GraphInput

LONGEST_SILENCE = 10**9  # ticks; a longer one is a clock that does not start at 0
_ROUNDING = 4 * np.finfo(np.float64).eps
_BLOCK_VALUES = 1 << 16


def ticks_of(times: Times, rate: float) -> Ticks:
    """A time in (k - 1, k] ticks belongs to tick k, even where rounding has put it just past k."""
    exact = np.clip(times * rate, -2.0, 2.0**62)
    return np.ceil(exact - np.abs(exact) * _ROUNDING).astype(np.int64)


class EventRows:
    """Holds events until their ticks are over."""

    def __init__(self, units: int) -> None:
        self._width = units
        self._ticks = self._units = np.zeros(0, np.int64)

    @property
    def end(self) -> int:
        """The tick after the last event that it holds, or 0."""
        return int(self._ticks[-1]) + 1 if len(self._ticks) else 0

    def add(self, ticks: Ticks, units: NDArray[np.int64]) -> None:
        ticks, units = np.append(self._ticks, ticks), np.append(self._units, units)
        order = np.argsort(ticks, kind="stable")
        self._ticks, self._units = ticks[order], units[order]

    def rows(self, start: int, end: int) -> Iterator[Floats]:
        """Those ticks in blocks of bounded size. Any earlier event is counted in the first."""
        step = max(_BLOCK_VALUES // self._width, 1)
        for first in range(start, end, step):
            rows = np.zeros((min(step, end - first), self._width), np.float32)
            due = np.searchsorted(self._ticks, first + len(rows))
            at = np.maximum(self._ticks[:due] - first, 0), self._units[:due]
            np.add.at(rows, at, np.float32(1))
            self._ticks, self._units = self._ticks[due:], self._units[due:]
            yield rows


class TakesEvents(ABC):
    """Gives an engine `process_events`. Its `finish` must begin with `_last_events`."""

    input: "GraphInput"
    process: Callable[[ArrayLike], dict[str, Any]]
    _held: EventRows | None = None

    @property
    @abstractmethod
    def tick(self) -> int: ...

    def process_events(self, times: ArrayLike, units: ArrayLike, until: float) -> dict[str, Any]:
        """Run up to the time `until`, as `process` would on these events' counts.

        Times are seconds from the start of the stream. Events of a tick that is not over by
        `until` wait for the next call, or for `finish`.
        """
        ticks, addresses, end = _checked(self.input, self.tick, times, units, until)
        self._held = self._held or EventRows(self.input.channels)
        self._held.add(ticks, addresses)
        parts = [self.process(rows) for rows in self._held.rows(self.tick, end)]
        return concatenate_all(parts) if parts else self.process(np.zeros(0, np.float32))

    def _last_events(self) -> list[dict[str, Any]]:
        held, self._held = self._held, None
        return [self.process(rows) for rows in held.rows(self.tick, held.end)] if held else []


def _checked(
    stated: "GraphInput", tick: int, times: ArrayLike, units: ArrayLike, until: float
) -> tuple[Ticks, NDArray[np.int64], int]:
    """A caller's events as ticks and units, and `until` as a tick, for an engine at `tick`."""
    if stated.kind != "spikes":
        raise InputError(f"the graph's input is of the kind '{stated.kind}', and takes no events")
    seconds, addresses = np.asarray(times), np.asarray(units)
    are_numbers = seconds.dtype.kind in "fiu" and addresses.dtype.kind in "fiu"
    if not are_numbers or seconds.ndim != 1 or seconds.shape != addresses.shape:
        raise InputError("times and units must be two lists of numbers, of the same length")
    wrong = ~((addresses >= 0) & (addresses < stated.channels) & (addresses == addresses // 1))
    if wrong.any():
        raise InputError(
            f"unit {addresses[wrong][0]:g} is out of range: the graph takes units 0 to "
            f"{stated.channels - 1}"
        )
    latest = (tick + LONGEST_SILENCE) / stated.rate
    if not (np.all(np.abs(seconds) < latest) and abs(until) < latest):
        raise InputError(f"times must be seconds from the start of the stream, under {latest:g}")
    ticks, end = ticks_of(exact_times(seconds), stated.rate), round(until * stated.rate)
    if np.any(ticks < tick) or end < tick:
        what = f"until is {until:g} s" if end < tick else f"an event is at {seconds.min():g} s"
        raise InputError(f"{what}, but the engine has reached {tick / stated.rate:g} s")
    return ticks, addresses.astype(np.int64), end


def exact_times(times: NDArray[Any]) -> Times:
    """Single precision by way of its digits, so that 0.003 does not fall just after its tick."""
    narrow = times.dtype.kind == "f" and times.dtype.itemsize < 8
    return (times.astype(str) if narrow else times).astype(np.float64)
