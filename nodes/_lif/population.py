"""The parameters of `lif`, and what each neuron's constants come to."""

from typing import Literal

import numpy as np

from runtime import random_numbers
from runtime.node import Node
from runtime.parameters import (
    Array,
    Delays,
    Duration,
    Durations,
    NonNegative,
    NonNegatives,
    Numbers,
    Seed,
    Size,
    matrix,
    parameter,
    per_unit,
    whole_ticks,
)
from runtime.streams import Ints, Kind


class Population(Node):
    size: Size = parameter("The number of neurons.")
    weights: Numbers = parameter("The `[inputs, size]` weights, which may be negative.")
    tau_mem: Durations = parameter("The membrane's time constant.", "20 ms")
    tau_syn: Durations = parameter("The synapse's time constant.", "5 ms")
    threshold: Numbers = parameter("The voltage v at which a neuron spikes.", 1)
    reset: Numbers = parameter("The v after a spike.", 0)
    bias: Numbers = parameter("A constant drive.", 0)
    refractory: Delays = parameter("The wait after a spike.", 0)
    once: Duration | None = parameter("The time in which each neuron may spike only once.", None)
    recurrent: Numbers | None = parameter("`[size, size]` weights, from row to column.", None)
    inhibition: NonNegatives | None = parameter(
        "`[inputs, size]` weights of a second, inhibitory synapse.", None
    )
    tau_inh: Durations = parameter("That synapse's time constant.", "5 ms")
    mismatch: NonNegative = parameter(
        "How much time constants vary between neurons, as a relative standard deviation.", 0
    )
    gain_mismatch: NonNegative = parameter("The same for each neuron's input weights.", 0)
    seed: Seed = parameter("Chooses the mismatch.", 0)
    start_current: Numbers = parameter("The current i at the start of a stream.", 0)
    bits: Literal[8, 32] = parameter("The size of a weight; 8 takes a quarter of the memory.", 32)
    reset_by: Literal["value", "subtract", "none"] = parameter(
        "`subtract` takes the threshold from v at a spike, and `none` leaves v alone.", "value"
    )
    reset_delay: bool = parameter("Reset after the next tick's input, not at once.", False)
    double_threshold: bool = parameter(
        "Double the threshold for one tick after a reset that left v at or above it.", False
    )
    strict: bool = parameter("Spike at v > threshold, not at v >= threshold.", False)
    max_spikes: Size = parameter(
        "A neuron gives a spike for each whole threshold in v, up to this many in a tick.", 1
    )
    leak: bool = parameter("`false` drops the term -v, so that the neuron only integrates.", True)
    impulses: bool = parameter("A sample of a signal adds to i, as that many spikes would.", False)
    min_voltage: Numbers | None = parameter("The lowest v that a tick can end with.", None)
    start_voltage: Numbers | None = parameter("The v at the start of a stream, if not 0.", None)
    output: Literal["spikes", "voltage", "voltage_before_reset"] = parameter(
        "`voltage` and `voltage_before_reset` give a signal in place of spikes.", "spikes"
    )

    def variants(self) -> list[str]:
        """Those parameters from `reset_by` on that are not at their defaults."""
        fields = type(self).model_fields
        names = list(fields)[list(fields).index("reset_by") :]
        return [name for name in names if np.any(getattr(self, name) != fields[name].default)]

    def output_kind(self, source: Kind) -> Kind:
        return "spikes" if self.output == "spikes" else "signal"

    def for_busier_input(self, factor: float) -> dict[str, object]:
        keys = ("threshold", "reset", "bias", "recurrent")
        scaled = {key: value * factor for key, value in self if key in keys and np.any(value)}
        return {key: v if np.ndim(v) else float(f"{v:.4g}") for key, v in scaled.items()}

    def per_neuron(self, name: str) -> Array:
        """A parameter's value for each neuron, with its mismatch."""
        values = per_unit(name, getattr(self, name), self.size, "neurons")
        return values * self._spread(name, self.mismatch) if name.startswith("tau") else values

    def _spread(self, purpose: str, deviation: float) -> Array:
        return np.maximum(1 + deviation * random_numbers.normal(self.seed, purpose, self.size), 0.1)

    def input_weights(self, name: str, inputs: int) -> Array:
        if getattr(self, name) is None:
            return np.zeros((0, self.size))
        weights = matrix(name, getattr(self, name), inputs, self.size, "[inputs, size]")
        return weights * self._spread("gain", self.gain_mismatch)

    def recurrent_weights(self) -> Array:
        if self.recurrent is None:
            return np.zeros((0, self.size))
        return matrix("recurrent", self.recurrent, self.size, self.size, "[size, size]")

    def refractory_ticks(self, rate: float) -> Ints:
        ticks = np.round(self.per_neuron("refractory") * rate)
        return np.minimum(ticks, 2**31 - 1).astype(np.int32)

    def decay_rates(self, rate: float) -> list[Array]:
        """Per tick: of the membrane, the synapse and the inhibitory synapse."""
        return [1 / (rate * self.per_neuron(name)) for name in ("tau_mem", "tau_syn", "tau_inh")]

    def burst_ticks(self, rate: float) -> int:
        return whole_ticks("once", self.once, rate) if self.once else 0

    def constants(self, rate: float) -> Array:
        """The rows of `Tables.neuron`."""
        membrane, *synapses = self.decay_rates(rate)
        rows = [-np.expm1(-membrane), *map(self.per_neuron, ("bias", "reset", "threshold"))]
        rows += [-np.expm1(-decay) for decay in synapses]
        return np.array(rows + [current_to_voltage(membrane, decay) for decay in synapses])

    def matrices(self, inputs: int) -> tuple[Array, Array, Array]:
        """The weights, the inhibition and the recurrent weights; empty where there are none."""
        weights, inhibition = (self.input_weights(n, inputs) for n in ("weights", "inhibition"))
        return weights, inhibition, self.recurrent_weights()


def current_to_voltage(membrane: Array, synapse: Array) -> Array:
    """What a unit current adds to v over one tick, given both decay rates per tick.

    Written so that it also holds where the two are equal, or far apart.
    """
    apart = np.maximum(np.abs(membrane - synapse), 1e-300)
    return membrane * np.exp(-np.minimum(membrane, synapse)) * (-np.expm1(-apart) / apart)
