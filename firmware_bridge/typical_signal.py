"""What a graph is given where its cost is wanted, and the user has named no signal."""

import numpy as np
from numpy.typing import NDArray

from runtime.graph.plan import Plan
from runtime.graph.trained_input import trained_input
from runtime.io.feed import at_graph_rate, first_ticks
from runtime.io.opening import input_address, open_source
from runtime.io.source import Gap, SourceRequest
from runtime.node import Learner
from runtime.streams import Floats

SECONDS, MOST_VALUES = 5, 1 << 20


def _ticks(plan: Plan) -> int:
    rows = plan.graph.input
    wanted = round(max(SECONDS, 4 * plan.delay()) * rows.rate)
    return max(min(wanted, MOST_VALUES // rows.channels), 64)


def first_samples(plan: Plan, address: str, request: SourceRequest, ticks: int) -> Floats:
    """At the graph's rate, and without the gaps."""
    rows = plan.graph.input
    with open_source(address, request) as source:
        blocks = first_ticks(at_graph_rate(source, rows), ticks)
        kept = [block.copy() for block in blocks if not isinstance(block, Gap) and len(block)]
    return np.concatenate(kept or [np.empty((0, rows.channels), np.float32)])


def has_demo(plan: Plan) -> bool:
    return (plan.graph.input.source or "").startswith("demo:")


def demo_samples(plan: Plan) -> Floats:
    rows = plan.graph.input
    request = SourceRequest(rows.rate, rows.channels, kind=rows.kind)
    return first_samples(plan, input_address(plan.graph), request, _ticks(plan))


def noise_for(plan: Plan) -> tuple[NDArray[np.float64], Floats]:
    """Seeded, at the level of its training or else of 1: the centre, and the rest."""
    rows, random = trained_input(plan.graph), np.random.default_rng(0)
    shape = _ticks(plan), rows.channels
    if rows.kind == "spikes":
        return np.zeros(1), random.poisson(min(100 / rows.rate, 1), shape).astype(np.float32)
    stream = rows.rows()
    centre, level = stream.offsets, stream.scales * (1000 if rows.type == "int16" else 1)
    for entry in plan.graph.nodes.values():
        stored = node.stored if isinstance(node := entry.node, Learner) and node.learns else None
        if stored and stored.shape("input_level") == (rows.channels,):
            level = stored.array("input_level", rows.channels) / 5  # a swing is about 5 deviations
    if rows.range and np.abs(rows.range).max() < 1e29:
        centre = np.mean(rows.range, axis=1)
    return centre, (level * random.standard_normal(shape)).astype(np.float32)
