"""Where a graph runs: in numba on the host, or on a back end from `spikeline.backends`."""

import contextlib
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from numpy.typing import ArrayLike

from runtime.engine.engine import make_engine
from runtime.errors import InputError, suggest
from runtime.graph.plan import Plan
from runtime.graph.registry import plugins


class Processor(Protocol):
    """What `Engine` is, to those who feed it. Its outputs may lag behind its input."""

    @property
    def rate(self) -> float: ...
    @property
    def tick(self) -> int: ...
    @property
    def counters(self) -> dict[str, int]: ...
    def process(self, samples: ArrayLike) -> dict[str, Any]: ...
    def process_view(self, samples: ArrayLike) -> Mapping[str, Any]: ...
    def finish(self) -> dict[str, Any]: ...
    def skip(self, ticks: int, *, hold: bool = False) -> dict[str, Any]: ...
    def reset(self) -> None: ...


@runtime_checkable
class Learns(Protocol):
    """A processor whose detectors can learn their normal; `Engine` says how."""

    @property
    def has_learned(self) -> bool: ...
    def learn(self, on: bool) -> None: ...


@dataclass(frozen=True)
class BackendRequest:
    device: str | None = None
    calibration: Path | None = None
    batch: float | None = None


class Backend(ABC):
    # What a model must have been trained on to suit it; the host, if it gives the host's bits.
    identity = "host"
    is_host = False
    is_exclusive = False  # there is one device, so only one processor at a time

    @abstractmethod
    def describe(self, plan: Plan) -> tuple[dict[str, Any], str]:
        """For `runtime check`, as data and as text. Raises InputError if the graph does not fit."""

    def delay(self, plan: Plan) -> float:
        """What it adds to the worst-case delay, in seconds."""
        return 0.0

    @abstractmethod
    def open(self, plan: Plan) -> contextlib.AbstractContextManager[Processor]: ...


class _Host(Backend):
    is_host = True

    def describe(self, plan: Plan) -> tuple[dict[str, Any], str]:
        return {}, ""

    def open(self, plan: Plan) -> contextlib.AbstractContextManager[Processor]:
        return contextlib.nullcontext(make_engine(plan))


HOST: Backend = _Host()


def backend_of(
    backend: str | Backend,
    device: str | None = None,
    calibration: str | os.PathLike[str] | None = None,
    batch: float | None = None,
) -> Backend:
    """From the flags or keywords of these names."""
    if not isinstance(backend, str):
        return backend
    request = BackendRequest(device, Path(calibration) if calibration else None, batch)
    if backend == "host":
        if request != BackendRequest():
            raise InputError("--device, --calibration and --batch need a --backend")
        return HOST
    if backend not in (known := plugins("backends")):
        hint = suggest(backend, ["host", *known])
        raise InputError(f"--backend {backend}: no such back end; {hint}")
    return known[backend].load()(request)
