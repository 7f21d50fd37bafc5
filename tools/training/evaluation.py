"""Scores a trained graph on labelled recordings."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes._fitting import measures
from nodes._fitting.mistakes import mistakes
from nodes.trigger import Trigger
from runtime.engine.backends import HOST, Backend
from runtime.engine.outputs import Frames, concatenate
from runtime.errors import notice
from runtime.examples import Examples, Indices
from runtime.graph.plan import make_plan
from runtime.graph.validation import Graph, validate
from runtime.node import Predictor
from runtime.parameters import Array
from runtime.streams import REASONS, UNFAMILIAR, UNKNOWN, Floats, Stream
from tools.data.recordings import Recording
from tools.progress import SILENT, Progress
from tools.training import events
from tools.training.events import NO_DECISION
from tools.training.examples import pair
from tools.training.features import Outputs, Streamer, side_by_side
from tools.training.trainer import source_of

ONSET_POINTS = 40
Scores = dict[str, Any]
Confusion = Counter[tuple[str, str]]  # by truth and answer


@dataclass(frozen=True)
class Decisions:
    """A readout's frames that lie in labelled spans."""

    examples: Examples
    reasons: Indices
    scores: Floats
    stream: Stream

    @staticmethod
    def of(
        outputs: Sequence[Frames], recordings: Sequence[Recording], stream: Stream
    ) -> "Decisions":
        rows = [np.column_stack([each.values, each.reason_codes, each.scores]) for each in outputs]
        frames = [(out.times, r.astype(np.float32)) for out, r in zip(outputs, rows, strict=True)]
        found = pair(recordings, frames, stream)
        # An unknown answer outside the labels names nothing, so it is no false event.
        named = [(times[r[:, -2] == 0], r[r[:, -2] == 0]) for times, r in frames]
        strays = pair(recordings, named, stream).strays
        examples = replace(found, values=found.values[:, :-2], strays=strays)
        reasons, scores = found.values[:, -2:].T
        return Decisions(examples, reasons.astype(np.intp), scores, stream)

    @property
    def unknown(self) -> NDArray[np.bool_]:
        return self.reasons != 0


def final_readout(graph: Graph) -> str | None:
    """The readout that gives the graph's answer: the last one, among the outputs if any is."""
    readouts = [name for name, entry in graph.nodes.items() if isinstance(entry.node, Predictor)]
    listed = [name for name in readouts if name in graph.outputs] or readouts
    return listed[-1] if listed else None


def evaluate(
    graph: Graph,
    readout: str,
    recordings: Sequence[Recording],
    progress: Progress = SILENT,
    title: str = "evaluating",
    backend: Backend = HOST,
) -> Scores:
    return scored_decisions(graph, readout, Streamer(recordings, progress, backend), title)[0]


def scored_decisions(
    graph: Graph, readout: str, streamer: Streamer, title: str = "evaluating"
) -> tuple[Scores, Decisions | None]:
    """There are no decisions where the readout needs no labels."""
    node, recordings = graph.nodes[readout].node, streamer.recordings
    if isinstance(node, Predictor) and not node.needs_labels:
        return evaluate_unlabelled(graph, readout, node, streamer), None
    if isinstance(node, Trigger):
        return _trigger_scores(graph, readout, node, streamer, title), None
    both, twin = _with_twin(graph, readout)
    plan = make_plan(both)
    stream = plan.stream(readout)
    spiking = [name for name in both.nodes if plan.stream(name).kind == "spikes"]

    def keep(_: Recording, pieces: Iterator[Outputs]) -> dict[str, Any]:
        parts = [{n: len(o) if n in spiking else o for n, o in each.items()} for each in pieces]
        return {
            name: (sum if name in spiking else concatenate)([part[name] for part in parts])
            for name in parts[0]
        }

    outputs = streamer.reduce(title, both.only([readout, twin, *spiking]), keep)
    answers = Decisions.of([out[readout] for out in outputs], recordings, stream)
    examples, spikes = answers.examples, {n: sum(out[n] for out in outputs) for n in spiking}
    scores: Scores = {
        **_counts(recordings, answers.reasons),
        "spikes_per_second": sum(spikes.values()) / (streamer.seconds or 1),
    }
    if examples.of_events:
        spans = len(examples.recording)
        scores |= {"events": spans, **examples.detection(), "false_events": examples.strays}
        scores["spikes_per_event"] = {name: count / spans for name, count in spikes.items()}
    if not stream.labels:
        return scores | _regression_scores(examples, stream.names), answers
    alone = Decisions.of([out[twin] for out in outputs], recordings, stream)
    single = _window_confusion(replace(alone, reasons=answers.reasons), stream.labels)
    scores |= _class_scores(answers, stream) | {"single_window_accuracy": _accuracy(single)}
    starts = np.concatenate([each.labels.starts for each in recordings]).clip(0)
    ends = np.concatenate([each.labels.ends for each in recordings])
    lengths = np.minimum(ends, np.take(streamer.lengths, examples.recording)) - starts
    if stream.is_detector:
        return scores | _detector_scores(answers, stream, lengths), answers
    scores["mistakes"] = mistakes(examples, stream.labels, examples.values)
    if not examples.of_events:
        scores["since_onset"] = _since_onset(answers, examples.times - starts[examples.span])
    return scores, answers


