"""What was understood of a source, with no graph."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from runtime.errors import no_notices
from runtime.io.gate import ARRIVALS
from runtime.io.opening import open_source
from runtime.io.source import Gap, NoRateError, Samples, Source, SourceRequest, timed_out
from tools.data.duplicates import Digest

Report = dict[str, Any]
LISTEN = 4.0  # seconds, for a device
_FIRST_ROWS = 5
_GAPS_LISTED = 5


class _Tally:
    """Each channel's range and mean, and the gaps, in constant memory."""

    def __init__(self, digest: Digest | None) -> None:
        self._digest = digest
        self.samples = self.missing = self.gaps = 0
        self.first_rows: list[list[float | None]] = []
        self.first_gaps: list[dict[str, int]] = []
        self._least = self._most = self._sum = self._good = np.empty(0)

    def add(self, block: Samples | Gap) -> None:
        if isinstance(block, Gap):
            if self.gaps < _GAPS_LISTED:
                self.first_gaps.append({"at": self.samples + self.missing, "samples": block.ticks})
            self.gaps, self.missing = self.gaps + 1, self.missing + block.ticks
        elif len(block):
            if block.shape[1] != len(self._sum):
                self._least, self._most = np.full((2, block.shape[1]), np.nan)
                self._sum, self._good = np.zeros((2, block.shape[1]))
            good = np.isfinite(block)
            values = np.where(good, block, np.nan)
            self._least = np.fmin(self._least, np.fmin.reduce(values))
            self._most = np.fmax(self._most, np.fmax.reduce(values))
            self._sum += np.nansum(values, axis=0, dtype=float)
            self._good += good.sum(axis=0)
            rows = values[: _FIRST_ROWS - len(self.first_rows)]
            self.first_rows += [list(map(_plain, row)) for row in rows]
            self.samples += len(block)
            if self._digest:
                self._digest.add(block)

    def channels(self, source: Source) -> list[Report]:
        return [
            {
                "column": source.columns[at] + 1 if source.columns else at + 1,
                "name": "".join(source.names[at : at + 1]),
                "unit": "".join(source.units[at : at + 1]),
                "min": _plain(self._least[at]),
                "max": _plain(self._most[at]),
                "mean": _plain(self._sum[at] / good) if good else None,
                "missing": self.samples - int(good),
            }
            for at, good in enumerate(self._good)
        ]


def _plain(value: float) -> float | None:
    return float(f"{value:.7g}") if math.isfinite(value) else None


def inspect_source(address: str, request: SourceRequest) -> Report:
    """A recording is read whole, and a device for a few seconds, unless there is a `duration`."""
    if address.startswith("demo:"):
        rate = request.rate_for(address, None)  # a simulation has no rate of its own, and no end
        request = replace(request, rate=rate, duration=request.duration or LISTEN)
    return inspect_opened(partial(open_source, address), request)


def inspect_opened(
    opener: Callable[[SourceRequest], Source], request: SourceRequest, digest: Digest | None = None
) -> Report:
    """A `digest` is given the samples too."""
    tally = _Tally(digest)
    with no_notices() as notices:  # they are a part of the report
        try:
            source, rate_known = opener(request), True
        except NoRateError:
            source, rate_known = opener(replace(request, rate=1.0)), False
        with source:
            _read(source, tally, request, rate_known)
            rate = source.rate if rate_known else 0.0
    origin, basis = "--rate" if request.rate else source.rate_origin, source.rate_basis
    if not rate and source.paced and source.measured_rate:
        rate = float(f"{source.measured_rate:.4g}")
        origin, basis = ARRIVALS, "measured"
    return {
        "source": source.name,
        "format": source.format,
        "rate": rate or None,
        "rate_origin": origin if rate else None,
        "rate_basis": basis if rate else None,
        "measured_rate": source.measured_rate if source.paced else None,
        "samples": tally.samples,
        "seconds": (tally.samples + tally.missing) / rate if rate else None,
        "channels": tally.channels(source),
        "gaps": tally.gaps,
        "missing_samples": tally.missing,
        "first_gaps": tally.first_gaps,
        "counters": {name: count for name, count in source.counters.items() if count},
        "first_rows": tally.first_rows,
        "notices": list(filter(None, dict.fromkeys([*notices, source.unread]))),
    }


def _read(source: Source, tally: _Tally, request: SourceRequest, rate_known: bool) -> None:
    began, first = time.monotonic(), math.inf
    patience = request.timeout or (LISTEN if source.paced else math.inf)
    for block in source.blocks():
        rate = source.rate if rate_known and (tally.samples or not source.live) else 0
        left = round(request.duration * rate) if request.duration and rate else None
        left = None if left is None else max(left - tally.samples - tally.missing, 0)
        tally.add(block if isinstance(block, Gap) else block[:left])
        now = time.monotonic()
        first = min(first, now) if tally.samples else first
        if left is not None and not isinstance(block, Gap) and len(block) >= left:
            break
        if source.live and now - first > (request.duration or LISTEN):
            break
        if not tally.samples and now - began > patience:
            raise timed_out(source.name, "never started", patience, source.unread)
