"""Walks a graph in order, and fits each node that learns on what the nodes before it give."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from runtime.engine.backends import HOST, Backend
from runtime.errors import InputError, no_notices, notice
from runtime.examples import Examples
from runtime.graph.plan import make_plan
from runtime.graph.trained_input import scale_facts, trained_input
from runtime.graph.validation import Graph
from runtime.models import Model
from runtime.node import Fitted, Learner, Predictor
from runtime.parameters import Array
from runtime.quantities import counted, format_time
from runtime.streams import Floats, Stream
from tools.data.labels import Labels
from tools.data.recordings import Recording
from tools.data.unseen import training_facts
from tools.progress import SILENT, Progress
from tools.training.decoys import decoys_for
from tools.training.examples import pair
from tools.training.features import Outputs, Streamer, side_by_side
from tools.training.input_survey import InputSurvey, survey_input
from tools.training.starts import starts_for
from tools.training.thinning import frames_allowed, thinned

_MOST_SUMMARISED = 1 << 22  # values
_MOST_DROPPED = 0.1
_OR_DESIGN = "or leave out the graph, and `runtime train` designs one for these recordings"


def needs_labels(graph: Graph) -> bool:
    return any(isinstance(n, Predictor) and n.needs_labels for n in graph.learners().values())


def train(
    graph: Graph,
    recordings: Sequence[Recording],
    progress: Progress = SILENT,
    backend: Backend = HOST,
    *,
    trial: bool = False,
    scales: Sequence[Recording] = (),
    survey: InputSurvey | None = None,
) -> Graph:
    """The graph with a new model, still in memory, for each node that learns.

    A `trial` is only for its validation score, so it does not learn what to refuse. The nodes
    that need no labels learn from `scales` if it is given, which saves whole passes, as does a
    `survey` of these recordings.
    """
    kept = list(graph.nodes)  # `changed` brings back the nodes that `only` left out
    if trial:
        quicker = {
            f"{name}.{key}": value
            for name, node in graph.learners().items()
            if isinstance(node, Predictor)
            for key, value in node.trial_settings.items()
        }
        graph = graph.changed(quicker).only(kept)
    learns_scale = graph.input.learns_scale
    if learns_scale or (needs_labels(graph) and not trial):
        survey = survey or survey_input(graph.input, recordings)
        graph = survey.scaled(graph)
    streamer = Streamer(recordings, progress, backend)
    sampler = Streamer(scales, progress, backend) if scales else streamer
    for name, node in graph.learners().items():
        with graph.locate_errors(name):
            if isinstance(node, Predictor):
                fitted = _fit_predictor(graph, name, node, streamer, None if trial else survey)
            else:  # the pass over all the recordings reports their faults
                with no_notices() if scales else nullcontext():
                    held = survey.holding(graph) if survey else graph
                    fitted = _fit_learner(held, name, node, sampler), {}
        graph = with_model(graph, name, fitted, backend.identity)
    if learns_scale and graph.only(kept).learners():  # they remember it, and new data learns anew
        graph = graph.changed({"input.scale": "auto", "input.offset": "auto"})
    make_plan(graph.only(kept))  # the nodes after the last learner have not been checked yet
    return graph


def with_model(graph: Graph, name: str, fitted: Fitted, backend: str = "host") -> Graph:
    entry, (arrays, facts) = graph.nodes[name], fitted
    model = Model(
        entry.type,
        source_of(graph, name).width,
        {key: _as_stored(array) for key, array in arrays.items()},
        facts | scale_facts(trained_input(graph.only(entry.inputs))),
        graph.upstream(entry.inputs, backend),
    )
    return graph.changed({f"{name}.model": model})


def source_of(graph: Graph, name: str) -> Stream:
    """What a node gets, once those before it are trained."""
    inputs = graph.nodes[name].inputs
    return make_plan(graph.only(inputs)).joined(inputs)


def examples_for(graph: Graph, name: str, streamer: Streamer) -> Examples:
    """The frames that a predictor gets from the recordings, with their labels."""
    entry, source = graph.nodes[name], source_of(graph, name)
    recordings = streamer.recordings
    is_labelled = isinstance(entry.node, Predictor) and entry.node.needs_labels

    def examples_of(recording: Recording, pieces: Iterator[Outputs]) -> tuple[Array, Floats]:
        frames = ((out[entry.inputs[0]].times, side_by_side(out, entry.inputs)) for out in pieces)
        if source.trigger is None and is_labelled:
            return thinned(frames, recording, source, frames_allowed(source, len(recordings)))
        times, values = zip(*frames, strict=True)
        return np.concatenate(times), np.concatenate(values)

    series = streamer.reduce(f"training {name}", graph.only(entry.inputs), examples_of)
    if not is_labelled:
        return pair([replace(each, labels=Labels.whole("")) for each in recordings], series, source)
    _check_frames(name, source, examples := pair(recordings, series, source))
    return examples


def _fit_predictor(
    graph: Graph, name: str, node: Predictor, streamer: Streamer, survey: InputSurvey | None
) -> Fitted:
    graph = survey.holding(graph) if survey else graph
    source, examples = source_of(graph, name), examples_for(graph, name, streamer)
    if survey and node.wants_decoys and streamer.backend.is_host:
        decoys = decoys_for(graph, name, source, survey, streamer.recordings)
        starts = starts_for(graph, name, source, streamer.recordings)
        examples = replace(examples, decoys=decoys, starts=starts)
    arrays, facts = node.fit_examples(source, examples)
    if facts.get("labels") and (survey or not examples.of_events):  # a trial scores its misses
        check_classes(name, source, examples)
    if survey and node.needs_labels:
        return remembering((arrays, facts), source, survey, streamer.recordings)
    return arrays, facts


def remembering(
    fitted: Fitted, source: Stream, survey: InputSurvey, recordings: Sequence[Recording]
) -> Fitted:
    """A readout's fit, with what it is to remember of its input and its recordings."""
    arrays, facts = survey.added_to(fitted, source)
    return arrays, facts | training_facts(recordings)


