"""Plays timed events through the board's generator, and times the answers on the same clock."""

from collections import Counter

import numpy as np

from firmware_bridge.dynapse.board import (
    GENERATOR_HERTZ,
    MOST_EVENTS,
    MOST_INTERVAL,
    Batch,
    Board,
    Numbers,
    Seconds,
    since,
)
from firmware_bridge.dynapse.placement import Placement
from runtime.errors import SpikelineError, notice

MULTIPLIER = GENERATOR_HERTZ // 1_000_000  # one unit of interval is 1 µs
LEAD_IN = 1e-3  # from the marker to the first event
LATE_BOUND = 0.015  # how long we wait for spikes on their way; the USB driver groups them by 10 ms
MOST_LATE = 0.25  # the wait grows for a slow link, up to this
GUARD = 0.5  # idle events after a batch, in which the host must stop it before it plays again
REST = 0.1  # listened to at the start, for neurons that fire unprompted
HOT_SPIKES = 3
MOST_UNANSWERED = 10  # batches in a row
_COUNTERS = ("late_events", "lost_markers", "replays", "split_batches", "hot_neurons")
_PIECE = MOST_EVENTS // 2  # leaves room for idle events


class Forwarder:
    def __init__(self, board: Board, placement: Placement) -> None:
        self.counters = Counter(dict.fromkeys(_COUNTERS, 0))
        self.strays = 0  # spikes after the end of the last batch
        self._board = board
        self._placement = placement
        self._offset: int | None = None  # a marker's stamp, less the host's clock at its start
        self._unanswered = 0
        self._patience = LATE_BOUND
        self._played = (0, 0.0)  # the last batch: its zero, and its length in seconds
        self._silenced: set[int] = set()

    def start(self, *, expect_rest: bool = True) -> None:
        """Configure the board, silence its hot neurons, and align the two clocks."""
        self._board.configure(self._placement.configuration)
        self._board.read()
        if expect_rest:
            self.silence_hot(REST)
        for _ in range(5):
            if (lag := self._round_trip()) is not None:
                self._wait_longer(1.5 * lag)
                return
        raise SpikelineError(
            f"{self._board.name}: the board does not answer within {MOST_LATE:g} s; "
            "try `runtime board test`"
        )

    def _round_trip(self) -> float | None:
        """How long the marker's spike takes to come."""
        board, nothing = self._board, np.empty(0, np.int64)
        board.read()
        board.play(self._batch(np.empty(0), nothing, nothing, 0))
        began, lag = board.now(), None
        try:
            while lag is None and board.now() - began < MOST_LATE:
                board.wait(LEAD_IN)
                stamps, neurons = board.read()
                if len(markers := stamps[neurons == self._placement.marker[2]]):
                    self._offset, lag = int(markers[0]) - round(began * 1e6), board.now() - began
        finally:
            board.stop()
        # The marker is refractory; and an answer that is still to come must not pass for the next.
        board.wait(LATE_BOUND if lag else 4 * MOST_LATE)
        return lag

    def _wait_longer(self, seconds: float) -> None:
        if seconds > self._patience:
            self._patience = seconds
            notice(
                f"{self._board.name}: its spikes come late, so each batch now waits "
                f"{1000 * seconds:.0f} ms for them, and answers come that much later"
            )

    def drain(self) -> None:
        """What came between batches must not pile up. Any that belong to the last were missed."""
        seconds = since(self._board.read().stamps, self._played[0]) / 1e6 - LEAD_IN
        if late := int(np.sum((seconds >= 0) & (seconds < self._played[1]))):
            self.counters["late_events"] += late
            if self._patience >= MOST_LATE:
                raise SpikelineError(
                    f"{self._board.name}: its spikes come over {MOST_LATE:g} s late, so the "
                    "answers would be wrong; check the USB link, and the load on this computer"
                )
            self._wait_longer(min(2 * self._patience, MOST_LATE))

    def silence_hot(self, seconds: float) -> None:
        """Those that fire with no input."""
        self._board.wait(seconds)
        neurons, spikes = np.unique(self._board.read().neurons, return_counts=True)
        hot = set(neurons[spikes >= HOT_SPIKES].tolist()) - self._silenced
        if hot:
            self._silenced |= hot
            self._board.silence(sorted(self._silenced))
            self.counters["hot_neurons"] += len(hot)
            notice(f"{self._board.name}: silenced {len(hot)} neurons that fire with no input")

    def play(
        self, times: Seconds, tags: Numbers, core_masks: Numbers, listen: float
    ) -> tuple[Seconds, Numbers]:
        """The spikes, in order, from time 0 until `listen` after the last event."""
        if len(times) > _PIECE:
            self.counters["split_batches"] += 1
            cut = times[_PIECE]
            first = self.play(
                times[:_PIECE], tags[:_PIECE], core_masks[:_PIECE], cut - times[_PIECE - 1]
            )
            rest = self.play(times[_PIECE:] - cut, tags[_PIECE:], core_masks[_PIECE:], listen)
            return np.append(first[0], rest[0] + cut), np.append(first[1], rest[1])
        board, end = self._board, (times[-1] if len(times) else 0) + listen
        batch = self._batch(times, tags, core_masks, end)
        self.drain()
        board.play(batch)
        try:
            began = board.now()
            board.wait(LEAD_IN + end + LATE_BOUND)
        finally:
            board.stop()
        if self._patience > LATE_BOUND:
            board.wait(self._patience - LATE_BOUND)
        stamps, neurons = board.read()
        is_marker = neurons == self._placement.marker[2]
        zero = self._zero(stamps[is_marker], began, int(batch.intervals.sum()))
        seconds = since(stamps[~is_marker], zero) / 1e6 - LEAD_IN
        within = (seconds >= 0) & (seconds < end)
        self.counters["late_events"] += int(np.sum(seconds < -LEAD_IN))
        self._played, self.strays = (zero, end), int(np.sum(seconds >= end))
        order = np.argsort(seconds[within], kind="stable")
        return seconds[within][order], neurons[~is_marker][within][order]

    def _zero(self, markers: Numbers, began: float, length: int) -> int:
        """The stamp of the batch's start: its marker's, or else from the host's clock."""
        host = round(began * 1e6)
        if not len(markers):
            self.counters["lost_markers"] += 1
            self._unanswered += 1
            if self._unanswered > MOST_UNANSWERED:
                raise SpikelineError(f"{self._board.name}: the board has stopped answering")
            return host + (self._offset or 0)
        offsets = since(markers, int(markers[0]))
        self.counters["replays"] += int(np.ptp(offsets) > length / 2)
        zero = int(markers[offsets.argmin()])
        self._offset, self._unanswered = zero - host, 0
        return zero

    def _batch(self, times: Seconds, tags: Numbers, core_masks: Numbers, end: float) -> Batch:
        marker_tag, marker_mask, _ = self._placement.marker
        idle = self._placement.idle_tag
        # Absolute times are rounded, so that errors do not add up; no two events share a unit.
        at = np.round(1e6 * np.concatenate([[0], LEAD_IN + times, [LEAD_IN + end + GUARD]]))
        order = np.arange(len(at))
        waits = np.diff(np.maximum.accumulate(at.astype(np.int64) - order) + order, prepend=-1)
        fillers = (waits - 1) // MOST_INTERVAL  # idle events that bridge a long wait
        places = np.cumsum(fillers + 1) - 1
        size = places[-1] + 1
        batch = Batch(
            np.full(size, idle),
            np.full(size, MOST_INTERVAL),
            np.full(size, marker_mask),
            self._placement.chip,
            MULTIPLIER,
        )
        batch.tags[places] = np.concatenate([[marker_tag], tags, [idle]])
        batch.intervals[places] = waits - fillers * MOST_INTERVAL
        batch.core_masks[places[1:-1]] = core_masks
        return batch
