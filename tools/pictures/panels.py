"""The panels of a run's picture. Each takes one stream's outputs as they come, then draws."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.ticker import LogLocator, MaxNLocator
from numpy.typing import NDArray

from runtime.io.source import Truth
from runtime.parameters import Array
from runtime.quantities import counted
from runtime.streams import REASONS, UNKNOWN, Stream
from tools.pictures.diagram import COLOURS, short
from tools.pictures.time_bins import Envelope, TimeBins

MOST_ROWS = 128  # of an image; wider streams share rows
MOST_LINES = 4
_MOST_CLASSES = 40
_MOST_DOTS = 4000
_TRUTH, _WRONG, _UNKNOWN = "#c5cad3", "#d1263b", "#b7791f"
Outputs = Mapping[str, Any]
TruthAt = Callable[[float], Truth]


class Panel(ABC):
    height = 1.0  # inches

    def __init__(self, node: str, stream: Stream) -> None:
        self.node, self.stream = node, stream
        self.title = short(node, 40)
        self.group = -(-stream.width // MOST_ROWS)  # units in a row of an image
        self.rows = -(-stream.width // self.group)

    @abstractmethod
    def add(self, outputs: Outputs, truth: TruthAt) -> None: ...

    @abstractmethod
    def draw(self, axes: Axes, end: int) -> None:
        """`end` is the run's last tick."""

    def _outline(self, envelope: Envelope, end: int, row: int = 0) -> tuple[Array, Array]:
        """Times and values. A signal's empty bins are gaps, and those of frames are left out."""
        ticks, values = envelope.outline(end, row)
        kept = np.isfinite(values) | (self.stream.kind == "signal")
        return ticks[kept] / self.stream.rate, values[kept]

    def _marks(self, counts: TimeBins, end: int) -> tuple[Array, NDArray[np.intp]]:
        """The time and the row of each bin that has a count."""
        bins, rows = counts.until(end).nonzero()
        return (bins + 0.5) * counts.span / self.stream.rate, rows

    def _caption(self, axes: Axes, text: str) -> None:
        axes.set_title(f"{self.title}: {text}" if text else self.title, loc="left")

    def _image(
        self, axes: Axes, values: Array, span: int, colour: str, gamma: float = 0.6
    ) -> float:
        """Draws `[bins, rows]`, and returns the value at which the colour is darkest."""
        filled = values[values > 0]
        top = float(np.percentile(filled, 99)) if filled.size else 1.0
        shades = LinearSegmentedColormap.from_list("", ["white", colour, "#1b1b24"], 24)
        right = len(values) * span / self.stream.rate
        axes.imshow(
            values.T,
            shades,
            PowerNorm(gamma, 0, top),
            aspect="auto",
            origin="lower",
            interpolation="nearest",
            extent=(0, right, -0.5, values.shape[1] * self.group - 0.5),
        )
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
        return top

    def _name_frequencies(self, axes: Axes, frequencies: Array) -> None:
        at = np.unique(np.linspace(0, len(frequencies) - 1, 4).round().astype(int))
        axes.set_yticks(at, [f"{float(f'{each:.3g}'):g}" for each in frequencies[at]])
        axes.set_ylabel("Hz")


def _legend(axes: Axes) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0, borderpad=0.1)


class Lines(Panel):
    """A signal or frames of a few values, or one `channel` of them."""

    height = 0.8

    def __init__(self, node: str, stream: Stream, channel: int | None = None) -> None:
        super().__init__(node, stream)
        self.channels = list(range(stream.width)) if channel is None else [channel]
        self.values = Envelope(len(self.channels))

    def add(self, outputs: Outputs, truth: TruthAt) -> None:
        output = outputs[self.node]
        self.values.add(output.ticks, output.values[:, self.channels])

    def draw(self, axes: Axes, end: int) -> None:
        colours = [COLOURS[self.stream.kind], "#d9a21b", "#8a4fb0", "#555555"]
        for row in range(len(self.channels)):
            times, values = self._outline(self.values, end, row)
            style = ".-" if len(times) < 200 else "-"
            axes.plot(times, values, style, c=colours[row], lw=0.6, label=f"channel {row}")
        self._caption(axes, "")
        if len(self.channels) > 1:
            _legend(axes)


