"""How a column of stamps advances, though they jitter, repeat, come in bursts or are rounded."""

import math
from dataclasses import dataclass

import numpy as np

from runtime.io.clock.gaps import Stamps, find_losses

UNEVEN = 0.25  # jitter, as a share of the period, beyond which stamps are a host's
_WINDOWS_TICK = 1 / 64  # seconds
_PACKET = 32  # rows; bursts this short are packets, not recordings with pauses between them


@dataclass(frozen=True)
class Pace:
    period: float  # in the stamps' own unit
    slack: float  # periods by which a stamp may be late for good, and follow no gap
    batch: int = 1  # rows that are stamped together
    jitter: float = 0.0  # as a share of the time between batches
    tolerance: float = 0.0  # how far off the period may be, as a share of it
    noise: float = 0.0  # the jitter from step to step, which a change of rate does not add to


def measure_pace(stamps: Stamps, ticks: Stamps, too_short: float = 0) -> Pace | None:
    """The pace of the first stamps, whose samples have the numbers `ticks`; None if there is none.

    A step that is `too_short` for a sample is the time that it took to store one.
    """
    known = np.isfinite(stamps) & np.isfinite(ticks)
    stamps, ticks = stamps[known], ticks[known]
    steps = np.diff(stamps)
    if not np.any(steps > 1e-30) or np.mean(steps < 0) > 0.45:
        return None
    within = _burst_step(steps, too_short)
    starts = np.flatnonzero(np.append(True, np.abs(steps) > within))
    spans, counts, rows = np.diff(stamps[starts]), np.diff(ticks[starts]), np.diff(starts)
    batched = bool(np.mean(rows > 1) > 0.1)
    back = -spans[spans < 0]
    # Stamps that are reckoned back from each packet's arrival overlap a little, and often.
    overlap = len(back) >= max(5, len(spans) / 200) and back.max() < _PACKET * spans.mean()
    kept = (counts > 0) & ((spans > 0) | overlap)
    if batched and kept[1:].any():  # the recording began part of the way through a batch
        kept[0] = False
    spans, counts = spans[kept], counts[kept]
    if not np.any(spans > 0):
        return None
    batch = int(np.quantile(rows, 0.9, method="higher")) if batched else 1
    typical = middle((spans / counts)[spans > 0])
    late = spans - counts * typical
    spread = float(np.median(np.abs(late)))
    slack = max(0.51 * middle(spans[spans > 0]), 5 * spread, 2 * back.max() if overlap else 0)
    if spread > UNEVEN * typical and not batched:
        slack = max(slack, 10 * spread)
    slack = max(slack, 1.01 * _resolution(spans, counts))
    regular = find_losses(late / typical, slack / typical, len(late))[1] == 0
    period = float(spans[regular].sum() / max(counts[regular].sum(), 1))
    if period <= 1e-30:
        return None
    error = (spans - counts * period)[regular]
    jitter = float(error.std() / (period * counts[regular].mean()))
    # No real clock is exact, so stamps with any jitter may be a little off the nominal rate.
    tolerance = 1e-6 if jitter < 1e-6 else max(1e-3, min(np.abs(error).max() / period, 5e-3))
    tolerance = max(tolerance, min(UNEVEN, 2 * jitter / math.sqrt(len(error))))
    noise = float(np.diff(error).std() / period / math.sqrt(2 * batch)) if len(error) > 1 else 0.0
    return Pace(period, slack / period, batch, jitter, tolerance, noise)


def middle(values: Stamps) -> float:
    return float(np.quantile(values, 0.5, method="lower"))


def _burst_step(steps: Stamps, too_short: float) -> float:
    """The longest step within a burst, where rows were stamped as they arrived; or else 0."""
    limit = float(np.mean(steps[steps >= 0])) / 3
    edges = np.flatnonzero(steps > limit)
    inner = steps[(steps >= 0) & (steps <= limit)]
    if len(inner) < 0.4 * len(steps) or not len(edges) or not inner.any():
        return 0.0
    rows = np.diff(edges, prepend=-1)
    usual = float(np.median(inner))
    if len(edges) < 3:
        return limit if usual < too_short else 0.0
    ragged = usual == 0 or np.median(np.abs(inner - usual)) > usual / 5
    if usual == 0 and np.mean(inner > 0) < 0.5 and np.count_nonzero(inner) > 4 * len(edges):
        return 0.0  # coarse stamps, with pauses
    frequent = np.median(rows) <= _PACKET and len(edges) > len(steps) / (2 * _PACKET)
    is_burst = usual < too_short or frequent
    return limit if is_burst or (ragged and rows.max() <= 4 * np.median(rows)) else 0.0


def _resolution(spans: Stamps, counts: Stamps) -> float:
    """The stamps' own tick, where steps such as 1, 1, 2, 1 are a steady clock's; or else 0."""
    least = float(spans[spans > 0].min())
    pauses = np.flatnonzero(np.r_[True, spans > 2.5 * least, True])
    longest = int(np.diff(pauses).argmax())
    stretch = slice(pauses[longest], pauses[longest + 1] - 1)
    spans, counts = spans[stretch], counts[stretch]
    if np.sum(spans > 1.5 * least) < 5:
        return 0.0
    period = float(spans.sum() / counts.sum())
    powers = np.log10([least, least / _WINDOWS_TICK])
    is_tick = np.any(np.abs(powers - powers.round()) < (1e-3, 0.02))
    steady = np.ptp(np.cumsum(spans - counts * period)) <= 1.2 * least
    return least if steady and is_tick else 0.0
