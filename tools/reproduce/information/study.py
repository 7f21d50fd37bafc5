"""One task with one seed: three ways to choose thresholds, at every population size."""

import statistics
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from runtime.engine.engine import make_engine
from runtime.errors import InputError
from runtime.graph.plan import make_plan
from runtime.graph.validation import Graph
from runtime.parameters import Array
from tools.data.recordings import Recording
from tools.information.estimators import best_latency, decompose, quadratic_limit, ranks
from tools.information.population import grow_population, population_bits
from tools.reproduce.information import exhaustive
from tools.reproduce.information.tasks import Task
from tools.stimuli.events import Event
from tools.training.examples import pair
from tools.training.features import stream_recording
from tools.training.trainer import train

SIZES = (1, 2, 3, 4, 5)
METHODS = ("tuned", "random", "even")
SCORES = ("bits", "svm", "streaming", "spikes_per_second")
LEVELS, WORD = 16, 4  # of the amplitude, and ticks of a word, in the decomposition
INFORMATION_SAMPLES = 20_000  # of training to tune on, and of test to measure on
WORD_LENGTHS, LATENCIES = (2, 3, 4, 6, 8), range(-4, 2)  # in ticks
OTHER_THRESHOLDS = 4  # beside the tuned ones, in the exhaustive search


class Outcome(NamedTuple):
    """Of one seed; or, stacked, of many, along one more axis in front."""

    scores: Array  # [METHODS, SIZES, SCORES]
    parts: Array  # the `Decomposition` of the information in the first two tuned neurons
    commonest: Any  # the accuracy of always giving the commonest training label
    by_length: Array  # the tuned neurons' bits: [SIZES, WORD_LENGTHS and then their limit]
    searched: Array  # [SIZES, 2]: see `exhaustive.best_accuracies`

    def score(self, method: str, score: str) -> Array:
        return self.scores[..., METHODS.index(method), :, SCORES.index(score)]


