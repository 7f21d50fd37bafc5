"""Requests to the firmware, one at a time, so that its UART is never overrun."""

import time
from collections import Counter
from typing import Any

from firmware_bridge.serial_port import Port
from firmware_bridge.serial_protocol import (
    SEQUENCES,
    Command,
    FrameDecoder,
    Message,
    Type,
    encode_frame,
)
from runtime.errors import InputError, SpikelineError

GREETINGS = 5  # a board may still be starting, or be busy with an earlier host's request


class Link:
    def __init__(self, port: Port, name: str, patience: float) -> None:
        self.name = name
        self._port, self._patience = port, patience
        self._faults: Counter[str] = Counter()
        self._decoder = FrameDecoder(self._faults)
        self._sequence = 0

    def greet(self, graph_id: str) -> None:
        """Reset the board, and make sure that it runs this graph."""
        hellos: list[list[Any]] = []
        for _ in range(GREETINGS):
            self._send(Type.COMMAND, int(Command.RESET), 0)
            deadline = time.monotonic() + self._patience / GREETINGS
            while (left := deadline - time.monotonic()) > 0:
                for message in self._decoder.feed(self._read(left)):
                    if message.type == Type.HELLO:
                        hellos = [message.fields]
                    elif hellos and self._ends_request(message) and not message.fields[1]:
                        self._check_graph(hellos[0], graph_id)
                        self._faults.clear()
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
        self._send(kind, *fields)
        answer, heard = bytearray(), time.monotonic()
        while (left := heard + self._patience - time.monotonic()) > 0:
            for message in self._decoder.feed(self._read(left)):
                if message.type == Type.HELLO:
                    raise SpikelineError(f"{self.name}: the board restarted, and lost its state")
                if message.type == Type.REPLY:
                    answer += message.fields[0]
                    heard = time.monotonic()
                elif self._ends_request(message):
                    if message.fields[1]:
                        raise SpikelineError(f"{self.name}: the firmware refused a request")
                    self._require_intact()
                    return bytes(answer)
        self._require_intact()
        raise self._timed_out("a request")

    def _require_intact(self) -> None:
        if self._faults["lost_frames"] or self._faults["bad_frames"]:
            raise SpikelineError(
                f"{self.name}: results were damaged on the wire; check the cable and the baud rate"
            )

    def _ends_request(self, message: Message) -> bool:
        return message.type == Type.DONE and message.fields[0] == self._sequence

    def _send(self, kind: Type, *fields: Any) -> None:
        self._sequence = (self._sequence + 1) % SEQUENCES
        rest = encode_frame(self._sequence, kind, *fields)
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
