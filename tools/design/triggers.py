"""Designs and trains a graph that answers once for each event, and validates it on streams."""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.ndimage import median_filter

from nodes._backpropagation import PAST, STRIDE
from nodes.convolution import Convolution
from nodes.trigger import NOTHING, Trigger
from runtime.errors import InputError, no_notices, notice
from runtime.examples import Series
from runtime.graph.plan import make_plan
from runtime.graph.rest import REST
from runtime.graph.untrained import provisional_plan
from runtime.graph.validation import Graph
from runtime.node import Fitted
from runtime.parallel import one_blas_thread, thread_map
from runtime.parameters import Array
from runtime.quantities import format_time
from tools.data.labels import Labels
from tools.data.recordings import Recording
from tools.design import event_streams
from tools.design.event_streams import Located
from tools.design.recipes import Recipe, node, rounded, time_text
from tools.design.search import Request
from tools.design.survey import SLOW, Survey, samples_of
from tools.design.window_recipes import _band_counts
from tools.progress import SILENT, Progress
from tools.training import events, trainer
from tools.training.examples import pair
from tools.training.features import Streamer
from tools.training.input_survey import survey_input
from tools.training.trained import Trained

FOLDS = 3  # each is a training of its own
REACH = 1.5  # of the network, in long events
MOTION_REACH = 2.1  # how a sensor lay before a movement tells what that was
SIZES = (48, 42, 36, 30, 24, 18, 12, 9)
MOST_ROUNDS, MOST_VALUES = 16, 1 << 28  # of streams that hold every recording once; in them all
STEPS, STEPS_A_SECOND, STEPS_A_SPAN = (600, 6000), 25, 15  # of training, by the work and the data
MODEST_SIZE, FEW_SPANS = 30, 100  # only many sounds repay a wider network and more steps
FEW_HOURS = 0.1
LATER_FLASH = 3000  # bytes
# A larger vocabulary of sounds is told apart burst by burst, which lets the graph sleep in between.
MOST_UNASKED = 6
GOOD_UNASKED = 0.7  # under this, a class may lie in when its event comes, which no stream shows
NOT_MEASURED = (
    "false triggers were not measured, since the recordings hold one kind of event and nothing "
    "else; other words or movements are needed, given as --other"
)
SOUND_BANDS = (4, 8, 8, 4, 2, 1)  # about as the ear has them, at 16 kHz


