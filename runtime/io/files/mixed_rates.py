"""Records whose signals have rates of their own, as in EDF and WFDB. The fastest one's holds."""

from collections.abc import Sequence

import numpy as np

from runtime.io.column_choice import column_label
from runtime.io.gate import Found, Rate, Reading, admit
from runtime.io.source import SourceRequest


def admit_record(
    name: str, names: list[str], units: list[str], rates: list[float], request: SourceRequest
) -> Reading:
    def fastest(columns: list[int]) -> Rate:
        if (hertz := max(rates[column] for column in columns)) > 0:
            return Rate(hertz)
        return Rate.guess([], f"the header's rate is {hertz:g}; correct it")

    reading = admit(Found(name, names, units, fastest, spare=True), request)
    hertz = fastest(reading.columns).hertz
    for column in reading.columns:
        if 0 < rates[column] < hertz:
            request.say(
                name,
                f"signal {column_label(names, column)} is at {rates[column]:g} Hz; "
                f"each of its samples is held to make {hertz:g} Hz",
            )
    return reading


def side_by_side(signals: Sequence[np.ndarray]) -> np.ndarray:
    """Signals of one duration as columns, with the slower ones' samples held."""
    ticks = max(map(len, signals))
    return np.stack([x[np.arange(ticks) * len(x) // ticks] for x in signals], axis=1)
