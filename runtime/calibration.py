"""How encoders take their thresholds from training signals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from runtime.errors import ParameterError


def channel_spread(values: NDArray[Any]) -> NDArray[np.float64]:
    """Each channel's RMS about its mean, in one recording."""
    mean = values.mean(axis=0, dtype=np.float64).astype(values.dtype)
    centred = values - mean
    return np.sqrt(np.einsum("tc,tc->c", centred, centred, dtype=np.float64) / len(values))


def typical_spread(spreads: Sequence[NDArray[Any]]) -> NDArray[np.float64]:
    """Each channel's median over the recordings in which it moves."""
    table = np.where(np.array(spreads) > 1e-20, spreads, np.nan)
    still = np.isnan(table).all(axis=0)
    if still.all():
        raise ParameterError("", "its input is constant in every recording: nothing to calibrate")
    table[:, still] = np.nanmedian(table)  # a dead channel must not get a threshold of zero
    return np.nanmedian(table, axis=0)
