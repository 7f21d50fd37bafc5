"""The first stage: a frame's score for each class or target, through one or two layers.

    units = max(0, (x - hidden_centre) · hidden_weights + hidden_bias), or x with no hidden layer
    score = (units - centre) · weights + bias

In integers, a class's score counts BIT to a doubling of its odds, and a target's has the fraction
bits that leave room for its largest value. Both are held within MOST_SCORE.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from runtime.errors import ParameterError
from runtime.jit.tiles import narrow, peek, store
from runtime.kernel_math import HUGE, SIMD, ZERO
from runtime.kernel_spikes import LANES
from runtime.kernels import PART, bind, inline, seldom, specialised
from runtime.memory import aligned_copy
from runtime.models import Model
from runtime.parameters import Array
from runtime.streams import Counts, Floats, Ints, Stream, Values

from .._weights import quantise
from . import Stage
from .integers import (
    Codes,
    Layer,
    Scaling,
    Units,
    dense_products,
    dense_scratch,
    integer_layer,
    packed,
    products,
    scale_counts,
    scale_sums,
)

BIT = 1 << 12
NAT = BIT / math.log(2)
MOST_SCORE = 1 << 29
SCORE = PART


class FloatLayer(NamedTuple):
    centre: Floats  # these two are empty with 8 bits
    weights: Floats  # [inputs, outputs]
    codes: Codes  # these two are empty with 32 bits: a weight is its code × its input's scale
    scale: Floats
    bias: Floats


class FloatTables(NamedTuple):
    hidden: FloatLayer
    last: FloatLayer


class FloatState(NamedTuple):
    score: Floats
    units: Floats


class IntegerTables(NamedTuple):
    hidden: Layer
    last: Layer
    scores: Scaling
    fraction_bits: Ints  # of each score


class IntegerState(NamedTuple):
    score: Ints
    inputs: Ints
    drives: Ints
    units: Counts  # what the last layer weighs


class _Weights(NamedTuple):
    centre: Array
    weights: Array
    bias: Array


def _read(model: Model, prefix: str, inputs: int, size: int) -> _Weights:
    """A layer that is absent has no inputs."""
    if not (inputs and size):
        return _Weights(np.zeros(0), np.zeros((0, size)), np.zeros(size))
    shapes = {"centre": (inputs,), "weights": (inputs, size), "bias": (size,)}
    return _Weights(*(model.array(prefix + k, *shapes[k]).astype(float) for k in shapes))


def _hidden(model: Model) -> _Weights:
    return _read(model, "hidden_", model.inputs, *model.shape("hidden_bias"))


def build(model: Model, source: Stream, outputs: int, bits: int) -> Stage:
    hidden, is_detector = _hidden(model), len(model.texts("labels")) == 1
    last = _read(model, "", 0 if is_detector else hidden.bias.size or model.inputs, outputs)
    if model.texts("labels") and (bits == 8 or source.type == "int16"):
        # What all classes share changes no decision, and would use up bits.
        middle = (last.weights.max(axis=1) + last.weights.min(axis=1)) / 2
        last = last._replace(weights=last.weights - middle[:, None])
    if source.type == "int16":
        return _in_integers(model, source, last)
    tables = FloatTables(_float_layer(*hidden, bits), _float_layer(*last, bits))
    state = FloatState(np.zeros(outputs, f32), np.zeros(hidden.bias.size, f32))
    return Stage(tables, state, {"SCORE": float_scores})


def _float_layer(centre: Array, weights: Array, bias: Array, bits: int) -> FloatLayer:
    codes, scale = weights[:0].astype(np.int8), np.zeros(0, f32)
    if bits == 8:
        by_output, scale = quantise(weights.T, binary=True)
        codes = np.ascontiguousarray(by_output.T, np.int8)
        bias = bias - ((centre * scale)[:, None] * codes).sum(axis=0)
        centre, weights = centre[:0], weights[:0]
    # Aligned, with room behind them for a tile, also where `run` binds them with no engine.
    floats, biases = aligned_copy(weights.astype(f32)), aligned_copy(bias.astype(f32))
    return FloatLayer(centre.astype(f32), floats, codes, scale, biases)


def reach_of(model: Model, prefix: str, inputs: int) -> Array:
    """How far each of a layer's inputs strayed from its centre in training."""
    if not inputs:
        return np.zeros(0)
    if model.shape(f"{prefix}reach") != (inputs,):
        raise ParameterError("model", "has no scales for integers; run `runtime train` again")
    return model.array(f"{prefix}reach", inputs).astype(float)


def _integer_layer(
    model: Model, prefix: str, of: _Weights, given: Units, *, rectified: bool = False
) -> tuple[Layer, Array]:
    inputs = len(of.centre)
    given, reach = Units(given.step[:inputs], given.zero[:inputs]), reach_of(model, prefix, inputs)
    return integer_layer(of.weights, of.centre, reach, given, rectified=rectified)


