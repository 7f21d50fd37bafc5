"""Runs a graph in numba and in C on one source, and compares every bit."""

from collections.abc import Mapping
from typing import Any

from firmware_bridge.c_export.backend import CBackend
from runtime.engine.backends import BackendRequest
from runtime.engine.engine import make_engine
from runtime.engine.outputs import Spikes
from runtime.errors import InputError, SpikelineError
from runtime.graph.plan import Plan, make_plan
from runtime.io.feed import at_graph_rate, first_ticks, pass_on
from runtime.io.opening import open_source
from runtime.io.source import SourceRequest
from runtime.quantities import counted


def _bits(output: Any) -> list[bytes]:
    fields = ("units",) if isinstance(output, Spikes) else ("values", "reason_codes", "scores")
    return [getattr(output, name).tobytes() for name in ("times", *fields)]


def verify_c(plan: Plan, address: str, request: SourceRequest) -> str:
    """Every node is compared, not only the outputs. Raises at the first difference."""
    plan = make_plan(plan.graph.only(plan.graph.nodes or plan.graph.outputs))
    host, records = make_engine(plan), 0

    def compare(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> int:
        for name in ours:
            if _bits(ours[name]) != _bits(theirs[name]):
                raise SpikelineError(
                    f"'{name}' differs between numba and C before {host.tick / host.rate:g} s"
                )
        return sum(map(len, ours.values()))

    with (
        CBackend(BackendRequest()).open(plan) as c,
        open_source(address, request) as source,
    ):
        blocks = at_graph_rate(source, plan.graph.input)
        if request.duration:
            blocks = first_ticks(blocks, round(request.duration * host.rate))
        for block in blocks:
            records += compare(pass_on(host, block), pass_on(c, block))
        records += compare(host.finish(), c.finish())
        if host.counters != c.counters:
            both = f"{host.counters} in numba, {c.counters} in C"
            raise SpikelineError(f"the counters differ: {both}")
    if not records:
        raise InputError(f"{source.name}: no node gave anything, so nothing was compared")
    nodes = len(plan.graph.outputs)
    return (
        f"identical: {counted(records, 'records')} of {counted(nodes, 'nodes')}, over "
        f"{counted(host.tick, 'ticks')}"
    )