def _counts(recordings: Sequence[Recording], reasons: Indices) -> Scores:
    shares = np.bincount(reasons, minlength=len(REASONS))[1:] / max(len(reasons), 1)
    return {
        "recordings": len(recordings),
        "windows": len(reasons),
        "unknown": float(shares.sum()),
        "reasons": dict(zip(REASONS[1:], shares.tolist(), strict=True)),
    }


def _trigger_scores(
    graph: Graph, name: str, node: Trigger, streamer: Streamer, title: str
) -> Scores:
    """A label that it does not answer is something else, which is to get no answer."""
    inputs, source = graph.nodes[name].inputs, source_of(graph, name)
    stream, recordings = make_plan(graph.only([name])).stream(name), streamer.recordings
    outputs = streamer.run(title, graph.only([name, *inputs]), lambda outputs: outputs)
    ends, heard, answers = events.clip_ends(recordings, graph, stream.labels), [], []
    for each, seconds, out, end in zip(recordings, streamer.lengths, outputs, ends, strict=True):
        frames, named = side_by_side(out, inputs), ~out[name].unknown
        heard.append(events.Heard(each, seconds, out[inputs[0]].times, frames, end))
        given = out[name].times, out[name].labels, out[name].confidence
        answers.append(events.Answers(*(column[named] for column in given)))
    tally = events.tally(stream, heard, answers)
    reasons = np.concatenate([out[name].reason_codes for out in outputs])
    own = Counter({pair: n for pair, n in tally.confusion.items() if pair[0] in stream.labels})
    confidence = np.concatenate([each.confidence for each in answers])
    table, f1 = _table(tally.confusion, stream.labels), _f1(tally.confusion)
    return {
        **_counts(recordings, reasons),
        "events": tally.events,
        "false_events": tally.strays,
        "false_answers": tally.false_answers,
        **tally.scores(),
        "recording_accuracy": _accuracy(own),
        "window_accuracy": len(tally.delays) / max(tally.answers, 1),
        "single_window_accuracy": len(tally.delays) / max(tally.answers, 1),
        "mean_confidence": float(confidence.mean()) if len(confidence) else None,
        "spikes_per_second": 0.0,
        "spikes_per_event": {},
        "f1": {label: f1[label] for label in stream.labels if label in f1},
        "confusion": table,
        "window_confusion": table,
        "limit": node.chosen_limit(),
        "curve": events.curve(node, source, heard),
        "mistakes": tally.worst(),
    }


def _since_onset(answers: Decisions, ages: Array) -> dict[str, list[float]]:
    """The accuracy of the decisions that come about so long after their span began."""
    if not len(ages):
        return {"seconds": [], "accuracy": []}
    examples, stream = answers.examples, answers.stream
    named = np.array(stream.labels, object)[examples.values.argmax(axis=1)]
    right = (named == examples.classes()[examples.span]) & ~answers.unknown
    step = max(stream.spacing / stream.rate, np.quantile(ages, 0.9) / ONSET_POINTS)
    bins = np.minimum(ages / step + 1e-6, ONSET_POINTS).astype(int)
    counts = np.bincount(bins)
    seconds, accuracy = (
        np.bincount(bins, each)[counts > 0] / counts[counts > 0] for each in (ages, right)
    )
    return {"seconds": seconds.tolist(), "accuracy": accuracy.tolist()}


def _with_twin(graph: Graph, readout: str) -> tuple[Graph, str]:
    """A twin with no memory judges the single windows in the same pass. Returns its name too."""
    parameters = dict(graph.nodes[readout].node)
    if not parameters.get("memory"):
        return graph.only([readout]), readout
    twin, nodes = f"{readout} alone", graph.file.data["nodes"]
    forgetful = {**nodes[readout], **{key: 0 for key in ("memory", "refuse") if key in parameters}}
    data = {**graph.file.data, "nodes": {**nodes, twin: forgetful}}
    return validate(replace(graph.file, data=data)).only([readout, twin]), twin


def evaluate_unlabelled(
    graph: Graph, name: str, node: Predictor, streamer: Streamer, after: float = 0
) -> Scores:
    inputs = graph.nodes[name].inputs

    def keep(outputs: dict[str, Any]) -> tuple[Any, Any]:
        return (outputs[name].times, side_by_side(outputs, inputs)), outputs[name].values

    series, answers = zip(
        *streamer.run("evaluating", graph.only([name, *inputs]), keep), strict=True
    )
    scores = node.score(make_plan(graph).stream(name), series, answers, after)
    return {"recordings": len(streamer.recordings), **scores}


def _refusal(answers: Decisions, classes: Sequence[str]) -> str:
    """What stands for an unknown answer in a table: unlike every label of the user's."""
    name, taken = UNKNOWN, {*classes, *answers.examples.classes()}
    while name in taken:
        name = f"({name})"
    return name


