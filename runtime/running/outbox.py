"""Runs the writing of results, in order: at once, or in a thread behind a bounded queue."""

import queue
import threading
import time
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
        # Not a bounded Queue: its hand-off is written in Python, and is in every answer's latency.
        self._jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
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
        while self._jobs.qsize() >= MOST_JOBS:
            time.sleep(0.001)
        self._jobs.put(job)

    def close(self) -> None:
        self._jobs.put(None)
        self._thread.join()
        if self._error:
            raise self._error
