"""Jitters and deletes the population's spikes, and plays them to `median_reference` again."""

import numpy as np

import runtime
from runtime.streams import Floats
from tools.reproduce.one_spike.trials import RATE, SILENT, Ticks, first_frame


def jittered(ticks: Ticks, milliseconds: float, rng: np.random.Generator) -> Ticks:
    shifts = np.rint(rng.normal(0, milliseconds / 1000 * RATE, ticks.shape)).astype(np.intp)
    # All are delayed alike, so that none comes before the trial.
    return np.where(ticks == SILENT, SILENT, ticks + shifts - shifts.min())


def thinned(ticks: Ticks, percent: float, rng: np.random.Generator) -> Ticks:
    return np.where(rng.random(ticks.shape) < percent / 100, SILENT, ticks)


def referenced(ticks: Ticks) -> Floats:
    """The code of each trial, whose spikes are all one burst."""
    size = ticks.shape[1]
    code = {"type": "median_reference", "in": "input", "window": (ticks.max() + 2) / RATE}
    source = {"rate": RATE, "channels": size, "kind": "spikes", "max_spikes": 1}
    engine = runtime.load({"input": source, "nodes": {"code": code}, "outputs": "code"})
    codes = np.zeros(ticks.shape, np.float32)
    for row, trial in zip(codes, ticks, strict=True):
        if (units := np.flatnonzero(trial != SILENT)).size:
            times = trial[units] - trial[units].min()
            raster = np.zeros((times.max() + 1, size), np.float32)
            raster[times, units] = 1
            row[:] = first_frame(engine, "code", raster)
    return codes
