"""The recordings that each kind of candidate is trained on."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from runtime.examples import FOLDS
from runtime.io.array_source import ArraySource
from tools.data.recordings import Recording
from tools.design import augmentation
from tools.design.survey import MOST_HELD, Survey, length_of, samples_of
from tools.tuning.objective import digest_of

PLAIN, VARIED = "plain", "varied"
SEARCH_CLIPS, FINAL_CLIPS = 5500, 13000  # in all the streams together


class TrainingSets:
    """By kind of graph (for events, or not) and variant. The search sees only the sample."""

    def __init__(self, data: Survey, kinds: set[bool]) -> None:
        self._data, self.kinds = data, kinds
        self.digest = digest_of(data.sample, data.input)
        self._seconds = [length_of(each, data.input) / data.input.rate for each in data.sample]
        self.for_search: dict[str, Sequence[Recording]] = {
            self.name(kind, variant): self._made(
                data.sample, self._seconds, kind, variant, SEARCH_CLIPS
            )
            for kind in kinds
            for variant in self.variants(kind)
        }
        # The usual variant is made once, and not again in each pass of each trial.
        for kind in kinds:
            name = self.name(kind, self.variants(kind)[0])
            self.for_search[name] = self._held(self.for_search[name])

    @staticmethod
    def name(of_events: bool, variant: str) -> str:
        return f"{variant} {'events' if of_events else 'windows'}"

    def variants(self, of_events: bool) -> tuple[str, ...]:
        """The one to prefer comes first."""
        data = self._data
        per_class = Counter(
            each.labels.classes[0] for each in data.recordings if each.labels.classes
        )
        is_few = bool(per_class) and max(per_class.values()) <= augmentation.FEW_RECORDINGS
        is_small = (
            self.growth == 1
            and data.seconds.sum() * data.input.rate * data.input.channels < MOST_HELD / 2
        )
        if of_events:
            varies = data.are_whole
        elif augmentation.has_axes(data.input):  # nobody wears a sensor twice the same way
            varies = is_small and (data.are_whole or len(data.recordings) >= FOLDS)
        else:
            varies = is_small and is_few and data.are_whole
        varies = varies and bool(data.classes)
        return (VARIED, PLAIN) if varies else (PLAIN,)

    @property
    def growth(self) -> float:
        """How many times the sample all the recordings are."""
        return max(round(self._data.seconds.sum() / sum(self._seconds), 3), 1)

    def whole(self, of_events: bool, variant: str) -> Sequence[Recording]:
        if self.growth == 1 and not (of_events and self._data.are_whole):
            return self.for_search[self.name(of_events, variant)]
        seconds = self._data.seconds.tolist()
        return self._made(self._data.recordings, seconds, of_events, variant, FINAL_CLIPS)

    def _made(
        self,
        recordings: Sequence[Recording],
        seconds: list[float],
        of_events: bool,
        variant: str,
        clips: int,
    ) -> Sequence[Recording]:
        if of_events and self._data.are_whole:
            variation = augmentation.OF_EVENTS if variant == VARIED else augmentation.NOISE_ONLY
            return augmentation.streams(self._data, recordings, seconds, variation, clips)
        return (
            augmentation.copies(self._data, recordings, seconds)
            if variant == VARIED
            else recordings
        )

    def _held(self, recordings: Sequence[Recording]) -> list[Recording]:
        stated, room, held = self._data.input, 4 * MOST_HELD, []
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
