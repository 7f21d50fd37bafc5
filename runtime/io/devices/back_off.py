"""When to try a lost device again."""

import time

FIRST, LONGEST = 0.05, 2.0  # seconds


class BackOff:
    """Waits twice as long after each failure. It never sleeps: its owner has other things to do."""

    def __init__(self) -> None:
        self.succeeded()

    def succeeded(self) -> None:
        self._wait = FIRST
        self._due = 0.0

    def failed(self) -> None:
        self._due = time.monotonic() + self._wait
        self._wait = min(2 * self._wait, LONGEST)

    def remaining(self) -> float:
        """Seconds until the next try; 0 when it is due."""
        return max(self._due - time.monotonic(), 0.0)
