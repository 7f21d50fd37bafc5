"""Measures the training recordings, so that a model can remember its input."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from runtime.graph.input import GraphInput, Range
from runtime.graph.validation import Graph
from runtime.graph.watch import LONGEST_BLOCK, watched_ticks
from runtime.io.feed import at_graph_rate, in_chunks
from runtime.io.source import Gap, samples_in, ticks_in
from runtime.kernel_math import HUGE
from runtime.node import Fitted
from runtime.parameters import Array
from runtime.streams import Floats, Stream
from tools.data.recordings import Recording

MARGIN = 3  # the range reaches this many times the training data's span beyond it, on each side
GLITCHES = 8  # the most blocks of 16 ticks whose peaks may be set aside
GLITCH_RATIO = 10  # how far beyond all the others such a peak lies
FLAT_RATIO = 32  # a flat block swings this many times less than a quiet one of training
QUIET_SHARE = 0.002
EVENT_QUANTILE = 0.98
AUDIO_COUNT = 2.0**-15
LEAST_COUNTS = 256  # whole numbers that span fewer are scaled up, so that their means keep detail
_SCALES = LONGEST_BLOCK.bit_length()
_BIN_SHIFT = 21  # a float32's top bits number its quarter of an octave
_SWINGS = (np.arange(1020, dtype=np.int32) << _BIN_SHIFT).view(np.float32).astype(np.float64)


@dataclass(frozen=True)
class InputSurvey:
    stated: GraphInput
    names: tuple[str, ...]
    units: tuple[str, ...]
    range: Range  # empty where the input is not a signal
    swings: NDArray[np.int64]  # [scale, channel, bin]: blocks of 2**scale ticks, by peak to peak
    extremes: Array  # [channel, 2]: the lowest and the highest value, but for glitches
    own_count: float  # what one count is, if the recordings hold 16-bit counts; else 0
    pause: int = 0  # spikes: ticks with no event that are no part of an example; 0 if none is

    def scaled(self, graph: Graph) -> Graph:
        """The graph with a scale, if it has an int16 input that states none."""
        if not graph.input.learns_scale:
            return graph
        scale, offset = (self.own_count, 0.0) if self.own_count else self._fitting(graph.input)
        found = {
            "input.scale": np.asarray(scale).tolist(),
            "input.offset": np.asarray(offset).tolist(),
        }
        return replace(graph, file=(changed := graph.changed(found)).file, input=changed.input)

    def _fitting(self, stated: GraphInput) -> tuple[Array, Array]:
        """The finest power of two that holds the range; around its middle, if it lacks 0."""
        low, high = self.extremes.T
        span = np.where(high > low, high - low, np.maximum(np.abs(high), 1))
        low, high = low - MARGIN * span, high + MARGIN * span
        if stated.range:
            least, most = np.transpose(stated.range)
            low = np.where(least > -HUGE, np.minimum(low, least), low)
            high = np.where(most < HUGE, np.maximum(high, most), high)
        middle = np.where((low > 0) | (high < 0), (low + high) / 2, 0).astype(np.float32)
        reach = np.maximum(high - middle, middle - low)
        return 2.0 ** np.clip(np.ceil(np.log2(reach / 32000)), -99, 83), middle.astype(float)

    def holding(self, graph: Graph) -> Graph:
        """The graph with the range in force, so that a glitch spoils no training frame."""
        update = {"range": graph.input.range or self.range}
        return replace(graph, input=graph.input.model_copy(update=update))

    def usual_swing(self, frames: Stream) -> Array:
        """Each channel's peak to peak in the blocks that hold the events."""
        below = np.cumsum(self.swings[watched_ticks(frames).bit_length() - 1], axis=1)
        return np.asarray(_SWINGS[np.argmax(below >= EVENT_QUANTILE * below[:, -1:], axis=1)])

    def added_to(self, fitted: Fitted, frames: Stream) -> Fitted:
        """A readout's arrays and facts, with what it is to remember. `frames` is its input."""
        arrays, facts = fitted
        facts = facts | {
            "input_channels": self.stated.channels,
            "input_names": list(self.stated.names or self.names),
            "input_units": list(self.stated.unit or self.units),
        }
        if self.stated.kind == "spikes":
            is_fault = self.pause and frames.trigger is None and len(facts.get("labels", ())) > 1
            silence = max(self.pause, frames.reach) if is_fault else 0
            arrays = arrays | {"input_silence": np.array([silence], np.int32)}
        if not self.range:
            return arrays, facts
        counts = self.swings[watched_ticks(frames).bit_length() - 1]
        sane = counts * (np.diff(self.range) >= _SWINGS)
        below = np.cumsum(counts, axis=1)
        quiet = _SWINGS[np.argmax(below > QUIET_SHARE * below[:, -1:], axis=1)]
        can_be_flat = quiet > 0  # not a channel that stood still in training
        return arrays | {
            "input_range": np.array(self.range),
            "input_level": 1.09 * sane @ _SWINGS / np.maximum(sane.sum(axis=1), 1),  # mid-bin
            "input_flat": np.where(can_be_flat, quiet / FLAT_RATIO, -1),
        }, facts


