"""Runs the writing of results, in order: at once, or in a thread behind a bounded queue."""

import queue
import threading
from collections.abc import Callable

Job = Callable[[], object]
MOST_JOBS = 64  # when it is full the engine waits, and the input's overrun policy takes over


class Outbox:
    def put(self, job: Job) -> None:
        job()

    def close(self) -> None:
        """Wait until all is written."""


class ThreadedOutbox(Outbox):
    def __init__(self) -> None:
        self._jobs: queue.Queue[Job | None] = queue.Queue(MOST_JOBS)
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def _work(self) -> None:
        while job := self._jobs.get():
            try:
                if not self._error:
                    job()
            except Exception as error:  # raised again in the engine's thread
                self._error = error

    def put(self, job: Job) -> None:
        if self._error:
            raise self._error
        self._jobs.put(job)

    def close(self) -> None:
        self._jobs.put(None)
        self._thread.join()
        if self._error:
            raise self._error
