"""Tunes each encoder of a graph by information, and keeps the curve that led to each choice."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from runtime.errors import no_notices
from runtime.graph.validation import Graph, validate
from tools.data.recordings import Recording
from tools.information.deltas import sweep_deltas
from tools.information.noise import best_noise
from tools.information.population import grow_population
from tools.training.rescaling import keep_excitability
from tools.training.trainer import train


@dataclass(frozen=True)
class Curve:
    """An encoder's information against one of its parameters."""

    name: str
    parameter: str
    values: list[float]
    bits: list[float]
    spikes_per_second: list[float]  # empty where the parameter does not set it
    chosen: int
    settings: dict[str, object]
    thresholds: list[float] = field(default_factory=list)
    smaller: list[dict[str, object]] = field(default_factory=list)  # a population's, by size
    accuracy: list[float] = field(default_factory=list)


def encoders(graph: Graph) -> list[str]:
    """The nodes that can be tuned, in running order."""
    kinds = graph.kinds()
    return [
        name
        for name, entry in graph.nodes.items()
        if entry.type in ("lif", "adm", "poisson")
        and (kinds[entry.inputs[0]], kinds[name]) == ("signal", "spikes")
    ]


def tune_encoder(
    graph: Graph,
    name: str,
    recordings: Sequence[Recording],
    neurons: int | None,
    budget: float | None,
    seed: int,
) -> Curve:
    entry = graph.nodes[name]
    if entry.type == "poisson":
        noise, bits = best_noise(graph, name, recordings)
        chosen = list(bits).index(noise)
        return Curve(name, "noise", [*bits], [*bits.values()], [], chosen, {f"{name}.noise": noise})
    with no_notices():
        fed = validate(train(graph.only(entry.inputs), recordings).file)
    if entry.type == "adm":
        return _modulator(fed, name, recordings, budget)
    size = neurons or dict(entry.node)["size"]
    growth = grow_population(fed, name, recordings, size, budget=budget, seed=seed)
    sizes = range(1, len(growth.bits) + 1)
    settings = [growth.settings(n) for n in sizes]
    return Curve(
        name,
        "neurons",
        [*sizes],
        growth.bits,
        growth.spikes_per_second,
        len(sizes) - 1,
        settings[-1],
        growth.thresholds,
        settings,
    )


def _modulator(
    graph: Graph, name: str, recordings: Sequence[Recording], budget: float | None
) -> Curve:
    """The curve scales all channels' steps together, around the chosen ones."""
    deltas, bits, rates, chosen = sweep_deltas(graph, name, recordings, budget)
    channels = np.arange(len(chosen))
    best = deltas[chosen, channels]
    shifts = np.arange(-chosen.min(), len(deltas) - chosen.max())
    cells = chosen + shifts[:, None], channels
    settings: dict[str, object] = {f"{name}.delta": best if best.size > 1 else best.item()}
    given: Any = dict(graph.nodes[name].node)["delta"]
    if given is not None:
        settings |= keep_excitability(graph, name, float(np.mean(given / best)))
    return Curve(
        name,
        "delta" if best.size == 1 else "median delta",
        np.median(deltas[cells], axis=1).tolist(),
        bits[cells].sum(axis=1).tolist(),
        rates[cells].sum(axis=1).tolist(),
        int(chosen.min()),
        settings,
    )
