"""snnTorch's `Synaptic` neuron in inference mode: eager, and through `torch.compile`."""

import os
from pathlib import Path
from typing import Any

import snntorch
import torch

from tools.benchmarks.peers.stopwatch import Network, Result, Rival, answer, measure, pieces, raster


def rival(n: Network, compiled: bool) -> Rival:
    counts, weights = torch.tensor(raster(n))[:, None], torch.tensor(n["weights"] * n["gain"])
    alpha, beta = torch.tensor(1 - n["decay"]), torch.tensor(1 - n["leak"])
    cells = snntorch.Synaptic(alpha, beta, reset_mechanism="zero", surrogate_disable=True)
    step = torch.compile(cells, dynamic=False) if compiled else cells
    state: list[Any] = []

    def reset() -> None:
        state[:] = torch.zeros(1, len(alpha)), torch.zeros(1, len(alpha))

    def process(chunk: Any) -> list[Any]:
        spikes = []
        for current in chunk @ weights:
            fired, *state[:] = step(current, *state)
            spikes.append(fired)
        return spikes

    return Rival(reset, lambda chunk: pieces(counts, chunk), process, lambda s: torch.cat(s).sum())


def run(n: Network, build: Path) -> Result:
    os.environ["TORCHINDUCTOR_CACHE_DIR"] = str(build.parent / "cache")
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    with torch.inference_mode():
        return measure({"eager": rival(n, False), "compiled": rival(n, True)})


if __name__ == "__main__":
    answer(run)
