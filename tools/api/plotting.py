"""A graph and its run on some samples, as a matplotlib figure or a file."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nodes.forecast import Forecast
from runtime.disk.files import unused_name, write_file
from runtime.engine.backends import Backend
from runtime.errors import InputError, notice
from runtime.extras import import_extra
from runtime.graph.file import GraphSource
from runtime.graph.untrained import untrained
from runtime.graph.validation import Graph, load_graph
from runtime.io.array_source import ArraySource
from runtime.io.opening import open_source, split_scheme
from runtime.io.overwriting import files_read
from runtime.io.source import SourceRequest
from runtime.running.stop_signals import stop_on_signals
from tools.api.arguments import Columns, Quantity, Reading, check_output, positive
from tools.data.arrays import as_samples
from tools.data.listening import listening
from tools.data.recordings import Recording
from tools.pictures.diagram import lay_out
from tools.pictures.rendering import PICTURES

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(
    model: GraphSource,
    samples: Any = None,
    *,
    settings: Mapping[str, object] | None = None,
    duration: Quantity = None,
    rate: Quantity = None,
    columns: Columns = None,
) -> "Figure":
    """Draw the graph, and under it the signal, spikes and answers on one time axis.

    `samples` is an array at `rate` or else the graph's, a recording, or an `--input` address.
    """
    import_extra("matplotlib", "plot", "plot")
    from tools.pictures.figure import make_figure
    from tools.pictures.timeline import run_timeline

    graph, timeline = load_graph(model, settings), None
    seconds = positive("duration", duration, "time")
    request = Reading(columns, rate).request(graph, seconds)
    if isinstance(samples, str | os.PathLike):
        address = os.fspath(samples)
        seconds = seconds or _usual_seconds(graph, address)
        timeline = run_timeline(graph, partial(open_source, address, request), seconds)
    elif isinstance(samples, Recording):
        timeline = run_timeline(graph, samples.open, seconds)
    elif samples is not None:
        rows = as_samples(samples, "samples", graph.input.channels)
        source = partial(ArraySource, "samples", request.rate or graph.input.rate, rows)
        timeline = run_timeline(graph, source, seconds)
    elif duration or rate or columns:
        raise InputError("duration, rate and columns need samples to draw")
    return make_figure(_name_of(graph), lay_out(graph), timeline)


def write_plot(
    graph: Graph | None, address: str, request: SourceRequest, backend: Backend, out: Path | None
) -> Path:
    """With no graph it draws the source alone, and with no address the graph."""
    is_file, source, timeline = Path(address).is_file(), None, None
    name = _name_of(graph) if graph else Path(address).stem if is_file else "input"
    shown = Path(address).name if is_file else address
    title = " ← ".join(filter(None, [name if graph else "", shown]))
    out = out or unused_name(Path(f"{name}.png"))
    import_extra("matplotlib", "plot", "runtime plot")
    from tools.pictures.figure import as_file, make_figure
    from tools.pictures.timeline import run_timeline

    with ExitStack() as stack:
        if graph is None:
            source, graph = stack.enter_context(listening(address, request))
        check_output("--out", out, PICTURES, files_read(graph, address))
        if waiting := untrained(graph):
            notice(f"untrained, so drawn dashed and not run: {', '.join(waiting)}")
        if address:
            seconds = request.duration or _usual_seconds(graph, address)
            with stop_on_signals() as stop:
                timeline = run_timeline(
                    graph, lambda: source or open_source(address, request), seconds, backend, stop
                )
            if timeline is None:
                raise KeyboardInterrupt
    write_file(out, as_file(make_figure(title, lay_out(graph), timeline), out.suffix))
    return out


def _name_of(graph: Graph) -> str:
    """A trained graph is always graph.yaml, so it goes by its folder."""
    if not graph.file.path:
        return "graph"
    stem = graph.file.path.stem
    return (graph.file.folder.resolve().name or stem) if stem == "graph" else stem


def _usual_seconds(graph: Graph, address: str) -> float | None:
    """All of a file, and as much of an endless source as makes a legible picture."""
    if not (scheme := split_scheme(address)) or scheme[0] == "stdin":
        return None
    horizons = [e.node.horizon for e in graph.nodes.values() if isinstance(e.node, Forecast)]
    rate = graph.input.rate
    seconds = 100 * max(horizons) if horizons else max(min(20.0, 44_000 / rate), 200 / rate)
    notice(f"drawing up to {seconds:g} s of {address}; --duration sets how much")
    return seconds
