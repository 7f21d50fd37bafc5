"""Runs a stream through an engine into a sink, and keeps the account of it."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field

from runtime.engine import Engine
from runtime.io.sink import Sink
from runtime.io.source import Gap, Samples
from runtime.schedule import Schedule


@dataclass
class Account:
    """What a run has done so far."""

    rate: float
    samples: int = 0
    gaps: int = 0
    missing: int = 0  # samples, in those gaps
    busy: float = 0.0  # seconds spent in the engine
    spikes: dict[str, int] = field(default_factory=dict)

    @property
    def seconds(self) -> float:
        return self.samples / self.rate

    @property
    def realtime_factor(self) -> float:
        return self.seconds / self.busy if self.busy else 0.0


class Runner:
    def __init__(self, schedule: Schedule) -> None:
        self.plan = schedule.plan
        self.engine = Engine(schedule)
        self._totals = schedule.spike_totals()
        self.account = Account(self.engine.rate, spikes=dict.fromkeys(self._totals, 0))

    def run(self, chunks: Iterable[Samples | Gap], sink: Sink, *, realtime: bool = False) -> None:
        """Chunks are at most one block long. Ctrl-C ends the stream as its end would."""
        began = time.monotonic()
        try:
            for chunk in chunks:
                if isinstance(chunk, Gap):
                    self.account.gaps += 1
                    self.account.missing += chunk.ticks
                    sink.write(self.engine.skip(chunk.ticks))
                    continue
                if realtime:
                    due = began + (self.engine.tick + len(chunk)) / self.engine.rate
                    time.sleep(max(due - time.monotonic(), 0))
                self._process(chunk, sink)
        except KeyboardInterrupt:
            pass
        sink.write(self.engine.finish())

    def _process(self, chunk: Samples, sink: Sink) -> None:
        account = self.account
        began = time.perf_counter()
        outputs = self.engine.process_view(chunk)
        account.busy += time.perf_counter() - began
        account.samples += len(chunk)
        for name, total in self._totals.items():
            account.spikes[name] += int(total[0])
        sink.write(outputs)

    def troubles(self) -> list[str]:
        found = self.plan.troubles(self.engine.counters)
        if self.account.gaps:
            found.append(
                f"input: {self.account.missing:,} samples missing in {self.account.gaps:,} gaps"
            )
        return found
