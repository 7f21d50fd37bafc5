"""What `run` takes on its command line; docs/running.md explains each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from runtime.disk.rotation import Rotation
from runtime.engine.schedule import Schedule
from runtime.io.sink import Sink, SinkRequest
from runtime.io.source import Source, SourceRequest
from runtime.running.destinations import Watcher
from runtime.running.health import Account, Faults
from runtime.running.inbox import Overrun
from runtime.running.outbox import USUAL_BACKLOG

View = Callable[[Source, SinkRequest, Account], Sink]
OpenScope = Callable[[Schedule, Faults], Watcher]


@dataclass(frozen=True)
class Options:
    address: str
    request: SourceRequest
    opened: Source | None = None  # the address, if the caller has it open already
    outputs: Sequence[str] = ()
    view: View | None = None
    scope: OpenScope | None = None
    record: Path | None = None
    rotation: Rotation | None = None
    learn: float | None = None  # seconds from the start of the stream
    changes: bool = False
    hold: float | None = None
    wall_clock: bool = False
    chunk: int | None = None
    realtime: bool = False
    overrun: Overrun | None = None
    queue: float = 2.0
    backlog: int = USUAL_BACKLOG
    timeout: float | None = None
    checkpoint: Path | None = None
    checkpoint_every: float = 5.0
    resume: Path | None = None
    metrics: str | None = None
    cpu: int | None = None
    priority: int | None = None
    lock_memory: bool = False
