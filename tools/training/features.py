"""Streams recordings through a graph on every core."""

import contextlib
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from runtime.engine.backends import HOST, Backend, Processor
from runtime.engine.outputs import concatenate_all
from runtime.errors import no_notices, notice
from runtime.graph.plan import MOST_BLOCK_TICKS, make_plan
from runtime.graph.validation import Graph
from runtime.io.feed import at_graph_rate, in_pieces, pass_on
from runtime.io.source import Gap, Source
from runtime.parallel import thread_map
from runtime.quantities import counted
from runtime.streams import Floats
from tools.data.labels import Labels
from tools.data.recordings import Recording
from tools.progress import SILENT, Progress

Kept = TypeVar("Kept")
Outputs = dict[str, Any]


class Streamer:
    """Runs the same recordings through one graph after another, and reports faults once."""

    def __init__(
        self,
        recordings: Sequence[Recording],
        progress: Progress,
        backend: Backend = HOST,
    ) -> None:
        self.recordings = recordings
        self.progress = progress
        self.backend = backend
        self.seconds = 0.0  # of signal, in the last pass
        self.lengths: list[float] = []  # those seconds, by recording
        self._reported: set[str] = set()

    def run(self, title: str, graph: Graph, keep: Callable[[Outputs], Kept]) -> list[Kept]:
        """What `keep` takes from each recording's whole outputs."""
        return self.reduce(title, graph, lambda _, pieces: keep(concatenate_all(list(pieces))))

    def reduce(
        self, title: str, graph: Graph, keep: Callable[[Recording, Iterator[Outputs]], Kept]
    ) -> list[Kept]:
        """What `keep` takes from each recording's outputs, which come in pieces of bounded size.

        Every recording starts afresh.
        """
        plan = make_plan(graph)
        idle: list[Processor] = []

        def one(recording: Recording) -> tuple[Kept, dict[str, int], int, float]:
            with lock:
                engine = idle.pop() if idle else opened.enter_context(self.backend.open(plan))
            with recording.open() as source:
                pieces = _pieces(engine, graph, recording, source)
                kept = keep(recording, pieces)
            result = kept, engine.counters, engine.tick, source.rate
            idle.append(engine)
            return result

        with contextlib.ExitStack() as opened:
            lock = threading.Lock()
            # A board carries state from one recording to the next, so their order must be fixed.
            runs = (thread_map if self.backend.is_host else map)(one, self.recordings)
            results = list(self.progress.track(runs, title, len(self.recordings)))
        counters = sum((Counter(counted) for _, counted, *_ in results), Counter[str]())
        self.lengths = [ticks / graph.input.rate for _, _, ticks, _ in results]
        self.seconds = sum(self.lengths)
        faults = plan.warnings(counters) + [
            _about_resampling(count, rate, graph.input.rate)
            for rate, count in Counter(rate for *_, rate in results).items()
            if abs(rate / graph.input.rate - 1) > 1e-9
        ]
        for fault in faults:
            if fault not in self._reported:
                self._reported.add(fault)
                notice(fault)
        return [kept for kept, *_ in results]


def frames_from(graph: Graph, name: str, signals: Sequence[Callable[[], Source]]) -> list[Floats]:
    """What the node `name` gets from each of some made-up signals."""
    inputs = graph.nodes[name].inputs
    streamer = Streamer([Recording("", each, Labels.whole("")) for each in signals], SILENT)
    with no_notices():
        return streamer.run("", graph.only(inputs), lambda out: side_by_side(out, inputs))


def side_by_side(outputs: Outputs, names: Sequence[str]) -> Floats:
    parts = [outputs[name].values for name in names]
    return parts[0] if len(parts) == 1 else np.hstack(parts)


def _about_resampling(count: int, rate: float, graph_rate: float) -> str:
    subject = counted(count, "recordings are")
    text = f"{subject} at {rate:g} Hz: resampling to {graph_rate:g} Hz"
    if graph_rate < rate / 2:
        text += (
            f" discards most of the signal, all that lies above {graph_rate / 2:g} Hz; "
            "`runtime train` with no graph designs one for the recordings' own rate"
        )
    return text


def _pieces(
    engine: Processor, graph: Graph, recording: Recording, source: Source
) -> Iterator[Outputs]:
    engine.reset()
    missing = 0
    for block in in_pieces(at_graph_rate(source, graph.input, quiet=True), 4 * MOST_BLOCK_TICKS):
        if isinstance(block, Gap):
            missing += block.ticks
        yield pass_on(engine, block)
    if missing:
        lost = counted(missing, f"of its {engine.tick:,} samples are")
        notice(f"{recording.name}: {lost} missing in gaps")
    recording.labels.check_within(recording.name, engine.tick / engine.rate)
    yield engine.finish()


def stream_recording(
    engine: Processor, graph: Graph, recording: Recording
) -> tuple[Outputs, float]:
    """A whole recording's outputs, and the rate that it was recorded at."""
    with recording.open() as source:
        return concatenate_all(list(_pieces(engine, graph, recording, source))), source.rate
