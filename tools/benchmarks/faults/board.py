"""A board on a pseudo-terminal, whose every sample is the time on its own clock."""

import contextlib
import os
import select
import threading
import time
import tty
from pathlib import Path

import numpy as np

from firmware_bridge.serial.protocol import Type, encode_frame

RATE = 500
_PER_WRITE = 5


class Board:
    """It never waits: as on a wire, what is sent while nobody has the port open is lost."""

    def __init__(self, link: Path, latest: float = 0.2) -> None:
        """A real board is never late, so it skips what is over `latest` seconds overdue."""
        self.link, self._latest = link, latest
        self.began, self.unix_began = time.monotonic(), time.time()
        self.pauses: list[tuple[float, float]] = []  # in which this computer did not run it
        self._port: int | None = None
        self._guard, self._closed = threading.Lock(), False
        self.plug()
        self._thread = threading.Thread(target=self._send, daemon=True)
        self._thread.start()

    def now(self) -> float:
        return time.monotonic() - self.began

    def plug(self) -> None:
        port, device = os.openpty()
        tty.setraw(device)
        os.set_blocking(port, False)
        self.link.symlink_to(os.ttyname(device))
        os.close(device)
        self._port = port

    def unplug(self) -> None:
        with self._guard:
            if self._port is not None:
                self.link.unlink()
                os.close(self._port)
                self._port = None

    def close(self) -> None:
        self._closed = True
        self._thread.join()
        self.unplug()

    def _send(self) -> None:
        tick = 0
        while not self._closed:
            time.sleep(max((tick + _PER_WRITE) / RATE - self.now(), 0))
            if (now := self.now()) - tick / RATE > self._latest:
                self.pauses.append((tick / RATE, now))
                tick = int(now * RATE) // _PER_WRITE * _PER_WRITE
                continue
            with self._guard, contextlib.suppress(BlockingIOError):
                if self._port is not None and _is_open(self._port):
                    os.write(self._port, self._encode(tick))
            tick += _PER_WRITE

    def _encode(self, tick: int) -> bytes:
        data = (np.arange(tick, tick + _PER_WRITE) / RATE).astype("<f4").tobytes()
        return encode_frame(tick // _PER_WRITE, Type.FLOAT32, tick, 1, data)


def _is_open(port: int) -> bool:
    poll = select.poll()
    poll.register(port, select.POLLHUP)
    return not poll.poll(0)
