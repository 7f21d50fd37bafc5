"""Solves one neuron's linear constraints, or says why they do not determine its weights."""

from dataclasses import dataclass

import numpy as np

from runtime.errors import InputError
from runtime.parameters import Array
from runtime.quantities import counted

WORST_CONDITION = 1e10
MOST_RESIDUAL = 0.3
MOST_ERROR = 0.1


class Undetermined(InputError):
    """The message says what is needed."""


@dataclass(frozen=True)
class Solution:
    weights: Array
    constraints: int
    rank: int
    condition: float  # with every column scaled to length 1
    residual: float  # as a share of the right-hand side
    uncertainty: float  # the weights' standard error over their size; NaN with none to spare

    def figures(self, *, gain: bool) -> dict[str, float | None]:
        """As the command prints them. With `gain`, the one weight is a factor."""
        found = {key: vars(self)[key] for key in ("constraints", "rank", "condition", "residual")}
        found |= {"doubt": self.uncertainty} | ({"gain": float(self.weights[0])} if gain else {})
        return {key: None if np.isnan(value) else value for key, value in found.items()}


def weights_of(solutions: dict[str, Solution]) -> Array:
    """`[inputs, neurons]`"""
    return np.stack([solution.weights for solution in solutions.values()], axis=1)


def solve(
    a: Array, b: Array, subject: str, *, spare: int = 0, worst_condition: float = WORST_CONDITION
) -> Solution:
    """`a @ weights = b`, one row for each interval between spikes.

    Measured times need `spare` constraints beyond the unknowns: with none, any error fits.
    """
    rows, unknowns = a.shape
    if rows < unknowns + spare:
        raise Undetermined(
            f"{subject}: too few spikes: they give {counted(rows, 'constraints')}, and finding "
            f"{counted(unknowns, 'weights')} takes "
            f"{unknowns + spare}; record for longer, or drive it harder"
        )
    lengths = np.linalg.norm(a, axis=0)
    lengths[lengths <= 1e-12 * lengths.max()] = np.inf
    u, singular, vt = np.linalg.svd(a / lengths, full_matrices=False)
    rank = int(np.sum(singular > singular[0] / worst_condition))
    if rank < unknowns:
        tied = ", ".join(map(str, np.flatnonzero(np.abs(vt[rank:]).max(axis=0) > 0.05)))
        raise Undetermined(
            f"{subject}: the inputs do not span the space: rank {rank} of {unknowns}; "
            f"inputs {tied} (counted from 0) need signals that are not zero and not alike"
        )
    weights = vt.T @ (u.T @ b / singular) / lengths
    error = float(np.linalg.norm(a @ weights - b))
    spread = np.linalg.norm(vt / singular[:, None] / lengths)
    uncertainty = error / np.sqrt(rows - unknowns) * spread if rows > unknowns else np.nan
    return Solution(
        weights,
        rows,
        rank,
        float(singular[0] / singular[-1]),
        error / max(float(np.linalg.norm(b)), 1e-300),
        float(uncertainty / max(float(np.linalg.norm(weights)), 1e-300)),
    )


def require_trust(solution: Solution, subject: str) -> Solution:
    if solution.residual > MOST_RESIDUAL:
        raise Undetermined(
            f"{subject}: no weights explain these spikes (residual {solution.residual:.0%}); check "
            "the node's constants, and that the spikes and the input share a clock"
        )
    if solution.uncertainty > MOST_ERROR:
        raise Undetermined(
            f"{subject}: its weights are uncertain by {solution.uncertainty:.0%}; it needs about "
            f"{(solution.uncertainty / MOST_ERROR * 2) ** 2:.0f} times the spikes, "
            "or inputs less alike"
        )
    return solution
