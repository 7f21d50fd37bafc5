"""Labelled stimuli, as one stream and as trials cut out of it."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from runtime.engine.engine import Engine, make_engine
from runtime.graph.input import GraphInput
from runtime.graph.plan import make_plan
from runtime.graph.validation import Graph
from runtime.streams import Floats
from tools.data.recordings import Recording
from tools.stimuli.events import labelled_stream
from tools.stimuli.families import FAMILIES, stimuli
from tools.training.samples import samples_of

RATE = 5000
MARGIN = 500  # ticks of gap on either side of a trial: the shortest gap, and time to settle
SILENT = -1
Ticks = NDArray[np.intp]  # [trials, neurons]: each neuron's spike, or SILENT


@dataclass(frozen=True)
class Trials:
    stream: Recording
    samples: Floats  # [trials, ticks]

    @property
    def targets(self) -> NDArray[np.float64]:
        assert self.stream.labels.targets is not None
        return self.stream.labels.targets


def draw_stream(
    families: Sequence[str], count: int, entropy: Sequence[int], snr: float | None = None
) -> Recording:
    endless = stimuli([FAMILIES[name] for name in families], RATE, entropy, snr)
    return labelled_stream("+".join(families), list(itertools.islice(endless, count)), RATE)


def cut_out(stream: Recording) -> Trials:
    samples = samples_of(stream, GraphInput(rate=RATE))[:, 0]
    spans = np.rint(np.column_stack([stream.labels.starts, stream.labels.ends]) * RATE).astype(int)
    return Trials(stream, np.array([samples[a - MARGIN : b + MARGIN] for a, b in spans]))


def play(graph: Graph, node: str, trials: Trials) -> Iterator[Any]:
    """A spiking node's output in each trial, from a reset engine."""
    engine = make_engine(graph.only([node]))
    for samples in trials.samples:
        engine.reset()
        yield engine.process(samples)[node]


def first_frame(engine: Engine, node: str, samples: NDArray[Any]) -> Floats | None:
    engine.reset()
    frames = [*engine.process(samples)[node].values, *engine.finish()[node].values]
    return frames[0] if frames else None


def frames(graph: Graph, node: str, trials: Trials) -> Floats:
    """Each trial's first frame. A trial with none is still scored: it gets zeros."""
    plan = make_plan(graph.only([node]))
    engine, rows = make_engine(plan), np.zeros((len(trials.samples), plan.stream(node).width), "f")
    for row, samples in zip(rows, trials.samples, strict=True):
        if (frame := first_frame(engine, node, samples)) is not None:
            row[:] = frame
    return rows


def spike_ticks(graph: Graph, trials: Trials) -> tuple[Ticks, int]:
    """Each neuron's first spike, and the most spikes of any neuron in any trial."""
    ticks = np.full((len(trials.samples), dict(graph.nodes["lif"].node)["size"]), SILENT)
    most = 0
    for row, spikes in zip(ticks, play(graph, "lif", trials), strict=True):
        units, first, counts = np.unique(spikes.units, return_index=True, return_counts=True)
        row[units] = spikes.ticks[first]
        most = max(most, int(counts.max(initial=0)))
    return ticks, most
