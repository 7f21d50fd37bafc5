"""`runtime eval`."""

import json
from typing import Any

from tools.cli.options import (
    AsJson,
    Columns,
    Data,
    GraphName,
    Rate,
    Settings,
    graph_with,
    source_request,
)
from tools.cli.tables import table

_MEASURES = {
    "recording_accuracy": "accuracy per recording",
    "window_accuracy": "accuracy per decision",
    "single_window_accuracy": "accuracy per window, no memory",
    "mean_confidence": "mean confidence",
    "r2": "R²",
    "rmse": "RMS error",
}


def eval(
    graph_name: GraphName,
    data: Data,
    as_json: AsJson = False,
    settings: Settings = None,
    columns: Columns = None,
    rate: Rate = None,
) -> None:
    """Score a trained graph on labelled recordings, beside an FFT baseline."""
    from runtime.plan import make_plan, report_stale_models
    from tools.progress import Progress
    from tools.training import fft_baseline
    from tools.training.evaluation import evaluate, final_readout
    from tools.training.recordings import find_recordings

    graph = graph_with(graph_name, settings)
    make_plan(graph)
    report_stale_models(graph)
    readout = final_readout(graph)
    if readout is None:
        raise graph.file.error(("nodes",), "the graph has no readout: there is nothing to score")
    recordings = find_recordings(data, source_request(graph, columns, rate), "test")
    scores = evaluate(graph, readout, recordings, Progress())
    spectra = fft_baseline.spectra_for(graph, readout)
    if spectra and (baseline := fft_baseline.stored_baseline(spectra, readout)):
        frames = spectra.recordings(recordings)
        scores["baseline"] = evaluate(baseline, "answer", frames, Progress(), "FFT baseline")
    print(json.dumps(scores) if as_json else _text(scores))


def _text(scores: dict[str, Any]) -> str:
    sides = {"this graph": scores} | (
        {"FFT baseline": scores["baseline"]} if "baseline" in scores else {}
    )
    rows = [["", *sides]] + [
        [title, *("-" if side[key] is None else f"{side[key]:.3f}" for side in sides.values())]
        for key, title in _MEASURES.items()
        if key in scores
    ]
    parts = [f"{scores['recordings']} recordings, {scores['windows']:,} decisions", table(rows)]
    if scores.get("window_confusion"):
        parts.append(_confusion(scores["window_confusion"]))
    return "\n\n".join(parts)


def _confusion(confusion: dict[str, dict[str, int]]) -> str:
    answers = list(next(iter(confusion.values())))
    number = {answer: at for at, answer in enumerate(answers, 1)}
    rows: list[list[object]] = [["truth ↓   decisions →", *number.values()]]
    for truth in [*answers, *(truth for truth in confusion if truth not in number)]:
        counts = confusion.get(truth, {})
        title = f"{number.get(truth, ''):>2} {truth}"
        rows.append([title, *(counts.get(answer) or "." for answer in answers)])
    return table(rows)
