"""Where a run's results and its recording go, each through an outbox of its own."""

import contextlib
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from runtime.engine.outputs import Output, Spikes
from runtime.io.sink import Sink
from runtime.io.source import Gap, Samples, ticks_in
from runtime.io.spk.writer import InputRecorder
from runtime.running.changes import Changes
from runtime.running.outbox import Load, Outbox, Outlet
from runtime.running.recovery import Checkpointer

IDLE_WRITES = 0.1  # seconds after which sinks hear from us, even with nothing to write


class Watcher(Sink):
    """A sink that also looks into the engine's buffers, before the next chunk replaces them."""

    url: str
    # Called in the engine's thread with the next tick, the chunk's ticks, and its latency.
    draw: Callable[[int, int, float], None]


@dataclass
class Destinations:
    outlets: list[Outlet]
    recorder: tuple[InputRecorder, Outbox] | None = None
    checkpointer: Checkpointer | None = None
    watcher: Watcher | None = None
    changes: Changes | None = None
    _written: float = 0.0

    def write(self, outputs: Mapping[str, Output], start: float, end: float) -> None:
        """The results of the stream from `start` to `end`, in seconds."""
        now = time.monotonic()
        if not any(map(len, outputs.values())) and now - self._written < IDLE_WRITES:
            return
        self._written = now
        if len(self.outlets) > 1:
            for output in outputs.values():
                if isinstance(output, Spikes):
                    _ = output.units  # they sort themselves when read: not in two threads at once
        kept = self.changes(outputs) if self.changes else outputs
        for outlet in self.outlets:
            results = outputs if outlet.is_display else kept
            records = size = 0
            for output in results.values():
                records += len(output)
                size += 16 * len(output) if isinstance(output, Spikes) else output.values.nbytes
            outlet.outbox.put(partial(outlet.sink.write, results), Load(records, size, start, end))

    def record(self, block: Samples | Gap, tick: int, rate: float) -> None:
        if self.recorder:
            recorder, outbox = self.recorder
            ticks, size = ticks_in(block), 0 if isinstance(block, Gap) else block.nbytes
            load = Load(ticks, size, tick / rate, (tick + ticks) / rate)
            outbox.put(partial(recorder.write, block, tick), load)

    def watch(self) -> None:
        for outlet in self.outlets:
            outlet.outbox.watch()
        if self.recorder:
            self.recorder[1].watch()

    def close(self) -> None:
        """Each is closed even if another fails; the checkpoint last, as it waits for the rest."""
        since = time.monotonic()
        for outlet in self.outlets:
            if not (outlet.file or outlet.is_display):  # in its thread, where it can be given up
                outlet.outbox.after(outlet.sink.flush)

        def close(outbox: Outbox, release: Callable[[], None]) -> None:
            free = True
            try:
                free = outbox.close(since)
            finally:
                if free:
                    release()

        with contextlib.ExitStack() as stack:
            if self.checkpointer:
                stack.callback(self.checkpointer.close)
            if self.recorder:
                stack.callback(close, self.recorder[1], self.recorder[0].close)
            for outlet in reversed(self.outlets):
                stack.callback(close, outlet.outbox, outlet.sink.close)
