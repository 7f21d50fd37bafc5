"""Both layers' weights from the input and the output spikes alone.

After Adam, "A Time Encoding Approach to Training Spiking Neural Networks". The hidden spikes of
[0, period) are taken to repeat, and to reach the outputs through `exact.filtered_spikes`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from runtime.parameters import Array
from tools.identification.exact import Encoder, Periodic, filtered_spikes
from tools.identification.least_squares import (
    Solution,
    Undetermined,
    require_trust,
    solve,
    weights_of,
)
from tools.identification.tem_layer import SPARE, Example, constraints

ROUNDING = 1e-11  # of the coefficients, as a share, before conditioning
EXACT_FIT = 1e-9  # of an interval's integral, as a share of the quantum
MOST_HIDDEN_MISFIT = 0.02  # likewise
NOISE_MARGIN = 3
LEAST_SEPARATION = 4  # between clusters, in their radii
SAME_HEIGHT = 1e-5  # clusters nearer than this share differ only by rounding
MOST_ALIKE = 1e4  # the condition of the hidden trains; the weights' error grows as its square
FAINTEST = 0.01  # of a hidden neuron's weights to the outputs, as a share of the strongest's
TELL_APART = (
    "each needs its own spike times and its own weights to the outputs; check the hidden size and "
    "the harmonics, or measure the spike times more finely"
)


@dataclass(frozen=True)
class TwoLayers:
    """The hidden neurons come in no particular order."""

    first: Array  # [inputs, hidden]
    second: Array  # [hidden, outputs]
    solutions: dict[str, Solution]  # "hidden 0", ..., "output 0", ...


@dataclass(frozen=True)
class _Drive:
    """What the output neurons were given in one example."""

    signal: Periodic
    error: float  # the length of the coefficients' error
    misfit: float  # the sum of squares
    spare: int  # constraints beyond the unknowns


def recover_two_layers(
    examples: Sequence[Example],
    hidden: Encoder,
    output: Encoder,
    hidden_size: int,
    period: float,
    harmonics: int,
) -> TwoLayers:
    """`harmonics` is the filter's K, and must be at least the hidden spikes of one example."""
    widths = {len(example.spikes) for example in examples}
    if len(widths) != 1 or 0 in widths:
        raise Undetermined("it needs one example or more, each with the same output neurons")
    if min(hidden_size, period, harmonics, hidden.quantum, output.quantum) <= 0:
        raise Undetermined("the hidden size, period, harmonics, kappa and delta must be above 0")
    drives, diracs = [], []
    for at, example in enumerate(examples):
        drives.append(_drive(example, output, period, harmonics, f"example {at}"))
        diracs.append(_diracs(drives[-1], f"example {at}"))
    labels = _cluster(np.concatenate([heights for _, heights in diracs]), hidden_size)
    owners = np.split(labels, np.cumsum([len(times) for times, _ in diracs])[:-1])
    polished = _polish(drives, [times for times, _ in diracs], owners, hidden_size)
    trains = [
        [np.sort(times[owner == neuron] % period) for neuron in range(hidden_size)]
        for times, owner in zip(polished, owners, strict=True)
    ]
    relayed = [
        Example(filtered_spikes(train, period, harmonics).integral, example.spikes)
        for train, example in zip(trains, examples, strict=True)
    ]
    second = _second_layer(relayed, output, drives)
    inner = [Example(e.integral, train) for e, train in zip(examples, trains, strict=True)]
    first = {
        f"hidden {neuron}": _hidden_neuron(inner, neuron, hidden, period)
        for neuron in range(hidden_size)
    }
    return TwoLayers(weights_of(first), weights_of(second), first | second)


