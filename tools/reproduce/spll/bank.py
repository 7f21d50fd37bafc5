"""A bank of loops on the engine."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import runtime
from runtime.engine.engine import Engine

LOOPS = 50
# It reaches the second harmonic of every stimulus, where frequencies lie twice as far apart.
SCALED: dict[str, Any] = {"frequencies": np.linspace(25, 115, LOOPS)}
PAPER: dict[str, Any] = {"preset": "paper"}


def load_bank(rate: float, channels: int = 1, **parameters: Any) -> Engine:
    rows = {"rate": rate, "channels": channels, "kind": "spikes"}
    loops = {"type": "spll", "in": "input", **parameters}
    return runtime.load({"input": rows, "nodes": {"loops": loops}, "outputs": "loops"})


def count_spikes(engine: Engine, trains: NDArray[Any], units: int) -> NDArray[np.float64]:
    """`[trains, units]` spike counts, each train played to a fresh bank."""
    counts = np.zeros((len(trains), units))
    for row, train in zip(counts, trains, strict=True):
        engine.reset()
        row[:] = np.bincount(engine.process(train)["loops"].units, minlength=units)
    return counts
