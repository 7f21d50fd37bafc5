"""What a user should take from a model's scores: a verdict, what failed, and pictures of it."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from runtime.quantities import counted, format_time
from tools.pictures import charts
from tools.pictures.charts import AMBER, BAD, BLUE, GOOD, GREY, Series
from tools.pictures.report import section, table_section
from tools.training.evaluation import Decisions

GRADES = ((0.95, "Good"), (0.8, "Fair"), (-np.inf, "Poor"))
CLEARLY = 0.02  # ahead or behind
MOST_PRINTED, MOST_STRIPS, MOST_POINTS = 5, 20, 400
_HEADLINES = {
    "once_and_right": "it answers {:.1%} of the events once and rightly",
    "auc": "its score ranks an anomaly above normal input {:.1%} of the time",
    "altered_caught": "it catches {:.0%} of altered copies of the normal recordings",
    "window_accuracy": "{:.1%} of its decisions are right",
    "live_within_clips": "where held-out clips follow each other, {:.1%} of its decisions within a "
    "clip are right, and {live_accuracy:.1%} with those across a join",
    "live_accuracy": "{:.1%} of its decisions are right where held-out clips follow each other",
    "accuracy": "{:.1%} of its decisions on held-out data are right",
    "r2": "it explains {:.1%} of the targets' variance",
}
Mistakes = Sequence[Mapping[str, Any]]


def verdict(scores: Mapping[str, Any], baseline: Mapping[str, Any], mistakes: Mistakes) -> str:
    """From the scores of `eval`, or from validation scores."""
    if scores.get("events") == 0 and "curve" in scores:
        wrong, time = counted(scores["false_answers"], "false answers"), 3600 * scores["hours"]
        return f"These recordings hold no event. It gave {wrong} in {format_time(time)}."
    key = next((key for key in _HEADLINES if scores.get(key) is not None), None)
    if key is None:
        return ""
    if key == "altered_caught" or ("auc" in scores and key != "auc"):
        found = f", and {_HEADLINES[key].format(scores[key])}" if key == "altered_caught" else ""
        return f"Untested: it has met no real anomaly{found}. Score it on some with `runtime eval`."
    score, found = scores[key], _HEADLINES[key].format(scores[key], **scores)
    if (plain := baseline.get(key)) is not None:
        found += f", against {plain:.1%} for the baseline"
    if key == "once_and_right":
        if (rate := scores.get("false_alarms_per_hour")) is None:
            return f"Untested: {found}, but false triggers were not measured."
        score = min(score, scores.get("precision") or 0)
        found += f", with {rate:.3g} false alarms an hour in {scores['hours']:.3g} hours"
    elif "found_once" in scores:
        score *= scores["found_once"]
        found += f", and it finds {scores['found_once']:.1%} of the events exactly once"
    grade = next(name for least, name in GRADES if score >= least)
    advice = []
    if mistakes:
        advice.append("Check the labels of the recordings that it got wrong.")
    if plain is not None and plain > scores[key] + CLEARLY:
        advice.append("The baseline does better, and it runs and exports from its own folder.")
    if key != "auc" and scores.get("unknown", 0) > 5 * CLEARLY:
        advice.append(f"It refuses {scores['unknown']:.0%}: train on recordings more like these.")
    elif grade != GRADES[0][1]:
        advice.append("More recordings, or another --window, may help.")
    return " ".join([f"{grade}: {found}.", *advice])


def mistake_lines(mistakes: Mistakes) -> list[str]:
    return [
        f"  {each['recording']} at {format_time(each['time'])}: '{each['truth']}' was taken for "
        f"'{each['answer']}' ({each['confidence']:.2f})"
        for each in mistakes[:MOST_PRINTED]
    ] + ["  and more in the report"] * (len(mistakes) > MOST_PRINTED)


def mistake_sections(mistakes: Mistakes) -> list[str]:
    rows = [["recording", "time", "label", "taken for", "confidence"]] + [
        [m["recording"], format_time(m["time"]), m["truth"], m["answer"], f"{m['confidence']:.2f}"]
        for m in mistakes
    ]
    note = "The surest first. A sure mistake is often a wrong label."
    return [table_section("Recordings that it got wrong", rows, note)] if mistakes else []


def curve_sections(found: Mapping[str, Any], scores: Mapping[str, Any]) -> list[str]:
    """A trigger's misses against its false alarms, or a classifier's accuracy against time."""
    if len((onset := found.get("since_onset", {})).get("seconds", ())) > 1:
        line = Series("", BLUE, onset["seconds"], onset["accuracy"], is_line=True)
        picture = charts.chart([line], "seconds since the label began", "accuracy")
        return [section("Accuracy against the time since onset", "", picture)]
    if not (curve := found.get("curve")) or not scores["hours"]:
        return []
    limits, rates, title = curve["limits"], curve["false_alarms_per_hour"], "false alarms an hour"
    now = int(np.abs(np.subtract(limits, scores["limit"])).argmin())

    def against(x: Sequence[float], y: Sequence[float], *titles: str) -> str:
        notes = [f"limit {scores['limit']:.3f}"]
        point = Series("at the limit", BAD, [x[now]], [y[now]], notes=notes)
        return charts.chart([Series("", BLUE, x, y, is_line=True), point], *titles)

    picture = against(limits, rates, "limit", title)
    if None not in curve["missed"]:
        picture = against(rates, curve["missed"], title, "share of events missed") + picture
    note = (
        f"It rests on {scores['hours']:.3g} hours of signal, so one false alarm counts as "
        f"{1 / scores['hours']:.3g} an hour. Wrong names and repeats count too. Move the limit "
        "with --set answer.limit or --set answer.false_alarms."
    )
    return [section("Misses against false alarms", note, picture)]


def decision_sections(decisions: Decisions | None, note: str = "") -> list[str]:
    if not (decisions and len(decisions.examples.span)):
        return []
    examples, stream = decisions.examples, decisions.stream
    if not stream.labels:
        return [section("Estimates", note, _estimates(decisions))]
    truths = examples.classes()[examples.span]
    if stream.is_detector:
        is_normal = truths == stream.labels[0]
        colours = {"normal": GOOD, "anomaly caught": BLUE, "missed": AMBER, "false alarm": BAD}
        kinds = np.where(is_normal, 3 * decisions.unknown, 2 - decisions.unknown)
        found, is_wrong = (
            [section("Anomaly scores", note, _detections(decisions, is_normal))],
            kinds > 1,
        )
    else:
        is_wrong = np.array(stream.labels, object)[examples.values.argmax(axis=1)] != truths
        colours = {"right": GOOD, "unknown": AMBER, "wrong": BAD}
        found, kinds = [], np.where(decisions.unknown, 1, 2 * is_wrong)
    recording = examples.recording[examples.span]
    frames = np.bincount(recording)
    if frames.max() > 1:
        worst = np.argsort(-np.bincount(recording, is_wrong) / frames.clip(1), kind="stable")
        rows = [
            (
                "/".join(PurePath(examples.names[at]).parts[-2:]),
                examples.times[recording == at],
                kinds[recording == at],
            )
            for at in worst[frames[worst] > 0][:MOST_STRIPS]
        ]
        picture = charts.strips(rows, stream.spacing / stream.rate, colours)
        found.append(section("Timeline", f"The worst recordings come first. {note}", picture))
    return found


def _estimates(decisions: Decisions) -> str:
    examples, names = decisions.examples, decisions.stream.names
    every = -(-len(examples.span) // MOST_POINTS)
    truths, estimates = examples.targets(names)[1][examples.span[::every]], examples.values[::every]
    return "".join(
        charts.chart([Series("", BLUE, truth, estimate)], f"true {name}", "estimate")
        for name, truth, estimate in zip(names, truths.T, estimates.T, strict=True)
    )


def _detections(decisions: Decisions, is_normal: Any) -> str:
    """The share of each kind that is over a score, and the ROC curve."""
    scores = np.clip(decisions.scores, 0.01, 1e6)
    limits = np.quantile(scores, np.linspace(0, 1, MOST_POINTS))
    kinds = {"normal": (GOOD, scores[is_normal]), "anomalous": (BLUE, scores[~is_normal])}
    over = {
        name: 1 - np.searchsorted(np.sort(found), limits) / len(found)
        for name, (_, found) in kinds.items()
        if len(found)
    }
    series = [Series(name, kinds[name][0], limits, over[name], is_line=True) for name in over]
    if (limit := decisions.stream.limit) and limit < 1e6:
        series.append(Series("the limit", GREY, [limit, limit], [0, 1], is_line=True))
    picture = charts.chart(series, "score", "share of decisions over it", log_x=True)
    if len(over) > 1:
        x, y = (np.append(shares, 0) for shares in over.values())
        x_now, y_now = ([decisions.unknown[rows].mean()] for rows in (is_normal, ~is_normal))
        now = Series("at the limit", BAD, x_now, y_now, notes=["as it decides now"])
        roc = [Series("ROC curve", BLUE, x, y, is_line=True), now]
        picture += charts.chart(roc, "normal decisions flagged", "anomalous decisions caught")
    return picture