def hidden_in_integers(model: Model, source: Stream) -> tuple[Layer, Units]:
    """The layer, and what its drives stand for."""
    hidden = _hidden(model)
    layer, step = _integer_layer(model, "hidden_", hidden, Units(source.scales, source.offsets))
    return layer, Units(step, hidden.bias)


def _in_integers(model: Model, source: Stream, last: _Weights) -> Stage:
    first, drives = hidden_in_integers(model, source)
    has_units = drives.step.size > 0
    given = drives if has_units else Units(source.scales, source.offsets)
    second, step = _integer_layer(model, "", last, given, rectified=has_units)
    largest = abs(last.bias) + step * second.inputs.most * abs(second.codes.astype(int)).sum(axis=0)
    fraction_bits = np.clip(MOST_SCORE.bit_length() - 1 - np.frexp(largest)[1], -90, 120)
    unit = NAT if model.texts("labels") else np.ldexp(1.0, fraction_bits)
    scores = Scaling.of(step * unit, 0, last.bias * unit, -MOST_SCORE, MOST_SCORE)
    state = IntegerState(
        np.zeros(last.bias.size, np.int32),
        *dense_scratch(*first.codes.shape),
        np.zeros(len(second.codes), np.int16),
    )
    first = first._replace(codes=packed(first.codes))
    tables = IntegerTables(first, second, scores, fraction_bits.astype(np.int32))
    return Stage(tables, state, {"SCORE": integer_scores})


def run(model: Model, source: Stream, outputs: int, bits: int, frames: Floats) -> Array:
    """The scores that the kernel gives, in real units. Those of classes may all be shifted."""
    tables, state, parts = build(model, source, outputs, bits)
    rows = source.counts(frames) if source.type == "int16" else frames.astype(f32, copy=False)
    scores = np.zeros((len(rows), outputs), state.score.dtype)
    kernel = specialised(_score_rows, **parts)
    bind(kernel, tables, state, np.ascontiguousarray(rows), scores)(0, len(rows))
    if source.type != "int16":
        return scores.astype(float)
    return scores / (NAT if model.texts("labels") else np.ldexp(1.0, tables.fraction_bits))


def _score_rows(
    t: object, s: FloatState, rows: Values, out: Values, start: int, count: int
) -> None:
    for row in range(count):
        SCORE(t, s, rows[row])
        for j in range(s.score.size):
            out[row, j] = s.score[j]


@inline
def weigh_by_tiles(t: FloatLayer, x: Floats, sums: Floats) -> None:
    for first in range(0, sums.size, LANES):
        total = narrow(peek(t.bias, first))
        for i in range(t.centre.size):
            total += narrow(peek(t.weights[i], first)) * (x[i] - t.centre[i])
        store(sums, first, total)


@inline
def weigh_by_fours(t: FloatLayer, x: Floats, sums: Floats) -> None:
    """The same sums in the same order, for a scalar core, which then loads each less often."""
    for j in range(sums.size):
        sums[j] = t.bias[j]
    fours = t.centre.size // 4 * 4
    for i in range(0, fours, 4):
        a = x[i] - t.centre[i]
        b = x[i + 1] - t.centre[i + 1]
        c = x[i + 2] - t.centre[i + 2]
        d = x[i + 3] - t.centre[i + 3]
        for j in range(sums.size):
            total = sums[j] + a * t.weights[i, j] + b * t.weights[i + 1, j]
            sums[j] = total + c * t.weights[i + 2, j] + d * t.weights[i + 3, j]
    for i in range(fours, t.centre.size):
        for j in range(sums.size):
            sums[j] += (x[i] - t.centre[i]) * t.weights[i, j]


@inline
def project(t: FloatLayer, x: Floats, sums: Floats) -> None:
    if SIMD:
        weigh_by_tiles(t, x, sums)
    else:
        weigh_by_fours(t, x, sums)
    for i in range(t.scale.size):
        if x[i] != ZERO:  # about half of all rectified units are
            a = x[i] * t.scale[i]
            for j in range(sums.size):
                sums[j] += a * f32(t.codes[i, j])
    for j in range(sums.size):
        if not abs(sums[j]) <= HUGE:
            sums[j] = ZERO


@seldom
def float_scores(t: FloatTables, s: FloatState, x: Floats) -> None:
    if s.units.size > 0:
        project(t.hidden, x, s.units)
        for j in range(s.units.size):
            s.units[j] = max(s.units[j], ZERO)
        project(t.last, s.units, s.score)
    else:
        project(t.last, x, s.score)


@seldom
def integer_scores(t: IntegerTables, s: IntegerState, x: Counts) -> None:
    if s.drives.size > 0:
        scale_counts(t.hidden.inputs, x, s.inputs)
        dense_products(t.hidden.codes, s.inputs, s.drives)
        scale_sums(t.last.inputs, s.drives, s.units)
    else:
        scale_counts(t.last.inputs, x, s.units)
    products(t.last.codes, s.units, s.score)
    scale_sums(t.scores, s.score, s.score)
