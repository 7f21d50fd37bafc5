"""The second stage: how unfamiliar a frame is, on a scale where a usual one has 1.

    novelty = distance × (1 + exp(-lead of the best class / CLOSE_CALL))

averaged over the memory. A burst of noise lies amid the classes, where no distance finds it. So a
readout of events also has a linear discriminant against each kind of decoy, and its novelty is at
least exp(gain × v · weights + bias). No plane parts a middle from all around it, so v has rectified
units: it is the start of the frame followed by the hidden layer.

In integers, a novelty counts USUAL to 1 and stays within MOST_NOVELTY, as does its fading sum.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy import int32 as i32
from numpy.typing import NDArray

from runtime.fixed_point import OCTAVE, exp2_fixed, rescale
from runtime.kernel_math import HUGE, ONE, SIMD, ZERO, exp32, float_bits
from runtime.kernels import inline, seldom
from runtime.models import Model
from runtime.streams import Counts, Floats, Ints, Stream, Values

from . import Stage, distance
from .decision import fade, largest
from .distance import (
    MOST_FEATURES,
    USUAL,
    USUAL_BITS,
    float_distance,
    integer_distance,
)
from .integers import (
    FRAME,
    MOST_SUM,
    Factor,
    Layer,
    Scaling,
    Units,
    faded,
    integer_layer,
    products,
    reciprocal,
    scale_sums,
    scaled,
    scaled_count,
    to_float,
)
from .scoring import BIT, MOST_SCORE, FloatState, IntegerState, hidden_in_integers, reach_of

PROTOTYPES = 40
SHARES = np.geomspace(0.5, 1e-4, 38)  # of held-out frames, at which a model stores its limits
MOST_LIKENESS, LOG_MOST_LIKENESS = f32(math.exp(16)), f32(16)
CLOSE_CALL = f32(3)  # nats between the two best classes, within which a frame is less familiar
LEAD_MULTIPLIER, LEAD_SHIFT = Factor.of(OCTAVE / BIT / float(CLOSE_CALL))
MOST_NOVELTY = 1 << 30
LIKENESS_OCTAVES = 30 - USUAL_BITS  # from a likeness of 1 to MOST_NOVELTY


class FloatDecoys(NamedTuple):
    weights: Floats  # [kinds, the first inputs and hidden units], whose scales may differ widely
    gain: Floats
    bias: Floats


class FloatTables(NamedTuple):
    distance: distance.FloatTables
    decoys: FloatDecoys
    has_rivals: bool  # whether it is a classifier
    keep: f32
    outlier: f32  # a novelty that needs no second frame to confirm it
    limit: f32


class IntegerTables(NamedTuple):
    distance: distance.IntegerTables
    decoys: Layer
    likeness: Scaling  # to its logarithm, as exp2_fixed takes it, against MOST_NOVELTY
    has_rivals: bool
    remembers: bool
    leak: Factor
    outlier: int
    limit: int


class State(NamedTuple):
    distance: distance.State
    distances: Values  # [2]: the novelties' fading sum, and how many it holds
    decoy_inputs: Counts  # these two are scratch, in integers
    decoy_sums: Ints


def measured(source: Stream) -> NDArray[np.intp]:
    """The inputs that are the features. Those that are made of the others would add nothing."""
    features = np.setdiff1d(np.arange(source.width), source.derived)
    return features[np.linspace(0, len(features) - 1, min(len(features), MOST_FEATURES), dtype=int)]


def prototypes(axes: int, classes: int) -> int:
    """The most for each class: PROTOTYPES in all, or up to 12 each with many axes."""
    return max(PROTOTYPES // classes, min(3 * axes // classes, 12), 1)


def limit(model: Model, share: float) -> float | None:
    """The novelty that this share of held-out frames passed; None for a model that has none."""
    if model.shape("limits") == (0,):
        return None
    return limit_at(model.array("limits", len(SHARES)), share) if share else math.inf


def limit_at(limits: NDArray[Any], share: float) -> float:
    # In plain Python and rounded, so that every machine gets the same bits.
    place = (len(SHARES) - 1) * math.log(share / SHARES[0]) / math.log(SHARES[-1] / SHARES[0])
    return float(f32(np.interp(round(place, 6), np.arange(len(SHARES)), limits)))


def build(model: Model, source: Stream, keep: float, limit: float) -> Stage:
    measure, scratch = distance.build(model, source)
    kinds, used = model.shape("decoy_codes", 2)
    decoys = FloatDecoys(np.zeros((0, 0), f32), np.zeros(0, f32), np.zeros(0, f32))
    (units,) = model.shape("hidden_bias")
    if kinds:
        decoys = FloatDecoys(
            model.array("decoy_codes", kinds, min(used, source.width + units)),
            model.array("decoy_gain", kinds),
            model.array("decoy_bias", kinds),
        )
    has_rivals, (outlier,) = len(model.texts("labels")) > 1, model.array("outlier", 1)
    if isinstance(measure, distance.FloatTables):
        tables = FloatTables(measure, decoys, has_rivals, f32(keep), outlier, f32(limit))
        state = State(scratch, np.zeros(2, f32), np.zeros(0, np.int16), np.zeros(0, i32))
        return Stage(tables, state, {"NOVELTY": float_novelty, "REPORTED": float_report})

    first = "hidden_" if units else ""
    centre = np.append(model.array(f"{first}centre", source.width), np.zeros(units))[:used]
    reach = np.append(reach_of(model, first, source.width), reach_of(model, "", units))[:used]
    given = np.hstack([(source.scales, source.offsets), hidden_in_integers(model, source)[1]])
    weights = decoys.weights.T * decoys.gain.astype(float)
    layer, step = integer_layer(weights, centre, reach, Units(*given[:, :used]))
    octave = OCTAVE / math.log(2)
    bias = (decoys.bias + centre @ weights) * octave - LIKENESS_OCTAVES * OCTAVE
    whole = IntegerTables(
        measure,
        layer,
        Scaling.of(step * octave, 0, bias, -31 * OCTAVE, 0),
        has_rivals,
        keep > 0,
        Factor.of(1 - keep),
        *(int(np.clip(float(each) * USUAL, 0, MOST_NOVELTY)) for each in (outlier, limit)),
    )
    state = State(scratch, np.zeros(2, i32), np.zeros(used, np.int16), np.zeros(kinds, i32))
    return Stage(whole, state, {"NOVELTY": integer_novelty, "REPORTED": integer_report})


@inline
def best_two(score: Values, floor: Any) -> tuple[Any, Any]:
    best, second = score[0], floor
    for j in range(1, score.size):
        second = max(second, min(best, score[j]))
        best = max(best, score[j])
    return best, second


@inline
def float_likeness(t: FloatDecoys, x: Floats, units: Floats) -> f32:
    """To the liker of the one or two kinds of decoy."""
    last = t.gain.size - 1
    a = ZERO
    b = ZERO
    for i in range(t.weights.shape[1]):
        v = x[i] if i < x.size else units[i - x.size]
        if SIMD or float_bits(v) != 0:  # about half of the rectified units are 0
            a += v * t.weights[0, i]
            b += v * t.weights[last, i]
    a = a * t.gain[0] + t.bias[0] - LOG_MOST_LIKENESS
    b = b * t.gain[last] + t.bias[last] - LOG_MOST_LIKENESS
    return MOST_LIKENESS * exp32(max(a, b) if a < ZERO and b < ZERO else ZERO)


@seldom
def float_novelty(t: FloatTables, s: State, x: Floats, scored: FloatState, is_sound: bool) -> f32:
    """A frame of a faulty input is not `is_sound`, and stays out of the average."""
    novelty = float_distance(t.distance, s.distance, x, scored.score)
    if t.has_rivals:
        best, second = best_two(scored.score, -HUGE)
        novelty *= ONE + exp32((second - best) / CLOSE_CALL)
    if t.decoys.gain.size > 0:
        novelty = max(novelty, float_likeness(t.decoys, x, scored.units))
    if t.keep > ZERO:
        fade(s.distances, t.keep)
        # So does an outlier, so that it costs no frame but its own.
        if is_sound and novelty <= t.outlier:
            s.distances[0] += novelty
            s.distances[1] += ONE
            novelty = s.distances[0] / s.distances[1]
    return novelty


@inline
def integer_likeness(t: IntegerTables, s: State, x: Counts, drives: Ints) -> int:
    for i in range(s.decoy_inputs.size):
        if i < x.size:
            s.decoy_inputs[i] = scaled_count(t.decoys.inputs, i, x[i])
        else:
            s.decoy_inputs[i] = max(scaled(t.decoys.inputs, i, drives[i - x.size]), 0)
    products(t.decoys.codes, s.decoy_inputs, s.decoy_sums)
    scale_sums(t.likeness, s.decoy_sums, s.decoy_sums)
    below = int(i32(-largest(s.decoy_sums)))
    return (exp2_fixed(-(below & (OCTAVE - 1))) << 15) >> ((below >> 8) & 31)


@seldom
def integer_novelty(
    t: IntegerTables, s: State, x: Counts, scored: IntegerState, is_sound: bool
) -> int:
    novelty = i32(integer_distance(t.distance, s.distance, x, scored.score))
    if t.has_rivals:
        best, second = best_two(scored.score, i32(-MOST_SCORE))
        closeness = exp2_fixed(rescale(int(i32(second - best)), LEAD_MULTIPLIER, LEAD_SHIFT))
        novelty = i32(novelty + rescale(int(novelty), closeness >> 1, 14))
    if s.decoy_sums.size > 0:
        novelty = max(novelty, i32(integer_likeness(t, s, x, scored.drives)))
    if t.remembers:
        for j in range(2):
            s.distances[j] = faded(s.distances[j], t.leak)
        if is_sound and novelty <= t.outlier:
            s.distances[0] = min(i32(s.distances[0] + novelty), MOST_SUM)
            s.distances[1] = min(i32(s.distances[1] + FRAME), MOST_SUM)
            multiplier, shift = reciprocal(s.distances[1])
            novelty = i32(rescale(s.distances[0], multiplier, shift))
    return int(novelty)


@inline
def float_report(novelty: f32) -> f32:
    return novelty


@inline
def integer_report(novelty: int) -> f32:
    return to_float(novelty, USUAL_BITS)
