"""Jitters and deletes the population's spikes, and plays them to `median_reference` again."""

import numpy as np

import runtime
from nodes.impute import Impute
from runtime.models import Model
from runtime.streams import Floats
from tools.reproduce.one_spike.trials import RATE, SILENT, Ticks, first_frame


def jittered(ticks: Ticks, milliseconds: float, rng: np.random.Generator) -> Ticks:
    shifts = np.rint(rng.normal(0, milliseconds / 1000 * RATE, ticks.shape)).astype(np.intp)
    # All are delayed alike, so that none comes before the trial.
    return np.where(ticks == SILENT, SILENT, ticks + shifts - shifts.min())


def thinned(ticks: Ticks, percent: float, rng: np.random.Generator) -> Ticks:
    return np.where(rng.random(ticks.shape) < percent / 100, SILENT, ticks)


def marked_codes(ticks: Ticks) -> Floats:
    """Each trial's code, its spikes taken as one burst, and then a 1 for each silent neuron."""
    size, window = ticks.shape[1], (ticks.max() + 2) / RATE
    code = {"type": "median_reference", "in": "input", "window": window, "mark_silent": True}
    source = {"rate": RATE, "channels": size, "kind": "spikes", "max_spikes": 1}
    engine = runtime.load({"input": source, "nodes": {"code": code}, "outputs": "code"})
    codes = np.zeros((len(ticks), 2 * size), np.float32)
    codes[:, size:] = 1
    for row, trial in zip(codes, ticks, strict=True):
        if (units := np.flatnonzero(trial != SILENT)).size:
            times = trial[units] - trial[units].min()
            raster = np.zeros((times.max() + 1, size), np.float32)
            raster[times, units] = 1
            row[:] = first_frame(engine, "code", raster)
    return codes


def imputed(seen: Floats, held_out: Floats) -> list[Floats]:
    """Both sets of marked codes, through an `impute` that has learned from the first."""
    width, node = seen.shape[1], Impute()
    model = Model("impute", width, node.fit([node.summarise(seen)]))
    source = {"rate": RATE, "channels": width, "kind": "frames"}
    nodes = {"whole": {"type": "impute", "in": "input", "model": model}}
    engine = runtime.load({"input": source, "nodes": nodes, "outputs": "whole"})
    return [engine.process(codes)["whole"].values for codes in (seen, held_out)]
