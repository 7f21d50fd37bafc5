"""The sample rate among a file's single numbers, known by its name."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from runtime.errors import InputError
from runtime.io.column_choice import name_key
from runtime.io.source import SourceRequest

# The surest names first, each with the power that makes it a rate. A bare `rate` may be a shaft's.
_NAMES = (
    (re.compile(r"(fs|sr|(nominal)?srate|sfreq|sampl(e|ing)(rate|freq(uency)?))(hz)?"), 1),
    (re.compile(r"dt|ts|deltat|wfincrement|sampl(e|ing)(interval|period)"), -1),
    (re.compile(r"rate(hz)?"), 1),
)


class StatedRate(NamedTuple):
    name: str
    hertz: float
    rank: tuple[int, int] = (0, 0)  # how unsure the name is, and how far it is from the samples


def names_a_rate(name: str) -> bool:
    return any(pattern.fullmatch(name_key(name)) for pattern, _ in _NAMES)


def rates_among(*scopes: Mapping[str, Any]) -> list[StatedRate]:
    """Every number that may be the rate, in settings that are given from the nearest outwards."""
    found = []
    for distance, settings in enumerate(scopes):
        for name, value in settings.items():
            if isinstance(value, dict | list | bool) or np.size(value) != 1:
                continue
            for doubt, (pattern, power) in enumerate(_NAMES):
                with suppress(ValueError, TypeError):
                    if pattern.fullmatch(name_key(str(name))) and (
                        1e-12 < (number := float(np.asarray(value).item())) < 1e9
                    ):
                        hertz = float(f"{number**power:.12g}")
                        found.append(StatedRate(name, hertz, (doubt, distance)))
    return found


def choose_rate(
    file: str, rates: Sequence[StatedRate], request: SourceRequest
) -> StatedRate | None:
    if not rates or request.rate:
        return None
    best = min(rates, key=lambda rate: rate.rank)
    others = [rate for rate in rates if not math.isclose(rate.hertz, best.hertz, rel_tol=1e-3)]
    listed = " and ".join(f"'{rate.name}' gives {rate.hertz:g} Hz" for rate in (best, *others))
    if any(rate.rank == best.rank for rate in others):
        raise InputError(f"{file}: {listed}; say which is the sample rate with --rate")
    if others:
        request.say(file, f"{listed}; '{best.name}' is taken as the sample rate")
    return best
