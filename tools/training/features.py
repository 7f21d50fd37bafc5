"""Streams recordings through a graph on every core."""

import contextlib
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from runtime.backends import Processor, open_processor
from runtime.errors import notice
from runtime.graph import Graph
from runtime.io.feed import at_graph_rate
from runtime.io.source import Gap
from runtime.outputs import concatenate_all
from runtime.plan import make_plan
from tools.parallel import thread_map
from tools.progress import Progress
from tools.training.recordings import Recording

Kept = TypeVar("Kept")


class Streamer:
    """Runs the same recordings through one graph after another, and reports troubles once."""

    def __init__(self, recordings: Sequence[Recording], progress: Progress) -> None:
        self.recordings = recordings
        self.progress = progress
        self._reported: set[str] = set()

    def run(self, title: str, graph: Graph, keep: Callable[[dict[str, Any]], Kept]) -> list[Kept]:
        """What `keep` takes from each recording's outputs. Every recording starts afresh."""
        plan = make_plan(graph)
        idle: list[Processor] = []
        backend = graph.file.backend

        def one(recording: Recording) -> tuple[Kept, dict[str, int], float]:
            with lock:
                engine = idle.pop() if idle else opened.enter_context(open_processor(plan))
            outputs, rate = stream_recording(engine, graph, recording)
            result = keep(outputs), engine.counters, rate
            idle.append(engine)
            return result

        with contextlib.ExitStack() as opened:
            lock = threading.Lock()
            # A board carries state from one recording to the next, so their order must be fixed.
            runs = map(one, self.recordings) if backend else thread_map(one, self.recordings)
            results = list(self.progress.track(runs, title, len(self.recordings)))
        counters = sum((Counter(counted) for _, counted, _ in results), Counter[str]())
        troubles = plan.troubles(counters) + [
            f"{count} recordings are at {rate:g} Hz: resampling to {graph.input.rate:g} Hz"
            for rate, count in Counter(rate for *_, rate in results).items()
            if abs(rate / graph.input.rate - 1) > 1e-9
        ]
        for trouble in troubles:
            if trouble not in self._reported:
                self._reported.add(trouble)
                notice(trouble)
        return [kept for kept, *_ in results]


def stream_recording(
    engine: Processor, graph: Graph, recording: Recording
) -> tuple[dict[str, Any], float]:
    """A whole recording's outputs, and the rate that it was recorded at."""
    engine.reset()
    parts, missing = [], 0
    with recording.open() as source:
        for block in at_graph_rate(source, graph.input, quiet=True):
            if isinstance(block, Gap):
                missing += block.ticks
                parts.append(engine.skip(block.ticks, hold=block.is_short(engine.rate)))
            else:
                parts.append(engine.process(block))
    if missing:
        notice(f"{recording.name}: {missing:,} of its {engine.tick:,} samples are missing in gaps")
    recording.labels.check_within(recording.name, engine.tick / engine.rate)
    parts.append(engine.finish())
    return concatenate_all(parts), source.rate
