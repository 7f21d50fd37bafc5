"""Places rows in time. Counters and stamps show gaps, and outrank the host's clock."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from runtime.errors import InputError
from runtime.io.clock.arrivals import RateMeter, Silences
from runtime.io.clock.gaps import Stamps, find_losses
from runtime.io.clock.marks import Marks, Timing
from runtime.io.clock.pace import Pace, measure_pace, middle
from runtime.io.clock.rates import OFF, Drift, stamped_rate, unix_unit
from runtime.io.clock.wrapping import Steps, Unwrapper, turn_of
from runtime.io.gate import admit_pace, admit_rate
from runtime.io.source import Items, Samples, SourceRequest, with_gaps

PACE_ROWS = 20_000  # from which the rate is measured
SETTLE = 0.5  # seconds for which a live source's late rows are held, in case they catch up

_GIVE_RATE = "give --rate to read the rows as evenly spaced"
_ONE_BURST = 0.05  # seconds; a host's stamps that span less may all belong to one packet
_STORING = 2e-4  # seconds that a host may take to store one row of a packet
_TRICKLE = 256  # rows; a pipe that brings more at once carries a file, and not a sensor
_LONGEST_GAP = 10**8  # samples; a longer one is a clock that was set, or a damaged cell
_FEW = 16  # rows, which cannot show what is jitter
_RECENT = 256  # rows in which a stamp may step back to undo its lateness

# What is known of each row that is held.
_ROW = np.dtype(
    [
        ("late", float),  # periods by which its stamp advanced more than one sample
        ("back", bool),  # its stamp went back
        ("skipped", float),  # the same two, for its counter
        ("restarted", bool),
        ("missing", float),
        ("line", int),
        ("came", float),
        ("waited", float),  # seconds since the row before came
        ("allowed", float),  # the longest wait that is no gap
    ]
)


class Clock:
    """Gives a source its rate, and its rows as samples and gaps."""

    def __init__(
        self, name: str, timing: Timing, request: SourceRequest, counters: Counter[str]
    ) -> None:
        self.place = f"{name}, {timing.column}" if timing.column else name
        # Stamps outrank a stated rate, and so any doubt about it.
        stated = None if timing.column and timing.stated and timing.stated.doubt else timing.stated
        self.admitted = admit_rate(name, stated, request)
        self.meter = RateMeter()
        self.silences = Silences()
        self._name, self._timing, self._request, self._counters = name, timing, request, counters
        self._stamps, self._counts = Steps(Unwrapper(timing.wraps_at)), Steps(Unwrapper())
        self._count_step = 0.0  # from one sample to the next; 0 if there is no counter
        self._head: list[Marks] | None = [] if timing.live else None
        self._head_from = 0  # the row with which it begins
        self._learn_at = 2  # rows, at which a live source's pace is next measured
        self._samples: Samples = np.empty((0, 0), np.float32)
        self._held = np.empty(0, _ROW)
        self._recent = np.zeros(1)  # how late the last rows were
        self._rows = self._missing = self._gaps = 0
        self._drift, self._by_stamps = Drift(), False
        self._pace: Pace | None = None
        if timing.jitter:
            rate = stated.hertz if stated else self.rate
            self._pace = Pace(1 / rate, max(timing.jitter * rate, 0.5))

    @property
    def rate(self) -> float:
        return self.admitted.hertz

    def learn(self, head: Sequence[Marks], *, whole: bool = True) -> None:
        """Take the pace from the first rows. Unless they are the `whole` head, more will come."""
        ticks = None
        if parts := [marks.counts for marks in head if marks.counts is not None]:
            counts, unwrap = np.concatenate(parts), self._counts.unwrap
            unwrap.modulus = unwrap.modulus or turn_of(counts)
            steps = np.diff(numbers := Unwrapper(unwrap.modulus)(counts))
            rises = steps[steps > 0]
            self._count_step = middle(rises) if len(rises) else 1.0
            ticks = numbers / self._count_step
        if parts := [marks.stamps for marks in head if marks.stamps is not None]:
            stamps = Unwrapper(self._timing.wraps_at)(np.concatenate(parts))
            pairs = zip(parts, (marks.missing for marks in head), strict=True)
            missing = np.concatenate([np.zeros(len(x)) if n is None else n for x, n in pairs])
            ticks = np.cumsum(1 + missing) if ticks is None else ticks
            if np.isfinite(stamps).sum() > 1:
                self._learn_stamps(stamps, ticks, whole=whole)

    def _learn_stamps(self, stamps: Stamps, ticks: Stamps, *, whole: bool) -> None:
        timing, known = self._timing, stamps[np.isfinite(stamps)]
        unit = min(timing.units, default=unix_unit(known[0]) or 1.0)
        by_host = bool(unix_unit(known[0]) or timing.wraps_at)
        pace = measure_pace(stamps, ticks, _STORING / unit * by_host)
        if pace is None:
            if whole and not timing.paced:
                raise InputError(f"{self.place}: time stands still or runs backwards; {_GIVE_RATE}")
            return
        seconds, batches = len(known) * pace.period * unit, len(known) / pace.batch
        if timing.jitter:  # the stated rate stands until the stamps span a second
            if seconds < 1 or batches < 4:
                return
            pace = replace(pace, slack=max(pace.slack, timing.jitter / pace.period))
        elif by_host and not whole and (seconds <= _ONE_BURST or batches < 3):
            return
        self._pace, self._drift = pace, Drift()
        try:
            rate = stamped_rate(known, pace, timing, whole=whole)
            rate = admit_rate(self.place, rate, self._request)
        except InputError:
            if timing.paced:
                return  # they count something, which shows losses; the arrivals show the rate
            raise
        # Each change of a live source's rate starts its resampler afresh.
        kept = max(rate.tolerance, 1e-3 if whole else OFF) * (1 + bool(timing.jitter))
        if not (self._by_stamps or timing.jitter) or abs(rate.hertz / self.rate - 1) > kept:
            self.admitted = rate
        self._by_stamps = True

    def push(self, samples: Samples, marks: Marks, now: float = 0.0) -> Items:
        """What can be passed on at `now`, in seconds."""
        if not len(samples):
            return self.wait(now)
        waited, allowed = 0.0, math.inf
        if self._timing.paced:
            junk = marks.missing is not None and marks.missing[0] > 0
            restarted = self.silences.interrupted
            waited, allowed = self.silences.note(len(samples), now, self.rate, after_junk=junk)
            if waited > allowed and (junk or restarted) and not self._timing.jitter:
                self._counters["restarts"] += 1
        unmarked = marks.stamps is None and marks.counts is None and marks.missing is None
        if unmarked and waited <= allowed and not len(self._held):
            self._count(len(samples), 0, now)
            return [samples]
        self._learn_live(marks, len(samples))
        rows = self._describe(marks, len(samples))
        rows["came"] = now
        # Stamps that run on through a silence show themselves what was lost in it.
        if marks.stamps is None or rows["back"][0] or not (self._pace and allowed):
            rows["waited"][0], rows["allowed"][0] = waited, allowed
        if len(self._held):
            samples = np.concatenate([self._samples, samples])
            rows = np.concatenate([self._held, rows])
        self._samples, self._held = samples, rows
        return self.wait(now)

    def interrupt(self) -> None:
        """The device was away, and may come back with another clock. Ours sizes the gap."""
        self.silences.interrupted = True
        self._stamps = Steps(Unwrapper(self._timing.wraps_at))
        if self._head:
            self._head = []

    def wait(self, now: float) -> Items:
        """The rows that a live source need hold no longer."""
        if not len(self._held):
            return []
        settled = np.sum(self._held["came"] < now - SETTLE) if self._timing.live else 0
        return self._release(int(settled))

    def flush(self) -> Items:
        """Every row that is held, as nothing more will follow it."""
        return self._release(len(self._held)) if len(self._held) else []

    def conclude(self) -> None:
        """After the last row of a recording."""
        if self._gaps > 2 and self._missing > 2 * self._rows and not self._request.rate:
            raise InputError(
                f"{self._name}: mostly gaps: at {self.rate:g} Hz, {self._missing:,} samples are "
                f"missing in {self._gaps:,} gaps, and only {self._rows:,} are there. If it has a "
                f"row for each change, save it at a fixed rate; if none was lost, {_GIVE_RATE}"
            )

    def _learn_live(self, marks: Marks, rows: int) -> None:
        if self._head is None or (marks.stamps is None and marks.counts is None):
            return
        self._head.append(marks._replace(lines=()))
        seen = self._rows + len(self._held) + rows - self._head_from
        if seen >= self._learn_at:
            self.learn(self._head, whole=seen >= PACE_ROWS)
            self._learn_at = seen + seen // 2 + 1
            self._head = self._head if seen < PACE_ROWS else None

    def _describe(self, marks: Marks, count: int) -> np.ndarray:
        rows, pace = np.zeros(count, _ROW), self._pace
        rows["allowed"] = math.inf
        if len(lines := marks.lines):
            rows["line"] = np.arange(count) + lines[0] if isinstance(lines, range) else lines
        timed = False
        if marks.stamps is not None:
            steps, covered = self._stamps(marks.stamps)
            if pace:
                rows["late"], timed = steps / pace.period - covered, True
                rows["back"] = steps < -self._timing.jitter
        if marks.counts is not None:
            steps, covered = self._counts(marks.counts)
            step = self._count_step or 1.0
            late = steps / step - covered
            if timed and (turn := (self._counts.unwrap.modulus or 0) / step):  # whole turns too
                late += turn * np.round((rows["late"] - late) / turn).clip(0) * (late > 0)
            rows["skipped"], rows["restarted"] = late, steps < 0
        elif not timed and marks.missing is not None:
            rows["missing"] = marks.missing
        return rows

    def _release(self, settled: int) -> Items:
        """The first `settled` rows are judged with what there is."""
        count, lost = self._lost_by_marks(settled)
        lost = lost[:count] + self._held["missing"][:count]
        rows, silent = self._held[:count], np.zeros(count)
        if self.rate and np.any(rows["waited"] > rows["allowed"]):
            rate = self.meter.rate or self.rate
            late = rows["waited"] * rate - 1 - lost
            count, silent = find_losses(late, rows["allowed"] * rate, settled)
            silent = np.round(silent * self.rate / rate)
        if not count:
            return []
        lost, silent, rows, samples = lost[:count], silent[:count], rows[:count], self._samples
        self._samples, self._held = samples[count:], self._held[count:]
        self._check_order(rows, lost)
        self._check_rate(rows, lost)
        if silent.any() or lost.sum() > count + self.rate:
            self.meter.restart()
        self._count(count, int(lost.sum()), float(rows["came"][-1]))
        lost = lost + silent
        self._gaps += int(np.count_nonzero(lost))
        self._missing += int(lost.sum())
        return with_gaps(samples[:count], lost)

    def _count(self, rows: int, lost: int, now: float) -> None:
        self._rows += rows
        unknown = math.inf if self._timing.paced else 0.0  # a device's is then what is measured
        assumed = 0.0 if self._by_stamps else self.rate or unknown
        if not (self._timing.live and (measured := self.meter.add(rows + lost, now, assumed))):
            return
        if self._timing.paced:
            self.admitted = admit_rate(self._name, measured, self._request)
        elif rows < _TRICKLE and not self.admitted.origin:
            admit_pace(self._name, measured, self._request)

    def _lost_by_marks(self, settled: int) -> tuple[int, Stamps]:
        """How many rows can be judged, and the samples that were lost before each."""
        held, pace = self._held, self._pace
        slack, batch = (pace.slack, pace.batch) if pace else (0.5, 1)
        count, lost = self._losses(held["late"], held["back"], slack, batch, settled)
        if self._count_step:
            judged, skipped = self._losses(held["skipped"], held["restarted"], 0.5, 0, settled)
            # A counter is exact, but does not count while its sensor pauses.
            for row in np.flatnonzero(lost).tolist():
                pause = lost[row] - skipped[max(row - 4 * batch, 0) : row + 4 * batch].sum()
                lost[row] = pause * (pause > max(2 * slack, lost[row] / 10))
            count, lost = min(count, judged), lost + skipped
        return count, lost

    def _losses(
        self, late: Stamps, back: np.ndarray, slack: float, batch: int, settled: int
    ) -> tuple[int, Stamps]:
        """By one column. A `batch` of 0 stands for a counter, which is never late."""
        late, count, forgiving = late.copy(), len(late), self._timing.live or self._count_step
        for row in np.flatnonzero(back).tolist() if forgiving else ():
            if row + 1 < len(late) and late[row + 1] > slack:  # one damaged value
                late[row : row + 2] = 0, late[row] + late[row + 1]
            elif row + 1 == len(late) and row >= settled:
                count = row
        judged, lost = find_losses(late, slack, settled, batch or 1, exact=not batch)
        if lost.any():
            leaps = lost > _LONGEST_GAP
            if leaps.any() and not forgiving:
                raise self._jump(self._held[leaps.argmax()], f"leaps over {_LONGEST_GAP} samples")
            lost = np.where(leaps, 0, np.maximum(lost > 0, np.round(lost)))
        return min(count, judged), lost

    def _check_order(self, rows: np.ndarray, lost: Stamps) -> None:
        """A file's time may step back only to undo lateness. Other steps back are counted."""
        back = np.flatnonzero(rows["restarted" if self._count_step else "back"])
        if (self._timing.live or self._count_step) and len(back):
            self._counters["counter_restarts" if self._count_step else "stamps_back"] += len(back)
        elif pace := self._pace:
            late = np.concatenate([self._recent, rows["late"] - lost])
            level = np.cumsum(late) if len(back) else late
            for row in back.tolist():
                at = row + len(self._recent)
                on_time = level[max(at - _RECENT, 0) : at].min()
                if level[at] < on_time - pace.slack or len(level) < _FEW:
                    raise self._jump(rows[row], "runs backwards")
            self._recent = late[-_RECENT:]

    def _check_rate(self, rows: np.ndarray, lost: Stamps) -> None:
        """A sensor's new rate is measured and followed. A recording has only one."""
        if not (self._by_stamps and (pace := self._pace)):
            return
        if not (change := self._drift.add(rows["late"] - lost, pace)):
            return
        if self._timing.paced or (self._timing.live and len(rows) < _TRICKLE):
            self._head, self._head_from = [], self._rows + len(rows)
            self._by_stamps, self._learn_at = False, _FEW * pace.batch
            return
        # Against the mean rate, lateness turns where the rate changes.
        turn = np.abs(np.cumsum(rows["late"] - lost)).argmax()
        line = rows["line"][turn if turn < len(rows) - _FEW else change.start]
        own = self.rate / max(1 + rows["late"][change].mean(), OFF)
        raise InputError(
            f"{self._name}, {self._timing.row} {line}: the rate changes; it is {self.rate:.3g} Hz "
            f"overall, and about {own:.3g} Hz in a part. Split the file there, or {_GIVE_RATE}"
        )

    def _jump(self, row: np.void, what: str) -> InputError:
        return InputError(
            f"{self._name}, {self._timing.row} {row['line']}: time {what}; "
            f"sort the file, split it where its clock was set, or {_GIVE_RATE}"
        )
