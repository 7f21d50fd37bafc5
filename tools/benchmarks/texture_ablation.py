"""What each part of the texture graph adds: `python -m ... TRAIN_DIR TEST_DIR`."""

import sys
from typing import Any

from runtime.graph.validation import load_graph
from runtime.io.source import SourceRequest
from tools.data.finding import find_recordings
from tools.tables import table
from tools.training.baseline import Windows, make_baseline
from tools.training.evaluation import evaluate
from tools.training.trained import train_and_score

VARIANTS: dict[str, dict[str, object]] = {
    "whole graph": {},
    "no sPLL bank": {"answer.in": "features"},
    "crossings counted in its place": {"locks.in": "cycles"},
    "sPLL bank alone": {"answer.in": "locks"},
    "no random units": {"features.size": 0},
}
BASELINE_BANDS = (32, 64)


def _row(title: str, facts: dict[str, Any], scores: dict[str, Any]) -> list[str]:
    test = (scores[f"{key}_accuracy"] for key in ("single_window", "window", "recording"))
    return [title, *(f"{each:.3f}" for each in (facts["validation"]["accuracy"], *test))]


def main(train_folder: str, test_folder: str) -> None:
    graph = load_graph("texture", {"answer.refuse": 0})
    request = SourceRequest(graph.input.rate, graph.input.channels)
    training = find_recordings(train_folder, request, "train")
    test = find_recordings(test_folder, request, "test")
    rows = [["", "window, validation", "window, test", "decision, test", "recording, test"]]
    graphs = {title: graph.changed(settings) for title, settings in VARIANTS.items()}
    for bands in BASELINE_BANDS:
        windows = Windows(graph.input.rate, 1, 2200, 220)
        settings = {"answer.memory": "1 s", "answer.refuse": 0}
        graphs[f"{bands} bands' energy"] = make_baseline(windows, bands, settings)
    for title, each in graphs.items():
        trained = train_and_score(each, training)
        rows.append(_row(title, trained.facts, evaluate(trained.graph, "answer", test)))
    print(table(rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
