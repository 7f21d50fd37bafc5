"""What a source's stamps show of its rate: what it is at first, and whether it stays so."""

import math

import numpy as np

from runtime.io.clock.gaps import Stamps
from runtime.io.clock.marks import Timing
from runtime.io.clock.pace import Pace
from runtime.io.gate import Rate
from runtime.quantities import DAY, MONTH, SECONDS, roundest

OFF = 0.01  # the share by which a source's rate may be off, or wander, and be the same rate

_UNITS = tuple(SECONDS[unit] for unit in ("s", "ms", "us", "ns"))
_DAY_NUMBERS = ((25_569, 73_050), (719_529, 767_011))  # 1970 to 2100: a spreadsheet's, MATLAB's
_LOGGER_STEPS = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600)
_FASTEST = 8200  # rows in a second, for a board that prints the time in each
_HOST_ERROR = 0.03  # the share by which a short run of uneven stamps may miss a stated rate
_STRETCH = 32  # batches, over which lateness is added up


def unix_unit(stamp: float) -> float | None:
    """The seconds in the unit in which a stamp would be a Unix time of our days."""
    return next((size for size in _UNITS if 9e8 < stamp * size < 2.5e9), None)


def is_day_number(stamp: float) -> bool:
    return any(low < stamp < high for low, high in _DAY_NUMBERS)


def believable_units(stamps: Stamps, step: float) -> tuple[float, ...]:
    """The seconds in each unit that stamps which name none may count, for all that they show."""
    s, ms, us, ns = _UNITS
    first, steps = float(stamps[0]), np.diff(stamps)
    if unit := unix_unit(first):  # unless it is a finer clock, which began at start-up
        return (s, us, ns) if unit == s and step >= 1000 and np.any(steps % 60) else (unit,)
    if np.any(stamps != np.round(stamps)):
        is_logged = step * DAY < 0.8 or np.isclose(step * DAY, _LOGGER_STEPS, 5e-3).any()
        return (DAY,) if is_day_number(first) and is_logged else (s, ms) if step > 1.5 else (s,)
    if step > 1000 and not first % 4 and np.gcd.reduce(steps.astype(int)) in (4, 8, 12, 16):
        return (us,)  # an Arduino's micros() counts in fours
    believable = {
        s: step < 1.5 or not np.any(steps % 60),
        ms: step < 120_000,
        # No board prints within 10 ms of its start.
        us: 1 / _FASTEST < step * us <= 1 and not step < first < 10_000,
        ns: 1 / _FASTEST < step * ns <= 1,
    }
    return tuple(unit for unit, holds in believable.items() if holds and first * unit < 12 * MONTH)


def stamped_rate(stamps: Stamps, pace: Pace, timing: Timing, *, whole: bool) -> Rate:
    """Unless these are the `whole` head, more stamps will come."""
    stated, origin = timing.stated.hertz if timing.stated else 0.0, timing.column or "its stamps"
    # Resampling delays a device's samples, so a small difference is let pass.
    tolerance = max(pace.tolerance, OFF * timing.paced)
    loose = _HOST_ERROR if pace.jitter > 0.1 else min(tolerance, _HOST_ERROR)
    # A board's first stamps are few, and its true rate is most likely a round one.
    digits = min(pace.tolerance, _HOST_ERROR) * (timing.paced and not whole)

    units = likely = timing.units
    power = math.log10(pace.period * stated) if stated else 0.5
    if not units and abs(power - round(power)) < 0.01:
        units = likely = (10.0 ** -round(power),)  # they may count any power of ten of a second
    elif not units:
        units = (*_UNITS, *[DAY] * is_day_number(stamps[0]))
        likely = believable_units(stamps, pace.period)
    rates = {unit: roundest(float(f"{1 / pace.period / unit:.9g}"), digits) for unit in units}
    hertz = rates[likely[0]] if len(likely) == 1 and not timing.doubt else 0.0
    if hertz and abs(stated / hertz - 1) <= loose:
        return Rate(stated, origin)
    if hertz and (len(units) == 1 or likely[0] == unix_unit(stamps[0])):
        return Rate(hertz, origin, "measured", tolerance)
    shown = " or ".join(f"{rates[unit]:.4g}" for unit in (likely if likely[1:] else units))
    doubt = f"the time has no unit, and may give {shown} Hz; add it, as in 'time (ms)'"
    return Rate(hertz, origin, "guessed", tolerance, list(rates.values()), timing.doubt or doubt)


class Drift:
    """Finds a change of rate, by cumulative sums (E. S. Page, "Continuous Inspection Schemes")."""

    def __init__(self) -> None:
        self._owed = 0.0  # periods of a stall, which the rows after it may still make up
        self._sum = 0.0  # of the lateness, less what a steady rate may show

    def add(self, late: Stamps, pace: Pace) -> slice | None:
        """The rows in which a change shows."""
        leap, size = pace.slack + pace.batch, _STRETCH * pace.batch
        limit = 1.5 * leap + 8 * pace.noise**2 / OFF
        starts, is_calm = np.arange(0, len(late), size), not self._owed
        stalls = np.add.reduceat(late * (late > leap), starts).tolist()
        drifts = np.add.reduceat(late * (abs(late) <= leap), starts).tolist()
        for start, stall, drift in zip(starts.tolist(), stalls, drifts, strict=True):
            rows = min(size, len(late) - start)
            made_up = min(self._owed + stall, max(-drift, 0))
            self._owed += stall - made_up
            total = self._sum + drift + made_up
            self._sum = math.copysign(max(abs(total) - OFF * rows, 0), total)
            if abs(self._sum) > limit:
                return slice(start, start + rows)
        return _bend_in(late) if is_calm else None


def _bend_in(late: Stamps) -> slice | None:
    """The rows after a change that is too small for the sums, but that jitter cannot fake.

    Their lateness then adds up to two straight lines.
    """
    if len(late) < 2 * _STRETCH:
        return None
    level = np.cumsum(late - late.mean())
    turn, last = int(np.abs(level).argmax()), len(late) - 1
    if not _STRETCH <= turn <= last - _STRETCH:
        return None
    lines = np.interp(np.arange(len(late)), (0, turn, last), (0, level[turn], 0))
    height = abs(level[turn])
    change = height / turn + height / (last - turn)
    is_clear = 2.5 * OFF < change < 15 * OFF and height > max(1, 15 * np.std(level - lines))
    return slice(turn, None) if is_clear else None
