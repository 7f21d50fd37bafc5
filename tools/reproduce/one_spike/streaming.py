"""Scores a trained graph on one continuous stream, with no onset signal."""

from dataclasses import dataclass

import numpy as np

from runtime.engine.engine import make_engine
from runtime.examples import Indices
from runtime.graph.plan import make_plan
from runtime.graph.validation import Graph
from runtime.parameters import Array
from tools.data.labels import UNLABELLED, Labels
from tools.reproduce.one_spike import decoding
from tools.reproduce.one_spike.networks import WINDOW
from tools.reproduce.one_spike.trials import RATE, Trials, frames
from tools.training.features import stream_recording


@dataclass(frozen=True)
class Streamed:
    found_once: float
    in_silence: int
    kendall: float
    cut_out_kendall: float
    longest_wait: float | None  # seconds from a stimulus's end to its answer
    stated_delay: float
    most_spikes: int  # of one neuron, from one stimulus's start to the next's


def stimulus_at(labels: Labels, times: Array) -> Indices:
    """The stimulus that each time lies in, or UNLABELLED."""
    times = times + 0.5 / RATE  # clear of the rounding at a span's edges
    last = np.searchsorted(labels.starts, times) - 1
    return np.where((last >= 0) & (times < labels.ends[last]), last, UNLABELLED)


def score_stream(graph: Graph, test: Trials) -> Streamed:
    """An answer belongs to the stimulus in which its burst opened. A miss is scored as zeros."""
    labels, watched = test.stream.labels, graph.only(["answer", "lif"])
    outputs, _ = stream_recording(make_engine(watched), watched, test.stream)
    answers, spikes = outputs["answer"], outputs["lif"]
    owners = stimulus_at(labels, answers.times - WINDOW)
    owned = np.flatnonzero(owners != UNLABELLED)
    found, first, counts = np.unique(owners[owned], return_index=True, return_counts=True)
    estimates = np.zeros(test.targets.shape)
    estimates[found] = answers.values[owned[first]]
    waits = answers.times[owned] - labels.ends[owners[owned]]
    periods = np.searchsorted(labels.starts, spikes.times + 0.5 / RATE)
    size = dict(graph.nodes["lif"].node)["size"]
    return Streamed(
        found_once=float(np.sum(counts == 1) / len(estimates)),
        in_silence=len(owners) - len(owned),
        kendall=decoding.kendall(test.targets, estimates),
        cut_out_kendall=decoding.kendall(test.targets, frames(graph, "answer", test)),
        longest_wait=float(waits.max()) if len(waits) else None,
        stated_delay=make_plan(graph).delay(),
        most_spikes=int(np.bincount(periods * size + spikes.units).max(initial=0)),
    )
