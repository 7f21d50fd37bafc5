"""Trains a `convolution` and its `trigger` on streams, and validates them on streams."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from nodes.convolution import Convolution
from nodes.trigger import NOTHING, Trigger
from runtime.errors import InputError, no_notices, notice
from runtime.examples import Series
from runtime.graph.input import GraphInput
from runtime.graph.plan import make_plan
from runtime.graph.rest import REST
from runtime.graph.validation import Graph
from runtime.node import Fitted
from runtime.parallel import one_blas_thread, thread_map
from runtime.parameters import Array
from runtime.streams import Stream
from tools.data.clip_events import mostly
from tools.data.labels import Labels
from tools.data.recordings import Recording
from tools.progress import SILENT, Progress
from tools.training import event_streams, events, trainer
from tools.training.event_streams import Located
from tools.training.examples import pair
from tools.training.features import Outputs, Streamer, side_by_side
from tools.training.input_survey import survey_input
from tools.training.samples import samples_of

FOLDS = 3  # each is a training of its own
NEVER_HELD, NO_FOLD = -1, -2  # the fold of a lone group, and the one that the final fit leaves out
MOST_ROUNDS, MOST_VALUES = 16, 1 << 28  # of streams that hold every recording once; in them all
NOT_MEASURED = (
    "false triggers were not measured, since the recordings hold one kind of event and nothing "
    "else; other words or movements are needed, given as --other"
)


def quiet_labels(found: Sequence[Located]) -> set[str]:
    """Those of clips in which nothing happens."""
    return mostly(event_streams.clip_events(found), lambda event: not event.end)


def event_lengths(found: Sequence[Located], other: Collection[str]) -> list[float]:
    lengths = [
        length
        for each in found
        for length, label in zip(each.lengths, each.recording.labels.classes or (), strict=False)
        if label not in other
    ]
    if not lengths:
        raise InputError("no event is left to answer: the labels are numbers, or all are --other")
    return lengths


def scorer_of(graph: Graph) -> tuple[str, str] | None:
    """The names of a convolution and of the trigger behind it."""
    for name, entry in graph.nodes.items():
        source = graph.nodes.get(entry.inputs[0])
        if isinstance(entry.node, Trigger) and source and isinstance(source.node, Convolution):
            return entry.inputs[0], name
    return None


def ignoring(graph: Graph, labels: Collection[str]) -> Graph:
    """With more labels that are to get no answer."""
    if not (labels and (names := scorer_of(graph))):
        return graph
    other = {*labels, *dict(graph.nodes[names[0]].node)["other"]}
    return graph.changed({f"{names[0]}.other": sorted(other)})


def train_trigger(graph: Graph, given: Sequence[Recording], progress: Progress) -> Graph:
    """Each fold is trained without some groups, and then meets their streams in the engine."""
    scores, answer = scorer_of(graph) or ("", "")
    found, stated = event_streams.locate(given, graph.input), graph.input
    graph, recordings = ignoring(graph, quiet_labels(found)), [each.recording for each in found]
    network: Any = graph.nodes[scores].node
    inputs, survey = graph.nodes[scores].inputs, survey_input(stated, recordings)
    graph = survey.scaled(graph)
    if graph.only(inputs).learners():
        before = trainer.train(graph.only(inputs), recordings, survey=survey).learners()
        graph = graph.changed({f"{name}.model": each.model for name, each in before.items()})
    source = trainer.source_of(graph, scores)
    plain, varied = _streams(found, stated, source, network.other)
    streams, fold_of = plain + varied, _folds(recordings, network.other)

    def frames_of(out: Outputs) -> Any:
        return out[inputs[0]].times, side_by_side(out, inputs)

    with no_notices():  # a varied stream may clip
        frames: Series = Streamer(streams, progress).run("streaming", graph.only(inputs), frames_of)

    def fit(fold: int) -> Graph:
        kept = [at for at, each in enumerate(streams) if fold_of[each.labels.group] != fold]
        examples = pair(
            [_all_labelled(streams[at]) for at in kept], [frames[at] for at in kept], source
        )
        return trainer.with_model(graph, scores, network.fit_examples(source, examples))

    folds = sorted(set(fold_of.values()) - {NEVER_HELD})
    with one_blas_thread():
        fits = thread_map(fit, [NO_FOLD, *folds])
        graph, *parts = progress.track(fits, "training", 1 + len(folds))
    heard: list[events.Heard] = []
    stream = make_plan(graph.only([scores])).stream(scores)
    for fold, part in zip(folds, parts, strict=True):
        unseen = Streamer([each for each in plain if fold_of[each.labels.group] == fold], SILENT)
        with no_notices():
            heard += events.listen(part, scores, unseen, stream.labels)

    are_measured = len(stream.labels) > 2 or any(
        each.label is None or (each.label in network.other and len(each.lengths)) for each in found
    )
    if not are_measured:
        notice(NOT_MEASURED)
    fitted = _validated(graph, answer, heard, are_measured=are_measured)
    arrays, facts = trainer.remembering(fitted, stream, survey, recordings)
    if not source.logarithmic and stated.kind == "signal":
        arrays[REST] = _resting_range(streams[: 4 * len(plain)], graph, stream.reach)
    graph = trainer.with_model(graph, answer, (arrays, facts))
    if stated.learns_scale:
        graph = graph.changed({"input.scale": "auto", "input.offset": "auto"})
    return graph


def _streams(
    found: Sequence[Located], stated: GraphInput, source: Stream, other: Collection[str]
) -> tuple[list[Recording], list[Recording]]:
    """Those that hold every recording once as it was, and those that vary them many times."""
    usual = float(np.median(event_lengths(found, other)))
    variation = event_streams.OF_SOUND if source.logarithmic else event_streams.OF_MOTION
    values = sum(each.seconds + 2 * usual for each in found) * stated.rate * stated.channels
    varied = []
    for seed in range(1, int(np.clip(MOST_VALUES / values, 2, MOST_ROUNDS))):
        varied += event_streams.streams(found, stated, variation, usual, other, seed)
    return event_streams.streams(found, stated, event_streams.AS_RECORDED, usual, other, 0), varied


def _folds(recordings: Sequence[Recording], other: Collection[str]) -> dict[str, int]:
    """By group. One that has no events is spread likewise; with one group, none is held out."""
    has_events = {r.labels.group for r in recordings if set(r.labels.classes or ()) - set(other)}
    groups = sorted({r.labels.group for r in recordings}, key=lambda g: (g not in has_events, g))
    return {g: at % FOLDS if len(has_events) > 1 else NEVER_HELD for at, g in enumerate(groups)}


def _all_labelled(stream: Recording) -> Recording:
    labels = stream.labels
    edges = np.column_stack([labels.starts, labels.ends]).ravel()
    edges = np.maximum.accumulate(np.concatenate([[0], edges, [1e12]]))
    classes = [name for each in labels.classes or () for name in (NOTHING, each)]
    return replace(stream, labels=Labels(edges[:-1], edges[1:], [*classes, NOTHING]))


def _validated(
    graph: Graph, answer: str, heard: Sequence[events.Heard], *, are_measured: bool
) -> Fitted:
    if not heard:
        notice("nothing was validated, since all the events lie in one recording or group")
        return {}, {}
    source, arrays = trainer.source_of(graph, answer), {}
    trigger: Any = graph.nodes[answer].node
    curve = events.curve(trigger, source, heard)
    if are_measured:
        rates = np.maximum.accumulate(curve["false_alarms_per_hour"][::-1])[::-1]
        arrays = {"limits": np.array(curve["limits"]), "false_alarms": rates}
    trigger = trainer.with_model(graph, answer, (arrays, {})).nodes[answer].node
    tally = events.replayed(trigger, source, heard, limit := trigger.chosen_limit())
    unknown = () if are_measured else ("precision", "false_alarms_per_hour")
    scores = {k: v for k, v in tally.scores().items() if v is not None and k not in unknown}
    facts = {"validation": scores | {"limit": limit}, "mistakes": tally.worst()}
    return arrays, facts | ({"curve": curve} if are_measured else {})


def _resting_range(streams: Sequence[Recording], graph: Graph, reach: int) -> Array:
    """Of each channel's running median, and as far again as a usual event strays from that."""
    step, medians, strays = max(reach // 16, 1), [], []
    for each in streams:
        x = samples_of(each, graph.input)[::step]
        medians.append(median_filter(x, (33, 1), mode="reflect"))
        strays.append(x - medians[-1])
    low, high = np.quantile(np.concatenate(medians), [0, 1], axis=0)
    margin = np.maximum(np.concatenate(strays).std(axis=0), (high - low) / 4)
    return np.column_stack([low - margin, high + margin])
