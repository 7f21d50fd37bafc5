"""The experiments on one family. Each draws its own stimuli, so they can run side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial

import numpy as np

from runtime.graph.validation import Graph
from runtime.parameters import Array
from runtime.streams import Floats
from tools.data.recordings import Recording
from tools.reproduce.one_spike import decoding, networks, perturbation, rival
from tools.reproduce.one_spike.networks import SEARCHED
from tools.reproduce.one_spike.streaming import Streamed, score_stream
from tools.reproduce.one_spike.trials import (
    SILENT,
    Ticks,
    Trials,
    cut_out,
    draw_stream,
    frames,
    spike_ticks,
)
from tools.reproduce.report import Row
from tools.stimuli.families import FAMILIES
from tools.training.trainer import train
from tools.tuning.tuner import Search, tune

PERTURBED_FAMILY = "double_gauss"  # as in the paper
# Tuning in louder noise keeps the thresholds clear of the noise that they will meet.
TUNING_SNR = networks.SNR - 2
# The modulator's levels hang on a stream's first sample, so in noise no two streams share them.
NOISY_STREAMS = 10
Use = IntEnum("Use", "TUNE TRAIN TEST PROBE_TRAIN PROBE_TEST PERTURB")
Probe = tuple[Trials, Trials]  # to fit a readout on, and held out
Features = Callable[[Trials], Floats]


@dataclass(frozen=True)
class Effort:
    size: int = 256
    generations: int = 16
    noise_generations: int = 6
    size_generations: int = 2
    fresh_generations: int = 5
    tuning: int = 600  # stimuli, as are the next four
    training: int = 4000
    test: int = 1000
    noisy_test: int = 1000
    probe: int = 1000  # for each readout of the side experiments; half as many are held out
    sizes: Sequence[int] = (16, 32, 64, 128)
    fresh_sizes: Sequence[int] = (16, 64, 128)
    jitters: Sequence[float] = (0.2, 0.4, 0.8, 1)  # ms
    deletions: Sequence[float] = (1, 5, 20, 50)  # percent
    uniform_percents: Sequence[int] = (50, 90, 100)


QUICK = Effort(
    size=128,
    generations=2,
    noise_generations=1,
    size_generations=0,
    fresh_generations=0,
    tuning=300,
    training=2000,
    noisy_test=300,
    probe=300,
    sizes=(16, 64),
    fresh_sizes=(16, 32),
    jitters=(1,),
    deletions=(20,),
    uniform_percents=(100,),
)


@dataclass(frozen=True)
class Fresh:
    """A network that shares nothing with the others."""

    size: int
    ratios: Row  # of its time constants
    sequence: Array  # the mean time of each neuron that fires
    pearson: Row  # of each family's parameters, with a readout for that family


@dataclass(frozen=True)
class Findings:
    truth: Array
    estimates: Array
    decoded: dict[str, float]
    most_spikes: int
    stream: Streamed
    rival: tuple[float, ...]  # aligned and triggered; then both in noise
    by_size: dict[tuple[int, ...], float]
    by_uniformity: dict[tuple[int, ...], float]  # percent of weights, and of time constants
    fresh: list[Fresh]
    jitter: list[Row]
    deletion: list[Row]
    sequence: Array
    order: Row
    naming: Row


@dataclass(frozen=True)
class Study:
    family: str
    seed: int
    effort: Effort

    def _entropy(self, use: Use, part: int = 0) -> list[int]:
        return [self.seed, list(FAMILIES).index(self.family), use, part]

    def _streams(self, use: Use, count: int, snr: float | None = None) -> list[Recording]:
        parts = 1 if snr is None else NOISY_STREAMS
        entropies = (self._entropy(use, part) for part in range(parts))
        return [draw_stream([self.family], count // parts, each, snr) for each in entropies]

    def _test(self, snr: float | None = None) -> Trials:
        count = self.effort.test if snr is None else self.effort.noisy_test
        return cut_out(draw_stream([self.family], count, self._entropy(Use.TEST), snr))

    def _probe(self, families: Sequence[str]) -> Probe:
        count = self.effort.probe
        return (
            cut_out(draw_stream(families, count, self._entropy(Use.PROBE_TRAIN))),
            cut_out(draw_stream(families, count // 2, self._entropy(Use.PROBE_TEST))),
        )

    def _tuned(
        self, graph: Graph, generations: int, only: Sequence[str] = (), snr: float | None = None
    ) -> Graph:
        streams = self._streams(Use.TUNE, self.effort.tuning, snr)
        return tune(graph, streams, Search(only, generations, self.seed, jobs=1))

    def in_noise(self, filtered: bool) -> Streamed:
        """With our filter, or as the paper has it. Both get the same search and training."""
        graph = networks.untuned_for_noise(self.family, self.effort.size, self.seed, filtered)
        graph = self._tuned(graph, self.effort.noise_generations, SEARCHED, TUNING_SNR)
        graph = train(graph, self._streams(Use.TRAIN, self.effort.training, networks.SNR))
        return score_stream(graph, self._test(networks.SNR))

    def without_noise(self) -> Findings:
        tuned = self._tuned(networks.untuned(self.effort.size, self.seed), self.effort.generations)
        graph = train(tuned, self._streams(Use.TRAIN, self.effort.training))
        test, probe = self._test(), self._probe([self.family])
        estimates = frames(graph, "answer", test).astype(np.float64)
        ticks, most = spike_ticks(graph, test)
        decoded = {
            "kendall": decoding.kendall(test.targets, estimates),
            "pearson": decoding.pearson(test.targets, estimates),
            "outliers %": decoding.outlier_percent(test.targets, estimates),
            "ADM τ": _kendall(partial(decoding.adm_counts, graph), probe[0], test),
            "raw τ": _kendall(decoding.raw_samples, probe[0], test),
            "spikes": float(np.sum(ticks != SILENT) / len(ticks)),
        }
        rng = np.random.default_rng(self._entropy(Use.PERTURB))
        uniformity = self._by_uniformity(tuned, probe, rng)
        return Findings(
            test.targets,
            estimates,
            decoded,
            most,
            score_stream(graph, test),
            self._rival(None) + self._rival(networks.SNR),
            self._by_size(tuned, probe) | {(self.effort.size,): uniformity[0, 0]},
            uniformity,
            self._fresh(),
            self._perturbed(tuned, probe, perturbation.jittered, self.effort.jitters, rng),
            self._perturbed(tuned, probe, perturbation.thinned, self.effort.deletions, rng),
            *_firing_order(tuned, *probe, rng),
            _naming(tuned, *self._probe(list(FAMILIES))),
        )

    def _rival(self, snr: float | None) -> tuple[float, float]:
        seen = draw_stream([self.family], self.effort.training, self._entropy(Use.TRAIN), snr)
        return rival.scores(cut_out(seen), self._test(snr), self.seed)

    def _fresh(self) -> list[Fresh]:
        """They start from equal time constants, so that any order among those is the search's."""
        halved = replace(self.effort, tuning=self.effort.tuning // 2, probe=self.effort.probe // 2)
        brief = replace(self, effort=halved)
        probes, found = {name: brief._probe([name]) for name in FAMILIES}, []
        for size in self.effort.fresh_sizes:
            # Searches with one seed would make the same proposals, and so end alike.
            seed = int(np.random.default_rng(self._entropy(Use.TUNE, size)).integers(2**31))
            graph = replace(brief, seed=seed)._tuned(
                networks.untuned(size, seed, [0.012] * 3), halved.fresh_generations, SEARCHED
            )
            lif = dict(graph.nodes["lif"].node)
            mem, exc, inh = (float(np.mean(lif[key])) for key in networks.TIME_CONSTANTS)
            ratios = {"exc / mem": exc / mem, "exc / inh": exc / inh}
            sequence = decoding.mean_sequence(graph, probes[self.family][1])
            pearson = {
                name: decoding.pearson(probe[1].targets, _refitted(_code(graph), *probe))
                for name, probe in probes.items()
            }
            found.append(Fresh(size, ratios, sequence[~np.isnan(sequence)], pearson))
        return found

    def _by_size(self, graph: Graph, probe: Probe) -> dict[tuple[int, ...], float]:
        scores: dict[tuple[int, ...], float] = {}
        for size in self.effort.sizes:
            small = networks.shrunk(graph, size)
            if self.effort.size_generations:
                small = self._tuned(small, self.effort.size_generations, SEARCHED)
            scores[size,] = _kendall(_code(small), *probe)
        return scores

    def _by_uniformity(
        self, graph: Graph, probe: Probe, rng: np.random.Generator
    ) -> dict[tuple[int, ...], float]:
        pairs = [p for s in self.effort.uniform_percents for p in ((s, 0), (0, s), (s, s))]
        return {
            (a, b): _kendall(_code(networks.homogenised(graph, a / 100, b / 100, rng)), *probe)
            for a, b in [(0, 0), *pairs]
        }

    def _perturbed(
        self,
        graph: Graph,
        probe: Probe,
        perturb: Callable[[Ticks, float, np.random.Generator], Ticks],
        amounts: Sequence[float],
        rng: np.random.Generator,
    ) -> list[Row]:
        if self.family != PERTURBED_FAMILY:
            return []
        deletes = perturb is perturbation.thinned
        ticks = [spike_ticks(graph, trials)[0] for trials in probe]
        clean, decode = frames(graph, "code", probe[0]), partial(decoding.decode, probe[0])
        rows: list[Row] = []
        for amount in (0.0, *amounts):
            marked = [perturbation.marked_codes(perturb(each, amount, rng)) for each in ticks]
            seen, held_out = (each[:, : clean.shape[1]] for each in marked)
            estimates = {
                "in the test alone": decode(clean, held_out),
                "in training too": decode(seen, held_out),
            }
            if deletes:
                estimates["marked"] = decode(*marked, components="all")
                estimates["imputed"] = decode(*perturbation.imputed(*marked))
            scores = {key: decoding.kendall(probe[1].targets, x) for key, x in estimates.items()}
            rows.append({"deletion (%)" if deletes else "jitter (ms)": f"{amount:g}", **scores})
        return rows


def _code(graph: Graph) -> Features:
    return partial(frames, graph, "code")


def _refitted(features: Features, seen: Trials, held_out: Trials) -> Array:
    return decoding.decode(seen, features(seen), features(held_out))


def _kendall(features: Features, seen: Trials, held_out: Trials) -> float:
    return decoding.kendall(held_out.targets, _refitted(features, seen, held_out))


def _firing_order(
    graph: Graph, seen: Trials, held_out: Trials, rng: np.random.Generator
) -> tuple[Array, Row]:
    """The mean sequence, and its mutation index on other trials."""
    sequence = decoding.mean_sequence(graph, seen)
    known = ~np.isnan(sequence)
    sequence, ticks = sequence[known], spike_ticks(graph, held_out)[0][:, known]
    orders = {"mutation index": sequence, "shuffled": rng.permutation(sequence)}
    return sequence, {key: decoding.mutation_index(each, ticks) for key, each in orders.items()}


def _naming(graph: Graph, seen: Trials, held_out: Trials) -> Row:
    """How often the family is named rightly from the code, and from the modulator's counts."""
    truth = np.array(held_out.stream.labels.classes)
    names = np.unique(np.array(seen.stream.labels.classes))
    counts: Features = partial(decoding.adm_counts, graph)
    return {
        key: float(np.mean(names[_refitted(each, seen, held_out).argmax(axis=1)] == truth))
        for key, each in (("accuracy", _code(graph)), ("ADM counts", counts))
    }
