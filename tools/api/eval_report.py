"""A graph's scores as text and as a page."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from runtime.disk.files import write_file
from runtime.graph.validation import Graph
from runtime.quantities import counted, format_time
from tools.pictures import findings, report
from tools.progress import Progress
from tools.tables import table
from tools.training.evaluation import Decisions, Scores
from tools.training.saving import GRAPH_FILE

MEASURES = {
    "once_and_right": "events answered once and rightly",
    "sensitivity": "events found (sensitivity)",
    "precision": "answers that were events (precision)",
    "found_once": "events found exactly once",
    "recording_accuracy": "accuracy per recording",
    "window_accuracy": "accuracy per decision",
    "single_window_accuracy": "accuracy per window, no memory",
    "balanced_accuracy": "mean of the classes' accuracies",
    "macro_f1": "mean of the classes' F1",
    "auc": "AUC of the score",
    "caught": "anomalous decisions caught",
    "false_alarm_share": "normal decisions flagged",
    "false_alarms_per_hour": "false alarms an hour",
    "hours": "hours of signal",
    "delay_s": "seconds from an event's end to its answer",
    "limit": "limit",
    "unknown": "decisions that are unknown",
    "mean_confidence": "mean confidence",
    "kendall": "Kendall's τ",
    "pearson": "Pearson's r",
    "r2": "R²",
    "persistence_r2": "R² of repeating the last value",
    "linear_r2": "R² of a linear autoregression",
}
_OF_CLASSIFIERS = (
    *(key for key in MEASURES if key.endswith("accuracy")),
    "unknown",
    "mean_confidence",
)


@dataclass(frozen=True)
class Evaluation:
    graph: Graph
    address: str  # of the data; empty if it was in memory
    scores: Scores
    decisions: Decisions | None
    backend: str

    def text(self) -> str:
        return _text(self.scores)

    def usual_report(self) -> Path | None:
        """Beside a graph that training wrote."""
        path = self.graph.file.path
        trained = path and path.name == GRAPH_FILE and path.with_name(report.TRAIN_REPORT).is_file()
        if path and trained and os.access(path.parent, os.W_OK):
            return path.with_name(report.EVAL_REPORT)
        return None

    def write_report(self, path: Path, progress: Progress) -> None:
        scores, data = self.scores, self.address
        mistakes = scores.get("mistakes", [])
        sections = [report.table_section("Scores", _score_rows(scores))]
        sections += findings.curve_sections(scores, scores)
        sections += findings.mistake_sections(mistakes) + findings.decision_sections(self.decisions)
        if confusion := _confusion_of(scores):
            unit = "event" if "events" in scores else "decision"
            sections.append(report.confusion_section(f"Confusion, per {unit}", confusion))
        if scores.get("targets"):
            sections.append(report.table_section("Targets", _target_rows(scores["targets"])))
        name = data if data.startswith("demo:") or not data else Path(data).resolve().name
        summary = f"{name}: " * bool(name) + f"{_heading(scores)}."
        verdict = findings.verdict(scores, scores.get("baseline", {}), mistakes)
        page = report.page(
            "Evaluation report", verdict, summary, self.graph, sections, self.backend
        )
        write_file(path, page)
        progress.say(f"report: {path}")


def figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"


def _heading(scores: dict[str, Any]) -> str:
    heading = (
        f"{counted(scores['recordings'], 'recordings')}, {counted(scores['windows'], 'answers')}"
    )
    if seen := len(scores.get("trained_on", ())):
        heading = f"{counted(seen, 'recordings were')} trained on; scored: {heading}"
    if "events" in scores:
        heading += (
            f" to {counted(scores['events'], 'events')}, and {scores['false_events']:,} "
            "outside them"
        )
    if "normal_hours" in scores:
        heading += f", of which {format_time(3600 * scores['normal_hours'])} are normal"
    return heading


def _score_rows(scores: dict[str, Any]) -> list[list[str]]:
    sides = {"this graph": scores}
    if "baseline" in scores:
        sides[scores["baseline"]["name"]] = scores["baseline"]
    titles, of_events = dict(MEASURES), "events" in scores
    if of_events:
        titles["recording_accuracy"] = "events found and named right"
        del titles["single_window_accuracy"]
    if "curve" in scores:
        del titles["window_accuracy"]
    if "auc" in scores:  # a detector names no other label, so it has no accuracy to speak of
        titles = {key: title for key, title in titles.items() if key not in _OF_CLASSIFIERS}
    rows = [["", *sides]] + [
        [title, *(figure(side.get(key)) for side in sides.values())]
        for key, title in titles.items()
        if key in scores
    ]
    for key, title in (("reasons", "unknown as"), ("caught_by_label", "caught of")):
        rows += [
            [f"{title} {name}", *(figure(side.get(key, {}).get(name)) for side in sides.values())]
            for name, share in scores.get(key, {}).items()
            if share or key != "reasons"
        ]
    if scores.get("spikes_per_second"):
        rows.append(["spikes a second", f"{scores['spikes_per_second']:,.0f}", "-"][: len(rows[0])])
    if of_events:
        rows += [[f"F1 of {label}", figure(f1)] for label, f1 in scores.get("f1", {}).items()]
        spikes = scores["spikes_per_event"].items()
        rows += [[f"spikes per event, {node}", f"{count:.1f}"] for node, count in spikes]
    return rows


def _confusion_of(scores: dict[str, Any]) -> dict[str, dict[str, int]] | None:
    if "auc" in scores:
        return None
    return scores.get("confusion" if "events" in scores else "window_confusion")


def _text(scores: dict[str, Any]) -> str:
    parts = [_heading(scores), table(_score_rows(scores))]
    if confusion := _confusion_of(scores):
        parts.append(_confusion(confusion))
    if scores.get("targets"):
        parts.append(table(_target_rows(scores["targets"])))
    if mistakes := scores.get("mistakes"):
        parts.append("\n".join(["these were named wrongly:", *findings.mistake_lines(mistakes)]))
    return "\n\n".join(parts)


def _target_rows(targets: dict[str, dict[str, float]]) -> list[list[str]]:
    rows = [
        [name, *(figure(each[key]) for key in ("kendall", "pearson", "r2")), f"{each['rmse']:.3g}"]
        for name, each in targets.items()
    ]
    return [["target", "τ", "r", "R²", "RMS error"], *rows]


def _confusion(confusion: dict[str, dict[str, int]]) -> str:
    answers, rows = report.numbered(confusion)
    cells = [[title, *(count or "." for count in counts)] for _, title, counts in rows]
    return table([["truth ↓   decisions →", *range(1, len(answers) + 1)], *cells])
