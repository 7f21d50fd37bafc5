"""The recordings that each kind of candidate is trained on."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from runtime.examples import FOLDS
from runtime.io.array_source import ArraySource
from tools.data.recordings import Recording
from tools.design import augmentation
from tools.design.survey import MOST_HELD, Survey
from tools.training.input_survey import InputSurvey, survey_input
from tools.training.replay import has_axes
from tools.training.samples import length_of, samples_of

FEW_RECORDINGS = 8  # for a class: with no more, they cannot show how it varies
MOST_CLIPS, MOST_STRUNG = 13_000, 1 << 26  # in all the streams together: clips, and their values


def may_vary(data: Survey) -> bool:
    """Whether there is room for altered copies of windows."""
    values = data.seconds.sum() * data.input.rate * data.input.channels
    has_folds = data.are_whole or len(data.seconds) >= FOLDS
    return len(data.classes) > 1 and has_folds and values < MOST_HELD / 4


def should_vary(data: Survey) -> bool:
    """Where they prepare for what validation lacks: nobody wears a sensor twice the same way."""
    are_few = data.are_whole and max(data.classes.values(), default=0) <= FEW_RECORDINGS
    is_fast = data.slow_share < 0.5
    return may_vary(data) and (has_axes(data.input) or (are_few and is_fast))


@dataclass(frozen=True)
class TrainingSet:
    recordings: Sequence[Recording]
    survey: InputSurvey

    @property
    def scales(self) -> Sequence[Recording]:
        """Enough of them to learn scales from, with several of every label."""
        recordings = self.recordings
        labels = {label for each in recordings for label in each.labels.classes or ()}
        least = max(8 * len(labels), 64) if recordings[0].labels.is_whole else FOLDS
        # Takes may come in pairs, and copies come in fives.
        return recordings[:: max(n for n in (1, 3, 7) if n == 1 or n * least <= len(recordings))]


@dataclass(frozen=True)
class TrainingSets:
    """Each is made when it is first asked for."""

    data: Survey
    recordings: Sequence[Recording]
    _made: dict[tuple[bool, bool], TrainingSet] = field(default_factory=dict)

    def get(self, of_events: bool, varied: bool) -> TrainingSet:
        key = of_events and self.data.are_whole, varied
        if key not in self._made:
            made = self._held(self._altered(*key)) if any(key) else self.recordings
            survey = survey_input(self.data.input, made)
            if any(key):  # a count of the copies is one of the recordings, so loud ones may clip
                survey = replace(survey, own_count=self.get(False, False).survey.own_count)
            self._made[key] = TrainingSet(made, survey)
        return self._made[key]

    def _altered(self, are_strung: bool, varied: bool) -> Sequence[Recording]:
        data, stated = self.data, self.data.input
        seconds = [length_of(each, stated) / stated.rate for each in self.recordings]
        if not are_strung:
            return augmentation.copies(data, self.recordings, seconds)
        variation = augmentation.OF_EVENTS if varied else augmentation.NOISE_ONLY
        clips = min(int(MOST_STRUNG / (data.span * stated.rate * stated.channels)), MOST_CLIPS)
        return augmentation.streams(data, self.recordings, seconds, variation, clips)

    def _held(self, recordings: Sequence[Recording]) -> list[Recording]:
        """So that a copy is not made again in each pass."""
        stated, room, held = self.data.input, 2 * MOST_HELD, []
        for recording in recordings:
            with recording.open() as source:
                is_made = not isinstance(source, ArraySource)
            if is_made and room > 0:
                samples = samples_of(recording, stated)
                room -= samples.size
                opener = partial(ArraySource, recording.name, stated.rate, samples)
                recording = replace(recording, open=opener)
            held.append(recording)
        return held
