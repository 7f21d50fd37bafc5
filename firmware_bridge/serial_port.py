"""A serial port that may vanish and come back."""

import contextlib
import errno
import os
import select
import termios
from collections import Counter
from pathlib import Path

import serial

from runtime.errors import InputError, notice
from runtime.io.addresses import split_options
from runtime.io.devices.back_off import BackOff

_READ_BYTES = 1 << 16
_FAILURES = (OSError, termios.error, ValueError, OverflowError)


class _KeepingSerial(serial.Serial):
    def _reset_input_buffer(self) -> None:
        """pyserial would discard what has come before `open` returns, and cut a line in two."""


def _baud(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) < 1 << 31:
        raise ValueError(f"expected a whole number such as 115200, not '{text}'")
    return int(text)


def _ports() -> str:
    from serial.tools.list_ports import comports

    found = ", ".join(sorted(port.device for port in comports()))
    return f"the serial ports here are {found}" if found else "no serial port was found here"


def parse_address(rest: str, formats: tuple[str, ...]) -> tuple[str, int, str]:
    """The path, the baud rate and the format, which is the first of `formats` unless given."""

    def known_format(text: str) -> str:
        if text not in formats:
            raise ValueError(f"choose from {', '.join(formats)}, not '{text}'")
        return text

    path, options = split_options("serial", rest, {"baud": _baud, "format": known_format})
    if not path:
        raise InputError(f"serial: name a port, as in serial:/dev/ttyACM0; {_ports()}")
    return path, options.get("baud", 115200), options.get("format", formats[0])


class Port:
    """pyserial sets the port up. Reads and writes go to its descriptor, so none waits to fill."""

    def __init__(self, path: str, baud: int, counters: Counter[str]) -> None:
        self.name = f"serial:{path}"
        self.back_off = BackOff()
        self._path, self._baud, self._counters = path, baud, counters
        try:
            self._open()
        except _FAILURES as error:
            raise InputError(f"{self.name}: {self._explain(error)}") from None

    def _open(self) -> None:
        self._serial = _KeepingSerial(self._path, self._baud)
        self._descriptor = self._serial.fileno()
        self.connected = True

    def _explain(self, error: Exception) -> str:
        code = getattr(error, "errno", None)
        if code == errno.ENOENT:
            return f"no such port; {_ports()}"
        if code == errno.EACCES:
            return "permission denied; join the group that owns the port, usually dialout"
        if code:
            return f"cannot open it: {os.strerror(code)}"
        return f"not a serial port that runs at {self._baud} baud; {_ports()}"

    @property
    def is_pseudo_terminal(self) -> bool:
        return Path(self._path).resolve().is_relative_to("/dev/pts")

    def reconnect(self) -> bool:
        """Try to open it again, if a try is due."""
        if self.back_off.remaining():
            return False
        try:
            self._open()
        except _FAILURES:
            self.back_off.failed()
            return False
        self._counters["reconnections"] += 1
        notice(f"{self.name}: connected again")
        return True

    def read(self, timeout: float) -> bytes:
        """What has come, as soon as anything has. Nothing after `timeout`, or once it is lost."""
        if not select.select([self._descriptor], [], [], timeout)[0]:
            return b""
        try:
            data = os.read(self._descriptor, _READ_BYTES)
        except BlockingIOError:
            return b""
        except OSError:
            data = b""
        if data:
            self.back_off.succeeded()
        else:
            self._lose()
        return data

    def write(self, data: bytes, timeout: float) -> int:
        """How many bytes the port took."""
        # A UART reports room only when nearly drained, so try even after the wait runs out.
        select.select([], [self._descriptor], [], timeout)
        try:
            written = os.write(self._descriptor, data)
        except BlockingIOError:
            return 0
        except OSError:
            self._lose()
            return 0
        self.back_off.succeeded()
        return written

    def _lose(self) -> None:
        self.close()
        self.back_off.failed()
        notice(f"{self.name}: the port is gone; waiting for it to come back")

    def close(self) -> None:
        self.connected = False
        with contextlib.suppress(OSError):
            self._serial.close()
