"""Graphs that answer once for each event."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from runtime.quantities import counted
from tools.design.recipes import Recipe, expansion, hertz_text, node, rounded, time_text
from tools.design.survey import Survey

TOP = 0.475  # of the lowest rate: where the bands end
FEWEST_UNITS, MOST_UNITS = 128, 1024


@dataclass(frozen=True)
class Bursts(Recipe):
    """For sounds and knocks: how the spectrum changes while it stands out from the noise."""

    finest: int  # bands in an octave
    bins: int = 6
    size: int = 128
    of_events, effort = True, 2
    STEPS = 45  # in a typical event
    OCTAVES = 7
    GAIN = 1.5  # spikes in a hop for each e-fold of a level; with fewer, their rounding is noise

    @staticmethod
    def starts(data: Survey) -> "list[Bursts]":
        if data.active * data.input.rate < 8 * Bursts.STEPS:
            return []
        return [Bursts(data, data.are_whole, max(8 >> data.input.channels.bit_length() - 1, 1))]

    def cheaper(self) -> Self | None:
        if self.finest > 4:
            return replace(self, finest=4)
        if self.size > 16:
            return replace(self, size=self.size // 2)
        if self.bins > 3:
            return replace(self, bins=3)
        if self.finest > 1:
            return replace(self, finest=self.finest // 2)
        return replace(self, size=0) if self.size else None

    def _hop_ticks(self) -> int:
        return round(rounded(self.data.active / self.STEPS) * self.data.input.rate)

    def _bands(self) -> list[int]:
        """Down to about one cycle in a hop, and so wide that each has a sample in every hop."""
        bits = self._hop_ticks().bit_length() - 1
        top, *lower = (1 << bits - n - 1 for n in range(min(bits - 1, self.OCTAVES)))
        return [min(self.finest, most) for most in (min(top, 4), *lower)]  # the top costs most

    def title(self) -> str:
        return (
            f"bursts: {counted(sum(self._bands()), 'bands')}, {self.bins} bins, {self.size} units"
        )

    def nodes(self) -> str:
        data, ticks = self.data, self._hop_ticks()
        hop = ticks / data.input.rate
        longest = rounded(1.5 * max(float(np.quantile(data.spans, 0.99)), 2 * data.active))
        units, sleeps = sum(self._bands()) * data.input.channels, ticks >= 50
        # Copies are no new examples, so the weights are held back as for the originals alone.
        shrinkage = rounded(min(0.4 / len(data.spans), 0.01))
        network = {"size": self.size, "noise": 0.6, "shrinkage": shrinkage}
        kind, fields = ("network", network) if self.size else ("readout", {})
        return (
            node(
                "bands",
                "half_bands",
                "input",
                about="The level in each band.",
                bands=self._bands(),
                window=time_text(2 * hop),
                hop=time_text(hop),
                wake=2 if sleeps else None,
            )
            + node(
                "level",
                "level",
                "bands",
                about="Spikes only for what stands out from the noise, whatever the gain.",
                rate=hertz_text(rounded(self.GAIN / hop)),
                max_spikes=16,
                floor=time_text(2 * longest),
                margin=1.6 if sleeps else 2,  # sleep ends what the noise would keep open
                range=300,
            )
            + node(
                "bursts",
                "bursts",
                "level",
                about="One frame for each event, in bins of equal spike count, whatever its speed.",
                bins=self.bins,
                onset=min(max(3 * units // 2, 12), 256),
                within=time_text(3 * hop),
                quiet=time_text(20 * hop),
                min_spikes=3 * max(units, 8),
                longest=time_text(longest),
                pace=True,
                duration=True,
            )
            + self._answer(kind, "bursts", **fields, adapt=_adapt(data))
        )


def _adapt(data: Survey) -> int | None:
    return 64 if len(data.classes) > 2 else None


@dataclass(frozen=True)
class Peaks(Recipe):
    """For pulses and gestures: the waveform around a peak, and how it differs from the usual."""

    length: float
    band: tuple[float, float]  # that finds the events, in cycles an event
    sees: tuple[str, ...]
    threshold: float = 0.3
    points: int = 32
    size: int = 256
    of_events, type = True, "float32"
    BANDS = ((2.4, 7.5), (0.2, 2), (0.8, 4))

    @staticmethod
    def starts(data: Survey, window: float | None) -> "list[Peaks]":
        length = window / 1.4 if window else data.active
        # Clips are strung together at random, so their streams have no habit.
        sees = ("events",) if data.are_whole else ("habit",)
        bands = [band for band in Peaks.BANDS if band[1] < TOP * data.lowest_rate * length]
        return [Peaks(data, data.are_whole, length, band, sees) for band in bands[:2]]

    def neighbours(self) -> list[Self]:
        found = [replace(self, sees=("events", "habit"))] if "habit" in self.sees else []
        found += [replace(self, size=2 * self.size)] if 0 < self.size < MOST_UNITS else []
        found += [replace(self, points=each) for each in (16, 64)]
        found += [replace(self, threshold=each) for each in (0.2, 0.4)]
        if self.BANDS[2][1] < TOP * self.data.lowest_rate * self.length:
            found.append(replace(self, band=self.BANDS[2]))
        return found

    def cheaper(self) -> Self | None:
        if self.size:
            return replace(self, size=self.size // 2 if self.size > FEWEST_UNITS else 0)
        return replace(self, points=self.points // 2) if self.points > 8 else None

    def _edges(self) -> list[float]:
        return [rounded(cycles / self.length) for cycles in self.band]

    def title(self) -> str:
        (low, high), sees = self._edges(), " and ".join(self.sees).replace("events", "shape")
        return (
            f"peaks over {self.threshold} in {low:g} to {high:g} Hz: "
            f"{sees} of {self.points} points, {self.size} units"
        )

    def nodes(self) -> str:
        (low, high), stated = self._edges(), self.data.input
        points = round(self.points / math.sqrt(stated.channels))
        text = node(
            "band",
            "filter_bank",
            "input",
            about="Peaks in this band are the events. Each gives the waveform around it.",
            bands=1,
            low=hertz_text(low),
            high=hertz_text(high),
        ) + node(
            "events",
            "snippets",
            "input",
            "band",
            triggers=stated.channels,
            smooth=time_text(rounded(min(0.16 / low, self.length / 6))),
            threshold=self.threshold,
            before=time_text(rounded(0.75 * self.length)),
            after=time_text(rounded(0.65 * self.length)),
            points=max(min(points, int(self.length * stated.rate)), 1),
            flanks=True,
        )
        if "habit" in self.sees:
            about = "How an event's timing and shape differ from this stream's usual ones."
            text += node("habit", "habit", "events", about=about, passes=1)
        return text + expansion(*self.sees, size=self.size) + self._answer("readout", "features")