def _window_confusion(answers: Decisions, classes: Sequence[str]) -> Confusion:
    examples = answers.examples
    best = np.where(answers.unknown, -1, examples.values.argmax(axis=1))
    decisions = np.array([*classes, _refusal(answers, classes)], object)[best]
    return Counter(zip(examples.classes()[examples.span], decisions, strict=True))


def _span_confusion(answers: Decisions, classes: Sequence[str]) -> Confusion:
    """Each recording's, or span's, verdict is the answer with the most probability in all."""
    examples = answers.examples
    totals = np.zeros((len(examples.recording), len(classes) + 1))
    np.add.at(totals, examples.span, np.column_stack([examples.values, answers.unknown]))
    best = np.where(examples.frames_per_span > 0, totals.argmax(axis=1), -1)
    verdicts = np.array([*classes, _refusal(answers, classes), NO_DECISION], object)[best]
    return Counter(zip(examples.classes(), verdicts, strict=True))


def _accuracy(confusion: Confusion) -> float:
    right = sum(count for (truth, answer), count in confusion.items() if truth == answer)
    return right / max(confusion.total(), 1)


def _f1(confusion: Confusion) -> dict[str, float]:
    """By true class. A missed event counts against its class."""
    mentions: Counter[str] = Counter()
    for (truth, answer), count in confusion.items():
        mentions[truth] += count
        mentions[answer] += count
    return {truth: 2 * confusion[truth, truth] / mentions[truth] for truth, _ in sorted(confusion)}


def _table(confusion: Confusion, classes: Sequence[str]) -> dict[str, dict[str, int]]:
    answers = [*classes, *sorted({answer for _, answer in confusion} - set(classes))]
    truths = sorted({truth for truth, _ in confusion})
    return {truth: {answer: confusion[truth, answer] for answer in answers} for truth in truths}


def _class_scores(answers: Decisions, stream: Stream) -> Scores:
    classes = stream.labels
    if (new := sorted(set(answers.examples.classes()) - set(classes))) and not stream.is_detector:
        notice(f"the model was not trained on {', '.join(new)}: those count as wrong")
    verdicts, windows = _span_confusion(answers, classes), _window_confusion(answers, classes)
    confidence = answers.examples.values[~answers.unknown].max(axis=1)
    return {
        "recording_accuracy": _accuracy(verdicts),
        "window_accuracy": _accuracy(windows),
        "mean_confidence": float(confidence.mean()) if len(confidence) else None,
        "f1": _f1(verdicts),
        "confusion": _table(verdicts, classes),
        "window_confusion": _table(windows, classes),
    }


def _detector_scores(answers: Decisions, stream: Stream, lengths: Array) -> Scores:
    """Every label but the one that it was trained on is an anomaly."""
    examples, unknown, label = answers.examples, answers.unknown, stream.labels[0]
    truths = examples.classes()[examples.span]
    normal = truths == label
    if not normal.any():
        notice(f"no recording has the label '{label}', so all are taken for anomalies")
    # An alarm is a run of unknown decisions, however long it is.
    goes_on = np.append(False, unknown[:-1] & (np.diff(examples.span) == 0))[: len(unknown)]
    alarms = np.sum(unknown & ~goes_on & normal)
    hours = lengths[examples.classes() == label].sum() / 3600
    # A flat or overloaded input is flagged at every limit.
    always = unknown & (answers.reasons != UNFAMILIAR)

    def share(rows: NDArray[np.bool_]) -> float | None:
        return float(unknown[rows].mean()) if rows.any() else None

    return {
        "auc": measures.auc(np.where(always, np.inf, answers.scores), ~normal),
        "caught": share(~normal),
        "caught_by_label": {each: share(truths == each) for each in sorted(set(truths) - {label})},
        "false_alarm_share": share(normal),
        "false_alarms_per_hour": float(alarms / hours) if hours else None,
        "normal_hours": float(hours),
        "limit": stream.limit if stream.limit != np.inf else None,
    }


def _regression_scores(answers: Examples, names: Sequence[str]) -> Scores:
    """For each target, and the mean over those that vary."""
    truth, estimates = answers.targets(names)[1][answers.span], answers.values.astype(np.float64)
    if not len(truth):
        return {"kendall": None, "pearson": None, "r2": None, "targets": {}}
    varies = np.ptp(truth, axis=0) > 0
    by_target = {
        "kendall": measures.kendall(truth, estimates),
        "pearson": measures.pearson(truth, estimates),
        "r2": measures.r_squared(truth, estimates),
    }
    errors = np.sqrt(np.mean((estimates - truth) ** 2, axis=0))
    targets = {
        name: {key: float(each[at]) if varies[at] else None for key, each in by_target.items()}
        | {"rmse": float(errors[at])}
        for at, name in enumerate(names)
    }
    means = {
        key: float(each[varies].mean()) if varies.any() else None for key, each in by_target.items()
    }
    return {**means, "targets": targets}