def _drive(example: Example, output: Encoder, period: float, harmonics: int, name: str) -> _Drive:
    basis, unknowns = Periodic.basis(harmonics, period), 2 * harmonics + 1
    columns, errors, misfits, spare = [], [], [], 0
    for neuron, spikes in enumerate(example.spikes):
        subject = f"{name}, output {neuron}"
        if len(spikes) <= unknowns:
            raise Undetermined(
                f"{subject}: too few spikes: it has {len(spikes)}, and {harmonics} harmonics need "
                f"{unknowns + 1}; record for longer, or lower the outputs' delta"
            )
        a, b = np.diff(basis.integral(spikes), axis=0), output.areas(spikes)
        try:
            found = solve(a, b, subject, worst_condition=1e6)
        except Undetermined:
            raise Undetermined(
                f"{subject}: its spikes leave part of the period unmeasured; it needs a whole "
                "period recorded, and a bias above the signal's peak"
            ) from None
        columns.append(basis.coefficients @ found.weights)
        share = max(np.nan_to_num(found.uncertainty), ROUNDING * found.condition)
        errors.append(share * np.linalg.norm(found.weights))
        misfits.append(np.sum((a @ found.weights - b) ** 2))
        spare += len(b) - unknowns
    signal = Periodic(np.stack(columns, axis=1), period)
    _require_bias(output, signal.peak(), f"{name}, outputs")
    return _Drive(signal, float(np.linalg.norm(errors)), float(sum(misfits)), spare)


def _require_bias(encoder: Encoder, peak: float, subject: str) -> None:
    if encoder.bias <= peak:
        raise Undetermined(
            f"{subject}: the bias, {encoder.bias:g}, is under the signal's peak; "
            f"it needs a bias above {peak:.3g}, or a weaker signal"
        )


def _diracs(drive: _Drive, name: str) -> tuple[Array, Array]:
    """The hidden spikes' times, and their heights at the outputs: [spikes, outputs]."""
    half, period = drive.signal.coefficients, drive.signal.period
    harmonics = len(half) - 1
    series = np.concatenate([half[:0:-1].conj(), half])
    windows = sliding_window_view(series, harmonics + 1, axis=0).reshape(-1, harmonics + 1)
    _, singular, vh = np.linalg.svd(windows, full_matrices=False)
    count = int(np.sum(singular > NOISE_MARGIN * drive.error))
    if count > harmonics:
        raise Undetermined(
            f"{name}: too few harmonics: the hidden layer fires more than {harmonics} spikes, and "
            "the filter needs a harmonic for each; widen the filter, or shorten the period"
        )
    if count == 0:
        raise Undetermined(
            f"{name}: no hidden spike stands out from the noise; it needs more output spikes, and "
            "the filter's true period and harmonics"
        )
    # The filters that annihilate every output are the null space of `windows`. Their common roots
    # are the eigenvalues of a shift in its row space, which is steadier than rooting one of them.
    rows = vh[:count].T
    roots = np.linalg.eigvals(np.linalg.lstsq(rows[:-1], rows[1:])[0])
    times = np.sort(-np.angle(roots) / (2 * np.pi) % 1) * period
    waves = np.exp(-2j * np.pi / period * np.outer(np.arange(-harmonics, harmonics + 1), times))
    return times, np.linalg.lstsq(waves / period, series)[0].real


def _cluster(heights: Array, size: int) -> Array:
    """k-means, started from the points farthest apart so that it needs no seed."""

    def distances(centres: Array) -> Array:
        return np.linalg.norm(heights[:, None] - centres, axis=2)

    refusal = Undetermined(f"{size} hidden neurons cannot be told apart: {TELL_APART}")
    centres = heights[:1]
    for _ in range(size - 1):
        centres = np.vstack([centres, heights[distances(centres).min(axis=1).argmax()]])
    for _ in range(20):
        labels = distances(centres).argmin(axis=1)
        if len(set(labels)) < size:
            raise refusal
        centres = np.stack([heights[labels == at].mean(axis=0) for at in range(size)])
    radius = np.sqrt(np.mean(distances(centres).min(axis=1) ** 2))
    gaps = np.linalg.norm(centres[:, None] - centres, axis=2)[np.triu_indices(size, 1)]
    if np.any(gaps <= max(LEAST_SEPARATION * radius, SAME_HEIGHT * np.abs(heights).max())):
        raise refusal
    return labels