def study(task: Task, seed: int, sizes_searched: int) -> Outcome:
    count, graph = -(-INFORMATION_SAMPLES // len(task.test[0].samples)), task.graph()
    tuning, held_out = task.end_to_end(_visible(task)[:count]), task.end_to_end(task.test[:count])
    tuned = grow_population(graph, "lif", [tuning], SIZES[-1], seed=seed)
    peaks = [waveform.samples.max() for waveform in task.training]
    top = np.percentile(peaks, 90) + tuned.biases[0]
    # As in the paper, they span every density of spikes, and not every height of the signal.
    rates = np.random.default_rng([seed, 5]).uniform(0, tuned.candidate_rates[0], SIZES[-1])
    drawn = np.interp(-rates, -tuned.candidate_rates, tuned.candidates)
    choices = (
        [np.array(tuned.thresholds[:n]) for n in SIZES],
        [drawn[:n] for n in SIZES],
        [top * np.arange(1, n + 1) / (n + 1) for n in SIZES],
    )
    trial = _Trial(task, held_out)
    scores = [
        [trial.score(tuned.settings(len(each)) | {"lif.threshold": each}) for each in sizes]
        for sizes in choices
    ]
    others = np.setdiff1d(tuned.candidates, tuned.thresholds)
    grid = np.r_[tuned.thresholds, np.quantile(others, np.linspace(0.1, 0.7, OTHER_THRESHOLDS))]
    everyone = tuned.settings(1) | {"lif.size": len(grid), "lif.threshold": grid}
    commonest = statistics.mode(waveform.label for waveform in task.training)
    return Outcome(
        np.array(scores),
        _decomposition(graph.changed(tuned.settings(2)), task),
        np.mean([waveform.label == commonest for waveform in task.test]),
        _by_word_length(graph.changed(tuned.settings(SIZES[-1])), held_out),
        trial.search(everyone, len(grid), SIZES[:sizes_searched]),
    )


def _by_word_length(graph: Graph, held_out: Recording) -> Array:
    """The paper's equations 5 and 6, for the first one, two and more neurons."""
    (out,) = _run(graph.only(["input", "lif"]), held_out)
    amplitude, spikes = out["input"].values[:, 0], out["lif"]
    letters = np.bincount(spikes.ticks, 1 << spikes.units, len(amplitude)).astype(np.int64)
    rows = []
    for size in SIZES:
        train = letters % (1 << size)
        bits = [best_latency(amplitude, train, n, LATENCIES)[1] for n in WORD_LENGTHS]
        rows.append([*bits, quadratic_limit(WORD_LENGTHS, bits)])
    return np.array(rows)


def _visible(task: Task) -> Sequence[Event]:
    """The tuner meets negative values with a bias, under which neurons would fire in the gaps."""
    if not task.has_gaps:
        return task.training
    return [replace(each, samples=np.maximum(each.samples, 0)) for each in task.training]


def _decomposition(graph: Graph, task: Task) -> Array:
    amplitude = np.concatenate([waveform.samples[:, 0] for waveform in task.test])
    spikes = _run(graph.only(["lif"]), task.end_to_end(task.test))[0]["lif"]
    trains = np.zeros((2, len(amplitude) + WORD - 1), np.int64)
    trains[spikes.units, spikes.ticks] = 1
    first, second = sliding_window_view(trains, WORD, axis=1) @ (1 << np.arange(WORD))
    levels = ranks(amplitude) * LEVELS // len(amplitude)
    return np.array(decompose(levels, first, second))


def _run(graph: Graph, *recordings: Recording) -> list[dict[str, Any]]:
    engine = make_engine(graph)
    return [stream_recording(engine, graph, recording)[0] for recording in recordings]


class _Trial:
    def __init__(self, task: Task, held_out: Recording) -> None:
        self.held_out = held_out
        self.graph, self.streaming_graph = task.graph(), task.graph(finds_onsets=task.has_gaps)
        self.cut_out = task.end_to_end(task.training), task.end_to_end(task.test)
        self.streams = task.streamed(task.training), task.streamed(task.test)

    def score(self, settings: dict[str, object]) -> tuple[float, ...]:
        """The SCORES."""
        graph = self.graph.changed(settings)
        training, test = self.cut_out
        seen, unseen = _run(graph.only(["lif", "bins"]), training, test)
        svm = make_pipeline(StandardScaler(), SVC())
        svm.fit(seen["bins"].values, training.labels.classes)
        return (
            population_bits(graph, "lif", [self.held_out]),
            svm.score(unseen["bins"].values, test.labels.classes),
            self._streaming_accuracy(self.streaming_graph.changed(settings)),
            len(unseen["lif"]) / test.labels.ends[-1],
        )

    def search(self, settings: dict[str, object], neurons: int, sizes: Sequence[int]) -> Array:
        runs = _run(self.graph.changed(settings).only(["bins"]), *self.cut_out)
        seen, unseen = (out["bins"].values.reshape(len(out["bins"]), neurons, -1) for out in runs)
        known, truth = (np.array(each.labels.classes) for each in self.cut_out)
        return np.array([exhaustive.best_accuracies(seen, known, unseen, truth, n) for n in sizes])

    def _streaming_accuracy(self, graph: Graph) -> float:
        """A waveform that gets no answer, or more than one, counts as wrong."""
        training, test = self.streams
        try:
            graph = train(graph, [training], trial=True)
        except InputError:  # too few waveforms make these neurons fire
            return 0.0
        frames, stream = _run(graph, test)[0]["answer"], make_plan(graph).stream("answer")
        answers = pair([test], [(frames.times, frames.values)], stream)
        said = np.array(stream.labels, object)[answers.values.argmax(axis=1)]
        right = said == answers.classes()[answers.span]
        once = answers.frames_per_span[answers.span] == 1
        return float(np.sum(right & once) / len(answers.recording))
