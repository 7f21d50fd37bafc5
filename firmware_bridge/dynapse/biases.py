"""A core's 25 bias currents, and the constants of the DPI circuits that they drive. SI units."""

from typing import NamedTuple

import numpy as np

from firmware_bridge.dynapse.board import Bias, Synapse

COARSE_CURRENTS = (15e-12, 105e-12, 820e-12, 6.5e-9, 50e-9, 400e-9, 3.2e-6, 24e-6)
MOST_FINE = 255

THERMAL_VOLTAGE = 25e-3
KAPPA = 0.705
CAPACITANCE = 2e-12
ADAPTATION_CAPACITANCE = 4e-12
DPI_CHARGE = CAPACITANCE * THERMAL_VOLTAGE / KAPPA  # a time constant times its leak current
FLOOR_CURRENT = 1e-12
SPIKE_CURRENT = 2e-9  # the threshold, which no bias sets
RESET_CURRENT = 1.2e-12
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
# A core that never fires: every leak is open and every weight is off.
QUIET: dict[str, Bias] = {name: (4, 80) if "TAU" in name else (0, 0) for name in NAMES} | {
    "IF_THR_N": (5, 80),
    "IF_RFR_N": (4, 128),
    "IF_TAU2_N": (7, 255),
    "PULSE_PWLK_P": (4, 106),
    "R2R_P": (3, 85),
    "IF_BUF_P": (3, 80),
}

_CURRENTS = np.outer(COARSE_CURRENTS, np.arange(MOST_FINE + 1)) / MOST_FINE


def nominal_current(bias: Bias) -> float:
    coarse, fine = bias
    return COARSE_CURRENTS[coarse] * fine / MOST_FINE


def nearest_bias(amperes: float) -> Bias:
    """The setting whose nominal current is nearest; the largest, for a current beyond it."""
    coarse, fine = divmod(int(np.argmin(np.abs(_CURRENTS - amperes))), MOST_FINE + 1)
    return coarse, fine
