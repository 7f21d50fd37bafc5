"""Chooses a core's biases so that its DPI neurons follow a linear LIF neuron.

    tau (1 + I_g / I) dI/dt = (I_g / I_tau) I_in - (L / I_tau) (I_g + I)

is linear once the membrane's current I is well above the gain current I_g. So I_g is kept as
small as the floor allows, and the weights make up for it.
"""

from collections.abc import Mapping

import numpy as np

from firmware_bridge.dynapse import biases as dpi
from firmware_bridge.dynapse.board import Bias, Synapse
from firmware_bridge.dynapse.populations import Dynamics
from runtime.errors import ParameterError

GAIN_CURRENT = 4 * dpi.FLOOR_CURRENT  # still above the floor on a board that gives a third
SYNAPSE_GAIN = 4.0
# A passing input must overshoot the steady threshold, where the feedback only just takes over.
OVERDRIVE = 1.1
MARKER = Dynamics(tau_mem=100e-6, tau_syn=50e-6, tau_inh=50e-6, refractory=2e-3, bias=0.0)
MARKER_STRENGTH = 200.0


class CoreBiases:
    """One core's settings, and how far the steps of each leave it from the current wanted."""

    def __init__(self, dynamics: Dynamics, factors: Mapping[str, float]) -> None:
        self.settings: dict[str, Bias] = dict(dpi.QUIET)
        self.errors: dict[str, float] = {}
        self._factors = factors
        leak = self._set_time("IF_TAU1_N", "tau_mem", dynamics.tau_mem)
        self._set_time("IF_RFR_N", "refractory", dynamics.refractory)
        gain = self._set("IF_THR_N", "tau_mem", GAIN_CURRENT)
        # The input current that stands for one threshold.
        self._unit = _threshold_current(leak, gain) * leak / gain
        # Without a bias the leak's offset is left: it holds a resting neuron at the floor.
        if dynamics.bias > 0:
            self._set("IF_DC_P", "bias", dynamics.bias * self._unit + leak)

    def set_synapse(self, kind: Synapse, parameter: str, tau: float, strength: float) -> None:
        """One connection adds `strength` thresholds to a current that decays with `tau`."""
        names = dpi.SYNAPSE_BIASES[kind]
        leak = self._set_time(names.leak, parameter, tau)
        product = OVERDRIVE * strength * self._unit * leak  # of the gain and weight currents
        gain = min(SYNAPSE_GAIN * leak, max(product / GAIN_CURRENT, GAIN_CURRENT))
        gain = max(gain, 2 * product / self._most(names.weight))
        gain = self._set(names.gain, "weights", min(gain, self._most(names.gain)))
        self._set(names.weight, "weights", max(product / gain, dpi.FLOOR_CURRENT))
        self.errors[names.weight] = abs(self._current(names.weight) * gain / product - 1)
        del self.errors[names.gain]  # the weight has made up for it

    def _most(self, name: str) -> float:
        return dpi.COARSE_CURRENTS[-1] * self._factors.get(name, 1.0)

    def _current(self, name: str) -> float:
        nominal = dpi.nominal_current(self.settings[name])
        return max(nominal * self._factors.get(name, 1.0), dpi.FLOOR_CURRENT)

    def _set_time(self, name: str, parameter: str, seconds: float) -> float:
        shortest, longest = dpi.DPI_CHARGE / self._most(name), dpi.DPI_CHARGE / dpi.FLOOR_CURRENT
        if not shortest <= seconds <= longest:
            raise ParameterError(
                parameter,
                f"{seconds * 1e3:.4g} ms is out of the board's range, "
                f"{shortest * 1e9:.3g} ns to {longest * 1e3:.3g} ms",
            )
        return self._set(name, parameter, dpi.DPI_CHARGE / seconds)

    def _set(self, name: str, parameter: str, amperes: float) -> float:
        if amperes > self._most(name):
            raise ParameterError(
                parameter,
                f"needs {amperes * 1e6:.3g} µA of {name}, and the board gives at most "
                f"{self._most(name) * 1e6:.3g} µA",
            )
        self.settings[name] = dpi.nearest_bias(amperes / self._factors.get(name, 1.0))
        self.errors[name] = abs(self._current(name) / amperes - 1)
        return self._current(name)


def _threshold_current(leak: float, gain: float) -> float:
    """The drive at which a neuron fires. Its positive feedback brings that under SPIKE_CURRENT."""
    current = np.linspace(0, dpi.SPIKE_CURRENT, 1001)
    opening = 1 / (1 + np.exp((dpi.FEEDBACK_CENTRE - current) / dpi.FEEDBACK_WIDTH))
    balance = (1 - dpi.FEEDBACK_HEIGHT * opening / leak) * (gain + current)
    slow_start = gain * np.log(dpi.FEEDBACK_CENTRE / dpi.FLOOR_CURRENT)
    return float(balance.max() + slow_start)
