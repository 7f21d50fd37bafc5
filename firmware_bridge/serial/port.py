"""A serial port that may vanish and come back."""

from collections import Counter
from pathlib import Path

from firmware_bridge.serial.device import Device, claim_device, list_ports
from runtime.errors import InputError
from runtime.io.addresses import split_options
from runtime.io.devices.back_off import BackOff
from runtime.outages import OutageLog


def _baud(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) < 1 << 31:
        raise ValueError(f"expected a whole number such as 115200, not '{text}'")
    return int(text)


def parse_address(rest: str, formats: tuple[str, ...]) -> tuple[str, int, str]:
    """The path, the baud rate and the format, which is the first of `formats` unless given."""

    def known_format(text: str) -> str:
        if text not in formats:
            raise ValueError(f"choose from {', '.join(formats)}, not '{text}'")
        return text

    path, options = split_options("serial", rest, {"baud": _baud, "format": known_format})
    if not path:
        raise InputError(
            f"serial: name a port, as in serial:/dev/ttyACM0 or serial:COM3; {list_ports()}"
        )
    return path, options.get("baud", 115200), options.get("format", formats[0])


class Port:
    """One process has a port at a time. In it, one user may read while another only writes."""

    def __init__(
        self, path: str, baud: int, counters: Counter[str], *, only_writes: bool = False
    ) -> None:
        self.name = f"serial:{path}"
        self.back_off = BackOff()
        self._path, self._baud, self._counters = path, baud, counters
        self._role = "writer" if only_writes else "reader"
        self._outages = OutageLog(self.name)
        self._open()

    def _open(self) -> None:
        self._device: Device = claim_device(self._path, self._baud, self._role)
        self.connected = True

    @property
    def is_pseudo_terminal(self) -> bool:
        return Path(self._path).resolve().is_relative_to("/dev/pts")

    def reconnect(self) -> bool:
        """Try to open it again, if a try is due."""
        if self.back_off.remaining():
            return False
        try:
            self._open()
        except InputError:
            self._await_return()
            return False
        self._counters["reconnections"] += 1
        self._outages.ended("connected again")
        return True

    def read(self, timeout: float) -> bytes:
        """What has come, as soon as anything has. Nothing after `timeout`, or once it is lost."""
        try:
            data = self._device.read(timeout)
        except OSError:
            self._lose()
            return b""
        if data:
            self.back_off.succeeded()
        return data

    def write(self, data: bytes, timeout: float) -> int:
        """How many bytes the port took."""
        try:
            written = self._device.write(data, timeout)
        except OSError:
            self._lose()
            return 0
        if written:
            self.back_off.succeeded()
        return written

    def _lose(self) -> None:
        self._device.drop()
        self.close()
        self._await_return()

    def _await_return(self) -> None:
        self.back_off.failed()
        self._outages.began("the port is gone; waiting for it to come back")

    def close(self) -> None:
        if self.connected:
            self.connected = False
            self._device.release(self._role)
