"""`runtime eval`."""

import json
from typing import Any

from tools.cli.options import (
    AsJson,
    BackendName,
    BatchBound,
    Calibration,
    Columns,
    Data,
    Device,
    GraphName,
    Rate,
    Settings,
    graph_with,
    on_backend,
    source_request,
)
from tools.cli.tables import table

_MEASURES = {
    "sensitivity": "events found (sensitivity)",
    "precision": "answers that were events (precision)",
    "found_once": "events found exactly once",
    "recording_accuracy": "accuracy per recording",
    "window_accuracy": "accuracy per decision",
    "single_window_accuracy": "accuracy per window, no memory",
    "mean_confidence": "mean confidence",
    "kendall": "Kendall's τ",
    "pearson": "Pearson's r",
    "r2": "R²",
    "persistence_r2": "R² of repeating the last value",
    "linear_r2": "R² of a linear autoregression",
}


def eval(
    graph_name: GraphName,
    data: Data,
    as_json: AsJson = False,
    settings: Settings = None,
    columns: Columns = None,
    rate: Rate = None,
    backend: BackendName = "host",
    device: Device = None,
    calibration: Calibration = None,
    batch: BatchBound = None,
) -> None:
    """Score a trained graph on labelled recordings, beside an FFT baseline."""
    from runtime.plan import make_plan, report_stale_models
    from tools.progress import Progress
    from tools.training import fft_baseline
    from tools.training.evaluation import evaluate, final_readout
    from tools.training.recordings import find_recordings
    from tools.training.trainer import needs_labels

    graph = on_backend(graph_with(graph_name, settings), backend, device, calibration, batch)
    make_plan(graph)
    report_stale_models(graph)
    readout = final_readout(graph)
    if readout is None:
        raise graph.file.error(("nodes",), "the graph has no readout: there is nothing to score")
    request = source_request(graph, columns, rate)
    recordings = find_recordings(data, request, "test", labelled=needs_labels(graph))
    scores = evaluate(graph, readout, recordings, Progress())
    spectra = fft_baseline.spectra_for(graph, readout)
    if spectra and (baseline := fft_baseline.stored_baseline(spectra, readout)):
        frames = spectra.recordings(recordings)
        scores["baseline"] = evaluate(baseline, "answer", frames, Progress(), "FFT baseline")
    print(json.dumps(scores) if as_json else _text(scores))


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"


def _text(scores: dict[str, Any]) -> str:
    sides = {"this graph": scores}
    if "baseline" in scores:
        sides["FFT baseline"] = scores["baseline"]
    titles, of_events = dict(_MEASURES), "events" in scores
    heading = f"{scores['recordings']} recordings, {scores['windows']:,} answers"
    if of_events:
        heading += f" to {scores['events']:,} events, and {scores['false_events']:,} outside them"
        titles["recording_accuracy"] = "events found and named right"
        del titles["single_window_accuracy"]
    rows = [["", *sides]] + [
        [title, *(_figure(side[key]) for side in sides.values())]
        for key, title in titles.items()
        if key in scores
    ]
    if of_events:
        rows += [[f"F1 of {label}", _figure(f1)] for label, f1 in scores.get("f1", {}).items()]
        spikes = scores["spikes_per_event"].items()
        rows += [[f"spikes per event, {node}", f"{count:.1f}"] for node, count in spikes]
    parts = [heading, table(rows)]
    if confusion := scores.get("confusion" if of_events else "window_confusion"):
        parts.append(_confusion(confusion))
    if scores.get("targets"):
        parts.append(_targets(scores["targets"]))
    return "\n\n".join(parts)


def _targets(targets: dict[str, dict[str, float]]) -> str:
    rows = [
        [name, *(_figure(each[key]) for key in ("kendall", "pearson", "r2")), f"{each['rmse']:.3g}"]
        for name, each in targets.items()
    ]
    return table([["target", "τ", "r", "R²", "RMS error"], *rows])


def _confusion(confusion: dict[str, dict[str, int]]) -> str:
    answers = list(next(iter(confusion.values())))
    number = {answer: at for at, answer in enumerate(answers, 1)}
    rows: list[list[object]] = [["truth ↓   decisions →", *number.values()]]
    for truth in [*answers, *(truth for truth in confusion if truth not in number)]:
        counts = confusion.get(truth, {})
        title = f"{number.get(truth, ''):>2} {truth}"
        rows.append([title, *(counts.get(answer) or "." for answer in answers)])
    return table(rows)
