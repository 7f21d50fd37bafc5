"""One graph for many independent sensors, on several cores."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from numpy.typing import ArrayLike

from runtime.engine.engine import make_engine
from runtime.errors import InputError
from runtime.graph.file import GraphSource
from runtime.graph.plan import checked_plan
from runtime.graph.validation import load_graph
from runtime.quantities import counted


class Sensors:
    """An engine for each sensor. Each gives exactly what it would give alone."""

    def __init__(
        self,
        graph: GraphSource,
        count: int,
        settings: Mapping[str, object] | None = None,
        *,
        threads: int | None = None,
    ) -> None:
        plan = checked_plan(load_graph(graph, settings))
        threads = min(threads or os.cpu_count() or 1, count)
        if threads < 1:
            raise InputError("it takes at least one sensor and one thread")
        self._shares = [range(first, count, threads) for first in range(threads)]
        # The sensors of one thread take turns, so they share its tables and buffers.
        firsts = [make_engine(plan) for _ in range(threads)]
        self._engines = [make_engine(plan, like=firsts[n % threads]) for n in range(count)]
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None

    def process(self, samples: Sequence[ArrayLike]) -> list[dict[str, Any]]:
        """One chunk for each sensor, of any lengths."""
        if len(samples) != len(self._engines):
            raise InputError(
                f"got {counted(len(samples), 'chunks')} for "
                f"{counted(len(self._engines), 'sensors')}"
            )
        return self._each(lambda n: self._engines[n].process(samples[n]))

    def finish(self) -> list[dict[str, Any]]:
        return self._each(lambda n: self._engines[n].finish())

    def reset(self) -> None:
        self._each(lambda n: self._engines[n].reset())

    @property
    def counters(self) -> list[dict[str, int]]:
        return [engine.counters for engine in self._engines]

    def _each(self, work: Callable[[int], Any]) -> list[Any]:
        results: list[Any] = [None] * len(self._engines)

        def share(sensors: range) -> None:
            for n in sensors:
                results[n] = work(n)

        list((self._pool.map if self._pool else map)(share, self._shares))
        return results
