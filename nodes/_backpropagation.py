"""Trains the layers of `convolution` by AdamW, on stretches of frames that are altered at random.

Arrays are [steps, batch, width], so that each tap of a layer is one product of matrices.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from runtime.examples import Examples, Indices
from runtime.parameters import Array
from runtime.streams import Floats, Stream

from .trigger import NOTHING

TAPS, STRIDE = 3, 2  # of each layer, and the frames in a step
DILATIONS = (1, 1, 2, 4, 8)
PAST = (TAPS - 1) * sum(DILATIONS)  # the steps that an answer covers before its own
BATCH, SCORED = 32, 16  # stretches, and the steps of each that have a loss
RATE, DECAY, DROPOUT = 6e-3, 0.1, 0.1
# After an event's end, in frames: when its answer is due, and when it is no longer allowed.
DUE, LATE = (0, 8), 16
EVENT, OTHER, SPLICED, MOMENT = range(4)  # what a stretch is drawn around
SHARES = (0.35, 0.3, 0.15, 0.2)
SEARCHED, SEARCH_EVERY = 40_000, 50  # frames that are searched for mistakes, and steps between
HARD, MOST_HARD = 0.1, 4000  # a wrong probability that counts as one, and how many are kept
FOREIGN = 0.3  # in levels: the share of the others that are made up
TEMPO = 0.25  # the most that a stretch is faster or slower, as a natural logarithm
# A second head names the part of an event that a middle layer has just met, so many steps ago.
# It is dropped after training, but has taught that layer every part, and not the plainest alone.
PARTS, PARTS_LAYER, PARTS_LAG = 4, 2, 2
NO_PART = -1


class Batch(NamedTuple):
    x: Floats
    allowed: NDArray[np.bool_]  # [SCORED, BATCH, classes]: the answers that are right
    parts: Indices  # [steps, BATCH]: 0 between events, and NO_PART in what is made up


class Stretches:
    """Draws batches. The classes are the `labels`, then the others, and last NOTHING."""

    def __init__(self, source: Stream, examples: Examples, other: Collection[str]) -> None:
        names = examples.classes()
        self.labels = sorted(set(names) - {*other, NOTHING})
        self.classes = [*self.labels, *sorted(set(names) & set(other) - {NOTHING}), NOTHING]
        self.are_levels = source.logarithmic
        x = examples.values
        self.centre = x.mean(axis=0, dtype=np.float64).astype(f32)
        self.spread = np.maximum(x.std(axis=0, dtype=np.float64), source.scales).astype(f32)
        self.spread[:] = self.spread.mean() if self.are_levels else self.spread
        self.x = (x - self.centre) / self.spread
        self.least, self.most = self.x.min(axis=0), self.x.max(axis=0)

        lengths = examples.frames_per_span
        kinds = np.array([self.classes.index(name) for name in names])
        is_event = (lengths > 0) & (names != NOTHING)
        self.ends, self.kinds = np.cumsum(lengths)[is_event], kinds[is_event]
        self.starts = self.ends - lengths[is_event]
        recording = examples.recording[examples.span]
        self.first, self.end = (np.searchsorted(recording, recording, s) for s in ("left", "right"))  # type: ignore[call-overload]
        self.events = [np.flatnonzero(self.kinds == n) for n in range(len(self.labels))]
        self.events = [each for each in self.events if len(each)]
        self.others = np.flatnonzero(self.kinds >= len(self.labels))

        self.hard = np.zeros(0, np.intp)  # frames near which the network has lately erred
        self.allowed = np.zeros((len(x), len(self.classes)), bool)
        self.allowed[:, -1] = True
        self.parts = np.zeros(len(x), np.intp)
        for start, end, kind in zip(self.starts, self.ends, self.kinds, strict=True):
            self.parts[start:end] = (
                1 + kind * PARTS + np.arange(end - start) * PARTS // (end - start)
            )
            self.allowed[end - (end - start) // 3 : end + LATE, kind] = True
            self.allowed[end + DUE[0] : min(end + DUE[1], self.end[start]), -1] = False

    def draw(self, rng: np.random.Generator) -> Batch:
        """The random sizes are those that did best on held-out words and movements."""
        role = rng.choice(len(SHARES), BATCH, p=SHARES)
        if not (len(self.others) or self.are_levels):
            role[role == OTHER] = MOMENT
        kinds = rng.integers(len(self.events), size=BATCH)
        chosen = np.array([rng.choice(self.events[kind]) for kind in kinds])
        others = rng.choice(self.others, BATCH) if len(self.others) else chosen
        are_spliced = (role == SPLICED) & self.are_levels & (len(self.others) > 0)
        is_own = (role == EVENT) | (are_spliced & (rng.random(BATCH) < 0.7))
        event = np.where(is_own, chosen, others)
        moments = rng.integers(len(self.x), size=BATCH)
        if len(self.hard):
            moments = np.where(rng.random(BATCH) < 0.6, rng.choice(self.hard, BATCH), moments)
        at = self._paced(np.where(role == MOMENT, moments, self.ends[event] - 1), rng)
        allowed = self.allowed[at[STRIDE * PAST + STRIDE - 1 :: STRIDE].astype(int)]

        # A recording may begin or end with the event, and its first or last frame then stands.
        cut = (rng.random((2, BATCH)) < 0.1) & (role != MOMENT)
        margins = rng.integers(0, 6, (2, BATCH))
        at = np.maximum(at, np.where(cut[0], self.starts[event] - margins[0], 0))
        at = np.minimum(at, np.where(cut[1], self.ends[event] - 1 + margins[1], len(self.x)))

        if are_spliced.any():
            at = np.where(are_spliced, self._spliced(at, event, rng), at).clip(0, len(self.x) - 1)
        x, parts = self._frames(at), self.parts[at[STRIDE - 1 :: STRIDE].astype(int)]
        are_foreign = (role == OTHER) & self.are_levels & (rng.random(BATCH) < FOREIGN)
        for n in np.flatnonzero(are_foreign):
            x[:, n] = self._foreign(at[:, n], rng)
        allowed[:, are_spliced | are_foreign] = np.arange(len(self.classes)) >= len(self.labels)
        parts[:, are_spliced | are_foreign] = NO_PART

        x = self._as_levels(x, rng) if self.are_levels else self._as_values(x, rng)
        x = x.clip(self.least, self.most).reshape(-1, STRIDE, BATCH, x.shape[2]).swapaxes(1, 2)
        return Batch(x.reshape(len(x), BATCH, -1), allowed, parts)

    def _paced(self, anchor: Indices, rng: np.random.Generator) -> Array:
        """Where each frame is read, at a changing pace. The scored steps lie around the anchor."""
        paces = np.exp(rng.uniform(-TEMPO, TEMPO, (2, BATCH)))
        pace = np.linspace(paces[0], paces[1], STRIDE * (PAST + SCORED))
        at = np.cumsum(pace * np.exp(rng.uniform(-TEMPO, TEMPO, BATCH) / 2), axis=0)
        at += anchor - at[-STRIDE * SCORED // 2] + rng.normal(3, 5, BATCH)
        return np.asarray(at.clip(self.first[anchor], self.end[anchor] - 1))

    def _within(self, event: Indices, share: Array) -> Array:
        return np.asarray(self.starts[event] + share * (self.ends[event] - self.starts[event]))

    def _spliced(self, at: Array, event: Indices, rng: np.random.Generator) -> Array:
        """Half of an event is none, with half of another thing or with another thing backwards."""
        second = rng.choice(self.others, BATCH)
        share, keeps_head = rng.uniform(0.4, 0.6, BATCH), rng.random(BATCH) < 0.5
        joint = self._within(event, np.where(keeps_head, share, 1.5 * share - 0.3))
        foreign = self._within(second, rng.random(BATCH)) + (at - joint) * rng.choice(
            [-1, 1], BATCH
        )
        is_foreign = ((at > joint) == keeps_head) | (self.kinds[event] >= len(self.labels))
        return np.where(is_foreign, foreign, at)

    def find_hard(self, score: Callable[[Floats], Floats], rng: np.random.Generator) -> None:
        """Rare moments cause most false alarms, and chance alone would seldom draw them."""
        frames = min(len(self.x), SEARCHED) // STRIDE * STRIDE
        if frames <= STRIDE * PAST:
            return
        first = rng.integers(len(self.x) - frames + 1)
        chances = score(self.x[first : first + frames].reshape(frames // STRIDE, 1, -1))
        at = first + STRIDE * (PAST + np.arange(len(chances))) + STRIDE - 1
        wrong = (chances * ~self.allowed[at])[:, : len(self.labels)].sum(axis=1)
        wrong[at - self.first[at] < STRIDE * PAST] = 0  # it saw the end of another recording
        self.hard = np.append(self.hard, at[wrong > HARD])[-MOST_HARD:]

    def _frames(self, at: NDArray[Any]) -> Floats:
        at = at.clip(0, len(self.x) - 1.001)
        before = self.x[whole := at.astype(int)]
        return np.asarray(
            before + (at - whole).astype(f32)[..., None] * (self.x[whole + 1] - before)
        )

    def _foreign(self, at: NDArray[Any], rng: np.random.Generator) -> Floats:
        """Another thing, at a pace and in bands at which it is like nothing that was recorded."""
        if not len(self.others) or rng.random() < 0.35:
            return self._noise(len(at), rng)
        middle = at[-STRIDE * SCORED]
        x = self._frames(
            middle + (at - middle) * rng.choice([-1, 1]) * np.exp(rng.normal(-0.2, 0.5))
        )
        bands = np.arange(x.shape[1]) + round(rng.normal(0, x.shape[1] / 8))
        return x[:, bands.clip(0, x.shape[1] - 1)]

    def _noise(self, frames: int, rng: np.random.Generator) -> Floats:
        """Bursts of random spectra, over the quietest frame of a few."""
        few = self.x[rng.integers(len(self.x), size=8)]
        x = np.tile(few[few.sum(axis=1).argmin()], (frames, 1))
        for _ in range(rng.integers(1, 5)):
            first, length = rng.integers(frames), rng.integers(2, frames // 2)
            shapes = np.cumsum(rng.normal(0, 0.25, (2, x.shape[1])), axis=1)
            shapes += rng.uniform(0, 2, (2, 1)) - shapes.mean(axis=1, keepdims=True)
            burst = np.linspace(shapes[0], shapes[1], length)[: frames - first]
            x[first : first + length] = np.maximum(x[first : first + length], burst)
        return x

    def _as_levels(self, x: Floats, rng: np.random.Generator) -> Floats:
        """At another gain and colour, with a few bands blurred, and now and then muted at first."""
        nat, bands = 1 / self.spread[0], np.linspace(0, np.pi, x.shape[2])
        colour = rng.normal(0, [0.6, 0.35, 0.25, 0.2, 0.15], (BATCH, 5)) @ np.cos(
            np.outer(range(5), bands)
        )
        mean = x.mean(axis=0)
        x = mean + (x - mean) * rng.uniform(0.8, 1.2, (BATCH, 1)).astype(f32)
        blurred = np.abs(bands - rng.uniform(0, np.pi, (BATCH, 1))) < rng.uniform(
            0, 0.3, (BATCH, 1)
        )
        x = np.where(blurred, x.mean(axis=2, keepdims=True), x)
        x += (nat * colour).astype(f32)
        x += f32(0.3 * nat) * (rng.random(x.shape, f32) - f32(0.5))
        for n in np.flatnonzero(rng.random(BATCH) < 0.05):
            x[: rng.integers(STRIDE * PAST // 2), n] = self.least
        return x

    def _as_values(self, x: Floats, rng: np.random.Generator) -> Floats:
        gain, offset = rng.normal([[[1]], [[0]]], 0.1, (2, BATCH, x.shape[2])).astype(f32)
        return np.asarray(gain * x + offset)


def fit_convolution(stretches: Stretches, size: int, steps: int, seed: int) -> dict[str, Any]:
    """A model's arrays."""
    rng = np.random.default_rng(seed)
    inputs = [STRIDE * stretches.x.shape[1]] + [size] * (len(DILATIONS) - 1)
    heads = 1 + PARTS * len(stretches.classes), len(stretches.classes)
    shapes = [(TAPS, n, size) for n in inputs] + [(1, size, n) for n in heads]
    weights = [rng.normal(0, (2 * k * n) ** -0.5, (k, n, m)).astype(f32) for k, n, m in shapes]
    biases = [np.zeros(shape[2], f32) for shape in shapes]
    learned = weights + biases
    means, squares = ([np.zeros_like(each) for each in learned] for _ in range(2))

    def score(x: Floats) -> Floats:
        return _softmax(_forward(weights, biases, x)[0][-1][:, 0] @ weights[-1][0] + biases[-1])

    for step in range(1, steps + 1):
        if step % SEARCH_EVERY == 0 and step > steps / 8:
            stretches.find_hard(score, rng)
        gradients = _gradients(weights, biases, stretches.draw(rng), rng)
        rate = RATE * min(20 * step / steps, 1 - (step - 1) / steps)
        for value, gradient, mean, square in zip(learned, gradients, means, squares, strict=True):
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient * gradient - square)
            value *= 1 - rate * DECAY * (value.ndim > 1)
            value -= rate * mean / (np.sqrt(square / (1 - 0.99**step)) + 1e-8)
    seen = [_forward(weights, biases, stretches.draw(rng).x)[0] for _ in range(8)]
    return {
        "input_centre": stretches.centre,
        "input_spread": stretches.spread,
        "input_bounds": np.array([stretches.least.min(), stretches.most.max()]),
        "first_weights": weights[0],
        "later_weights": np.array(weights[1:-2]),
        "layer_bias": np.array(biases[:-2]),
        "centre": np.zeros(size),
        "reach": np.max([layers[-1].max(axis=(0, 1)) for layers in seen], axis=0),
        "greatest": np.array([max(each.max() for layers in seen for each in layers[1:])]),
        "weights": weights[-1][0],
        "bias": biases[-1],
        "overlap": np.ones(1),
    }


