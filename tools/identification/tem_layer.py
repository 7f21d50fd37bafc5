"""One layer of time encoders: between two spikes, Σ w ∫x = 2 kappa delta - bias × the interval."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

from runtime.parameters import Array
from tools.identification.exact import Encoder
from tools.identification.least_squares import Solution, Undetermined, require_trust, solve

Integral = Callable[[Array], Array]  # times → [times, inputs]: each input's running integral
SPARE = 2


class Example(NamedTuple):
    integral: Integral
    spikes: Sequence[Array]  # float64 seconds, for each neuron


def sampled_integral(samples: ArrayLike, rate: float, degree: int = 1) -> Integral:
    """Of straight lines between the samples, as `tem` takes them; or of a smooth spline."""
    values = np.asarray(samples, np.float64)
    times = np.arange(len(values)) / rate
    return make_interp_spline(times, values, min(degree, len(values) - 1)).antiderivative()


def constraints(examples: Sequence[Example], neuron: int, encoder: Encoder) -> tuple[Array, Array]:
    """The `a` and `b` of `a @ weights = b`, with a row for each interval between spikes."""
    a = [np.diff(each.integral(each.spikes[neuron]), axis=0) for each in examples]
    b = [encoder.areas(each.spikes[neuron]) for each in examples]
    return np.concatenate(a), np.concatenate(b)


def recover_layer(examples: Sequence[Example], encoders: Iterable[Encoder]) -> dict[str, Solution]:
    """The weights of each neuron, which is one of the encoders."""
    solutions = {}
    for j, encoder in enumerate(encoders):
        subject, (a, b) = f"neuron {j}", constraints(examples, j, encoder)
        solution = solve(a, b, subject, spare=SPARE)
        _check_bias(j, encoder.bias, solution.weights, examples)
        # A neuron with no weights fires at its bias's pace: b is then rounding, not a misfit.
        is_idle = np.abs(b).max() < 1e-6 * encoder.kappa * encoder.delta
        solutions[subject] = solution if is_idle else require_trust(solution, subject)
    return solutions


def _check_bias(j: int, bias: float, weights: Array, examples: Sequence[Example]) -> None:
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
