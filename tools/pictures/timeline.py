"""Chooses the panels for a graph, and streams a source through it into them."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from nodes.forecast import Forecast
from nodes.spll import Spll
from runtime.engine.backends import HOST, Backend, Processor
from runtime.errors import InputError, SpikelineError, notice
from runtime.graph.plan import Plan, make_plan
from runtime.graph.trainings import check_models
from runtime.graph.untrained import independent_of, runnable_part, untrained
from runtime.graph.validation import INPUT, Graph, validate
from runtime.io.feed import at_graph_rate, first_ticks, in_pieces, pass_on
from runtime.io.source import Gap, Source
from runtime.running.stop_signals import Stop
from tools.pictures import panels
from tools.pictures.diagram import short
from tools.pictures.panels import Panel

MOST_PANELS = 24
_MOST_TARGETS = 8
_MOST_CHANNELS = 12
_SILENCE = 10.0  # seconds that a device may send nothing


class Timeline(NamedTuple):
    panels: list[Panel]
    ticks: int
    rate: float


def run_timeline(
    graph: Graph,
    opener: Callable[[], Source],
    seconds: float | None,
    backend: Backend = HOST,
    stop: Stop | None = None,
) -> Timeline:
    """Runs the part of a graph that is trained, with a panel for each stream worth seeing."""
    names = independent_of(graph, untrained(graph))
    plan = make_plan(runnable_part(_with_detectors(graph, names)))
    check_models(runnable_part(graph), backend.identity)
    shown = [panel for name in names for panel in _panels(plan, name, graph.outputs)]
    if len(shown) > MOST_PANELS:
        notice(f"drawing {MOST_PANELS} of {len(shown)} panels: the first and the last")
        del shown[MOST_PANELS // 2 : -MOST_PANELS // 2]
    # The source last, or a device's samples would pile up while the kernels compile.
    with backend.open(plan) as engine, opener() as source:
        for outputs in _outputs(engine, plan, source, seconds, stop or Stop()):
            for panel in shown:
                panel.add(outputs, source.truth)
        for warning in plan.warnings(engine.counters):
            notice(warning)
        return Timeline(shown, engine.tick, engine.rate)


def _outputs(
    engine: Processor, plan: Plan, source: Source, seconds: float | None, stop: Stop
) -> Iterator[panels.Outputs]:
    heard, blocks = time.monotonic(), at_graph_rate(source, plan.graph.input)
    if seconds:
        blocks = first_ticks(blocks, max(round(seconds * engine.rate), 1))
    for block in in_pieces(blocks, plan.block):
        if isinstance(block, Gap):
            yield pass_on(engine, block)
        elif len(block):
            yield engine.process_view(block)
            heard = time.monotonic()
        elif source.paced and time.monotonic() - heard > _SILENCE:
            if not engine.tick:
                raise SpikelineError(f"{source.name}: no sample came in {_SILENCE:g} s")
            notice(f"{source.name} fell silent: drawing what came")
            break
        stop.deferred = engine.tick > 0  # from here on, Ctrl-C draws what has come
        if stop.requested:
            break
    if not engine.tick:
        raise InputError(f"{source.name}: there are no samples to draw")
    yield engine.finish()


def _detectors(name: str, node: Spll) -> str:
    return name if node.emit == "tde" else f"{name} detectors"


def _with_detectors(graph: Graph, names: list[str]) -> Graph:
    """Adds a twin to each sPLL bank that does not emit its phase detectors' spikes alone."""
    nodes = graph.file.data["nodes"]
    twins = {
        _detectors(name, entry.node): {**nodes[name], "emit": "tde"}
        for name, entry in graph.nodes.items()
        if name in names and isinstance(entry.node, Spll) and entry.node.emit != "tde"
    }
    if not twins:
        return graph
    return validate(replace(graph.file, data={**graph.file.data, "nodes": nodes | twins}))


def _panels(plan: Plan, name: str, outputs: tuple[str, ...]) -> Iterator[Panel]:
    stream, entry = plan.stream(name), plan.graph.nodes.get(name)
    if entry and isinstance(entry.node, Spll):
        if entry.node.emit != "tde":
            yield panels.Raster(name, stream)
        detectors = _detectors(name, entry.node)
        frequencies = entry.node.loop_frequencies(plan.joined(entry.inputs)).ravel()
        yield panels.LockMap(detectors, plan.stream(detectors), name, frequencies)
    elif entry and isinstance(entry.node, Forecast):
        columns = [(each, at) for each in entry.inputs for at in range(plan.stream(each).width)]
        for column, series in enumerate(columns[-stream.width :][:_MOST_TARGETS]):
            panel = panels.Estimates(name, stream, column, round(entry.node.horizon * stream.rate))
            panel.series = series
            yield panel
    elif stream.kind == "spikes":
        yield panels.Raster(name, stream)
    elif not plan.graph.nodes and stream.width <= _MOST_CHANNELS:  # a recording alone
        names, units = plan.graph.input.names, plan.graph.input.unit
        for at in range(stream.width):
            lines, unit = panels.Lines(name, stream, at), units[at % len(units)] if units else ""
            lines.title = short(names[at] if names and names[at] else f"channel {at + 1}", 40)
            lines.title += f" ({short(unit, 20)})" if unit else ""
            yield lines
    elif stream.labels:
        yield panels.Classes(name, stream)
        if stream.is_detector:
            yield panels.Score(name, stream)
    elif stream.names and stream.width <= _MOST_TARGETS:
        yield from (panels.Estimates(name, stream, column) for column in range(stream.width))
    elif stream.kind == "signal" or name in (INPUT, *outputs):
        narrow = stream.width <= panels.MOST_LINES
        yield (panels.Lines if narrow else panels.Magnitudes)(name, stream)
