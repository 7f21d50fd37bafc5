"""A detector's normal, learned where it runs. It then stands in for the one of training.

    z = the features, in training's deviations          distance = mean of ((z - centre) / spread)²

The centres and the spreads (mean absolute deviations) are running means over three frames a window,
and the spreads start as training's. Each such frame is scored before it is learned from, so the
usual distance and its excess are those of unseen frames. The edge of the normal is

    1.5 × usual + 6 × excess + 1500 / frames²

which is wide while there are few frames, and where the normal has bursts. A frame at the edge gets
the novelty of the readout's usual limit, so `refuse` moves the line as it did.

Filters that have just started give frames that look odd. So a stream's first novelties, against
either normal, count only by the shares that training found. A learned normal is narrower, and has
met one start at most, so its novelties also fade in while the filters settle.

Both number types learn in integers. z lies within 2**19, and a running mean has FRACTION bits more.
A ratio is under 2**9, so a distance is under 2**18 and the sum for MOST_FEATURES under 2**27.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy import int32 as i32

from runtime.fixed_point import rescale
from runtime.kernel_math import ZERO
from runtime.kernels import PART, inline, rare, seldom, specialised
from runtime.models import Model
from runtime.streams import Counts, Floats, Ints, Stream, Values

from . import Stage
from .distance import UNIT, USUAL, FloatTables
from .integers import Factor, faded, scaled_count

FRACTION = 10
FURTHEST = (1 << 19) - 1
SPREAD, MOST_RATIO = 16, 511  # a ratio counts SPREAD to one spread
LEAST_SPREAD, LEAST_EDGE = UNIT // 32, SPREAD * SPREAD // 4  # for a signal that never moved
FIRST_SPREAD = round(0.8 * UNIT) << FRACTION  # of a Gaussian
FRAMES_A_WINDOW = PRIOR_FRAMES = FEWEST_FRAMES = 3
ENOUGH, AFTER_A_SURPRISE = 10 * FRAMES_A_WINDOW, 3 * FRAMES_A_WINDOW
OUTLIER = 2  # times the edge
DOUBT = 1500 * SPREAD * SPREAD
MOST_FRAMES = 1 << 14  # beyond this, the oldest fade
FLOAT_FURTHEST = f32(FURTHEST)
SETTLING = 4  # windows
SHARE_BITS = 14
FLOAT_SHARE = f32(2**-SHARE_BITS)
ON_LEARN = {
    "normal.is_on": 1,
    "normal.taken": 0,
    "normal.lacking": ENOUGH,
    "pace.is_new": 1,
}

TRAINED = STANDARDISE = IN_NOVELTY = DISCOUNTED = PART


class Tables(NamedTuple):
    trained: Any
    limit: Any
    standard: Any  # from an input to z
    to_novelty: Any
    leak: Factor
    overlap: int  # the frames that share samples with a given one, on one side
    stride: int
    start_shares: Counts  # with SHARE_BITS after the point
    settling: int  # frames


class Normal(NamedTuple):
    is_on: Ints  # [1]: whether it is learning
    taken: Ints  # [1]: the frames that it has learned from
    lacking: Ints  # [1]: how many more it wants
    centres: Ints
    spreads: Ints
    usual: Ints  # [2]: the mean distance, and the mean of what distances exceed that by


class Pace(NamedTuple):
    is_new: Ints  # [1]: the learning has met no frame yet
    age: Ints  # [1]: the stream's frames, until it has settled
    to_pass: Ints  # [1]: frames until the next to learn from
    average: Ints  # [1]: over the readout's memory; 0 for none


class State(NamedTuple):
    trained: Any
    normal: Normal
    pace: Pace


def build(trained: Stage, model: Model, source: Stream, keep: float, usual_limit: float) -> Stage:
    """Wraps the stage `familiarity`, and borrows its scratch for z."""
    measure, overlap = trained.tables.distance, 0
    if source.trigger is None:
        overlap = max(-(-source.reach // source.spacing) - 1, 0)
    standard: Any
    to_novelty: Any
    parts: dict[str, Any]
    if isinstance(measure, FloatTables):
        standard, to_novelty = (measure.mean, measure.gain), f32(usual_limit / USUAL)
        parts = {"STANDARDISE": standardise_floats, "IN_NOVELTY": float_novelty}
        parts["DISCOUNTED"] = float_discount
    else:
        standard = measure.standard._replace(least=-FURTHEST, most=FURTHEST)
        to_novelty = Factor.of(usual_limit)
        parts = {"STANDARDISE": standardise_counts, "IN_NOVELTY": integer_novelty}
        parts["DISCOUNTED"] = integer_discount
    shares = _start_shares(model, source.spacing)
    stride = max((overlap + 1) // FRAMES_A_WINDOW, 1)
    tables = Tables(
        trained.tables,
        trained.tables.limit,
        standard,
        to_novelty,
        Factor.of(1 - keep),
        overlap,
        stride,
        shares,
        min(SETTLING * (overlap + 1), MOST_FRAMES) if shares.size else 0,
    )
    size = measure.features.size
    normal = Normal(*(np.zeros(each, i32) for each in (1, 1, 1, size, size, 2)))
    state = State(trained.state, normal, Pace(*(np.zeros(1, i32) for _ in Pace._fields)))
    judge = specialised(novelty, TRAINED=trained.parts["NOVELTY"], **parts)
    return Stage(tables, state, trained.parts | {"NOVELTY": judge})


def _start_shares(model: Model, hop: int) -> Counts:
    """The hop may have changed since training."""
    if not any(size := model.shape("start_shares")):
        return np.zeros(0, np.int16)
    shares, (trained,) = model.array("start_shares", *size), model.array("start_hop", 1, dtype=int)
    places = np.arange(0, len(shares), hop / max(trained, 1))[:MOST_FRAMES].astype(int)
    return np.ldexp(shares.take(places, mode="clip").clip(0, 1), SHARE_BITS).astype(np.int16)


@inline
def standardise_floats(t: Tables, x: Floats, z: Ints) -> None:
    for i in range(z.size):
        exact = (x[t.trained.distance.features[i]] - t.standard[0][i]) * t.standard[1][i]
        if not abs(exact) <= FLOAT_FURTHEST:
            exact = FLOAT_FURTHEST if exact > ZERO else -FLOAT_FURTHEST
        z[i] = i32(exact)


@inline
def standardise_counts(t: Tables, x: Counts, z: Ints) -> None:
    for i in range(z.size):
        z[i] = scaled_count(t.standard, i, x[t.trained.distance.features[i]])


@inline
def float_novelty(t: Tables, ratio: int) -> f32:
    return f32(i32(ratio)) * t.to_novelty  # type: ignore[no-any-return]


@inline
def integer_novelty(t: Tables, ratio: int) -> int:
    return rescale(ratio, t.to_novelty.multiplier, t.to_novelty.shift)


@inline
def float_discount(novelty: f32, share: int) -> f32:
    return novelty * f32(share) * FLOAT_SHARE


@inline
def integer_discount(novelty: int, share: int) -> int:
    return rescale(novelty, share, SHARE_BITS)


@rare
def distance_from(s: Normal, z: Ints) -> i32:
    total = i32(0)
    for i in range(z.size):
        apart = i32(abs(i32(z[i] - (s.centres[i] >> FRACTION))) * SPREAD)
        ratio = min(
            i32(apart // (max(s.spreads[i] >> FRACTION, 0) + LEAST_SPREAD)), i32(MOST_RATIO)
        )
        total = i32(total + ratio * ratio)
    return i32(total // z.size)


@rare
def edge_of(s: Normal) -> i32:
    frames = max(s.taken[0], i32(FEWEST_FRAMES))
    edge = ((s.usual[0] + (s.usual[0] >> 1)) >> FRACTION) + 6 * (s.usual[1] >> FRACTION)
    return i32(max(i32(edge + DOUBT // frames // frames), i32(LEAST_EDGE)))


@rare
def towards(mean: i32, value: i32, count: i32) -> i32:
    """A running mean, once it takes in a value as one of that many."""
    return i32(mean + i32((value << FRACTION) - mean + (count >> 1)) // max(count, i32(1)))


@rare
def take(s: Normal, z: Ints) -> None:
    taken = s.taken[0]
    s.lacking[0] = max(s.lacking[0] - 1, 0)
    if taken > 0:
        found, recent = distance_from(s, z), i32((taken >> 1) + 1)  # the first say little
        if found > OUTLIER * edge_of(s):
            s.lacking[0] = max(s.lacking[0], AFTER_A_SURPRISE)
        s.usual[0] = towards(s.usual[0], found, recent)
        s.usual[1] = towards(s.usual[1], i32(max(found - (s.usual[0] >> FRACTION), 0)), recent)
    for i in range(z.size):
        apart = i32(abs(i32(z[i] - (s.centres[i] >> FRACTION))))
        spread = towards(s.spreads[i], apart, i32(taken + PRIOR_FRAMES))
        s.spreads[i] = spread if taken > 0 else FIRST_SPREAD
        s.centres[i] = towards(s.centres[i], z[i], i32(taken + 1))
    s.taken[0] = min(taken + 1, MOST_FRAMES)


@seldom
def against_edge(t: Tables, s: State, z: Ints, is_sound: bool) -> int:
    """USUAL at the edge of the normal, and 0 while it learns."""
    pace = s.pace
    if s.normal.is_on[0] != 0:
        if pace.is_new[0] != 0:  # the next windows began before the learning did
            pace.to_pass[0] = t.overlap if pace.age[0] != 0 else 0
        pace.is_new[0] = 0
        pace.average[0] = 0
        if pace.to_pass[0] > 0:
            pace.to_pass[0] -= 1
        elif is_sound:
            take(s.normal, z)
            pace.to_pass[0] = t.stride - 1
        return 0
    ratio = i32(i32(distance_from(s.normal, z) * USUAL) // max(edge_of(s.normal), i32(1)))
    if is_sound and ratio <= OUTLIER * USUAL:  # an outlier costs no frame but its own
        if pace.average[0] > 0:
            ratio = i32(ratio + faded(int(i32(pace.average[0] - ratio)), t.leak))
        pace.average[0] = ratio
    return int(ratio)


def novelty(t: Tables, s: State, x: Values, scored: Any, is_sound: bool) -> Any:
    age = s.pace.age[0]
    if s.normal.is_on[0] == 0 and s.normal.taken[0] < FEWEST_FRAMES:
        found = TRAINED(t.trained, s.trained, x, scored, is_sound)
    else:
        STANDARDISE(t, x, s.trained.distance.deviations)
        found = IN_NOVELTY(t, against_edge(t, s, s.trained.distance.deviations, is_sound))
        if 0 <= age < t.settling:
            found = DISCOUNTED(found, i32((age + 1) << SHARE_BITS) // t.settling)
    if 0 <= age < t.start_shares.size:
        found = DISCOUNTED(found, t.start_shares[age])
    s.pace.age[0] = min(age, max(t.start_shares.size, t.settling)) + 1
    return found
