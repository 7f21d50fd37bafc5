"""Designs a graph for a data set and trains it, or trains a given one."""

import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from firmware_bridge.cores import check_core
from runtime.engine.backends import Backend, backend_of
from runtime.errors import InputError
from runtime.graph.file import GraphSource
from runtime.graph.validation import Graph, load_graph
from runtime.io.overwriting import files_read
from tools.api import designing
from tools.api.arguments import Quantity
from tools.api.model import TrainedModel, writing_folder
from tools.api.recordings import Recordings, data_set
from tools.data.arrays import regressing
from tools.data.others import with_others
from tools.data.recordings import Recording
from tools.design.live_score import live_scores
from tools.progress import Progress
from tools.training.loops import with_loops
from tools.training.trained import train_and_score
from tools.training.trainer import needs_labels
from tools.training.triggers import ignoring, scorer_of

Folder = str | os.PathLike[str]


def train(
    data: Any,
    y: Any = None,
    *,
    graph: GraphSource | None = None,
    out: Folder | None = None,
    settings: Mapping[str, object] | None = None,
    groups: Any = None,
    events: bool | None = None,
    other: Folder | Sequence[Folder] = (),
    window: Quantity = None,
    time: Quantity = None,
    flash: Quantity = None,
    ram: Quantity = None,
    instructions: Quantity = None,
    recipe: str | None = None,
    core: str | None = None,
    dask: str | None = None,
    backend: str | Backend = "host",
    device: str | None = None,
    calibration: Folder | None = None,
    progress: bool = True,
    **reading: Any,
) -> TrainedModel:
    """Train `graph`, or with none design one. The keywords are the flags of `runtime train`.

    `data`, `y`, `groups` and `reading` are as for `read_recordings`, whose result is data too.
    Nothing is written unless `out` is given.
    """
    found, shown = data_set(data, y, groups, reading), Progress(progress)
    where, core = backend_of(backend, device, calibration), check_core(core)
    given = None if graph is None else load_graph(graph, settings)
    folder = None if out is None else Path(out)
    others = [str(each) for each in (other if isinstance(other, list | tuple) else [other])]
    limits = {"--window": window, "--time": time, "--flash": flash, "--ram": ram, "--dask": dask}
    limits |= {"--instructions": instructions, "--recipe": recipe}
    if others and events is False:
        raise InputError("--other implies --events; leave out --no-events")
    if given:
        _check_given(given, graph, limits, bool(events or others))
    else:
        wishes = designing.request_of(limits, settings or {}, folder, core, where)
    inputs = [*(files_read(given) if given else []), *found.paths]
    inputs += filter(Path.exists, map(Path, others))
    writing = folder and writing_folder(folder, inputs, is_designed=not given, progress=shown)
    with writing or nullcontext({}) as files:
        recordings, ignored = _with_others(found, given, others)
        if not given:
            model = designing.designed(recordings, wishes, shown, bool(others) or events, ignored)
        else:
            given = regressing(ignoring(given, ignored), recordings)
            model = TrainedModel(
                train_and_score(given, with_loops(given, recordings), shown, where)
            )
        if live := live_scores(model.trained):
            model.trained.facts["validation"] |= live
        model.core, model.inputs = core, [path.absolute() for path in inputs]
        model.array_rate = found.array_rate(given)
        if progress:
            model.report.say(shown)
        if folder:
            files |= model.report.files(folder, shown)
            model.folder = folder.absolute()
    return model


def _check_given(graph: Graph, source: Any, limits: Mapping[str, object], events: bool) -> None:
    name = source if isinstance(source, str) else "the graph"
    for flag in (flag for flag, value in limits.items() if value):
        raise InputError(f"{flag} is for designing a graph: leave out {name}, or use --set")
    if not graph.learners():
        cause = "no node of this graph learns: there is nothing to train"
        raise graph.file.error(("nodes",), cause)
    if events and not scorer_of(graph):
        raise InputError(
            f"--events and --other need a convolution and a trigger, which {name} lacks; "
            "leave out the graph, and one is designed"
        )


def _with_others(
    data: Recordings, graph: Graph | None, others: Sequence[str]
) -> tuple[list[Recording], set[str]]:
    def in_folder(folder: str) -> list[Recording]:
        reading = replace(data.reading, labels=None)
        return reading.find(folder, data.request(graph, "train"), "train", labelled=False)

    own = data.find(graph, "train", not graph or needs_labels(graph))
    return with_others(own, others, in_folder)
