"""Requests to the firmware, sent no further ahead than its buffer holds."""

import time
from collections import Counter, deque
from collections.abc import Iterable
from typing import Any

from firmware_bridge.serial.port import Port
from firmware_bridge.serial.protocol import (
    SEQUENCES,
    Command,
    FrameDecoder,
    Message,
    Type,
    encode_frame,
)
from runtime.errors import InputError, SpikelineError

GREETINGS = 5  # a board may still be starting, or be busy with an earlier host's request


def _ends(message: Message, sequence: int) -> bool:
    return message.type == Type.DONE and message.fields[0] == sequence % SEQUENCES


class Link:
    def __init__(self, port: Port, name: str, patience: float) -> None:
        self.name = name
        self._port, self._patience = port, patience
        self._faults: Counter[str] = Counter()
        self._decoder = FrameDecoder(self._faults)
        self._messages: deque[Message] = deque()  # read, but of a later request's answer
        self._sequence = 0
        self._room = 0  # bytes that the board takes in while it computes

    def greet(self, graph_id: str) -> None:
        """Reset the board, and make sure that it runs this graph."""
        hellos: list[list[Any]] = []
        for _ in range(GREETINGS):
            self._write(self._encode(Type.COMMAND, int(Command.RESET), 0))
            deadline = time.monotonic() + self._patience / GREETINGS
            while (left := deadline - time.monotonic()) > 0:
                for message in self._decoder.feed(self._read(left)):
                    if message.type == Type.HELLO:
                        hellos = [message.fields]
                    elif hellos and _ends(message, self._sequence) and not message.fields[1]:
                        self._check_graph(hellos[0], graph_id)
                        room = hellos[0][3] if len(hellos[0]) > 3 else 0
                        self._room = max(room, 0) if isinstance(room, int) else 0
                        self._faults.clear()
                        self._messages.clear()
                        return
        raise self._timed_out("the handshake; check the port, the baud rate and the firmware")

    def _check_graph(self, hello: list[Any], wanted: str) -> None:
        if (found := hello[2] if len(hello) > 2 else None) != wanted:
            raise InputError(
                f"{self.name}: the firmware was built from another graph ({found!r:.40}, and this "
                f"is {wanted!r}); build it again from `runtime export --format c` and flash it"
            )

    def command(self, command: Command, ticks: int = 0) -> bytes:
        return self.ask(Type.COMMAND, int(command), ticks)

    def ask(self, kind: Type, *fields: Any) -> bytes:
        return self.ask_each(kind, [fields])

    def ask_each(self, kind: Type, requests: Iterable[tuple[Any, ...]]) -> bytes:
        """The answers, joined. Each request starts on its way while the last is being worked on."""
        answers, open_request = bytearray(), None
        for fields in requests:
            frame = self._encode(kind, *fields)
            if open_request is not None:
                self._write(frame[: self._room])
                answers += self._answer(open_request)
                frame = frame[self._room :]
            self._write(frame)
            open_request = self._sequence
        if open_request is not None:
            answers += self._answer(open_request)
        return bytes(answers)

    def _answer(self, sequence: int) -> bytearray:
        answer, heard = bytearray(), time.monotonic()
        while (left := heard + self._patience - time.monotonic()) > 0:
            if not self._messages:
                self._messages += self._decoder.feed(self._read(left))
            while self._messages:
                message = self._messages.popleft()
                if message.type == Type.HELLO:
                    raise SpikelineError(f"{self.name}: the board restarted, and lost its state")
                if message.type == Type.REPLY:
                    answer += message.fields[0]
                    heard = time.monotonic()
                elif message.type == Type.DONE:
                    self._require_intact()
                    if _ends(message, sequence + 1):
                        raise self._damaged("a request was")
                    if _ends(message, sequence):
                        if message.fields[1]:
                            raise SpikelineError(f"{self.name}: the firmware refused a request")
                        return answer
        self._require_intact()
        raise self._timed_out("a request")

    def _require_intact(self) -> None:
        if self._faults["lost_frames"] or self._faults["bad_frames"]:
            raise self._damaged("results were")

    def _damaged(self, what: str) -> SpikelineError:
        return SpikelineError(
            f"{self.name}: {what} damaged on the wire; check the cable and the baud rate"
        )

    def _encode(self, kind: Type, *fields: Any) -> bytes:
        self._sequence = (self._sequence + 1) % SEQUENCES
        return encode_frame(self._sequence, kind, *fields)

    def _write(self, rest: bytes) -> None:
        deadline = time.monotonic() + self._patience
        while rest:
            self._require_port()
            if (left := deadline - time.monotonic()) <= 0:
                raise self._timed_out("a request, which it did not take")
            rest = rest[self._port.write(rest, left) :]

    def _read(self, timeout: float) -> bytes:
        self._require_port()
        return self._port.read(timeout)

    def _require_port(self) -> None:
        if not self._port.connected:
            raise SpikelineError(f"{self.name}: the board is gone, and the graph's state with it")

    def _timed_out(self, what: str) -> SpikelineError:
        return SpikelineError(
            f"{self.name}: timed out: no answer in {self._patience:g} s to {what}"
        )
