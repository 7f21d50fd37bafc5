"""Brian2's run-time mode: one `run` for each chunk."""

import gc
from pathlib import Path

import brian2 as b2

from tools.benchmarks.peers import brian2_networks
from tools.benchmarks.peers.stopwatch import LONG, Network, Result, Rival, answer, measure


def run(n: Network, build: Path) -> Result:
    b2.prefs.codegen.target = "cython"
    b2.prefs.codegen.runtime.cython.cache_dir = str(build.parent / "cache")
    network = brian2_networks.build(n)
    network.store()
    gc.freeze()  # each `run` collects garbage, and would go through every imported module
    rival = Rival(
        network.restore,
        lambda chunk: [chunk * b2.defaultclock.dt] * (len(n["signal"]) // chunk),
        lambda duration: network.run(duration, namespace={}),
        lambda _: brian2_networks.spikes(network),
    )
    result = measure({"": rival})
    note = f"{1e6 * b2.get_device()._last_run_time / LONG:.0f} µs a tick once `run` has started"
    return result | {"note": note + ("; without the readout" if n["kind"] == "texture" else "")}


if __name__ == "__main__":
    answer(run)
