"""Graphs that answer about the last window, again and again."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from runtime.errors import InputError
from runtime.graph.validation import Graph
from runtime.quantities import counted, format_time
from tools.design.recipes import Recipe, expansion, hertz_text, node, rounded, time_text
from tools.design.survey import SLOW, Survey
from tools.design.training_sets import may_vary, should_vary
from tools.training.baseline import SHORTEST_WINDOW, TITLE, usual_bands

USUAL_WINDOW = (1.0, 128)  # in seconds or in ticks, whichever is longer
DELAY_PRICE = 0.04  # the score that a window twice the usual length must gain
COPIES_ALLOWANCE = 0.02  # what altered copies may cost in validation, where they should be used
OFFSET_ALLOWANCE = 0.08  # what leaving the offset out may cost, where it may be drift
ENOUGH_CLIPS = 16  # to learn from whole ones
FEW_WINDOWS = 20
ENOUGH_NORMAL = 60  # windows, for a detector to take longer ones than the usual


def window_starts(data: Survey, given: float | None) -> "list[Windowed]":
    windows = _window_ladder(data, given)
    first = (data, should_vary(data), windows[0], windows)
    if data.is_detector:
        return [Baseline(*first), Levels(*first, size=0)]
    starts: list[Windowed] = [Baseline(*first), Levels(*first), Pool(*first)]
    if data.means_matter and not starts[0].is_clip:  # an offset may be drift, and it costs
        starts.append(Levels(*first, has_means=False))
    if data.are_cut_to_length and len(data.spans) >= ENOUGH_CLIPS:
        starts.append(Pool(data, should_vary(data), windows[-1], windows))
    return starts


def _window_ladder(data: Survey, given: float | None) -> tuple[int, ...]:
    """The ticks of the window to start from, then of longer ones."""
    usual = max(USUAL_WINDOW[0], USUAL_WINDOW[1] / data.input.rate)
    # An event must fit in the window, and a steady clip should fill it.
    clip = float(np.quantile(data.spans, 0.9 if data.may_be_events else 0.03))
    if given:
        windows = [given]
    elif not data.are_whole:  # a span needs room for several windows
        windows = [rounded(min(usual * n, data.span / 2)) for n in (1, 2, 4)]
    elif clip <= 2 * usual or data.may_be_events:
        windows = [clip]
    else:
        windows = [rounded(usual * n) for n in (1, 2, 4) if 1.5 * n * usual < clip] + [clip]
    if data.is_detector:  # a limit that rests on a few windows catches everything, normal too
        windows[1:] = [each for each in windows[1:] if data.spans.sum() >= ENOUGH_NORMAL * each]
    ticks = tuple(dict.fromkeys(int(each * data.input.rate + 1e-6) for each in windows))
    if ticks[0] < SHORTEST_WINDOW:
        raise InputError(
            f"a window of {format_time(windows[0])} is under four samples at "
            f"{data.input.rate:g} Hz; give a longer --window, label longer stretches, "
            "or check --rate"
        )
    return ticks


@dataclass(frozen=True)
class Windowed(Recipe):
    window: int  # ticks
    ladder: tuple[int, ...] = field(repr=False, compare=False)
    hops: int = 10  # about so many answers in a window
    SETTLING = 3  # windows, after which its filters have forgotten that they started

    @property
    def is_clip(self) -> bool:
        return self.data.are_whole and self.data.span * self.data.input.rate < 1.5 * self.window

    @property
    def restarts(self) -> bool:
        """Short recordings never show filters that have settled, so neither may a live stream."""
        data = self.data
        windows = data.seconds * data.input.rate / self.window
        # Where they are also few, the windows that overlap cannot be spared.
        is_short = bool(np.median(windows) < (self.SETTLING if windows.sum() > FEW_WINDOWS else 2))
        return is_short and (data.is_detector or not data.stands_out)

    @property
    def handicap(self) -> float:
        doublings = math.log2(self.window / self.ladder[0])
        if self.is_clip and self.data.are_cut_to_length:  # somebody chose that length
            doublings = min(doublings, 0.5)
        return DELAY_PRICE * doublings - COPIES_ALLOWANCE * (self.varied and should_vary(self.data))

    def neighbours(self) -> list[Self]:
        found = [replace(self, window=each) for each in self.ladder if each > self.window][:1]
        if self.varied or (self.is_clip and may_vary(self.data)):
            found.append(replace(self, varied=not self.varied))
        return found

    def _time(self, ticks: int) -> str:
        return time_text(ticks / self.data.input.rate)

    def _of(self) -> str:
        seconds = self.window / self.data.input.rate
        return f" of {format_time(seconds)}" if len(self.ladder) > 1 else ""

    def _hops(self) -> int:
        return 1 if self.restarts else self.hops

    def _frames(self) -> dict[str, Any]:
        window, hop = self._time(self.window), self._time(-(-self.window // self._hops()))
        return {"window": window, "hop": hop, "partial": self.data.are_whole}

    def _readout(self, kind: str, *sources: str, **fields: object) -> str:
        """Evidence may add up where a label lasts for many windows."""
        data = self.data
        lasts = data.classes and data.are_whole and data.span * data.input.rate >= 3 * self.window
        memory = self._time(self.window) if lasts else None
        return self._answer(kind, *sources, **fields, memory=memory)


def band_counts(ticks: int, finest: int, octaves: int) -> list[int]:
    """The bands in each octave from the top, such that each has a sample in so many ticks."""
    most = [ticks >> octave + 1 for octave in range(octaves)]
    return [min(finest, 1 << each.bit_length() - 1) for each in most if each]


@dataclass(frozen=True)
class Baseline(Windowed):
    """The ordinary pipeline, in floats: the log energy in narrow bands, and each mean."""

    size: int = 512
    type = "float32"
    SETTLING, MOST_UNITS = 4, 1024
    LONG_HOP = 50  # ticks, from which the same bands cost far less at an octave's own rate

    @staticmethod
    def beside(recipe: Recipe) -> "Baseline | None":
        if isinstance(recipe, Baseline):
            return recipe
        if not isinstance(recipe, Windowed):
            return None
        return Baseline(recipe.data, recipe.varied, recipe.window, recipe.ladder)

    def neighbours(self) -> list[Self]:
        if self.size >= self.MOST_UNITS or self.data.is_detector:
            return super().neighbours()
        return [replace(self, size=2 * self.size), *super().neighbours()]

    def title(self) -> str:
        return TITLE + self._of() + (f", {self.size:,} units" if self.size > Baseline.size else "")

    def nodes(self) -> str:
        stated = self.data.input
        low = rounded(1.3 * stated.rate / max(self.window, 10))  # anything slower is in the mean
        high = 0.48 * self.data.lowest_rate
        edges = {"low": hertz_text(min(low, high / 2)), "high": hertz_text(high)}
        bank: dict[str, Any] = {"bands": usual_bands(stated.channels, self.window), **edges}
        kind, frames = "filter_bank", self._frames()
        if self.restarts:
            bank["restart"] = self._time(self.window)
        elif (hop := self.window // self.hops) >= self.LONG_HOP:
            kind, bank["hop"] = "octave_bank", self._time(hop)
            frames |= {"window": self._time(hop * self.hops), "hop": bank["hop"]}
        about = "The level in each band, and what the bands leave out, such as gravity."
        return (
            node("bands", kind, "input", about=about, **bank)
            + node("energies", "mean", "bands", **frames, of="log_energy")
            + node("means", "mean", "input", **frames)
            + expansion("energies", "means", size=0 if self.data.is_detector else self.size)
            + self._readout("readout", "features")
        )


@dataclass(frozen=True)
class Levels(Windowed):
    """For steady signals: each band's level over the window, into a small trained network."""

    size: int = 64
    finest: int = 4  # bands in an octave
    octaves: int = 10
    axes: int = 32  # of the network's familiarity; with 12, it refuses a third fewer new classes
    has_means: bool = True  # where they matter
    effort = 2
    # The steps towards a budget, by how little they lose.
    SAVINGS = (
        *(("axes", 12), ("size", 32), ("octaves", 8), ("hops", 5), ("hops", 3)),
        *(("octaves", 7), ("hops", 2), ("octaves", 6), ("size", 16), ("octaves", 5)),
        *(("finest", 2), ("hops", 1), ("finest", 1), ("size", 0), ("octaves", 3)),
    )

    @property
    def handicap(self) -> float:
        """With one take of each class, validation cannot tell its offset from drift."""
        may_drift = not self.has_means and set(self.data.classes.values()) == {1}
        return super().handicap - OFFSET_ALLOWANCE * may_drift

    def neighbours(self) -> list[Self]:
        """Finer bands, and what a budget may have taken for nothing."""
        found = [replace(self, finest=min(2 * self.finest, 8))]
        if 0 < self.size < 64:
            found += [
                replace(self, size=2 * self.size),
                replace(self, octaves=min(self.octaves + 1, Levels.octaves)),
            ]
        return found + super().neighbours()

    def cheaper(self) -> Self | None:
        steps: Iterator[dict[str, Any]] = (
            {name: value} for name, value in self.SAVINGS if getattr(self, name) > value
        )
        return next((replace(self, **step) for step in steps), None)

    def for_training(self) -> Self:
        """A network learns more from many windows, however seldom it may answer."""
        return replace(self, hops=Levels.hops)

    def _bands(self) -> list[int]:
        return band_counts(max(self.window // 2, 2), self.finest, self.octaves)

    def title(self) -> str:
        bands, hops = counted(sum(self._bands()), "bands"), counted(self._hops(), "hops")
        means = " and the mean" if self.has_means and self.data.means_matter else ""
        axes = f", {self.axes} axes" if self.axes < Levels.axes else ""
        return f"levels{self._of()}: {bands}{means}, {self.size} units, {hops}{axes}"

    def nodes(self) -> str:
        about = "The level in each band."
        bank = {"bands": self._bands(), **self._frames(), "restart": self.restarts}
        text = node("bands", "half_bands", "input", about=about, **bank)
        sources = ["bands"]
        if self.has_means and self.data.means_matter:
            about = "What the bands leave out, such as gravity."
            text += node("means", "mean", "input", about=about, **self._frames())
            sources.append("means")
        if self.size:
            return text + self._readout("network", *sources, size=self.size, axes=self.axes)
        return text + self._readout("readout", *sources)


@dataclass(frozen=True)
class Pool(Windowed):
    """For any signal: statistics and spike counts of its waveform and of its bands' levels."""

    hops: int = 2
    room: int = 6000  # values that a view holds of a window, at two bytes each
    is_relative: bool = False  # the levels count against the window's greatest
    is_lean: bool = False  # it has one view, and a rougher idea of what is familiar
    views: tuple[str, ...] = ("waveform", "spectrum")  # those that pruning has left
    effort = 4
    UNITS = 8000  # in all the views together
    MOST_STEPS, MOST_AVERAGED = 750, 8  # of the waveform, and the ticks that are one step
    SHORTEST_SPECTRUM = 512  # ticks
    UNSETTLED = 5  # steps of a spectrum, after a start
    RANGE = 7  # of relative levels, as a natural logarithm: 60 dB

    def neighbours(self) -> list[Self]:
        # That is settled before copies are made, which take five times as long.
        if "spectrum" in self._steps() and self.varied == should_vary(self.data):
            return [replace(self, is_relative=not self.is_relative), *super().neighbours()]
        return super().neighbours()

    def cheaper(self) -> Self | None:
        if not self.is_lean:
            return replace(self, is_lean=True)
        return replace(self, room=self.room // 4, hops=1) if self.room > 400 else None

    def smallest(self, graph: Graph) -> Graph:
        return graph.changed({f"{view}.keep": [0] for view in graph.nodes["answer"].inputs})

    @property
    def units(self) -> int:
        return self.UNITS // len(self._steps())

    def _steps(self) -> dict[str, int]:
        """The ticks in a step of each view that suits the data."""
        most = max(min(self.room // max(self.data.input.channels, 8), self.MOST_STEPS), 1)
        step = -(-self.window // most)
        # A spectrum has 64 to 250 steps, of about 160 ticks each.
        slices = min(
            int(np.clip(self.window // 160, 64, 250)), self.room // (24 * self.data.input.channels)
        )
        if self.window < self.SHORTEST_SPECTRUM or slices < 16:
            return {"waveform": step}
        if step >= self.MOST_AVERAGED and (self.is_lean or self.data.slow_share < SLOW):
            return {"spectrum": -(-self.window // slices)}
        if self.is_lean:
            return {"waveform": step}
        return {"waveform": step, "spectrum": step * -(-self.window // slices // step)}

    def title(self) -> str:
        views = " and ".join(self._steps())
        if self.is_relative:
            views = views.replace("spectrum", "relative spectrum")
        lean = f", lean in {self.window // max(self._steps().values())} steps"
        return f"patterns{self._of()} in the {views}{lean if self.is_lean else ''}"

    def nodes(self) -> str:
        steps, text, partial = self._steps(), "", self.data.are_whole
        coarsest = max(steps.values())
        window = self.window // coarsest * coarsest
        skipped = 0
        # No clip would show a window without the filters' start. But an event's onset may be there.
        if self.restarts and "spectrum" in steps and self.data.is_steady:
            skipped = min(self.UNSETTLED, window // coarsest // 6) * coarsest
        window -= skipped
        hop = -(-window // coarsest // self.hops) * coarsest
        views = [name for name in steps if name in self.views]
        for name in views:
            step, frames = steps[name], window // steps[name]
            if name == "waveform":
                source, about = "steps", "The signal, in steps."
                text += node(
                    source, "mean", "input", about=about, window=self._time(step), partial=partial
                )
            else:
                source, about = "bands", "The level in each band, in steps."
                times = {
                    "window": self._time(2 * step),
                    "hop": self._time(step),
                    "partial": partial,
                }
                bands, frames = band_counts(step, 4, 7), frames - 1
                text += node(source, "half_bands", "input", about=about, bands=bands, **times)
            text += node(
                name,
                "patterns",
                source,
                about="Statistics of the window, and how often each threshold unit fired in it.",
                frames=frames,
                hop=hop // step,
                skip=skipped // step or None,
                units=self.units,
                range=self.RANGE if self.is_relative and name == "spectrum" else None,
                partial=partial,
            )
        return text + self._readout("readout", *views, axes=8 if self.is_lean else None)
