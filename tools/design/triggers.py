"""Designs a graph that answers once for each event, and for nothing else."""

import json
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nodes._backpropagation import PAST, STRIDE
from nodes.trigger import Trigger
from runtime.errors import InputError, no_notices
from runtime.graph.untrained import provisional_plan
from runtime.quantities import format_time
from tools.data.clip_events import mostly
from tools.data.recordings import Recording
from tools.design.recipes import Recipe, node, rounded, time_text
from tools.design.search import Request
from tools.design.survey import SLOW, Survey
from tools.design.window_recipes import band_counts
from tools.progress import Progress
from tools.training import event_streams
from tools.training.event_streams import Located
from tools.training.trained import Trained, train_and_score
from tools.training.triggers import event_lengths, quiet_labels

REACH = 1.5  # of the network, in long events
MOTION_REACH = 2.1  # how a sensor lay before a movement tells what that was
SIZES = (48, 42, 36, 30, 24, 18, 12, 9)
STEPS, STEPS_A_SECOND, STEPS_A_SPAN = (900, 6000), 25, 15  # of training, by the work and the data
MODEST_SIZE, FEW_SPANS = 30, 100  # only many sounds repay a wider network and more steps
LATER_FLASH = 3000  # bytes
# A larger vocabulary of sounds is told apart burst by burst, which lets the graph sleep in between.
MOST_UNASKED = 6
GOOD_UNASKED = 0.7  # under this, a class may lie in when its event comes, which no stream shows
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
        return max(usual, math.ceil(1.2 / hours))

    def nodes(self) -> str:
        stated, hop, text, sources = self.data.input, self.hop, "", []
        window = hop * 3 // 2 if self.is_sound else hop
        times = {"window": time_text(window / stated.rate), "hop": time_text(hop / stated.rate)}
        bands = band_counts(hop, 1, 2)
        if self.is_sound:
            above = int(np.clip(round(np.log2(stated.rate / 16000)), -1, 4))
            wanted = [1] * above + list(SOUND_BANDS[above < 0 :])
            bands = list(map(min, wanted, band_counts(window, max(8 // stated.channels, 1), 16)))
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
    with no_notices():  # training reads them again
        found = event_streams.locate(recordings, data.input)
    why, other = why_events(data, found), {*other, *quiet_labels(found)}
    if not (is_asked or why):
        return None
    lengths = event_lengths(found, other)
    usual, long = np.quantile(lengths, [0.5, 0.9]).tolist()
    spans = sum(len(each.lengths) for each in found)
    steps = int(np.clip(min(STEPS_A_SECOND * request.work, STEPS_A_SPAN * spans), *STEPS))
    long = request.window / REACH if request.window else long
    try:
        recipe = Triggered(data, True, usual, long, tuple(sorted(other)), steps)
        if recipe.is_sound and spans > FEW_SPANS:
            recipe = replace(recipe, size=SIZES[0], steps=steps * 5 // 2)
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
    trained = train_and_score(recipe.graph().changed(request.settings), recordings, progress)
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


def why_events(data: Survey, found: Sequence[Located]) -> str:
    """How the clips plainly show that they are events; empty if they do not."""
    quiet, clips = quiet_labels(found), event_streams.clip_events(found)
    trimmed = mostly(clips, lambda event: event.is_trimmed and data.may_be_events)
    plain = mostly(clips, lambda event: event.is_plain)
    if not (named := set(data.classes) - quiet) or named - trimmed - plain:
        return ""
    if quiet:
        return f"nothing happens in {', '.join(sorted(quiet))}, and the other clips are events"
    if np.mean([each.was_padded for each in found]) > 0.5:
        return "the clips are events, padded with zeros"
    if data.is_detector or (len(named) > MOST_UNASKED and data.slow_share < SLOW):
        return ""
    return "the clips are trimmed to their events" if trimmed else "each clip holds one event"
