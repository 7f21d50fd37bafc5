"""One layer of time encoders: between two spikes, Σ w ∫x = 2 kappa delta - bias × the interval."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

from runtime.parameters import Array
from tools.identification.least_squares import Solution, Undetermined, require_trust, solve

Integral = Callable[[Array], Array]  # times → [times, inputs]: each input's running integral
SPARE = 2


def sampled_integral(samples: ArrayLike, rate: float, degree: int = 1) -> Integral:
    """Of straight lines between the samples, as `tem` takes them; or of a smooth spline."""
    values = np.asarray(samples, np.float64)
    values = values[:, None] if values.ndim == 1 else values
    times = np.arange(len(values)) / rate
    return make_interp_spline(times, values, min(degree, len(values) - 1)).antiderivative()


def recover_layer(
    examples: Sequence[tuple[Integral, Sequence[Array]]], encoders: Iterable[Any]
) -> list[Solution]:
    """Each neuron's weights. An example is an input, and each neuron's spike times in answer."""
    neurons = len(examples[0][1])
    kappa, delta, bias = (np.broadcast_to(value, neurons) for value in encoders)
    solutions = []
    for j in range(neurons):
        a = np.concatenate([np.diff(integral(spikes[j]), axis=0) for integral, spikes in examples])
        intervals = np.concatenate([np.diff(spikes[j]) for _, spikes in examples])
        b = 2 * kappa[j] * delta[j] - bias[j] * intervals
        solution = solve(a, b, f"neuron {j}", spare=SPARE)
        # A neuron with no weights fires at its bias's pace: b is then rounding, not a misfit.
        is_idle = np.abs(b).max() < 1e-6 * kappa[j] * delta[j]
        _check_bias(j, bias[j], solution.weights, examples)
        solutions.append(solution if is_idle else require_trust(solution, f"neuron {j}"))
    return solutions


def _check_bias(
    j: int, bias: float, weights: Array, examples: Sequence[tuple[Integral, Sequence[Array]]]
) -> None:
    """Where the drive falls under -bias, a real integrator runs into its rail, unseen."""
    for integral, spikes in examples:
        if len(spikes[j]) > 1:
            times = np.linspace(spikes[j][0], spikes[j][-1], 8 * len(spikes[j]))
            lowest = float(np.min(np.diff(integral(times) @ weights) / np.diff(times)))
            if -lowest > bias:
                raise Undetermined(
                    f"neuron {j}: its bias, {bias:g}, is under its input's peak of about "
                    f"{-lowest:.3g}; it needs a bias above that, or a weaker input"
                )
