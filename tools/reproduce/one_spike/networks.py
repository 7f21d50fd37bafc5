"""The untuned graphs, and smaller or more uniform copies of a tuned one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from runtime.graph.validation import Graph, load_graph
from tools.reproduce.one_spike.trials import RATE
from tools.stimuli.families import FAMILIES

WINDOW = 0.21  # a little longer than a stimulus
SNR = 20
WEIGHTS, TIME_CONSTANTS = ("weights", "inhibition"), ("tau_mem", "tau_syn", "tau_inh")
SEARCHED = [f"lif.{key}" for key in (*TIME_CONSTANTS, "threshold", *WEIGHTS)]

# Chosen by validation. Each cutoff, in Hz, just passes its family; slow neurons average the noise.
CUTOFFS = {"sinusoid": 150, "gabor": 150, "gauss": 40, "double_gauss": 50}
_IN_NOISE = {  # the TIME_CONSTANTS, and the threshold
    "sinusoid": ((0.02, 0.02, 0.008), 24),
    "gabor": ((0.03, 0.04, 0.015), 48),
    "gauss": ((0.03, 0.04, 0.015), 30),
    "double_gauss": ((0.03, 0.04, 0.015), 28),
}
_UNFILTERED_STEP, _UNFILTERED_THRESHOLD = 8, 1.5  # the step is in deviations of the noise


def untuned(
    size: int,
    seed: int,
    taus: Sequence[float] = (0.012, 0.022, 0.007),
    threshold: float = 2,
    delta: float = 0.05,
    cutoff: float | None = None,
) -> Graph:
    """The paper's pipeline, behind a low-pass if there is a cutoff."""
    population = dict(zip(TIME_CONSTANTS, taus, strict=True)) | {
        "size": size,
        "weights": 4,
        "inhibition": 4,
        "threshold": threshold,
        "mismatch": 0.2,
        "once": WINDOW,
        "seed": seed,
    }
    front = {"smooth": {"type": "low_pass", "in": "input", "cutoff": cutoff}} if cutoff else {}
    nodes = front | {
        "adm": {"type": "adm", "in": "smooth" if cutoff else "input", "delta": delta},
        "lif": {"type": "lif", "in": "adm", **population},
        "code": {"type": "median_reference", "in": "lif", "window": WINDOW},
        # With less shrinkage, one neuron that fails to fire can throw an estimate far out.
        "answer": {"type": "readout", "in": "code", "components": "auto", "shrinkage": 1e-4},
    }
    return load_graph({"version": 1, "input": {"rate": RATE}, "nodes": nodes, "outputs": "answer"})


def untuned_for_noise(family: str, size: int, seed: int, filtered: bool) -> Graph:
    """A filter, a step of three deviations of what passes, and duller neurons; or a wide step."""
    noise, (taus, threshold) = FAMILIES[family].rms(RATE) / 10 ** (SNR / 20), _IN_NOISE[family]
    if not filtered:
        return untuned(size, seed, taus, _UNFILTERED_THRESHOLD, _UNFILTERED_STEP * noise)
    bandwidth = CUTOFFS[family] * np.pi / np.sqrt(8)  # a second-order Butterworth's, for noise
    passed = noise * np.sqrt(bandwidth / (RATE / 2))
    return untuned(size, seed, taus, threshold, float(3 * passed), CUTOFFS[family])


def shrunk(graph: Graph, size: int) -> Graph:
    lif = dict(graph.nodes["lif"].node)
    return graph.changed({"lif.size": size} | {f"lif.{k}": lif[k][:, :size] for k in WEIGHTS})


def homogenised(graph: Graph, weights: float, taus: float, rng: np.random.Generator) -> Graph:
    """These shares of the neurons get the population's mean weights, and mean time constants."""
    lif: Any = graph.nodes["lif"].node
    changes: dict[str, object] = {"lif.mismatch": 0}
    for keys, share in ((WEIGHTS, weights), (TIME_CONSTANTS, taus)):
        chosen = rng.permutation(lif.size)[: round(share * lif.size)]
        for key in keys:
            values = np.array(getattr(lif, key) if key in WEIGHTS else lif.per_neuron(key), float)
            values[..., chosen] = values.mean(axis=-1, keepdims=True)
            changes[f"lif.{key}"] = values
    return graph.changed(changes)
