"""The parameters that a search may turn, and how each is mutated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from runtime.errors import InputError, suggest
from runtime.graph.validation import Graph
from runtime.quantities import parse_quantity

MOST_WEIGHT = 16  # four whole weights a neuron then fit a fan-in of 64
MOST_WEIGHT_STEP = 4
_WEIGHTS = ("weights", "inhibition")


@dataclass(frozen=True)
class Knob:
    name: str  # node.parameter
    start: Any  # a float, an int, or an array whose last axis is units
    low: float = -math.inf
    high: float = math.inf

    @property
    def is_array(self) -> bool:
        return isinstance(self.start, np.ndarray)

    def scaled(self, value: float, step: float, rng: np.random.Generator) -> float:
        """Moved by a factor of e**step; with a range, by that share of the range."""
        if self.high == math.inf:
            moved = value * math.exp(step)
        elif self.low > 0:
            moved = value * (self.high / self.low) ** step
        else:
            moved = value + step * (self.high - self.low)
        moved = min(max(moved, self.low), self.high)
        if isinstance(self.start, int):
            return math.floor(moved + rng.random())
        return float(f"{moved:.4g}")  # it will be read in a graph file

    def mutated(self, value: np.ndarray, units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Other values for some units: whole numbers stay whole, and move by up to 4."""
        value = value.copy()
        old = value[..., units]
        if np.array_equal(self.start, np.round(self.start)):
            new = old + rng.integers(-MOST_WEIGHT_STEP, MOST_WEIGHT_STEP + 1, old.shape)
        elif self.start.min() > 0:
            new = old * np.exp(rng.normal(0, 0.3, old.shape))
        else:
            new = old + rng.normal(0, 0.3 * np.abs(self.start).mean(), old.shape)
        value[..., units] = np.clip(new, self.low, self.high)
        return value


def default_knobs(graph: Graph) -> list[str]:
    """The paper's, for each population; for a graph with none, its encoders' scales."""
    names = []
    for name, entry in graph.nodes.items():
        if entry.type == "lif":
            keys = ["tau_mem", "tau_syn", "threshold", "weights"]
            keys += ["tau_inh", "inhibition"] * (dict(entry.node)["inhibition"] is not None)
            names += [f"{name}.{key}" for key in keys]
    encoders = [
        name
        for name, entry in graph.nodes.items()
        if getattr(entry.node, "learns", False) and hasattr(entry.node, "scale")
    ]
    levels = [f"{name}.rate" for name, entry in graph.nodes.items() if entry.type == "level"]
    peaks = [name for name, entry in graph.nodes.items() if entry.type == "snippets"]
    detectors = [f"{name}.{key}" for name in peaks for key in ("threshold", "smooth")]
    return names or [*(f"{name}.scale" for name in encoders), *levels, *detectors]


def make_knobs(
    graph: Graph, requests: Sequence[str], widths: dict[str, int], seed: int
) -> list[Knob]:
    """From `node.parameter` or `node.parameter=LOW..HIGH`. `widths` are the nodes' inputs."""
    rng = np.random.default_rng([seed, 0])
    return [_knob(graph, request, widths, rng) for request in dict.fromkeys(requests)]


def _knob(graph: Graph, request: str, widths: dict[str, int], rng: np.random.Generator) -> Knob:
    name, _, bounds = request.partition("=")
    node_name, _, key = name.rpartition(".")
    known = [
        f"{node}.{key}"
        for node, entry in graph.nodes.items()
        for key in type(entry.node).model_fields
    ]
    if name not in known:
        raise InputError(f"--param {request}: no such parameter; {suggest(name, known)}")
    node: Any = graph.nodes[node_name].node
    value = getattr(node, key)
    limits = _bounds(request, bounds) if bounds else None

    if graph.nodes[node_name].type == "lif" and key in _WEIGHTS and value is not None:
        shape = (widths[node_name], node.size)
        if value.ndim == 0 and value >= 1 and value == round(float(value)):
            # Equal neurons would all say the same: start from whole numbers around this one.
            value = rng.integers(0, 2 * int(value) + 1, shape).astype(float)
        elif value.ndim == 0:
            value = value * rng.uniform(0, 2, shape)
        if not limits and np.array_equal(value, np.round(value)):
            most = max(MOST_WEIGHT, np.abs(value).max())
            limits = (0 if value.min() >= 0 else -most, most)
    if isinstance(value, np.ndarray) and value.ndim:
        return Knob(name, np.clip(value, *limits) if limits else value, *(limits or ()))
    if isinstance(value, np.ndarray):
        value = float(value)
    if value is None and limits:
        value = sum(limits) / 2
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"--param {request}: it has no number to start from; give one with --set")
    if not value and not limits:
        raise InputError(f"--param {request}: it is 0, so give a range, as in {name}=-1..1")
    if limits:
        value = type(value)(min(max(value, limits[0]), limits[1]))
    return Knob(name, value, *(limits or ()))


def _bounds(request: str, text: str) -> tuple[float, float]:
    for dimension in ("number", "time", "frequency"):
        try:
            low, high = (parse_quantity(end, dimension) for end in text.split(".."))
        except ValueError:
            continue
        if low < high:
            return low, high
    raise InputError(f"--param {request}: write a range as LOW..HIGH, such as 2ms..50ms")
