"""Nengo's reference simulator in float32, with its graph optimiser."""

from pathlib import Path
from typing import Any, ClassVar

import nengo
import numpy as np

from tools.benchmarks.peers.stopwatch import Network, Result, Rival, answer, measure, raster


def neuron_type(n: Network) -> nengo.neurons.NeuronType:
    """Nengo's own LIF has one time constant for all, and more work in a tick than this."""
    keep_v, keep_i, gain = 1 - n["leak"], 1 - n["decay"], n["gain"]

    class Mismatched(nengo.neurons.NeuronType):
        state: ClassVar = {"v": nengo.dists.Choice([0]), "i": nengo.dists.Choice([0])}
        spiking = True

        def step(self, dt: float, J: Any, output: Any, v: Any, i: Any) -> None:
            i += J
            v *= keep_v
            v += i * gain
            i *= keep_i
            fired = v >= 1
            output[:] = fired
            v[fired] = 0

        def max_rates_intercepts(self, gain: Any, bias: Any) -> tuple[Any, Any]:
            return np.ones_like(gain), np.zeros_like(gain)  # only decoders would use them

    return Mismatched()


def playback(counts: Any) -> nengo.Process:
    """A row for each step. `PresentInput` goes by the time, which float32 rounds."""

    class Playback(nengo.Process):
        def make_step(self, *_: Any) -> Any:
            rows = iter(counts)
            return lambda time: next(rows)

    return Playback(default_size_in=0, default_size_out=counts.shape[1])


def run(n: Network, build: Path) -> Result:
    nengo.rc["precision"]["bits"] = "32"
    nengo.rc["decoder_cache"]["enabled"] = "False"
    size, dt, counts = int(n["size"]), 1 / float(n["rate"]), raster(n)
    with nengo.Network(seed=0) as model:
        source = nengo.Node(playback(counts))
        cells = nengo.Ensemble(
            size, 1, neuron_type=neuron_type(n), gain=np.ones(size), bias=np.zeros(size)
        )
        nengo.Connection(source, cells.neurons, transform=n["weights"].T, synapse=None)
        probe = nengo.Probe(cells.neurons)
    with nengo.Simulator(model, dt=dt, progress_bar=False) as simulator:

        def process(ticks: int) -> Any:
            simulator.clear_probes()
            for _ in range(ticks):  # `run_steps` would set up a progress tracker in each call
                simulator.step()
            return simulator.data[probe]

        def cut(chunk: int) -> list[int]:
            return [chunk] * (len(counts) // chunk)

        return measure({"": Rival(simulator.reset, cut, process, np.count_nonzero)})


if __name__ == "__main__":
    answer(run)