def _fit_learner(
    graph: Graph, name: str, node: Learner, streamer: Streamer
) -> dict[str, NDArray[Any]]:
    inputs = graph.nodes[name].inputs

    def summaries_of(recording: Recording, pieces: Iterator[Outputs]) -> list[Any]:
        return list(map(node.summarise, _stretches(side_by_side(out, inputs) for out in pieces)))

    found = streamer.reduce(f"training {name}", graph.only(inputs), summaries_of)
    if not (summaries := list(itertools.chain(*found))):
        raise InputError(
            f"no recording gives '{name}' a frame: {_why_none(source_of(graph, name))}"
        )
    return node.fit(summaries)


def _as_stored(values: ArrayLike) -> NDArray[Any]:
    array = np.asarray(values)
    return array if array.dtype.kind in "iu" else array.astype(np.float32)


def _stretches(pieces: Iterable[Floats]) -> Iterator[Floats]:
    """A recording whole, or a long one in stretches, each of which is summarised like one."""
    held: list[Floats] = []
    size = 0
    for values in pieces:
        held.append(values)
        size += values.size
        if size >= _MOST_SUMMARISED:
            yield np.concatenate(held)
            held, size = [], 0
    if size:
        yield np.concatenate(held)


def _why_none(source: Stream) -> str:
    if source.first:
        return (
            f"too short, since the first comes after {format_time(source.first / source.rate)}; "
            f"shorten the window with --set, {_OR_DESIGN}"
        )
    return (
        "too short, or too weak to make a neuron fire; "
        f"lower a delta or a threshold with --set, {_OR_DESIGN}"
    )


def _check_frames(name: str, source: Stream, examples: Examples) -> None:
    if not len(examples.span):
        why = "every frame is outside the labels" if examples.strays else _why_none(source)
        raise InputError(f"no labelled example gives '{name}' a frame: {why}")
    if len(examples.values) > 1 and not np.ptp(examples.values, axis=0).any():
        notice(
            f"every frame that '{name}' gets is the same, so it can only guess; "
            "do the nodes before it spike? A delta or threshold may be too high"
        )
    labelled = np.unique(examples.recording)
    dropped = np.setdiff1d(labelled, examples.recording[examples.span])
    if len(dropped) > _MOST_DROPPED * len(labelled):
        raise InputError(
            f"{len(dropped):,} of {counted(len(labelled), 'recordings')} would be dropped, such as "
            f"{examples.names[dropped[0]]}, since they give '{name}' no frame: {_why_none(source)}"
        )
    empty = np.flatnonzero(examples.frames_per_span == 0)
    if empty.size and not examples.of_events:  # missed events are part of the score
        first = examples.names[examples.recording[empty[0]]]
        why = _why_none(source).partition(";")[0]
        notice(f"no frame comes from {counted(empty.size, 'examples')}, first in {first}: {why}")


def check_classes(name: str, source: Stream, examples: Examples) -> None:
    """A model that lacks a class would give its name to another."""
    seen = set(examples.labels[examples.span])
    for span, label in enumerate(examples.labels):
        if label not in seen:
            raise InputError(
                f"{examples.names[examples.recording[span]]}: no example of '{label}' gives "
                f"'{name}' a frame, so that class cannot be learned: {_why_none(source)}"
            )
