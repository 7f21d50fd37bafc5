"""The demos that are streams of events: the stimulus families and the waveforms."""

import bisect
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from runtime.io.source import Samples, Truth
from tools.data.recordings import Purpose, Recording
from tools.stimuli.demo import Demo, Simulation
from tools.stimuli.events import Event, labelled_stream
from tools.stimuli.families import CHIP_FAMILIES, FAMILIES, stimuli
from tools.stimuli.waveforms import KINDS, waveforms

OPTIONS = ("snr", "count")
COUNTS = {"run": 20, "train": 600, "test": 1000}
TRAINING_WAVEFORMS = 1000  # they have many classes
REMEMBERED = 1000


def _events(demo: Demo, rate: float, purpose: Purpose) -> Iterator[Event]:
    if demo.name in KINDS:
        return waveforms(KINDS[demo.name], rate, demo.entropy(purpose), demo.snr)
    names = FAMILIES if demo.name == "families" else [demo.name]
    families = [(FAMILIES | CHIP_FAMILIES)[name] for name in names]
    return stimuli(families, rate, demo.entropy(purpose), demo.snr)


class Stream(Simulation):
    _recent: Sequence[tuple[float, Truth]] = ()  # by each event's middle

    def blocks(self) -> Iterator[Samples]:
        count = self.demo.count or (None if self.endless else COUNTS["run"])
        for event in islice(_events(self.demo, self.rate, "run"), count):
            truth = [float(f"{value:.5g}") for value in event.targets.values()] or event.label
            # A new list, since another thread may be reading the old one.
            self._recent = [*self._recent[-REMEMBERED:], ((event.start + event.end) / 2, truth)]
            yield np.concatenate([event.gap, event.samples])
        yield np.tile(event.gap, (event.tail, 1))

    def truth(self, time: float) -> Truth:
        """Of the last event whose middle has passed."""
        recent = self._recent
        passed = bisect.bisect(recent, time, key=lambda entry: entry[0])
        return recent[passed - 1][1] if passed else None


def recordings(demo: Demo, rate: float, purpose: Purpose) -> list[Recording]:
    usual = TRAINING_WAVEFORMS if demo.name in KINDS and purpose == "train" else COUNTS[purpose]
    events = list(islice(_events(demo, rate, purpose), demo.count or usual))
    return [labelled_stream(f"demo:{demo.name}", events, rate)]
