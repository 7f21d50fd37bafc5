"""The heartbeat graph on MIT-BIH records, beside plain baselines: `python -m ... RECORDS`."""

import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import f1_score
from wfdb import processing

from runtime.graph.input import GraphInput
from runtime.graph.validation import Graph, load_graph
from runtime.io.source import SourceRequest
from runtime.parameters import Array
from tools.data.annotations import HALF_SPAN
from tools.data.finding import find_recordings
from tools.data.recordings import Recording
from tools.progress import SHOWN, SILENT
from tools.recipes.mit_bih import convert
from tools.tables import table
from tools.training.evaluation import evaluate
from tools.training.features import Streamer
from tools.training.samples import samples_of
from tools.training.trainer import train
from tools.tuning.tuner import Search, tune

RATE = 360
CLASSES = ("N", "V")
LEFT_OUT = ("119", "208")
CUT = np.arange(-36, 108)  # ticks around a beat that the linear classifiers see: -100 to 300 ms
BURST = 0.3  # s from a detection to its answer
SEARCH = Search(("lif.weights", "lif.tau_mem"), generations=60)


def _signal(recording: Recording) -> Array:
    return samples_of(recording, GraphInput(rate=RATE))[:, 0].astype(float)


def _beats(recording: Recording) -> np.ndarray:
    return np.round((recording.labels.starts + HALF_SPAN) * RATE).astype(int)


def _cut_out(recordings: Sequence[Recording]) -> tuple[Array, list[str]]:
    """The samples around each annotated beat, less their median, and its class."""
    cuts = np.concatenate(
        [_signal(r).take(_beats(r)[:, None] + CUT, mode="clip") for r in recordings]
    )
    classes = [name for r in recordings for name in r.labels.classes or ()]
    return cuts - np.median(cuts, axis=1, keepdims=True), classes


def _detection(recordings: Sequence[Recording], found: Sequence[np.ndarray]) -> list[str]:
    """Sensitivity and precision, pairing beats and detections one to one within 150 ms."""
    right = sum(
        processing.compare_annotations(_beats(r), ticks, round(HALF_SPAN * RATE)).tp
        for r, ticks in zip(recordings, found, strict=True)
        if len(ticks)
    )
    beats = sum(len(r.labels.starts) for r in recordings)
    return [f"{right / beats:.4f}", f"{right / max(sum(map(len, found)), 1):.4f}"]


def _graph_row(graph: Graph, recordings: Sequence[Recording]) -> list[str]:
    scores = evaluate(graph, "answer", recordings)
    onsets = Streamer(recordings, SILENT).run(
        "detecting", graph, lambda out: np.round((out["answer"].times - BURST) * RATE).astype(int)
    )
    return [*_detection(recordings, onsets), *(f"{scores['f1'][name]:.3f}" for name in CLASSES)]


def _report(graphs: dict[str, Graph], linear: dict, recordings: Sequence[Recording]) -> str:
    cuts, truth = _cut_out(recordings)
    rows = [["", "sensitivity", "precision", *(f"F1 {c}" for c in CLASSES)]]
    rows += [[title, *_graph_row(graph, recordings)] for title, graph in graphs.items()]
    for title, model in linear.items():
        f1 = f1_score(truth, model.predict(cuts), labels=CLASSES, average=None, zero_division=0)
        rows.append([f"{title}, given the beats", "-", "-", *(f"{x:.3f}" for x in f1)])
    peaks = [processing.xqrs_detect(_signal(r), RATE, verbose=False) for r in recordings]
    rows.append(["XQRS detector", *_detection(recordings, peaks), "-", "-"])
    counts = ", ".join(f"{truth.count(name)} {name}" for name in sorted(set(truth)))
    return f"{len(truth)} beats: {counts}\n{table(rows)}"


def main(records: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        convert(Path(records), Path(folder), LEFT_OUT)
        training, later, unseen = (
            find_recordings(f"{folder}/{part}", SourceRequest(RATE, 1), "test")
            for part in ("train", "test", "unseen")
        )
        shipped = load_graph("heartbeat")
        graphs = {
            "graph as shipped": shipped,
            "graph, trained": train(shipped, training),
            "graph, tuned": train(tune(shipped, training, SEARCH, SHOWN), training),
        }
        linear = {
            "linear discriminant": LinearDiscriminantAnalysis("lsqr", shrinkage=0.01),
            "logistic regression": LogisticRegression(max_iter=1000),
        }
        for model in linear.values():
            model.fit(*_cut_out(training))
        print("Later halves of the training records,", _report(graphs, linear, later))
        print("\nRecords left out whole,", _report(graphs, linear, unseen))


if __name__ == "__main__":
    main(*sys.argv[1:])