def _taps(x: Floats, dilation: int) -> list[Floats]:
    steps = len(x) - (TAPS - 1) * dilation
    return [x[k * dilation : k * dilation + steps].reshape(-1, x.shape[2]) for k in range(TAPS)]


def _forward(
    weights: Sequence[Floats], biases: Sequence[Floats], x: Floats, rng: Any = None
) -> tuple[list[Floats], list[Floats]]:
    """Each layer's input and then the last one's output; and the slopes of each one's units."""
    layers, slopes = [x], []
    for n, dilation in enumerate(DILATIONS):
        drive = biases[n] + sum(map(np.matmul, _taps(x, dilation), weights[n]))
        drive = drive.reshape(-1, x.shape[1], drive.shape[1])
        kept = (rng.random(drive.shape[1:]) > DROPOUT) / (1 - DROPOUT) if rng else 1
        slopes.append((drive > 0) * f32(kept))
        x = drive * slopes[-1] + x[-len(drive) :] if n else drive * slopes[-1]
        layers.append(x)
    return layers, slopes


def _gradients(
    weights: Sequence[Floats], biases: Sequence[Floats], batch: Batch, rng: np.random.Generator
) -> list[Floats]:
    """Of -log(the probability of the answers that are allowed), and the same of the parts."""
    layers, slopes = _forward(weights, biases, batch.x, rng)
    middle = layers[PARTS_LAYER + 1]
    parts = batch.parts[-len(middle) - PARTS_LAG : -PARTS_LAG, :, None]
    allowed = (parts == np.arange(len(biases[-2]))) | (parts == NO_PART)
    *of_parts, to_middle = _head_gradients(middle, weights[-2], biases[-2], allowed)
    *of_answers, back = _head_gradients(layers[-1], weights[-1], biases[-1], batch.allowed)
    of_weights, of_biases = map(list, zip(of_parts, of_answers, strict=True))
    for n, dilation in reversed(list(enumerate(DILATIONS))):
        if n == PARTS_LAYER:
            back += to_middle
        error = (back * slopes[n]).reshape(-1, back.shape[2])
        of_weights.insert(0, np.array([tap.T @ error for tap in _taps(layers[n], dilation)]))
        of_biases.insert(0, error.sum(axis=0))
        if n:
            back = np.concatenate([np.zeros_like(layers[n][len(back) :]), back])
            for tap, matrix in zip(_taps(back, dilation), weights[n], strict=True):
                tap += error @ matrix.T
    return of_weights + of_biases


def _head_gradients(
    units: Floats, weights: Floats, bias: Floats, allowed: NDArray[np.bool_]
) -> tuple[Floats, Floats, Floats]:
    """By its weights, its bias and its units."""
    rows = units.reshape(-1, units.shape[2])
    scores = rows @ weights[0] + bias
    right = np.where(allowed.reshape(scores.shape), scores, -np.inf)
    error = (_softmax(scores) - _softmax(right)) / len(rows)
    error[np.abs(error) < 1e-12] = 0  # subnormal numbers are slow
    return (rows.T @ error)[None], error.sum(axis=0), (error @ weights[0].T).reshape(units.shape)


def _softmax(scores: Floats) -> Floats:
    odds = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -40))
    return np.asarray(odds / odds.sum(axis=1, keepdims=True))
