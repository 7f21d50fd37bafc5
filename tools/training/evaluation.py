"""Scores a trained graph on labelled recordings."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nodes.readout import Readout
from runtime.errors import notice
from runtime.graph import Graph, validate
from runtime.outputs import Decisions, Frames
from runtime.plan import make_plan
from tools.progress import SILENT, Progress
from tools.training.features import Streamer
from tools.training.readout_fit import label_as_number
from tools.training.recordings import Recording

NO_DECISION = "(none)"
Scores = dict[str, Any]


def final_readout(graph: Graph) -> str | None:
    """The readout that gives the graph's answer: the last one, among the outputs if any is."""
    readouts = [name for name, entry in graph.nodes.items() if isinstance(entry.node, Readout)]
    listed = [name for name in readouts if name in graph.outputs] or readouts
    return listed[-1] if listed else None


def evaluate(
    graph: Graph,
    readout: str,
    recordings: Sequence[Recording],
    progress: Progress = SILENT,
    title: str = "evaluating",
) -> Scores:
    # A twin with no memory judges the single windows in the same pass.
    twin = f"{readout} alone"
    nodes = graph.file.data["nodes"]
    data = {**graph.file.data, "nodes": {**nodes, twin: {**nodes[readout], "memory": 0}}}
    make_plan(graph.only([readout]))
    both = validate(replace(graph.file, data=data)).only([readout, twin])
    outputs = Streamer(recordings, progress).run(title, both, lambda outputs: outputs)
    answers = [output[readout] for output in outputs]
    if not isinstance(answers[0], Decisions):
        return _regression_scores(recordings, answers)
    single = _window_confusion(recordings, [output[twin] for output in outputs])
    return _class_scores(recordings, answers) | {"single_window_accuracy": _accuracy(single)}


def _window_confusion(
    recordings: Sequence[Recording], answers: Sequence[Decisions]
) -> Counter[tuple[str, str]]:
    pairs = zip(recordings, answers, strict=True)
    return Counter(
        (recording.label, label) for recording, answer in pairs for label in answer.labels
    )


def _accuracy(confusion: Counter[tuple[str, str]]) -> float:
    right = sum(count for (truth, answer), count in confusion.items() if truth == answer)
    return right / max(confusion.total(), 1)


def _table(
    confusion: Counter[tuple[str, str]], classes: Sequence[str]
) -> dict[str, dict[str, int]]:
    answers = [*classes, *sorted({answer for _, answer in confusion} - set(classes))]
    truths = sorted({truth for truth, _ in confusion})
    return {truth: {answer: confusion[truth, answer] for answer in answers} for truth in truths}


def _class_scores(recordings: Sequence[Recording], answers: Sequence[Decisions]) -> Scores:
    classes = answers[0].names
    if unknown := sorted({recording.label for recording in recordings} - set(classes)):
        notice(f"the model was not trained on {', '.join(unknown)}: those count as wrong")
    verdicts = Counter(
        (
            recording.label,
            classes[answer.values.sum(axis=0).argmax()] if len(answer) else NO_DECISION,
        )
        for recording, answer in zip(recordings, answers, strict=True)
    )
    windows = _window_confusion(recordings, answers)
    confidence = np.concatenate([answer.confidence for answer in answers])
    return {
        "recordings": len(recordings),
        "windows": windows.total(),
        "recording_accuracy": _accuracy(verdicts),
        "window_accuracy": _accuracy(windows),
        "mean_confidence": float(confidence.mean()) if len(confidence) else None,
        "confusion": _table(verdicts, classes),
        "window_confusion": _table(windows, classes),
    }


def _regression_scores(recordings: Sequence[Recording], answers: Sequence[Frames]) -> Scores:
    truth = np.repeat([label_as_number(r) for r in recordings], [len(a) for a in answers])
    error = np.concatenate([answer.values[:, 0] for answer in answers]) - truth
    varies = len(truth) and truth.var() > 0
    return {
        "recordings": len(recordings),
        "windows": len(truth),
        "rmse": float(np.sqrt(np.mean(error**2))) if len(truth) else None,
        "r2": float(1 - np.mean(error**2) / truth.var()) if varies else None,
    }
