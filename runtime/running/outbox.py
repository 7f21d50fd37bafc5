"""Runs the writing for one output, in order: at once, or in a thread behind a bounded queue."""

import queue
import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from runtime.io.output_file import GivenUp, LogFile, OutputFile
from runtime.io.sink import Sink
from runtime.outages import OutageLog
from runtime.quantities import counted
from runtime.running.stop_signals import Stop

Job = Callable[[], object]
# For how long the engine waits when the queue is full. What it does not wait for is missed.
Patience = Literal["always", "until stalled", "never"]

USUAL_BACKLOG = 4_000_000  # bytes
STALL = 2.0  # seconds in which an output takes nothing
CLOSING = 4.0  # seconds that a run which must end gives an output that is only slow
_LAST_CHANCE = 1.0  # the same, for one that is stalled
_JOB_BYTES = 1000  # about what the Python objects of one chunk's results take
_POLL = 0.005
_IN_STEP = 0.5  # seconds of stream; to wait for every small chunk would cost more than it does


class Load(NamedTuple):
    """What a job carries."""

    records: int = 0
    size: int = 0
    start: float = 0.0  # the stream's time before and after its chunk
    end: float = 0.0


class Outbox:
    patience: Patience = "always"
    stalled = False

    def __init__(self) -> None:
        self.counters: Counter[str] = Counter()

    @property
    def pending(self) -> int:
        """Records that wait to be written."""
        return 0

    def put(self, job: Job, load: Load) -> None:
        """A job with no records may be left out."""
        job()

    def after(self, job: Job) -> Callable[[], bool]:
        """Runs a job behind all so far. The result waits for that, and says if it was reached."""
        job()
        return lambda: True

    def watch(self) -> None:
        """Say so if it has stalled, or has come back."""

    def close(self, since: float) -> bool:
        """Waits for what is queued, in a run that has ended `since`. False if a job is stuck."""
        return True


@dataclass
class Outlet:
    sink: Sink
    outbox: Outbox = field(default_factory=Outbox)
    place: str = "output"  # its name in the summary and the metrics
    file: OutputFile | None = None
    is_display: bool = False  # it shows every decision, also under --changes

    @property
    def log(self) -> LogFile | None:
        return self.file if isinstance(self.file, LogFile) else None

    def counters(self) -> dict[str, int]:
        return dict(self.sink.counters) | dict(self.outbox.counters)


