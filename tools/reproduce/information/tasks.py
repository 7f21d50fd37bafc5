"""The waveforms of each task, split for training and testing, and the graph that reads them."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from runtime.errors import InputError
from runtime.graph.validation import Graph, load_graph
from tools.data.labels import Labels
from tools.data.recordings import Recording
from tools.reproduce.information.mit_bih import TRAINING_SHARE, headers_in, read_record
from tools.stimuli.events import Event, labelled_stream
from tools.stimuli.waveforms import KINDS, waveforms

HEARTBEATS = "heartbeats"
MULTI_UNIT, MULTI_UNIT_SHARE = "multi_unit", 0.15
BEFORE, AFTER = 0.25, 0.4  # seconds of a beat, around its annotation


@dataclass(frozen=True)
class Task:
    name: str
    rate: float
    training: Sequence[Event]
    test: Sequence[Event]

    def graph(self, *, finds_onsets: bool = False) -> Graph:
        """The paper's neuron keeps half of its potential from one sample to the next."""
        window = len(self.test[0].samples) / self.rate
        encoder = {"size": 1, "weights": 1, "tau_mem": 1 / (self.rate * math.log(2))}
        trigger = {"quiet": 0.375 * window} if finds_onsets else {}
        nodes = {
            "lif": {"type": "lif", "in": "input", **encoder},
            "bins": {"type": "bins", "in": "lif", "window": window, **trigger},
            "answer": {"type": "readout", "in": "bins", "shrinkage": 0.01},
        }
        return load_graph({"input": {"rate": self.rate}, "nodes": nodes, "outputs": "answer"})

    def end_to_end(self, drawn: Sequence[Event]) -> Recording:
        """With no gaps, so that regular windows fall on the waveforms."""
        edges = np.arange(len(drawn) + 1) * len(drawn[0].samples) / self.rate
        labels = Labels(edges[:-1], edges[1:], [waveform.label for waveform in drawn])
        samples = np.concatenate([waveform.samples for waveform in drawn])
        return Recording.in_memory(self.name, self.rate, samples, labels)

    @property
    def has_gaps(self) -> bool:
        return len(self.test[0].gap) > 0

    def streamed(self, drawn: Sequence[Event]) -> Recording:
        if self.has_gaps:
            return labelled_stream(self.name, drawn, self.rate)
        return self.end_to_end(drawn)

    def sample(self, rng: np.random.Generator, training: int, test: int) -> "Task":
        def some(drawn: Sequence[Event], count: int) -> list[Event]:
            return [drawn[at] for at in rng.permutation(len(drawn))[:count]]

        return replace(self, training=some(self.training, training), test=some(self.test, test))


def _with_multi_unit(
    drawn: list[Event], others: Iterator[Event], rng: np.random.Generator
) -> list[Event]:
    """Some become one more class: two or three faint units that fire at nearly the same time."""
    for at in np.flatnonzero(rng.random(len(drawn)) < MULTI_UNIT_SHARE):
        parts = [
            rng.uniform(0.2, 0.5) * np.roll(each.samples, rng.integers(-6, 7))
            for each in itertools.islice(others, int(rng.integers(2, 4)))
        ]
        drawn[at] = replace(drawn[at], label=MULTI_UNIT, samples=np.sum(parts, axis=0, dtype="f"))
    return drawn


def simulated(name: str, seed: int, training: int, test: int) -> Task:
    kind = KINDS[name]
    parts = []
    for stream, count in ((3, training), (4, test)):  # the demos use 0 to 2
        endless = waveforms(kind, kind.rate, [seed, stream])
        drawn = list(itertools.islice(endless, count))
        if name == "action_potentials":
            drawn = _with_multi_unit(drawn, endless, np.random.default_rng([seed, stream, 1]))
        parts.append(drawn)
    return Task(name, kind.rate, *parts)


def heartbeats(data: Path) -> Task:
    """The first half of every record is for training, and the second for testing."""
    headers = headers_in(data) + headers_in(data / HEARTBEATS)
    if not headers:
        raise InputError(
            f"--data {data}: no records there or in its folder '{HEARTBEATS}'; "
            "expected files such as 100.hea, .dat and .atr"
        )
    training: list[Event] = []
    test: list[Event] = []
    records = [read_record(header) for header in headers]
    for header, (rate, signal, times, classes) in zip(headers, records, strict=True):
        if rate != records[0][0]:
            raise InputError(f"{header}: is at {rate} Hz, and {headers[0]} at {records[0][0]} Hz")
        length, cut = round((BEFORE + AFTER) * rate), TRAINING_SHARE * len(signal)
        for time, label in zip(times, classes, strict=True):
            first = round((time - BEFORE) * rate)
            beat = signal[max(first, 0) : first + length]
            if len(beat) == length and np.isfinite(beat).all() and not first < cut < first + length:
                level = (beat - np.median(beat)).astype(np.float32)[:, None]
                (training if first < cut else test).append(Event(label, level, level[:0]))
    if not test or len({beat.label for beat in training}) < 2:
        raise InputError(f"--data {data}: needs beats in both halves, of two classes or more")
    return Task(HEARTBEATS, records[0][0], training, test)