class Magnitudes(Panel):
    """A wide signal or wide frames."""

    def __init__(self, node: str, stream: Stream) -> None:
        super().__init__(node, stream)
        self.peaks = TimeBins(self.rows, np.fmax)

    def add(self, outputs: Outputs, truth: TruthAt) -> None:
        output = outputs[self.node]
        firsts = np.arange(0, self.stream.width, self.group)
        self.peaks.add(output.ticks, np.fmax.reduceat(np.abs(output.values), firsts, axis=1))

    def draw(self, axes: Axes, end: int) -> None:
        most = min(400, end // self.stream.spacing + 1)
        peaks, span = self.peaks.coarse(end, most)
        top = self._image(axes, np.nan_to_num(peaks), span, COLOURS[self.stream.kind])
        self._caption(axes, f"peak magnitude (darkest: {top:.3g})")
        axes.set_ylabel("channel")
        hertz = np.array(self.stream.frequencies)
        if hertz.size and np.all(np.diff(hertz) >= 0):  # several channels' bands start over
            self._name_frequencies(axes, hertz)


class Raster(Panel):
    """A mark for each spike while they are few, else their density."""

    def __init__(self, node: str, stream: Stream) -> None:
        super().__init__(node, stream)
        self.row_of = np.arange(stream.width) // self.group
        self.counts = TimeBins(self.rows)

    def add(self, outputs: Outputs, truth: TruthAt) -> None:
        output = outputs[self.node]
        self.counts.count_spikes(output.ticks, output.units_by_tick, self.row_of)

    def draw(self, axes: Axes, end: int) -> None:
        counts, colour = self.counts.until(end), COLOURS["spikes"]
        total = int(counts.sum())
        caption = counted(total, "spikes")
        if total <= _MOST_DOTS and counts.sum(axis=0).max() <= _MOST_DOTS / 4:
            times, rows = self._marks(self.counts, end)
            size = float(np.clip(45 / self.rows, 1.5, 12))
            axes.plot(times, rows * self.group, "|", color=colour, markersize=size, mew=0.7)
            margin = 0.5 + self.stream.width / 50
            axes.set_ylim(-margin, self.stream.width - 1 + margin)
            axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
        else:
            rates, span = self._rates(end, 400)
            top = self._image(axes, rates / self.group, span, colour)
            caption += f" (darkest: {top:,.0f} a second from a unit)"
        self._caption(axes, caption)
        axes.set_ylabel("unit")

    def _rates(self, end: int, most: int) -> tuple[Array, int]:
        """Each row's spikes a second, and the ticks in a column. The run ends within the last."""
        counts, span = self.counts.coarse(end, most)
        ticks = np.minimum(span, end + 1 - span * np.arange(len(counts)))
        return counts / (ticks[:, None] / self.stream.rate), span


class LockMap(Raster):
    """How often each loop's phase detector fires in a cycle, with the loops in order of pitch."""

    def __init__(self, node: str, stream: Stream, title: str, frequencies: Array) -> None:
        super().__init__(node, stream)
        self.title = short(title, 40)
        self.frequencies = np.sort(frequencies)
        self.row_of = frequencies.argsort(kind="stable").argsort() // self.group

    def draw(self, axes: Axes, end: int) -> None:
        rates, span = self._rates(end, 48)
        hertz = np.add.reduceat(self.frequencies, np.arange(0, self.stream.width, self.group))
        top = self._image(axes, rates / hertz, span, "#7b4bb3", gamma=1.3)
        self._caption(axes, f"lock map, phase-detector spikes a cycle (darkest: {top:.2g})")
        self._name_frequencies(axes, self.frequencies)


class Classes(Panel):
    """A classifier's decisions, over the truth. Each reason for an unknown one has a row."""

    def __init__(self, node: str, stream: Stream) -> None:
        super().__init__(node, stream)
        self.reasons = REASONS[1:] if stream.refuses else ()
        self.height = 0.3 + 0.115 * (min(stream.width, _MOST_CLASSES) + len(self.reasons))
        self.refused = TimeBins(stream.width + len(self.reasons))
        self.row_of = {label: row for row, label in enumerate(stream.labels)}
        self.decided, self.wrong, self.true = (TimeBins(stream.width) for _ in range(3))
        self.judged = self.right = 0

    def add(self, outputs: Outputs, truth: TruthAt) -> None:
        output = outputs[self.node]
        ticks, rows = output.ticks, output.values.argmax(axis=1)
        truths = [truth(time) for time in output.times.tolist()]
        known = np.array([isinstance(each, str) for each in truths], bool)
        true = np.array([self.row_of.get(str(each), -1) for each in truths], int)
        unknown = output.unknown
        wrong = known & (true != rows) & ~unknown
        self.judged += int(known.sum())
        self.right += int(np.sum(known & ~wrong & ~unknown))
        self.refused.count(ticks[unknown], self.stream.width - 1 + output.reason_codes[unknown])
        self.decided.count(ticks[~wrong & ~unknown], rows[~wrong & ~unknown])
        self.wrong.count(ticks[wrong], rows[wrong])
        self.true.count(ticks[true >= 0], true[true >= 0])

    def draw(self, axes: Axes, end: int) -> None:
        refused = int(self.refused.until(end).sum())
        total = refused + int(self.decided.until(end).sum() + self.wrong.until(end).sum())
        for counts, name, marker, colour, size in (
            (self.true, "truth", "s", _TRUTH, 7),
            (self.decided, "decision", "o", COLOURS["frames"], 3),
            (self.wrong, "wrong", "x", _WRONG, 3.5),
            (self.refused, UNKNOWN, "D", _UNKNOWN, 2.5),
        ):
            times, rows = self._marks(counts, end)
            if len(times):
                axes.plot(times, rows, marker, color=colour, markersize=size, label=name)
        width, end_row = self.stream.width, self.stream.width + len(self.reasons)
        at = range(0, width, -(-width // _MOST_CLASSES))
        names = [short(self.stream.labels[row], 24) for row in at]
        axes.set_yticks([*at, *range(width, end_row)], [*names, *self.reasons])
        for label in axes.get_yticklabels()[len(at) :]:
            label.set(color=_UNKNOWN, style="italic")
        axes.set_ylim(end_row - 0.3, -0.7)
        axes.grid(axis="y", color="#eef0f3")
        right = f", {self.right:,} of {self.judged:,} right" if self.judged else ""
        self._caption(
            axes, f"{counted(total, 'decisions')}{right}" + f", {refused:,} unknown" * bool(refused)
        )
        if total:
            _legend(axes)


class Score(Panel):
    """A detector's score, against its limit."""

    height = 0.8

    def __init__(self, node: str, stream: Stream) -> None:
        super().__init__(node, stream)
        self.scores = Envelope(1)

    def add(self, outputs: Outputs, truth: TruthAt) -> None:
        self.scores.add(outputs[self.node].ticks, outputs[self.node].scores[:, None])

    def draw(self, axes: Axes, end: int) -> None:
        times, scores = self._outline(self.scores, end)
        style = "-" if self.stream.trigger is None else "o"
        axes.plot(times, scores.clip(0.01), style, c=COLOURS["frames"], ms=3, lw=1, label="score")
        if np.isfinite(limit := self.stream.limit or np.inf):
            axes.axhline(limit, color=_UNKNOWN, lw=0.8, ls="--", label="limit")
        if len(times):
            axes.set_yscale("log")
            low, high = axes.get_ylim()
            if high < 100 * low:  # perhaps under two powers of ten
                ticks = MaxNLocator(4) if high < 12 * low else LogLocator(10, (1, 3), numticks=9)
                axes.yaxis.set_major_locator(ticks)
            axes.yaxis.set_major_formatter("{x:g}")  # its own is in math text, which is off
            axes.minorticks_off()
        self._caption(axes, "how unlike the training data")
        _legend(axes)


class Estimates(Panel):
    """One target of a regression, over the truth."""

    height = 0.8

    def __init__(self, node: str, stream: Stream, column: int, ahead: int = 0) -> None:
        """A forecast is drawn `ahead` ticks later, at the time that it is for."""
        super().__init__(node, stream)
        self.column, self.ahead = column, ahead
        self.series: tuple[str, int] | None = None  # the node and column that are forecast
        self.estimated, self.refused, self.true = Envelope(1), Envelope(1), Envelope(1)

    def add(self, outputs: Outputs, truth: TruthAt) -> None:
        output = outputs[self.node]
        self.estimated.add(output.ticks + self.ahead, output.values[:, [self.column]])
        if (unknown := output.unknown).any():
            self.refused.add(output.ticks[unknown], output.values[unknown][:, [self.column]])
        if self.series:
            series, column = outputs[self.series[0]], self.series[1]
            self.true.add(series.ticks, series.values[:, [column]])
        else:
            values = [
                each[self.column]
                if isinstance(each, list) and len(each) == self.stream.width
                else np.nan
                for each in map(truth, output.times.tolist())
            ]
            self.true.add(output.ticks, np.array(values, float)[:, None])

    def draw(self, axes: Axes, end: int) -> None:
        events = self.stream.trigger is not None
        for envelope, name, style, colour, size in (
            (self.true, "truth", "s" if events else "-", _TRUTH, 7),
            (self.estimated, "estimate", "o" if events else "-", COLOURS["frames"], 3),
            (self.refused, UNKNOWN, "D", _UNKNOWN, 3.5),
        ):
            times, values = self._outline(envelope, end)
            if np.isfinite(values).any():
                axes.plot(times, values, style, c=colour, ms=size, lw=size / 3, label=name)
        axes.margins(y=0.15)
        target = short(self.stream.names[self.column], 40) if self.stream.names else ""
        ahead = f"made {self.ahead / self.stream.rate:g} s before" if self.ahead else ""
        self._caption(axes, ahead or target)
        if len(axes.lines) > 1:
            _legend(axes)
