"""Graphs that answer about the last window, again and again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from runtime.errors import InputError
from runtime.quantities import counted, format_time
from tools.design.recipes import SIZES, TOP, Written, band_ladder, hertz_text, rounded, time_text
from tools.design.survey import SLOW, Survey

USUAL_WINDOW = (1.0, 128)  # in seconds or in ticks, whichever is longer
USUAL_SPIKES = 1000  # a second
PATTERN_PRICE = 0.003  # their random units work at every step
DELAY_PRICE = 0.04  # the score that a window twice the usual length must gain


def window_ladder(data: Survey, given: float | None, clip: float) -> list[float]:
    """The window to start from, then longer ones. `clip` takes a whole recording in."""
    usual = max(USUAL_WINDOW[0], USUAL_WINDOW[1] / data.input.rate)
    if given:
        windows = [given]
    elif not data.are_whole:  # a span needs room for several windows
        windows = [rounded(min(usual * n, data.span / 2)) for n in (1, 2, 4)]
    elif clip <= 2 * usual or data.may_be_events:
        windows = [clip]
    else:
        windows = [rounded(usual * n) if 1.5 * n * usual < clip else clip for n in (1, 2, 4, 8)]
    if windows[0] * data.input.rate < 4:
        raise InputError(
            f"a window of {format_time(windows[0])} is under four samples at "
            f"{data.input.rate:g} Hz; give a longer --window, label longer stretches, "
            "or check --rate"
        )
    return list(dict.fromkeys(windows))


@dataclass(frozen=True)
class Windowed(Written):
    windows: Sequence[float]
    of_events = False

    @property
    def window(self) -> float:
        return float(self.choices["window"])

    @property
    def handicap(self) -> float:
        return DELAY_PRICE * math.log2(self.window / self.windows[0])

    def _longer(self) -> str:
        return f" of {format_time(self.window)}" * (self.window != self.windows[0])

    def _depths(self) -> Sequence[int]:
        return (1, 8, 64) if self.data.spread > 10 or self.data.rise > 10 else (1,)

    def _bands(self) -> str:
        bands, depth = counted(self.choices["bands"], "bands"), self.choices["depth"]
        return bands + f" of depth {depth}" * (depth > 1)

    def _memory(self) -> float:
        """Evidence may add up where a label lasts for many windows."""
        return self.window * (self.data.are_whole and self.data.span >= 3 * self.window)

    def _band_spikes(self, low: float, window: int, hop: int, spikes: float) -> str:
        """The nodes `bands` and `level`, for about so many spikes a band in `window` ticks."""
        rate = self.data.input.rate
        # Under one spike a step at the usual level, so that a band may get much stronger.
        steps = (n for n in range(int(window / spikes * 0.8), 0, -1) if hop % n == 0 or n < hop / 8)
        step = next(steps, 1)
        most = max(math.ceil((10 if self.data.rise > 2 else 5) * spikes * step / window), 2)
        depth = f", depth: {self.choices['depth']}" * (self.choices["depth"] > 1)
        return (
            "  # The level in each band, as spikes: their rate rises with its logarithm.\n"
            f"  bands: {{type: octave_bank, in: input, bands: {self.choices['bands']}, "
            f"low: {hertz_text(low)}, high: {hertz_text(TOP * self.data.lowest_rate)}, "
            f"hop: {time_text(step / rate)}}}\n"
            f"  level: {{type: level, in: bands, "
            f"rate: {hertz_text(rounded(spikes * rate / window))}, max_spikes: {most}{depth}}}\n"
        )


def _pooled_patterns(frames: int, size: int, step: float, steps: int, hop: int, more: str) -> str:
    """The nodes from `steps` to `pooled`, for a window and a hop of so many steps."""
    return (
        "  # Each random unit responds to one pattern in the last few steps.\n"
        f"  history: {{type: history, in: steps, frames: {frames}{more}}}\n"
        f"  patterns: {{type: expansion, in: history, size: {size}, mixing: hadamard, "
        "compress: none}\n"
        "  # How much each occurred, wherever in the window that was.\n"
        f"  pooled: {{type: mean, in: patterns, window: {time_text((steps - frames + 1) * step)}, "
        f"hop: {time_text(hop * step)}{more}}}\n"
    )


@dataclass(frozen=True)
class Windows(Windowed):
    """For steady signals: how strong each band was over the last window."""

    RANGE = 360  # the most that the highest band's frequency is of the lowest's

    @staticmethod
    def start(data: Survey, window: float | None) -> "Windows":
        windows = window_ladder(data, window, float(np.quantile(data.spans, 0.03)))
        choices = {"depth": 1, "parts": 1, "patterns": 0, "slow": False, "window": windows[0]}
        recipe = Windows(data, choices, windows)
        ladders = recipe.ladders()
        units = ladders["bands"][1] * data.input.channels / windows[0]
        return recipe.having(
            bands=ladders["bands"][1],
            means=data.means_matter,
            size=0 if data.is_detector else 512,
            spikes=max(n for n in ladders["spikes"] if n <= 30 or n * units <= USUAL_SPIKES),
            hops=ladders["hops"][-1],
        )

    @property
    def handicap(self) -> float:
        return super().handicap + PATTERN_PRICE * self._has_patterns()

    def ladders(self) -> dict[str, Sequence[Any]]:
        data, ticks = self.data, self.window * self.data.input.rate
        is_clip = data.are_whole and data.span < 1.5 * self.window
        octaves = math.log2(TOP * data.lowest_rate / self._low(1.3))
        finer = 1.5 if ticks >= 8000 else 1  # a long window can tell a machine's lines apart
        has_waveform = data.slow_share > SLOW and ticks >= 16
        return {
            "patterns": (0, 256, 512) if has_waveform else (0,),
            "parts": [n for n in (1, 4, 8, 16) if n == 1 or (is_clip and ticks >= 2 * n)],
            "slow": (False, True) if has_waveform and not data.are_whole else (False,),
            "depth": self._depths(),
            "bands": band_ladder(data, 32 * finer, finer * octaves),
            "size": SIZES,
            "spikes": (15, 30, 60, 120),
            "means": (False, True) if data.means_matter or is_clip else (False,),
            "window": self.windows,
            "hops": (2, 4) if data.input.channels > 8 else (4, 10),
        }

    def having(self, **choices: Any) -> Self:
        # A shape in time is mostly in the signal's own values.
        return super().having(**{"means": True} if choices.get("parts", 1) > 1 else {}, **choices)

    def _has_patterns(self) -> bool:
        return bool(self.choices["patterns"] and self.choices["parts"] == 1)

    def _low(self, cycles: float) -> float:
        """The lowest band's edge, which has about so many cycles in a window."""
        high = TOP * self.data.lowest_rate
        return rounded(min(max(cycles / self.window, high / self.RANGE), high / 3))

    def _ticks(self) -> tuple[int, int, int]:
        """Of a window, or of one part of it, of a hop, and of a step that divides both."""
        parts, step = self.choices["parts"], 1
        window = max(int(self.window * self.data.input.rate + 1e-6) // parts, 1)
        if self._has_patterns():
            near = range(max(window // 32, 1), max(window // 64, 1) - 1, -1)
            step = min(near, key=lambda each: window % each)
            window -= window % step
        hop = window if parts > 1 else step * max(round(window / step / self.choices["hops"]), 1)
        return window, hop, step

    def title(self) -> str:
        c = self.choices
        return (
            f"windows{self._longer()}: {self._bands()}"
            + ", some slow" * c["slow"]
            + ", means" * c["means"]
            + f", {c['patterns']} patterns" * self._has_patterns()
            + f", {c['parts']} parts" * (c["parts"] > 1)
            + f", {c['spikes']} spikes, {self._units()}"
            + f", {counted(c['hops'], 'hops')}"
            * (c["parts"] == 1 and c["hops"] < self.ladders()["hops"][-1])
        )

    def nodes(self) -> str:
        c, rate = self.choices, self.data.input.rate
        window, hop, step = self._ticks()
        # Bands that are slower than the window tell what came just before it.
        low = self._low((0.3 if c["slow"] else 1.3) * math.sqrt(c["parts"]))
        frames = f"window: {time_text(window / rate)}, hop: {time_text(hop / rate)}"
        text = self._band_spikes(low, window, hop, c["spikes"] / math.sqrt(c["parts"]))
        text += f"  counts: {{type: count, in: level, {frames}}}\n"
        source = "counts"
        if c["means"]:
            text += "  # What the bands leave out, such as gravity.\n"
            text += f"  means: {{type: mean, in: input, {frames}}}\n"
            source = "[counts, means]"
        if c["parts"] > 1:
            text += "  # One decision sees several of those in order.\n"
            text += f"  history: {{type: history, in: {source}, frames: {c['parts']}}}\n"
            source = "history"
        text += self._features(source, "log")
        if not self._has_patterns():
            return text + self._readout("features", self._memory())
        text += f"  steps: {{type: mean, in: input, window: {time_text(step / rate)}}}\n"
        text += _pooled_patterns(4, c["patterns"], step / rate, window // step, hop // step, "")
        return text + self._readout("[features, pooled]", self._memory())


@dataclass(frozen=True)
class Patterns(Windowed):
    """For gestures and words anywhere in a window: how much each random pattern occurred in it.

    After Dempster et al., "ROCKET: exceptionally fast and accurate time series classification
    using random convolutional kernels". The patterns are of the signal itself, or of its bands.
    """

    @staticmethod
    def start(data: Survey, window: float | None) -> "list[Patterns]":
        windows = window_ladder(data, window, float(np.quantile(data.spans, 0.9)))
        choices = {"window": windows[0], "steps": 32, "frames": 8, "size": 256, "hops": 4}
        choices["depth"] = 1
        starts = [Patterns(data, choices | {"bands": 0}, windows)] * (data.slow_share > SLOW)
        if windows[0] * data.input.rate >= 32 * 16:
            bands = band_ladder(data, 16, 4)[1]
            starts.append(Patterns(data, choices | {"bands": bands, "frames": 4}, windows))
        return starts

    @property
    def handicap(self) -> float:
        return super().handicap + PATTERN_PRICE

    def ladders(self) -> dict[str, Sequence[Any]]:
        return {
            "frames": (1, 2, 4, 8, 16),
            "depth": self._depths() if self.choices["bands"] else (1,),
            "steps": (8, 16, 32, 64),
            "size": (64, *SIZES[1:4]),
            "bands": band_ladder(self.data, 16, 4) if self.choices["bands"] else (0,),
            "window": self.windows,
            "hops": (2, 4),
        }

    def _steps(self) -> tuple[int, int, int]:
        """The ticks of a step, and the steps of a pattern and of a window."""
        rate = self.data.input.rate
        step = max(round(self.window * rate / self.choices["steps"]), 1)
        steps = max(int(self.window * rate + 1e-6) // step, 1)
        return step, min(self.choices["frames"], steps), steps

    def title(self) -> str:
        (_, frames, steps), bands = self._steps(), self.choices["bands"]
        return (
            f"patterns{self._longer()}: {frames} of {counted(steps, 'steps')}"
            + f" in {self._bands()}" * bool(bands)
            + f", {self._units()}"
            + ", 2 hops" * (self.choices["hops"] == 2)
        )

    def nodes(self) -> str:
        (step, frames, steps), rate = self._steps(), self.data.input.rate
        length = time_text(step / rate)
        hop = max(math.ceil(steps / self.choices["hops"]), 1)
        partial = ", partial: true" * self.data.are_whole  # a clip may be shorter than a window
        if self.choices["bands"]:
            high = TOP * self.data.lowest_rate
            low = rounded(min(max(1.5 * rate / step, high / 100), high / 3))
            text = self._band_spikes(low, step, step, 2)
            text += f"  steps: {{type: count, in: level, window: {length}, hop: {length}}}\n"
        else:
            text = f"  steps: {{type: mean, in: input, window: {length}}}\n"
        text += _pooled_patterns(frames, self.choices["size"], step / rate, steps, hop, partial)
        return text + self._readout("pooled", self._memory())
