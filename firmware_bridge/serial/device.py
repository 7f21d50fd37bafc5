"""One opening of a serial device, locked against other processes, on POSIX or Windows."""

import contextlib
import errno
import os
import select
import threading
import time
from typing import Any

from runtime.errors import InputError

_READ_BYTES = 1 << 16
_POLL = 0.05  # seconds; without a descriptor, changing a time-out would set the port up anew
_open_devices: dict[str, "Device"] = {}
_guard = threading.Lock()


class Device:
    """Through pyserial's own calls, which every system has. They raise OSError once it is lost."""

    def __init__(self, key: str, port: Any) -> None:
        self.roles: set[str] = set()
        self._key, self._port = key, port

    def read(self, timeout: float) -> bytes:
        deadline = time.monotonic() + timeout
        while True:
            data = self._port.read(max(self._port.in_waiting, 1))
            if data or time.monotonic() >= deadline:
                return data

    def write(self, data: bytes, timeout: float) -> int:
        deadline = time.monotonic() + timeout
        while self._port.out_waiting:
            if time.monotonic() >= deadline:
                return 0
            time.sleep(0.001)
        # A tenth of a second's worth, so that the write's own time-out means a dead port.
        return self._port.write(data[: max(self._port.baudrate // 100, 1)])

    def drop(self) -> None:
        """Lets go of a lost device for all its users, or it would come back under another name."""
        with _guard:
            if _open_devices.get(self._key) is self:
                del _open_devices[self._key]
                with contextlib.suppress(OSError):
                    self._let_go()

    def release(self, role: str) -> None:
        with _guard:
            self.roles.discard(role)
            if not self.roles:
                if _open_devices.get(self._key) is self:
                    del _open_devices[self._key]
                with contextlib.suppress(OSError):
                    self._close()

    def _close(self) -> None:
        self._port.close()

    _let_go = _close


class _DescriptorDevice(Device):
    """Reads and writes go straight to the descriptor, so that none waits to fill."""

    def __init__(self, key: str, port: Any) -> None:
        """pyserial's lock binds only those who ask for it. This one refuses all but root."""
        super().__init__(key, port)
        self._control("TIOCEXCL")
        if key.startswith(("/dev/pts/", "/dev/ttys")):
            # On a pseudo-terminal it outlasts a kill, and must not shut our next run out.
            try:
                os.close(os.open(key, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK))
            except OSError:
                self._control("TIOCNXCL")

    def _control(self, request: str) -> None:
        import fcntl
        import termios

        with contextlib.suppress(OSError):  # a driver without it still has pyserial's lock
            fcntl.ioctl(self._port.fileno(), getattr(termios, request))

    def _close(self) -> None:
        self._control("TIOCNXCL")
        self._port.close()

    def read(self, timeout: float) -> bytes:
        descriptor = self._port.fileno()
        if not select.select([descriptor], [], [], timeout)[0]:
            return b""
        try:
            if data := os.read(descriptor, _READ_BYTES):
                return data
        except BlockingIOError:
            return b""
        raise OSError(errno.ENODEV, "hung up")

    def write(self, data: bytes, timeout: float) -> int:
        # A UART reports room only when nearly drained, so try even after the wait runs out.
        select.select([], [self._port.fileno()], [], timeout)
        try:
            return os.write(self._port.fileno(), data)
        except BlockingIOError:
            return 0

    def _let_go(self) -> None:
        # Another thread may be about to use the number, so it must not go to another file yet.
        nothing = os.open(os.devnull, os.O_RDONLY)
        os.dup2(nothing, self._port.fileno(), inheritable=False)
        os.close(nothing)


def claim_device(path: str, baud: int, role: str) -> Device:
    """Raises InputError with the cause."""
    key = os.path.normcase(os.path.realpath(path))
    with _guard:
        if key not in _open_devices:
            port = _open(path, baud)
            _open_devices[key] = (_DescriptorDevice if hasattr(port, "fd") else Device)(key, port)
        device = _open_devices[key]
        if role in device.roles:
            raise InputError(f"serial:{path}: port in use, as this command names it twice")
        device.roles.add(role)
        return device


def _open(path: str, baud: int) -> Any:
    try:
        import serial
    except ImportError as error:
        raise InputError(f"serial:{path}: pyserial does not work here: {error}") from None
    try:
        port = serial.Serial(None, baud, timeout=_POLL, write_timeout=2, exclusive=True)
        # pyserial would discard what has come before `open` returns, and cut a line in two.
        port._reset_input_buffer = lambda: None
        port.port = path
        port.open()
    except Exception as error:  # termios has an error of its own, and Windows has no termios
        raise _explain(f"serial:{path}", baud, error) from None
    return port


def _explain(name: str, baud: int, error: Exception) -> InputError:
    # On Windows the cause is only in pyserial's text, and "access is denied" means in use.
    code, text = getattr(error, "errno", None), str(error)
    if code in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in text:
        cause = "port in use; stop the run or serial monitor that has it"
    elif code == errno.ENOENT or "FileNotFoundError" in text:
        cause = f"no such port; {list_ports()}"
    elif code == errno.EACCES:
        cause = "permission denied; join the group that owns the port, usually dialout"
    elif code:
        cause = f"cannot open it: {os.strerror(code)}"
    else:
        cause = f"not a serial port that runs at {baud} baud; {list_ports()}"
    return InputError(f"{name}: {cause}")


def list_ports() -> str:
    try:
        from serial.tools.list_ports import comports
    except ImportError:
        return "pyserial cannot list the ports of this system"
    found = ", ".join(sorted(port.device for port in comports()))
    return f"the serial ports here are {found}" if found else "no serial port was found here"