@dataclass(frozen=True)
class Triggered(Recipe):
    usual: float  # an event's length, in seconds
    long: float
    other: tuple[str, ...]
    steps: int
    size: int = MODEST_SIZE

    @property
    def hop(self) -> int:
        return max(round((REACH if self.is_sound else MOTION_REACH) * self._share), 1)

    @property
    def _share(self) -> float:
        """Of a long event, for each frame that the network sees: in ticks."""
        return self.long * self.data.input.rate / (STRIDE * PAST)

    @property
    def is_sound(self) -> bool:
        return self._share >= 20 and self.data.slow_share < SLOW

    def cheaper(self) -> Self | None:
        return next((replace(self, size=size) for size in SIZES if size < self.size), None)

    def title(self) -> str:
        return f"a trigger on the {'spectrum' if self.is_sound else 'waveform'}: {self.size} units"

    def _false_alarms(self) -> int:
        """A few minutes cannot show a low rate, and one mishap in them must not set the limit."""
        hours = (self.data.seconds.sum() + self.usual * len(self.data.seconds)) / 3600
        usual = int(Trigger.model_fields["false_alarms"].default)
        return usual if hours > FEW_HOURS else math.ceil(1.2 / hours)

    def nodes(self) -> str:
        stated, hop, text, sources = self.data.input, self.hop, "", []
        window = hop * 3 // 2 if self.is_sound else hop
        times = {"window": time_text(window / stated.rate), "hop": time_text(hop / stated.rate)}
        bands = _band_counts(hop, 1, 2)
        if self.is_sound:
            above = int(np.clip(round(np.log2(stated.rate / 16000)), -1, 4))
            wanted = [1] * above + list(SOUND_BANDS[above < 0 :])
            bands = list(map(min, wanted, _band_counts(window, max(8 // stated.channels, 1), 16)))
        else:
            text += node("means", "mean", "input", about="The signal, in steps.", **times)
            sources.append("means")
        if bands:
            about = "The level in each band."
            text += node("bands", "half_bands", "input", about=about, bands=bands, **times)
            sources.append("bands")
        other = json.dumps(self.other, ensure_ascii=False) if self.other else None
        about = "Whether an event has just ended, and which."
        text += node(
            "scores",
            "convolution",
            *sources,
            about=about,
            size=self.size,
            steps=self.steps,
            other=other,
        )
        return text + node(
            "answer",
            "trigger",
            "scores",
            about="One answer for each event. These can be changed with no training.",
            false_alarms=self._false_alarms(),
            wait=time_text(rounded(self.usual / 5)),
            pause=time_text(rounded(self.usual * 0.75)),
        )


def design_trigger(
    data: Survey,
    recordings: Sequence[Recording],
    request: Request,
    progress: Progress,
    other: Collection[str] = (),
    *,
    is_asked: bool,
) -> Trained | None:
    """Unasked, it gives None unless the recordings are plainly events and a trigger fits."""
    if not (is_asked or _may_be_unasked(data, recordings, request)):
        return None
    if request.recipe or not request.backend.is_host or data.input.kind != "signal":
        raise InputError("--events and --other take sampled signals, and no --recipe or --backend")
    found = event_streams.locate(recordings, data.input)
    why, other = why_events(data, found), {*other, *quiet_labels(found)}
    if not (is_asked or why):
        return None
    lengths = _event_lengths(found, other)
    usual, long = np.quantile(lengths, [0.5, 0.9]).tolist()
    spans = sum(len(each.lengths) for each in found)
    steps = int(np.clip(min(STEPS_A_SECOND * request.work, STEPS_A_SPAN * spans), *STEPS))
    long = request.window / REACH if request.window else long
    try:
        recipe = Triggered(data, True, usual, long, tuple(sorted(other)), steps)
        if recipe.is_sound and spans > FEW_SPANS:
            recipe = replace(recipe, size=SIZES[0], steps=steps * 3 // 2)
        recipe = _fitting(recipe, request)
    except InputError:
        if is_asked:
            raise
        return None
    if not is_asked:
        progress.say(
            f"{why}, so each event will get one answer, and rest none; --no-events does not"
        )
    progress.say(f"chose {recipe.title()}, for events of about {format_time(rounded(usual))}")
    trained = train_trigger(recipe.graph().changed(request.settings), found, progress)
    if not is_asked and (score := trained.validation.get("once_and_right", 0)) < GOOD_UNASKED:
        progress.say(f"it answers only {score:.0%} rightly in streams, so other graphs are tried")
        return None
    return trained


def _may_be_unasked(data: Survey, recordings: Sequence[Recording], request: Request) -> bool:
    """Rows of a table or of an array are windows that somebody has cut already."""
    files = {each.origin.path for each in recordings if each.origin}
    are_clips = data.are_whole and data.classes and data.held == 1 and len(files) == len(recordings)
    is_chosen = request.window or request.recipe or not request.backend.is_host
    return bool(are_clips) and data.input.kind == "signal" and not is_chosen


def _fitting(recipe: Triggered, request: Request) -> Triggered:
    """The widest within the limits."""
    limits = request.limits
    cost = limits.cost(provisional_plan(recipe.graph().changed(request.settings)))
    # The plan of an untrained graph has two classes, and no trigger or watch yet.
    later = (recipe.size + 16) * len(recipe.data.classes) + LATER_FLASH
    if limits.share(cost := cost._replace(flash_bytes=cost.flash_bytes + later)) <= 1:
        return recipe
    if cheaper := recipe.cheaper():
        return _fitting(cheaper, request)
    raise InputError(f"no graph fits: {limits.missed_by(cost)}")


def quiet_labels(found: Sequence[Located]) -> set[str]:
    """Those of clips in which nothing happens."""
    return event_streams.mostly(found, lambda event: not event.end)


def why_events(data: Survey, found: Sequence[Located]) -> str:
    """How the clips plainly show that they are events; empty if they do not."""
    quiet = quiet_labels(found)
    trimmed = event_streams.mostly(found, lambda event: event.is_trimmed and data.may_be_events)
    plain = event_streams.mostly(found, lambda event: event.is_plain)
    if not (named := set(data.classes) - quiet) or named - trimmed - plain:
        return ""
    if quiet:
        return f"nothing happens in {', '.join(sorted(quiet))}, and the other clips are events"
    if np.mean([each.was_padded for each in found]) > 0.5:
        return "the clips are events, padded with zeros"
    if data.is_detector or (len(named) > MOST_UNASKED and data.slow_share < SLOW):
        return ""
    return "the clips are trimmed to their events" if trimmed else "each clip holds one event"


def _event_lengths(found: Sequence[Located], other: Collection[str]) -> list[float]:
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


def retrain_trigger(
    graph: Graph, recordings: Sequence[Recording], other: Collection[str], progress: Progress
) -> Trained:
    scores, _ = scorer_of(graph) or ("", "")
    found, network = event_streams.locate(recordings, graph.input), graph.nodes[scores].node
    other = sorted({*other, *dict(network)["other"], *quiet_labels(found)})
    return train_trigger(graph.changed({f"{scores}.other": other}), found, progress)


def train_trigger(graph: Graph, found: Sequence[Located], progress: Progress) -> Trained:
    """Each fold is trained without some groups, and then meets their streams in the engine."""
    scores, answer = scorer_of(graph) or ("", "")
    network: Any = graph.nodes[scores].node
    inputs, recordings = graph.nodes[scores].inputs, [each.recording for each in found]
    survey, stated = survey_input(graph.input, recordings), graph.input
    graph = survey.scaled(graph)
    if trainer.learners(graph.only(inputs)):
        before = trainer.learners(trainer.train(graph.only(inputs), recordings, survey=survey))
        graph = graph.changed({f"{name}.model": each.model for name, each in before.items()})
    source = trainer.source_of(graph, scores)
    usual = float(np.median(_event_lengths(found, network.other)))
    varied = event_streams.OF_SOUND if source.logarithmic else event_streams.OF_MOTION
    values = sum(each.seconds + 2 * usual for each in found) * stated.rate * stated.channels
    plain = event_streams.streams(found, stated, event_streams.AS_RECORDED, usual, network.other, 0)
    streams = list(plain)
    for seed in range(1, int(np.clip(MOST_VALUES / values, 2, MOST_ROUNDS))):
        streams += event_streams.streams(found, stated, varied, usual, network.other, seed)

    def frames_of(out: Mapping[str, Any]) -> Any:
        return out[inputs[0]].times, np.hstack([out[name].values for name in inputs])

    with no_notices():  # a varied stream may clip
        frames: Series = Streamer(streams, progress).run("streaming", graph.only(inputs), frames_of)
    fold_of = _folds(recordings, network.other)

    def fit(fold: int) -> Graph:
        kept = [at for at, each in enumerate(streams) if fold_of[each.labels.group] != fold]
        examples = pair(
            [_all_labelled(streams[at]) for at in kept], [frames[at] for at in kept], source
        )
        return trainer.with_model(graph, scores, network.fit_examples(source, examples))

    folds = sorted(set(fold_of.values()) - {-1})
    with one_blas_thread():
        fits = thread_map(fit, [FOLDS, *folds])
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
    return Trained(graph, recordings)


def _folds(recordings: Sequence[Recording], other: Collection[str]) -> dict[str, int]:
    """By group. One that has no events is spread likewise; with one group, none is held out."""
    has_events = {r.labels.group for r in recordings if set(r.labels.classes or ()) - set(other)}
    groups = sorted({r.labels.group for r in recordings}, key=lambda g: (g not in has_events, g))
    return {g: at % FOLDS if len(has_events) > 1 else -1 for at, g in enumerate(groups)}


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