class ThreadedOutbox(Outbox):
    """Each count below is written by one thread only, so the hand-off needs no lock."""

    def __init__(
        self,
        name: str,
        stop: Stop,
        patience: Patience = "always",
        backlog: int = USUAL_BACKLOG,
        target: OutputFile | Sink | None = None,
        unit: str = "results",
    ) -> None:
        super().__init__()
        self._stop, self.patience, self._backlog = stop, patience, backlog
        self._target, self._unit = target, unit
        self._file = target if isinstance(target, OutputFile) else None
        self._outages = OutageLog(name)
        # Not a bounded Queue: its hand-off is written in Python, and is in every answer's latency.
        self._jobs: queue.SimpleQueue[tuple[Job, Load] | None] = queue.SimpleQueue()
        self._put_bytes = self._put_records = self._done_bytes = self._done_records = 0
        self._reached = 0.0  # the stream's time up to which all was written, or missed
        self._missing: Load | None = None  # the stretch that is being missed
        self._progress, self._progressed = (0, 0), time.monotonic()
        self._abandoned = False
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    def _work(self) -> None:
        while (item := self._jobs.get()) and not self._abandoned:
            job, load = item
            self._reached = load.start or self._reached
            try:
                job()
            except GivenUp:
                return
            except Exception as error:  # raised again in the engine's thread
                self._error = error
                return
            self._done_records += load.records
            self._done_bytes += load.size + _JOB_BYTES

    @property
    def pending(self) -> int:
        return self._put_records - self._done_records

    def _held(self) -> int:
        return self._put_bytes - self._done_bytes

    def put(self, job: Job, load: Load) -> None:
        if self._error:
            raise self._error
        self._reached = self._reached or load.start  # a resumed run does not start at 0
        if not load.records and self._held():
            return
        while self._held() > self._backlog and self._waits() and not self._stop.requested:
            time.sleep(_POLL)
            self.watch()
        # Down to half, so that what is missed is one stretch and not every other chunk.
        if self._held() > self._backlog / (2 if self._missing else 1) and not self._waits():
            self._miss(load)
        else:
            self._enqueue(job, load)

    def _waits(self) -> bool:
        if self._error:
            raise self._error
        return self.patience == "always" or (self.patience != "never" and not self.stalled)

    def _enqueue(self, job: Job, load: Load) -> None:
        self._put_bytes += load.size + _JOB_BYTES
        self._put_records += load.records
        self._jobs.put((job, load))

    def _miss(self, load: Load) -> None:
        self.counters[f"missed_{self._unit}"] += load.records
        so_far = self._missing or load._replace(records=0)
        self._missing = so_far._replace(records=so_far.records + load.records, end=load.end)

    def after(self, job: Job) -> Callable[[], bool]:
        lossless, done = self.patience == "always", threading.Event()

        def announced() -> None:
            job()
            done.set()

        if lossless or not self.stalled:
            self._enqueue(announced, Load())
        deadline = time.monotonic() + STALL

        def wait() -> bool:
            while not (self._abandoned or self._error or done.wait(0.05)):
                if not lossless and (self.stalled or time.monotonic() > deadline):
                    break
            return done.is_set()

        return wait

    def watch(self) -> None:
        now, failure = time.monotonic(), self._file.failure if self._file else None
        progress = (self._done_bytes, self._target.written if self._target else 0)
        if progress != self._progress or not self._held():
            self._progress, self._progressed = progress, now
        self.stalled = bool(failure) or now - self._progressed > STALL
        if self.stalled or (self._missing and self._held() > self._backlog / 2):
            cause = failure or ("stalled: it takes nothing" if self.stalled else "it is too slow")
            then = "the run waits for it" if self.patience == "always" else "the run goes on"
            self.counters["stalls"] += not self._outages.ongoing
            self._outages.began(f"{cause}, from t = {self._reached:.3f} s; {then}")
        else:
            self._end_outage("it is written again")

    def _end_outage(self, what: str) -> None:
        missing, self._missing = self._missing, None
        if missing:
            self._outages.began("it is too slow")  # if that was over before anybody looked
            what += (
                f"; {counted(missing.records, f'{self._unit} were missed')}"
                f" between t = {missing.start:.3f} s and {missing.end:.3f} s"
            )
        self._outages.ended(what)

    def close(self, since: float) -> bool:
        self._jobs.put(None)
        while self._thread.is_alive() and not self._gives_up(time.monotonic() - since):
            self._thread.join(0.05)
            self.watch()
        if self._thread.is_alive():
            self._abandoned = True
            if self._file:
                self._file.give_up()
            elif isinstance(self._target, Sink):
                self._target.given_up = True
            self._thread.join(_LAST_CHANCE)
            taken = self._file.partly_written() if self._file else 0
            self.counters[f"missed_{self._unit}"] += self.pending - taken
            self._put_records = self._done_records
            self._outages.began("it is too slow")
            self._end_outage(f"given up; it is complete only up to t = {self._reached:.3f} s")
        elif not self._error:
            self._end_outage("it is written to the end")
        if self._error:
            raise self._error
        return not self._thread.is_alive()

    def _gives_up(self, waited: float) -> bool:
        hurried = self._stop.requested or self.patience == "never"
        if self.stalled and (hurried or self.patience != "always"):
            return waited > _LAST_CHANCE
        return hurried and waited > CLOSING


class StoppableOutbox(ThreadedOutbox):
    """The engine keeps in step with its jobs as if it ran them, but not past a request to stop."""

    _waited = 0.0  # the stream's time at which they were last in step

    def put(self, job: Job, load: Load) -> None:
        if self._error:
            raise self._error
        self._enqueue(job, load)
        if load.end - self._waited >= _IN_STEP:
            self._waited, done = load.end, threading.Event()
            self._enqueue(done.set, Load())
            while not (self._error or self._stop.requested or done.wait(0.05)):
                pass
