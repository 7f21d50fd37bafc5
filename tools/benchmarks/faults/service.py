"""`runtime run` as a service manager keeps it: started again whenever it ends."""

import contextlib
import fcntl
import os
import resource
import socket
import subprocess
import threading
from pathlib import Path
from typing import IO

from tools.profiling.machine import resident_bytes


class Service:
    def __init__(self, command: list[str], folder: Path) -> None:
        self.log: list[str] = []  # the standard error of every run
        self.stdout: list[bytes] = []
        self.statuses: list[int] = []
        self.ready = False
        self.reading = threading.Event()
        self.reading.set()
        self._command, self._folder = command, folder
        self._file_limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
        self._readers: list[threading.Thread] = []
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(str(folder / "notify"))
        self._socket.setblocking(False)
        self._start()

    def _start(self) -> None:
        told = {"NOTIFY_SOCKET": self._socket.getsockname(), "WATCHDOG_USEC": "2000000"}
        self.process = subprocess.Popen(
            self._command,
            cwd=self._folder,
            env=os.environ | told,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )
        self.limit_files(self._file_limit)
        assert self.process.stdout
        fcntl.fcntl(self.process.stdout, fcntl.F_SETPIPE_SZ, 4096)  # so that a stall soon tells
        for read, pipe in ((self._read, self.process.stdout), (self._note, self.process.stderr)):
            self._readers.append(threading.Thread(target=read, args=[pipe], daemon=True))
            self._readers[-1].start()

    def _read(self, pipe: IO[bytes]) -> None:
        with pipe:
            for line in pipe:
                self.stdout.append(line)
                self.reading.wait()

    def _note(self, pipe: IO[bytes]) -> None:
        with pipe:
            for line in pipe:
                self.log.append(line.decode().rstrip())

    def tend(self) -> None:
        with contextlib.suppress(BlockingIOError):
            while message := self._socket.recv(64):
                self.ready |= message == b"READY=1"
        if self.process.poll() is not None:
            self.ready = False
            self.statuses.append(self.process.returncode)
            self._readers[-1].join()
            self._start()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        self.tend()

    def limit_files(self, size: int) -> None:
        """A write past this size fails as on a full disk, which takes no privilege to arrange."""
        self._file_limit, hard = size, resource.getrlimit(resource.RLIMIT_FSIZE)[1]
        with contextlib.suppress(ProcessLookupError):
            resource.prlimit(self.process.pid, resource.RLIMIT_FSIZE, (size, hard))

    def usage(self) -> tuple[int, int]:
        """Resident bytes and open files."""
        pid = self.process.pid
        return resident_bytes(pid) or 0, len(list(Path(f"/proc/{pid}/fd").iterdir()))

    def stop(self) -> None:
        self.reading.set()
        self.process.terminate()
        self.statuses.append(self.process.wait())
        for reader in self._readers:
            reader.join()
        self._socket.close()