def _polish(
    drives: Sequence[_Drive], times: list[Array], owners: Sequence[Array], size: int
) -> list[Array]:
    """Gauss-Newton on the times, now that a neuron's spikes are known to share their heights.

    With free heights, two spikes close together trade height for time, and noise decides.
    """
    period, harmonics = drives[0].signal.period, len(drives[0].signal.coefficients) - 1
    turns = -2j * np.pi / period * np.arange(harmonics + 1)[:, None]
    targets = [drive.signal.coefficients for drive in drives]
    members = [np.equal.outer(owner, np.arange(size)).astype(float) for owner in owners]

    def fit(a: Array, b: Array) -> Array:
        return np.linalg.lstsq(np.r_[a.real, a.imag], np.r_[b.real, b.imag])[0]

    for _ in range(6):
        waves = [np.exp(turns * each) / period for each in times]
        sums = [wave @ member for wave, member in zip(waves, members, strict=True)]
        second = fit(np.concatenate(sums), np.concatenate(targets))
        for at, wave in enumerate(waves):
            slopes = ((turns * wave)[:, None] * (members[at] @ second).T).reshape(-1, wave.shape[1])
            times[at] = times[at] + fit(slopes, (targets[at] - sums[at] @ second).ravel())
    return times


def _second_layer(
    examples: Sequence[Example], output: Encoder, drives: Sequence[_Drive]
) -> dict[str, Solution]:
    """The hidden spikes must explain the outputs about as well as any filtered signal can."""
    solutions, misfits = {}, []
    for neuron in range(len(examples[0].spikes)):
        a, b = constraints(examples, neuron, output)
        found = solutions[f"output {neuron}"] = solve(a, b, f"output {neuron}")
        if found.condition > MOST_ALIKE:
            raise Undetermined(f"the hidden neurons fire too alike to be told apart: {TELL_APART}")
        misfits.append(a @ found.weights - b)
    misfit = np.sqrt(np.mean(np.concatenate(misfits) ** 2))
    spare = max(sum(drive.spare for drive in drives), 1)
    noise = np.sqrt(sum(drive.misfit for drive in drives) / spare)
    if misfit > NOISE_MARGIN * noise + EXACT_FIT * output.quantum:
        raise Undetermined(
            f"the hidden neurons cannot be told apart, as no fit explains the outputs: {TELL_APART}"
        )
    # Two neurons that fire almost together also fit as one with their sum, and a faint ghost.
    strengths = np.linalg.norm(weights_of(solutions), axis=1)
    if strengths.min() < FAINTEST * strengths.max():
        raise Undetermined(f"a hidden neuron is too faint to be told apart: {TELL_APART}")
    return {name: require_trust(found, name) for name, found in solutions.items()}


def _hidden_neuron(
    examples: Sequence[Example], neuron: int, hidden: Encoder, period: float
) -> Solution:
    subject = f"hidden {neuron}"
    a, b = constraints(examples, neuron, hidden)
    found = solve(a, b, subject, spare=SPARE)
    # No spike may be missing before the first or after the last, either.
    misfits = [np.abs(a @ found.weights - b).max()]
    grid = np.linspace(0, period, 2049)
    peak = 0.0
    for example in examples:
        edges = np.concatenate([[0], example.spikes[neuron], [period]])
        areas = np.diff(example.integral(edges) @ found.weights)
        misfits.append(np.max(areas - hidden.areas(edges)))
        peak = max(peak, np.abs(np.diff(example.integral(grid) @ found.weights)).max() / grid[1])
    if max(misfits) > MOST_HIDDEN_MISFIT * hidden.quantum:
        raise Undetermined(
            f"{subject}: no weights explain its spikes; check the hidden size and constants, and "
            "that the spikes and the input share a clock, or measure the spike times more finely"
        )
    _require_bias(hidden, peak, subject)
    return require_trust(found, subject)
