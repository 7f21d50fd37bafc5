"""A core's 25 bias currents, and the constants of the DPI circuits that they drive. SI units.

The membrane's constants are from Demirag's dynapse-simulator. Those of the synapses, the pulse and
the refractory time are from Rockpool's DYNAP-SE1 model.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.dynapse.board import Bias, Synapse

COARSE_CURRENTS = (15e-12, 105e-12, 820e-12, 6.5e-9, 50e-9, 400e-9, 3.2e-6, 24e-6)
MOST_FINE = 255

THERMAL_VOLTAGE = 25e-3
KAPPA = 0.705
CAPACITANCE = 2e-12
ADAPTATION_CAPACITANCE = 4e-12
DPI_CHARGE = CAPACITANCE * THERMAL_VOLTAGE / KAPPA  # a time constant times its leak current
SYNAPSE_CHARGE = 25e-12 * THERMAL_VOLTAGE / KAPPA
REFRACTORY_CHARGE, PULSE_CHARGE = 1.5e-12 * 0.7, 0.5e-12 * 0.7  # capacitors that swing by 0.7 V
FLOOR_CURRENT = 1e-12
SPIKE_CURRENT = 2e-9  # the threshold, which no bias sets
RESET_CURRENT = 1.2e-12
SPIKE_CHARGE = DPI_CHARGE * math.log(SPIKE_CURRENT / RESET_CURRENT)  # from reset to a spike
FEEDBACK_HEIGHT, FEEDBACK_CENTRE, FEEDBACK_WIDTH = 100e-12, 1e-9, 20e-12


class SynapseBiases(NamedTuple):
    leak: str
    gain: str
    weight: str


SYNAPSE_BIASES = {
    Synapse.AMPA: SynapseBiases("NPDPIE_TAU_F_P", "NPDPIE_THR_F_P", "PS_WEIGHT_EXC_F_N"),
    Synapse.NMDA: SynapseBiases("NPDPIE_TAU_S_P", "NPDPIE_THR_S_P", "PS_WEIGHT_EXC_S_N"),
    Synapse.GABA_A: SynapseBiases("NPDPII_TAU_F_P", "NPDPII_THR_F_P", "PS_WEIGHT_INH_F_N"),
    Synapse.GABA_B: SynapseBiases("NPDPII_TAU_S_P", "NPDPII_THR_S_P", "PS_WEIGHT_INH_S_N"),
}
NAMES = (
    *(name for names in SYNAPSE_BIASES.values() for name in names),
    *("IF_TAU1_N", "IF_TAU2_N", "IF_THR_N", "IF_RFR_N", "IF_DC_P", "IF_NMDA_N"),
    *("IF_AHTAU_N", "IF_AHTHR_N", "IF_AHW_P", "IF_CASC_N"),
    *("PULSE_PWLK_P", "IF_BUF_P", "R2R_P"),
)
# The current that flows, over the nominal one. Real neurons fire on a DC of 96 pA against a leak
# of nominally 16 nA, and rest without it, so the leak's scale is between 6e-5 and 6e-3. (cAER runs
# this bias in its low range, and Rockpool guesses 1e-4.) This is about the middle.
SCALES = dict.fromkeys(NAMES, 1.0) | {"IF_TAU1_N": 1e-3}

# Three settings of the Institute of Neuroinformatics' hardware tests. This one never fires.
QUIET: dict[str, Bias] = {name: (4, 80) if "TAU" in name else (0, 0) for name in NAMES} | {
    "IF_THR_N": (5, 80),
    "IF_RFR_N": (4, 128),
    "IF_TAU2_N": (7, 255),
    "PULSE_PWLK_P": (4, 106),
    "R2R_P": (3, 85),
    "IF_BUF_P": (3, 80),
}
STEADY = QUIET | {"IF_DC_P": (2, 150)}  # fires with no input
DRIVEN = QUIET | {"NPDPIE_THR_F_P": (4, 80), "PS_WEIGHT_EXC_F_N": (7, 80)}  # fires at AMPA events

_CURRENTS = np.outer(COARSE_CURRENTS, np.arange(MOST_FINE + 1)) / MOST_FINE


def nominal_current(bias: Bias) -> float:
    coarse, fine = bias
    return COARSE_CURRENTS[coarse] * fine / MOST_FINE


def scales(factors: Mapping[str, float]) -> dict[str, float]:
    """The current that flows over the nominal one, on a core with these factors of calibration."""
    return {name: usual * factors.get(name, 1.0) for name, usual in SCALES.items()}


def jump(leak: Any, gain: Any, weight: Any, pulse: Any = None) -> Any:
    """What one event adds to a synapse's current. `pulse` is the current of PULSE_PWLK_P."""
    width = PULSE_CHARGE / (nominal_current(QUIET["PULSE_PWLK_P"]) if pulse is None else pulse)
    return gain * weight / leak * -np.expm1(-width * leak / SYNAPSE_CHARGE)


def nearest_bias(amperes: float) -> Bias:
    """The setting whose nominal current is nearest; the largest, for a current beyond it."""
    coarse, fine = divmod(int(np.argmin(np.abs(_CURRENTS - amperes))), MOST_FINE + 1)
    return coarse, fine
