"""Scores a trained graph on labelled recordings."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from runtime.engine.backends import Backend, backend_of
from runtime.graph.file import GraphSource
from runtime.graph.plan import checked_plan
from runtime.graph.validation import Graph, load_graph
from runtime.io.overwriting import files_read
from tools.api.arguments import check_output
from tools.api.eval_report import Evaluation
from tools.api.recordings import Recordings, data_set
from tools.data.unseen import unseen
from tools.progress import Progress
from tools.training.baseline import evaluate_baseline
from tools.training.evaluation import Scores, final_readout, scored_decisions
from tools.training.features import Streamer
from tools.training.trainer import needs_labels


def evaluate(
    model: GraphSource,
    data: Any,
    y: Any = None,
    *,
    settings: Mapping[str, object] | None = None,
    report: str | os.PathLike[str] | None = None,
    backend: str | Backend = "host",
    device: str | None = None,
    calibration: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **reading: Any,
) -> Scores:
    """What `runtime eval --json` prints. `data`, `y` and `reading` are as for `read_recordings`.

    Arrays have the rate of those in training, or the graph's, unless `rate` is given.
    Nothing is written unless `report` names an HTML file.
    """
    from tools.api.model import TrainedModel  # slow, and the command does without it

    path, shown = None if report is None else Path(report), Progress(progress)
    where = backend_of(backend, device, calibration)
    found, baseline = data_set(data, y, None, reading), None
    if isinstance(model, TrainedModel):
        baseline = model.baseline.graph if model.baseline else None
        if found.are_arrays and not found.reading.rate:
            found = replace(found, reading=replace(found.reading, rate=model.array_rate))
    done = evaluation(load_graph(model, settings), found, path, where, shown, baseline)
    if path:
        done.write_report(path, shown)
    return done.scores


def evaluation(
    graph: Graph,
    data: Recordings,
    report: Path | None,
    backend: Backend,
    progress: Progress,
    plain: Graph | None = None,
) -> Evaluation:
    """It checks that the `report` can be written, and leaves that to the caller.

    `plain` is the baseline, where that is not saved beside the graph.
    """
    plan = checked_plan(graph, backend.identity)
    # An imported classifier decides with no readout.
    deciding = [name for name in graph.outputs if plan.stream(name).labels]
    readout = final_readout(graph) or next(reversed(deciding), None)
    if readout is None:
        raise graph.file.error(("nodes",), "the graph has no readout: there is nothing to score")
    if report:
        check_output("--report", report, (".html", ".htm"), files_read(graph))
    labelled = needs_labels(graph) or bool(deciding)
    found = data.find(graph, "test", labelled, plan.stream(readout).labels)
    learner = graph.learners().get(readout)
    recordings, trained_on = unseen(found, learner.stored.facts if learner else {})
    scores, decisions = scored_decisions(graph, readout, Streamer(recordings, progress, backend))
    scores |= {"trained_on": trained_on} if trained_on else {}
    if baseline := evaluate_baseline(graph, readout, recordings, progress, plain):
        scores["baseline"] = baseline
    return Evaluation(graph, data.address, scores, decisions, backend.identity)
