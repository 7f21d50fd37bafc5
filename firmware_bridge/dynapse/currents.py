"""Chooses a core's biases, starting from settings that fire on real boards.

Those have a gain current I_g far above the membrane's current I. The DPI neuron,

    Q d(ln I)/dt = I_in I_g / (I_g + I) - I_leak,

then integrates its input against a constant leak, where a LIF neuron's leak grows with v. The leak
is chosen so that both fire at the same steady input, and at the same single input spike.
"""

import math
from collections.abc import Mapping

from firmware_bridge.dynapse import biases as dpi
from firmware_bridge.dynapse.board import Bias, Synapse
from firmware_bridge.dynapse.populations import Dynamics
from runtime.errors import ParameterError

GAIN_OVER_LEAK = 2.5  # as settings; programs for real boards have 1 to 8
SYNAPSE_GAIN = 1.0  # a synapse's gain over its leak, as on real boards
GAIN_CURRENT = 4 * dpi.FLOOR_CURRENT  # the least: above the floor on a board that gives a third
MARKER = Dynamics(tau_mem=100e-6, tau_syn=50e-6, tau_inh=50e-6, refractory=2e-3, bias=0.0)
MARKER_STRENGTH = 10.0  # its pulse's charge on a shared core, in thresholds
_MOST_SPEED = 2.0
_LEAST_SPAN = 0.05  # from rest to the threshold, in thresholds


def leak_current(dynamics: Dynamics) -> float:
    """The neuron's leak, which is also the steady input that stands for one threshold."""
    ratio = dynamics.tau_mem / dynamics.tau_syn
    # The weight of the one spike that just fires a LIF neuron, and what the chip makes of that.
    weight = math.e if math.isclose(ratio, 1) else ratio ** (ratio / (ratio - 1))
    speed = ratio / max(weight - 1 - math.log(weight), ratio / _MOST_SPEED)
    return speed * dpi.SPIKE_CHARGE / dynamics.tau_mem


def marker_biases(factors: Mapping[str, float]) -> dict[str, Bias]:
    """One AMPA event gives one spike: the known burst, cut short by the refractory time."""
    amperes = dpi.REFRACTORY_CHARGE / MARKER.refractory / factors.get("IF_RFR_N", 1.0)
    return dpi.DRIVEN | {"IF_RFR_N": dpi.nearest_bias(amperes)}


class CoreBiases:
    """One core's settings, and how far the steps of each leave it from the current wanted."""

    def __init__(self, dynamics: Dynamics, factors: Mapping[str, float]) -> None:
        self.settings: dict[str, Bias] = dict(dpi.QUIET)
        self.errors: dict[str, float] = {}
        self._scales = dpi.scales(factors)
        tau, bias = dynamics.tau_mem, dynamics.bias
        leak = self._set_time("IF_TAU1_N", "tau_mem", tau, leak_current(dynamics) * tau)
        self._set_time("IF_RFR_N", "refractory", dynamics.refractory, dpi.REFRACTORY_CHARGE)
        gain = GAIN_OVER_LEAK * dpi.nominal_current(self.settings["IF_TAU1_N"])
        if gain > dpi.nominal_current(self.settings["IF_THR_N"]):
            self.settings["IF_THR_N"] = dpi.nearest_bias(gain)
        self._unit = leak
        if bias > 1:
            period = tau * math.log(bias / (bias - 1))
            self._set("IF_DC_P", "bias", leak + dpi.SPIKE_CHARGE / period)
        else:  # a current under the leak would not lift the neuron, so the threshold comes down
            self._unit /= max(1 - bias, _LEAST_SPAN)

    def set_synapse(self, kind: Synapse, parameter: str, tau: float, strength: float) -> None:
        """One connection adds `strength` thresholds to a current that decays with `tau`."""
        names = dpi.SYNAPSE_BIASES[kind]
        leak = self._set_time(names.leak, parameter, tau, dpi.SYNAPSE_CHARGE)
        product = strength * self._unit / dpi.jump(leak, 1.0, 1.0)  # of gain and weight
        # The gain gives way where the weight would leave its range.
        gain = min(SYNAPSE_GAIN * leak, max(product / GAIN_CURRENT, GAIN_CURRENT))
        gain = max(gain, 2 * product / self._most(names.weight))
        gain = self._set(names.gain, "weights", min(gain, self._most(names.gain)))
        self._set(names.weight, "weights", max(product / gain, dpi.FLOOR_CURRENT))
        self.errors[names.weight] = abs(self._current(names.weight) * gain / product - 1)
        del self.errors[names.gain]  # the weight has made up for it

    def _most(self, name: str) -> float:
        return dpi.COARSE_CURRENTS[-1] * self._scales[name]

    def _current(self, name: str) -> float:
        return max(dpi.nominal_current(self.settings[name]) * self._scales[name], dpi.FLOOR_CURRENT)

    def _set_time(self, name: str, parameter: str, seconds: float, charge: float) -> float:
        shortest, longest = charge / self._most(name), charge / (2 * dpi.FLOOR_CURRENT)
        if not shortest <= seconds <= longest:
            raise ParameterError(
                parameter,
                f"{seconds * 1e3:.4g} ms is out of the board's range, "
                f"{shortest * 1e6:.3g} µs to {longest * 1e3:.3g} ms",
            )
        return self._set(name, parameter, charge / seconds)

    def _set(self, name: str, parameter: str, amperes: float) -> float:
        if amperes > self._most(name):
            raise ParameterError(
                parameter,
                f"needs {amperes * 1e6:.3g} µA of {name}, and the board gives at most "
                f"{self._most(name) * 1e6:.3g} µA",
            )
        self.settings[name] = dpi.nearest_bias(amperes / self._scales[name])
        self.errors[name] = abs(self._current(name) / amperes - 1)
        return self._current(name)
