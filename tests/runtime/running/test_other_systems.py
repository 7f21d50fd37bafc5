"""Running, locks and serial ports without POSIX: its modules are hidden, or stood in for."""

import errno
import os
import subprocess
import sys
import types
from collections import Counter

import pytest
import serial

from firmware_bridge.serial.port import Port
from runtime.disk import locks
from runtime.errors import InputError

WITHOUT_POSIX = """
import os, select, signal, socket, sys
for name in ("termios", "tty", "pty", "resource", "pwd", "grp"):
    sys.modules[name] = None
del signal.SIGHUP, signal.SIGKILL, socket.AF_UNIX, select.poll, os.mkfifo, os.sysconf
del os.sched_setaffinity, os.sched_setscheduler, os.openpty
from tools.cli.main import run_command
job = sys.argv[1:]
files = "--output out.csv --rotate 1kB --checkpoint state --resume state --record in.spk".split()
print(run_command([*job, *files, *"--duration 0.3s --realtime --cpu 0 --priority 1".split()]))
print(run_command([*job, *files]))
print(run_command([*job, "--input", "serial:COM3"]))
"""


def test_a_run_works_and_says_what_does_not(cli, replay, tmp_path):
    job, environment = [sys.executable, "-c", WITHOUT_POSIX], os.environ | {"NOTIFY_SOCKET": "none"}
    done = subprocess.run([*job, *replay], env=environment, capture_output=True, text=True)
    assert done.stdout.split() == ["0", "0", "2"], done.stderr
    for words in (
        "--cpu 0 is not available on this system",
        "resuming at 0.3 s",
        "error: serial:COM3: pyserial does not work here",
    ):
        assert words in done.stderr
    assert sum(path.read_text().count(",clock,") for path in tmp_path.glob("out.*")) == 500


def test_windows_locks_a_byte_past_the_content(tmp_path, monkeypatch):
    held = set()

    def locking(descriptor, mode, size):
        region = os.fstat(descriptor).st_ino, os.lseek(descriptor, 0, os.SEEK_CUR)
        if region in held:
            raise PermissionError(errno.EACCES, "Permission denied")
        held.add(region)

    monkeypatch.setitem(sys.modules, "msvcrt", types.SimpleNamespace(locking=locking, LK_NBLCK=2))
    monkeypatch.setattr(locks, "sys", types.SimpleNamespace(platform="win32"))
    with (tmp_path / "log").open("ab", 0) as first, (tmp_path / "log").open("ab", 0) as second:
        locks.lock(first.fileno(), "log")
        first.write(b"12345")
        with pytest.raises(locks.InUse):
            locks.lock(second.fileno(), "log")
        assert first.tell() == 5 and held.pop()[1] > 1 << 32


@pytest.fixture
def looped(monkeypatch):
    """pyserial's loop://, which has no descriptor, as a port on Windows has none."""
    from serial.urlhandler.protocol_loop import Serial

    class Looped(Serial):
        failure = None

        def from_url(self, url):
            if Looped.failure:
                raise serial.SerialException(f"could not open port '{url}': {Looped.failure!r}")

        def read(self, size):
            if Looped.failure:
                raise serial.SerialException("ClearCommError failed")
            return super().read(size)

    monkeypatch.setattr(serial, "Serial", Looped)
    return Looped


def test_a_port_without_a_descriptor_reads_writes_and_comes_back(looped, until):
    port = Port("COM3", 115200, counters := Counter())
    assert (port.write(b"1,2\n", 1), port.read(1), port.read(0)) == (4, b"1,2\n", b"")
    looped.failure = FileNotFoundError(2, "The system cannot find the file specified.")
    assert port.read(1) == b"" and not port.connected
    looped.failure = None
    until(port.reconnect)
    assert (port.write(b"3", 1), port.read(1), counters) == (1, b"3", {"reconnections": 1})
    port.close()


@pytest.mark.parametrize(
    ("failure", "cause"),
    [(PermissionError(13, "Access is denied."), "port in use"), (FileNotFoundError(2), "no such")],
)
def test_windows_words_for_a_port_are_explained(looped, failure, cause):
    looped.failure = failure
    with pytest.raises(InputError, match=f"serial:COM3: {cause}"):
        Port("COM3", 115200, Counter())


def test_a_port_is_exclusive_while_it_is_open(monkeypatch):
    fcntl, termios = pytest.importorskip("fcntl"), pytest.importorskip("termios")
    (board, terminal), requests, real = os.openpty(), [], fcntl.ioctl
    monkeypatch.setattr(fcntl, "ioctl", lambda *args: requests.append(args[1]) or real(*args))
    Port(os.ttyname(terminal), 115200, Counter()).close()
    assert termios.TIOCEXCL in requests and requests[-1] == termios.TIOCNXCL
    Port(os.ttyname(terminal), 115200, Counter()).close()
    os.close(board)
    os.close(terminal)
