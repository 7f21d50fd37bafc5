"""Validates a graph, trained or not, and works out its streams, memory, delay and cost."""

from typing import Any

from firmware_bridge.c_export.footprint import Footprint, footprint
from firmware_bridge.c_export.instructions import estimate
from firmware_bridge.cores import check_core
from runtime.engine.backends import Backend
from runtime.engine.engine import make_engine
from runtime.errors import InputError
from runtime.graph.plan import Plan, make_plan
from runtime.graph.trainings import check_models
from runtime.graph.untrained import provisional_plan, runnable_part, untrained
from runtime.graph.validation import Graph


def check_graph(
    graph: Graph, backend: Backend, core: str | None
) -> tuple[dict[str, Any], str, str]:
    """What `check --json` prints, and as text the C export's cost and the back end's account."""
    waiting = untrained(graph)
    plan = provisional_plan(graph) if waiting else make_plan(graph)
    placement, about = backend.describe(plan)
    make_engine(plan)  # a mistake in a kernel shows only when it is compiled
    check_models(runnable_part(graph), None)  # it may be trained there next
    sizes, sentence = _firmware(plan, core, is_trained=not waiting)
    report = _report(graph, plan) | sizes | {"untrained": waiting}
    report |= {"delay_s": plan.delay() + backend.delay(plan)}
    report |= {"backend": placement} if placement else {}
    return report, sentence, about


def _firmware(plan: Plan, core: str | None, *, is_trained: bool) -> tuple[dict[str, Any], str]:

    work: dict[str, Any] = {"core": check_core(core), "instructions_per_sample": None}
    try:
        size = footprint(plan, core)
    except InputError as error:  # it still runs on the host
        blank = dict.fromkeys(Footprint._fields) | work
        return blank | {"export_error": str(error)}, f"none; {error}"
    if not is_trained:
        return size._asdict() | work, str(size)
    cost = estimate(plan, core)
    work |= {"instructions_per_sample": cost.per_sample, "instructions_by_node": cost.by_node}
    work |= {"instructions_in_quiet": cost.in_quiet}
    return size._asdict() | work, f"{size}\nwork: {cost}"


def _report(graph: Graph, plan: Plan) -> dict[str, Any]:
    nodes = {
        name: {
            "type": graph.nodes[name].type if name in graph.nodes else "",
            "in": list(graph.nodes[name].inputs) if name in graph.nodes else [],
            "stream": plan.stream(name).kind,
            "width": plan.stream(name).width,
            "bytes": plan.bytes_of(name),
            "delay_s": plan.steps[at].delay,
        }
        for name, at in plan.position.items()
    }
    return {
        "rate": graph.input.rate,
        "channels": graph.input.channels,
        "nodes": nodes,
        "unsized": [name for name in graph.nodes if name not in nodes],
        "outputs": list(graph.outputs),
        "block": plan.block,
        "bytes": sum(map(plan.bytes_of, plan.position)),
        "fixed_bytes": sum(step.fixed_bytes() for step in plan.steps),
    }
