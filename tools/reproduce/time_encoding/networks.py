"""Random teacher networks, and the relative error of the weights recovered from their spikes."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

import runtime
from runtime.engine.outputs import concatenate
from runtime.parameters import Array
from tools.identification.exact import Encoder, Periodic, encode, filtered_spikes
from tools.identification.least_squares import Undetermined, weights_of
from tools.identification.tem_layer import Example, constraints, recover_layer, sampled_integral
from tools.identification.two_layers import recover_two_layers

INPUTS, OUTPUTS, BAND = 20, 5, 15  # the band is in harmonics of a period of 1 s
LAYER = Encoder(1, 0.3, 12)  # 20 spikes a period
HIDDEN = Encoder(1, 0.2, 2.2)  # 5.5 spikes a period
OUTPUT = Encoder(1, 1.875, 150)  # 40 spikes a period
HARMONICS = 18
OVERSAMPLING = 20

Error = float | None  # None: refused


def relative(found: Array, true: Array) -> float:
    return float(np.linalg.norm(found - true) / np.linalg.norm(true))


def worse(errors: tuple[float, float] | None) -> Error:
    return max(errors) if errors else None


def _signal(rng: np.random.Generator, channels: int, band: int) -> Periodic:
    raw = Periodic(rng.uniform(-1, 1, (band + 1, channels, 2)) @ np.array([1, 1j]), 1.0)
    return Periodic(raw.coefficients / raw.peak(), 1.0)


def _shaken(rng: np.random.Generator, spikes: Array, noise: float, encoder: Encoder) -> Array:
    """Uniform jitter, whose standard deviation is `noise` of the resting interval."""
    reach = np.sqrt(3) * noise * encoder.quantum / encoder.bias
    return spikes + rng.uniform(-reach, reach, len(spikes))


def _least_squares(examples: Sequence[Example], neuron: int, encoder: Encoder) -> Array:
    """The shortest solution, however few the constraints: it never refuses."""
    return np.asarray(np.linalg.lstsq(*constraints(examples, neuron, encoder))[0], np.float64)


class OneLayer:
    """20 inputs to 5 encoders, shown up to eight examples."""

    def __init__(self, seed: Sequence[int]) -> None:
        self.rng = np.random.default_rng(seed)
        self.weights = self.rng.uniform(-1, 1, (INPUTS, OUTPUTS))
        self.signals = [_signal(self.rng, INPUTS, BAND) for _ in range(8)]
        self.spikes = [encode(each.mixed(self.weights), LAYER, 2) for each in self.signals]

    def seen(
        self, examples: int, exposure: float = 1, noise: float = 0, keep: int | None = None
    ) -> list[Example]:
        return [
            Example(
                signal.integral,
                [_shaken(self.rng, t[t <= exposure][:keep], noise, LAYER) for t in trains],
            )
            for signal, trains in zip(self.signals[:examples], self.spikes, strict=False)
        ]

    def error(self, examples: Sequence[Example]) -> Error:
        try:
            return relative(weights_of(recover_layer(examples, [LAYER] * OUTPUTS)), self.weights)
        except Undetermined:
            return None

    def plain_error(self, examples: Sequence[Example]) -> float:
        columns = [_least_squares(examples, neuron, LAYER) for neuron in range(OUTPUTS)]
        return relative(np.stack(columns, axis=1), self.weights)

    def streamed(self, examples: int) -> list[Example]:
        """The same inputs, sampled, through the engine's `mix` and `tem`."""
        rate = 2 * BAND * OVERSAMPLING
        nodes = {
            "mix": {"type": "mix", "in": "input", "weights": self.weights},
            "tem": {"type": "tem", "in": "mix", **LAYER._asdict()},
        }
        graph = {"input": {"rate": rate, "channels": INPUTS}, "nodes": nodes, "outputs": "tem"}
        seen = []
        for signal in self.signals[:examples]:
            samples = signal.values(np.arange(rate + 1) / rate).astype(np.float32)
            engine = runtime.load(graph)
            spikes = concatenate([engine.process(samples)["tem"], engine.finish()["tem"]])
            trains = [spikes.times[spikes.units == unit] for unit in range(OUTPUTS)]
            seen.append(Example(sampled_integral(samples, rate), trains))
        return seen


class TwoLayer:
    """2 inputs, 2 hidden encoders and 4 output encoders, shown two examples."""

    def __init__(self, seed: Sequence[int]) -> None:
        self.rng = np.random.default_rng(seed)
        self.first, self.second = self.rng.uniform(-1, 1, (2, 2)), self.rng.uniform(-1, 1, (2, 4))
        self.signals = [_signal(self.rng, 2, 3) for _ in range(2)]
        self.hidden = [encode(each.mixed(self.first), HIDDEN, 1) for each in self.signals]
        self.spikes = [encode(drive, OUTPUT, 3) for drive in self._drives(HARMONICS)]

    def error(self, exposure: float = 2, noise: float = 0) -> Error:
        """The worse layer's."""
        return worse(self.errors_by_layer(exposure, noise))

    def errors_by_layer(self, exposure: float, noise: float = 0) -> tuple[float, float] | None:
        spikes = [
            [_shaken(self.rng, t[t <= exposure], noise, OUTPUT) for t in trains]
            for trains in self.spikes
        ]
        return self._errors(spikes, OUTPUT, HARMONICS)

    def errors_at_count(self, beyond: int) -> tuple[float, Error]:
        """Of the Fourier coefficients by plain least squares, and of the weights.

        Each output fires 2N + 2 + `beyond` spikes in about a period, for N hidden spikes, and the
        filter is the narrowest that will do.
        """
        harmonics = max(sum(map(len, trains)) for trains in self.hidden)
        count = 2 * harmonics + 2 + beyond
        output = OUTPUT._replace(delta=OUTPUT.bias / count / 2)
        drives = self._drives(harmonics)
        spikes = [[t[:count] for t in encode(drive, output, 1.3)] for drive in drives]
        basis = Periodic.basis(harmonics, 1.0)
        fits = [_least_squares([Example(basis.integral, spikes[0])], j, output) for j in range(4)]
        plain = relative(basis.coefficients @ np.stack(fits, axis=1), drives[0].coefficients)
        return plain, worse(self._errors(spikes, output, harmonics))

    def _drives(self, harmonics: int) -> list[Periodic]:
        return [filtered_spikes(trains, 1, harmonics).mixed(self.second) for trains in self.hidden]

    def _errors(
        self, spikes: list[list[Array]], output: Encoder, harmonics: int
    ) -> tuple[float, float] | None:
        """Each layer's, with the hidden neurons in their better order."""
        examples = [Example(s.integral, t) for s, t in zip(self.signals, spikes, strict=True)]
        try:
            found = recover_two_layers(examples, HIDDEN, output, 2, 1, harmonics)
        except Undetermined:
            return None
        pairs = (
            (relative(found.first[:, by], self.first), relative(found.second[by], self.second))
            for by in map(list, permutations(range(2)))
        )
        return min(pairs, key=max)
