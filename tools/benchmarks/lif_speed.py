"""ADM → 256 LIF neurons, beside a plain C loop at -O3 -march=native. Needs `cc`."""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import runtime
from nodes.lif import LEAK, SYN_DECAY, SYN_GAIN, THRESHOLD
from runtime.graph import load_graph
from runtime.plan import make_plan
from runtime.streams import Floats
from tools.benchmarks.timing import best_times, machine
from tools.cli.tables import table

RATE, SIZE, DELTA, TICKS = 5000, 256, 0.1, 50_000
_POINTERS = ("weights", "leak", "gain", "decay", "threshold", "v", "i", "ticks", "units")


def workload(size: int = SIZE) -> tuple[dict[str, Any], Floats]:
    """Two tones into a mismatched population that fires at about 25 Hz."""
    weights = np.random.default_rng(0).uniform(0, 0.8, (2, size))
    nodes = {
        "adm": {"type": "adm", "in": "input", "delta": DELTA},
        "lif": {"type": "lif", "in": "adm", "size": size, "weights": weights, "mismatch": 0.2},
    }
    phase = 2 * np.pi * np.arange(TICKS) / RATE
    signal = 0.83 * np.sin(13 * phase) + 0.29 * np.sin(41 * phase)
    graph = {"version": 1, "input": {"rate": RATE}, "nodes": nodes, "outputs": ["lif"]}
    return graph, signal.astype(np.float32)


class _Network(ctypes.Structure):
    _fields_ = [
        ("size", ctypes.c_int32),
        ("delta", ctypes.c_float),
        ("reference", ctypes.c_float),
        *((name, ctypes.c_void_p) for name in _POINTERS),
    ]


class PlainLoop:
    """The same network in C, called through ctypes with its arguments made beforehand."""

    def __init__(self, graph: dict[str, Any], longest_chunk: int) -> None:
        with tempfile.TemporaryDirectory() as folder:
            source, library = Path(__file__).with_name("plain_loop.c"), f"{folder}/loop.so"
            flags = ["-O3", "-march=native", "-shared", "-fPIC"]
            subprocess.run(["cc", *flags, str(source), "-o", library], check=True)
            function = ctypes.CDLL(library).process
        function.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int32]
        tables = make_plan(load_graph(graph)).steps[-1].program.tables
        size = tables.weights.shape[1]
        self._arrays = [
            tables.weights,
            *(tables.neuron[row] for row in (LEAK, SYN_GAIN, SYN_DECAY, THRESHOLD)),
            *np.zeros((2, size), np.float32),
            *np.zeros((2, size * longest_chunk), np.int32),
        ]
        self._network = _Network(size, DELTA, 0, *(array.ctypes.data for array in self._arrays))
        self._process = function

    def runner(self, chunks: Sequence[Floats]) -> Callable[[], int]:
        process, network = self._process, ctypes.addressof(self._network)
        calls = [(chunk.ctypes.data, len(chunk)) for chunk in chunks]

        def run() -> int:
            spikes = 0
            for address, count in calls:
                spikes += process(network, address, count)
            return spikes

        return run


def _stream(process: Callable[[Floats], object], chunks: Sequence[Floats]) -> None:
    for chunk in chunks:
        process(chunk)


def main() -> None:
    graph, signal = workload()
    engine, loop = runtime.load(graph), PlainLoop(graph, TICKS)
    print(machine())
    print(
        f"spikes: {len(engine.process(signal)['lif']):,} here, {loop.runner([signal])():,} in C\n"
    )
    rows = [["chunk", "C loop, µs", "process, µs", "× C", "process_view, µs", "× C"]]
    for size in (1, 32, 5000):
        chunks = [signal[at : at + size] for at in range(0, TICKS - size + 1, size)]
        rivals: dict[str, Callable[[], object]] = {
            "C": loop.runner(chunks),
            "copy": partial(_stream, engine.process, chunks),
            "view": partial(_stream, engine.process_view, chunks),
        }
        c, *ours = (1e6 * seconds / len(chunks) for seconds in best_times(rivals).values())
        rows.append([f"{size}", f"{c:.2f}", *(f"{x:.2f}" for t in ours for x in (t, t / c))])
    print(table(rows))


if __name__ == "__main__":
    main()
