"""`--output serial:PORT`: results as JSON Lines or as frames."""

from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from firmware_bridge.serial.port import Port, parse_address
from firmware_bridge.serial.protocol import LONGEST_SPAN, MOST_DATA, TICKS, Type, encode_frame
from runtime.engine.outputs import Frames, Output, Spikes
from runtime.errors import InputError
from runtime.io.sink import Sink, SinkRequest
from runtime.io.sinks.json_lines import JsonFormat
from runtime.outages import OutageLog
from runtime.streams import Stream

MOST_HELD = 1 << 20  # bytes that wait for a port which is away or stalled
_STALL = 0.5  # seconds in which a port takes no byte
_PER_FRAME = MOST_DATA // 4


def _spike_messages(index: int, spikes: Spikes) -> Iterator[tuple[Any, ...]]:
    ticks, units, start = spikes.ticks, spikes.units, 0
    while start < len(ticks):
        first = int(ticks[start])
        end = min(start + _PER_FRAME, int(np.searchsorted(ticks, first + LONGEST_SPAN)))
        pairs = np.column_stack([ticks[start:end] - first, units[start:end]]).astype("<u2")
        yield Type.SPIKES, first % TICKS, index, pairs.tobytes()
        start = end


def _frame_messages(index: int, stream: Stream, frames: Frames) -> Iterator[tuple[Any, ...]]:
    rows, reasons, scores = frames.values.astype("<f4"), frames.reason_codes, frames.scores
    for at, (tick, row) in enumerate(zip(frames.ticks.tolist(), rows, strict=True)):
        # Behind the values, where a reader that knows nothing of them does not look.
        refusal = (int(reasons[at]), float(scores[at])) if stream.refuses else ()
        for first in range(0, len(row), _PER_FRAME):
            values = row[first : first + _PER_FRAME].tobytes()
            yield Type.FRAME, tick % TICKS, index, len(row), first, values, *refusal


class ResultFrames:
    """Results as numbered frames, after a hello."""

    def __init__(self, request: SinkRequest) -> None:
        for name, stream in request.streams.items():
            if stream.kind == "spikes" and stream.width > 1 << 16:
                raise InputError(f"serial: frames hold units up to 65535, and '{name}' has more")
        self._streams = request.streams
        self._index = {name: index for index, name in enumerate(request.streams)}
        rate = next(iter(request.streams.values())).rate
        self._messages: list[tuple[Any, ...]] = [(Type.HELLO, float(rate), len(self._index))]
        self._sequence = 0

    def lines(self, outputs: Mapping[str, Output]) -> list[bytes]:
        messages, self._messages = self._messages, []
        for name, output in outputs.items():
            if isinstance(output, Spikes):
                messages += _spike_messages(self._index[name], output)
            else:
                messages += _frame_messages(self._index[name], self._streams[name], output)
        first, self._sequence = self._sequence, self._sequence + len(messages)
        return [encode_frame(number, *message) for number, message in enumerate(messages, first)]


class SerialSink(Sink):
    """Waits for a port that is slow, but not for one that is stalled or away."""

    def __init__(self, path: str, baud: int, form: str, request: SinkRequest) -> None:
        self._format = ResultFrames(request) if form == "frames" else JsonFormat(request)
        self._port = Port(path, baud, self.counters, only_writes=True)
        self._stalls = OutageLog(self._port.name)
        self._held: deque[bytes] = deque()
        self._held_bytes = 0
        self._sending = b""
        self._sent = 0  # bytes of `_sending`
        self._stalled = False

    def write(self, outputs: Mapping[str, Output]) -> None:
        messages = self._format.lines(outputs)
        self._held += messages
        self._held_bytes += sum(map(len, messages))
        self._send()
        self.connected = self._port.connected and not self._stalled
        if self.connected:
            self._stalls.ended("it takes results again")
        elif self._port.connected:
            self._stalls.began("the port takes no bytes; results wait, and then are lost")
        while self._held_bytes > MOST_HELD:
            self._held_bytes -= len(self._held.popleft())
            self.counters["lost_messages"] += 1

    def _send(self) -> None:
        while (self._sending or self._held) and (self._port.connected or self._port.reconnect()):
            if self.given_up:
                return
            if not self._sending:
                self._sending = self._held.popleft()
                self._held_bytes -= len(self._sending)
            written = self._port.write(self._sending[self._sent :], 0 if self._stalled else _STALL)
            self._stalled = not written
            self.written += written
            self._sent = self._sent + written if self._port.connected else 0
            if self._stalled:
                return
            if self._sent == len(self._sending):
                self._sending, self._sent = b"", 0

    @property
    def held(self) -> int:
        return len(self._held) + bool(self._sending)

    def flush(self) -> None:
        self._stalled = False
        self._port.back_off.succeeded()  # one more try, due or not
        self._send()

    def close(self) -> None:
        self.flush()
        if lost := self.held:
            self.counters["lost_messages"] += lost
        self._held.clear()
        self._sending = b""
        self._port.close()


def open_serial(rest: str, request: SinkRequest) -> Sink:
    return SerialSink(*parse_address(rest, ("text", "frames")), request)
