"""Ctrl-C and SIGTERM: a request to stop between two chunks, so that no state is half updated."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator


class Stop:
    def __init__(self) -> None:
        self.requested = False
        self.deferred = False  # until the stream runs there is nothing to flush: stop at once

    def _handle(self, number: int, frame: object) -> None:
        if self.requested and self.deferred and number == signal.SIGINT:
            os._exit(1)  # the second Ctrl-C: whatever we wait for is not coming
        self.requested = True
        if not self.deferred:
            raise KeyboardInterrupt


@contextlib.contextmanager
def stop_on_signals() -> Iterator[Stop]:
    stop = Stop()
    on_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if on_main else ()
    before = {number: signal.signal(number, stop._handle) for number in numbers}
    try:
        yield stop
    except BaseException as error:
        # A compiler or an import that is interrupted may raise anything.
        if not isinstance(error, KeyboardInterrupt) and (stop.deferred or not stop.requested):
            raise
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