def survey_input(stated: GraphInput, recordings: Sequence[Recording]) -> InputSurvey:
    """One pass over the recordings, in memory that does not grow with their length."""
    has_levels = stated.kind != "spikes"
    swings = np.zeros((_SCALES, stated.channels * has_levels, len(_SWINGS)), np.int64)
    peaks = np.empty((0, 2, stated.channels), np.float32)  # the highest of -x and of x
    names: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    blocks, counts = 0, [AUDIO_COUNT, 1.0]
    for recording in recordings if has_levels else recordings[:1]:
        with recording.open() as source:
            names = names or tuple(getattr(source, "names", ()))
            units = units if any(units) else tuple(getattr(source, "units", ()))
            if not has_levels:
                break
            is_resampled = source.rate != stated.rate
            for rows in _chunks(at_graph_rate(source, stated, quiet=True)):
                found = _measure(rows, swings)
                blocks += len(found)
                peaks = np.sort(np.concatenate([peaks, found]), axis=0)[-GLITCHES - 1 :]
                counts = counts if is_resampled else _dividing(counts, rows)
        if is_resampled and counts:
            with recording.open() as source:
                counts = _dividing(counts, next(_chunks(source.blocks()), peaks[:0]))
    extremes = _extremes(peaks, blocks) if blocks else np.zeros((stated.channels, 2))
    if np.ptp(extremes, axis=1).max() < LEAST_COUNTS:
        counts = [count for count in counts if count != 1]
    bounds = _range(extremes) if blocks and stated.kind == "signal" else ()
    count, pause = (
        counts[0] if counts else 0,
        0 if has_levels else longest_pause(stated, recordings),
    )
    return InputSurvey(stated, names, units, bounds, swings, extremes, count, pause)


def longest_pause(stated: GraphInput, recordings: Sequence[Recording]) -> int:
    """Twice the ticks between a span's events that few spans pass; 0 if a label means silence."""
    pauses, spans, empty = [], Counter[str](), Counter[str]()
    for recording in recordings:
        longest = _longest_pauses(stated, recording)
        for label, pause in zip(recording.labels.classes or (), longest, strict=False):
            spans[label] += 1
            empty[label] += not pause
            pauses.append(max(pause, 1))
    if not pauses or any(2 * empty[label] >= spans[label] for label in spans):
        return 0
    return math.ceil(2 * np.quantile(pauses, 0.9))


def _longest_pauses(stated: GraphInput, recording: Recording) -> NDArray[np.intp]:
    """Between two events of each span, in ticks: 1 for a lone event, and 0 for none."""
    starts, ends = recording.labels.starts * stated.rate, recording.labels.ends * stated.rate
    longest, reached = np.zeros(len(starts), np.intp), np.maximum.accumulate(ends)
    busy, tick = np.zeros(0, np.intp), 0
    with recording.open() as source:
        for block in at_graph_rate(source, stated, quiet=True):
            if not isinstance(block, Gap) and (new := np.flatnonzero(block.any(axis=1))).size:
                busy = np.append(busy[-1:], tick + new)
                for span in range(reached.searchsorted(tick), starts.searchsorted(busy[-1] + 1)):
                    own = busy[busy.searchsorted(starts[span]) : busy.searchsorted(ends[span])]
                    longest[span] = np.diff(own).max(initial=max(longest[span], own.size > 0))
            tick += ticks_in(block)
    return longest


def _chunks(blocks: Iterable[Floats | Gap]) -> Iterator[Floats]:
    return samples_in(in_chunks(blocks, LONGEST_BLOCK))


def _dividing(counts: list[float], rows: Floats) -> list[float]:
    """Those of which every sample is a multiple that fits 16 bits."""
    good = rows[np.abs(rows) <= HUGE] if counts else rows
    return [
        c for c in counts if np.array_equal(np.clip(np.rint(good / c), -32768, 32767) * c, good)
    ]


def _measure(rows: Floats, swings: NDArray[np.int64]) -> Floats:
    """Count each block's swing, at every scale. Returns the peaks of the blocks of 16 ticks."""
    both: NDArray[Any] = np.stack([-rows, rows], axis=1)
    both[~(np.abs(both) <= HUGE)] = -HUGE
    peaks = np.maximum.reduceat(both, np.arange(0, len(both), 16))
    channels = np.arange(rows.shape[1])
    for scale in range(1, len(rows).bit_length()):
        both = np.maximum(both[:-1:2], both[1::2])
        if scale >= 3:
            swing = np.abs(np.maximum(both[:, 0] + both[:, 1], 0))
            np.add.at(swings[scale], (channels, swing.view(np.int32) >> _BIN_SHIFT), 1)
    return peaks


def _extremes(peaks: NDArray[Any], blocks: int) -> Array:
    ranked: Array = peaks[-1 - min(GLITCHES, blocks // 20) :].astype(np.float64)
    usual = ranked[0]
    is_glitch = (ranked > usual + GLITCH_RATIO * usual.sum(axis=0)) & (usual.sum(axis=0) > 0)
    found = np.where(is_glitch, usual, ranked).max(axis=0)
    return np.where(found > -HUGE, found, 0).T * [-1, 1]  # a channel may be all NaN


def _range(extremes: Array) -> Range:
    """Wide around them. A channel that never moved is given no bounds."""
    span = np.diff(extremes)
    wide = extremes + np.where(span > 0, MARGIN * span, np.inf) * [-1, 1]
    return tuple(map(tuple, np.clip(wide, -HUGE, HUGE).tolist()))
