"""Graphs that answer once for each event."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from runtime.quantities import counted
from tools.design.recipes import SIZES, TOP, Written, band_ladder, hertz_text, rounded, time_text
from tools.design.survey import Survey


@dataclass(frozen=True)
class Bursts(Written):
    """For sounds and knocks: how the spectrum changes while it stands out from the noise."""

    of_events = True
    STEPS = 45  # in a typical event
    USUAL = MappingProxyType({"bins": 8, "duration": True, "range": 400, "margin": 2})
    # A few people's scores move by about this much with any change, and say little of the next one.
    FEW_GROUPS, CHANCE_GAIN = 8, 0.025

    @staticmethod
    def start(data: Survey) -> "Bursts | None":
        if data.active * data.input.rate < 8 * Bursts.STEPS:
            return None
        recipe = Bursts(data, {"size": 512, **Bursts.USUAL})
        return recipe.having(bands=recipe.ladders()["bands"][0])  # few tell less of the voice

    @property
    def handicap(self) -> float:
        if not 1 < self.data.groups < self.FEW_GROUPS:
            return 0
        ladders = self.ladders()
        return self.CHANCE_GAIN * sum(
            abs(ladders[key].index(self.choices[key]) - ladders[key].index(usual))
            for key, usual in self.USUAL.items()
        )

    def ladders(self) -> dict[str, Sequence[Any]]:
        return {
            "size": SIZES,
            "bands": band_ladder(self.data, 20, 5),
            "bins": (3, 5, 8, 12),
            "duration": (False, True),
            "margin": (1.6, 2, 3),
            "range": (50, 150, 400),
        }

    def title(self) -> str:
        c = self.choices
        return (
            f"bursts: {counted(c['bands'], 'bands')} over {20 * math.log10(c['range']):.0f} dB, "
            f"margin {c['margin']}, "
            f"{counted(c['bins'], 'bins')}" + " and length" * c["duration"] + f", {self._units()}"
        )

    def nodes(self) -> str:
        c, data = self.choices, self.data
        hop = max(round(rounded(data.active / self.STEPS) * data.input.rate), 1) / data.input.rate
        high = TOP * data.lowest_rate
        low = rounded(min(max(1 / hop, high / 200), high / 8))
        longest = rounded(1.5 * max(float(np.quantile(data.spans, 0.99)), 2 * data.active))
        sleeps = hop * data.input.rate >= 50
        return (
            (
                f"  # The level in each band.{' The filters sleep while it is steady.' * sleeps}\n"
                f"  bands: {{type: octave_bank, in: input, bands: {c['bands']}, "
                f"low: {hertz_text(low)}, high: {hertz_text(high)}, hop: {time_text(hop)}"
                f"{', wake: 1.5' * sleeps}}}\n"
                "  # Spikes only for what stands out from the noise, whatever the gain.\n"
                f"  level: {{type: level, in: bands, rate: {hertz_text(rounded(0.5 / hop))}, "
                f"floor: {time_text(2 * longest)}, margin: {c['margin']}, range: {c['range']}}}\n"
                "  # One frame for each event, in bins of equal spike count, whatever its speed.\n"
                f"  bursts: {{type: bursts, in: level, bins: {c['bins']}, "
                f"within: {time_text(3 * hop)}, "
                f"quiet: {time_text(20 * hop)}, longest: {time_text(longest)}"
                f", pace: true{', duration: true' * c['duration']}}}\n"
            )
            + self._features("bursts", "none")
            + self._readout("features", adapt=64)
        )


@dataclass(frozen=True)
class Peaks(Written):
    """For pulses and gestures: the waveform around a peak, and how it differs from the usual."""

    length: float
    of_events = True
    # The band that finds events, in cycles an event.
    BANDS = ((0.2, 2), (0.8, 4), (2.4, 7.5), (4, 12))

    @staticmethod
    def start(data: Survey, window: float | None) -> "list[Peaks]":
        choices = {"threshold": 0.3, "size": 256, "points": 32, "sees": "shape"}
        recipe = Peaks(data, choices, window / 1.4 if window else data.active)
        ladders = recipe.ladders()
        recipe = recipe.having(sees=ladders["sees"][-1])
        # Which band finds the events is a guess, so both ends of the ladder are tried.
        return [recipe.having(band=band) for band in ladders["band"][2::-2]]

    def ladders(self) -> dict[str, Sequence[Any]]:
        most = TOP * self.data.lowest_rate * self.length
        return {
            # Clips were strung together at random, so their streams have no habit.
            "sees": ("shape",) if self.data.are_whole else ("shape", "both", "habit"),
            "band": [at for at, (_, high) in enumerate(self.BANDS) if high < most],
            "threshold": (0.15, 0.2, 0.3, 0.4, 0.5),
            "size": SIZES,
            "points": (16, 32, 64),
        }

    def _band(self) -> tuple[float, float]:
        low, high = self.BANDS[self.choices["band"]]
        return rounded(low / self.length), rounded(high / self.length)

    def _points(self) -> int:
        points = self.choices["points"] / math.sqrt(self.data.input.channels)
        return max(min(round(points), int(self.length * self.data.input.rate)), 1)

    def title(self) -> str:
        c, (low, high) = self.choices, self._band()
        sees = "shape and habit" if c["sees"] == "both" else c["sees"]
        return (
            f"peaks over {c['threshold']} in {low:g} to {high:g} Hz: "
            f"{sees} of {self._points()} points, {self._units()}"
        )

    def nodes(self) -> str:
        c, (low, high) = self.choices, self._band()
        smooth = rounded(min(0.16 / low, self.length / 6))
        text = (
            "  # Peaks in this band are the events. Each gives the waveform around it.\n"
            f"  band: {{type: filter_bank, in: input, bands: 1, low: {hertz_text(low)}, "
            f"high: {hertz_text(high)}}}\n"
            f"  events: {{type: snippets, in: [input, band], triggers: {self.data.input.channels}, "
            f"smooth: {time_text(smooth)}, threshold: {c['threshold']}, "
            f"before: {time_text(rounded(0.75 * self.length))}, "
            f"after: {time_text(rounded(0.65 * self.length))}, points: {self._points()}, "
            "flanks: true}\n"
        )
        if c["sees"] != "shape":
            text += "  # How an event's timing and shape differ from this stream's usual ones.\n"
            text += "  habit: {type: habit, in: events, passes: 1}\n"
        source = {"shape": "events", "habit": "habit", "both": "[events, habit]"}[c["sees"]]
        return text + self._features(source, "none") + self._readout("features")
