"""A graph and its run on some samples, as a matplotlib figure."""

import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from runtime.engine.backends import HOST, Backend
from runtime.errors import InputError, notice
from runtime.extras import import_extra
from runtime.graph.file import GraphSource
from runtime.graph.trainings import check_models
from runtime.graph.untrained import runnable_part
from runtime.graph.validation import Graph, load_graph
from runtime.io.array_source import ArraySource
from runtime.io.opening import open_source, split_scheme
from runtime.io.source import Source
from runtime.running.stop_signals import Stop
from tools.api.arguments import Columns, Quantity, Reading, positive
from tools.data.arrays import as_samples
from tools.data.recordings import Recording

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tools.pictures.timeline import Timeline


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
    from tools.pictures import diagram, figure

    graph, timeline = load_graph(model, settings), None
    seconds = positive("duration", duration, "time")
    request = Reading(columns, rate).request(graph, seconds)
    if isinstance(samples, str | os.PathLike):
        address = os.fspath(samples)
        opener = partial(open_source, address, request, Path())
        timeline = run_for_picture(graph, opener, seconds, address)
    elif isinstance(samples, Recording):
        timeline = run_for_picture(graph, samples.open, seconds)
    elif samples is not None:
        rows = as_samples(samples, "samples", graph.input.channels)
        source = partial(ArraySource, "samples", request.rate or graph.input.rate, rows)
        timeline = run_for_picture(graph, source, seconds)
    elif duration or rate or columns:
        raise InputError("duration, rate and columns need samples to draw")
    return figure.make_figure(name_of(graph), diagram.lay_out(graph), timeline)


def name_of(graph: Graph) -> str:
    """A trained graph is always graph.yaml, so it goes by its folder."""
    if not graph.file.path:
        return "graph"
    stem = graph.file.path.stem
    return (graph.file.folder.resolve().name or stem) if stem == "graph" else stem


def run_for_picture(
    graph: Graph,
    opener: Callable[[], AbstractContextManager[Source]],
    seconds: float | None,
    address: str = "",
    folder: Path = Path(),
    backend: Backend = HOST,
    stop: Stop | None = None,
) -> "Timeline":
    """By default all of a file, and some seconds of an `address` that never ends."""
    from tools.pictures.timeline import Timeline, glimpse

    timeline = Timeline(graph, backend)
    check_models(runnable_part(graph), backend.identity)
    scheme = split_scheme(address, folder)
    if not seconds and scheme and scheme[0] != "stdin":
        seconds = glimpse(graph)
        notice(f"drawing up to {seconds:g} s of {address}; --duration sets how much")
    with opener() as source:
        timeline.run(source, seconds, stop or Stop())
    return timeline
