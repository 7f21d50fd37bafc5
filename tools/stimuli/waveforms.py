"""Classes of waveforms like arterial pulse waves and action potentials, with random gaps.

They are drawn from sums of bumps, and are no model of an artery or a cell.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from runtime.parameters import Array
from tools.stimuli.events import Event

GAPS = (0.75, 1.5)  # the shortest and longest silence, in waveform lengths


def _bump(phase: Array, centre: float, width: float) -> Array:
    return np.exp(-(((phase - centre) / width) ** 2) / 2)


def _pulse_wave(phase: Array, traits: Array) -> Array:
    """A forward wave, its reflection and a dicrotic wave, over a slow run-off."""
    height, width, echo, delay, dicrotic, run_off = traits
    wave = (
        (0.6 + 0.4 * height) * _bump(phase, 0.16, 0.05 + 0.025 * width)
        + (0.2 + 0.3 * echo) * _bump(phase, 0.28 + 0.08 * delay, 0.07)
        + (0.08 + 0.17 * dicrotic) * _bump(phase, 0.53, 0.05)
        + (0.25 + 0.2 * run_off) * _bump(phase, 0.45, 0.28)
    )
    return wave * np.clip(np.minimum(phase / 0.08, (1 - phase) / 0.2), 0, 1)


def _action_potential(phase: Array, traits: Array) -> Array:
    """A peak, an undershoot and a slow rebound. The peak points upward."""
    height, width, undershoot, delay, rebound, lateness = traits
    return (
        (0.5 + 0.9 * height) * _bump(phase, 0.22, 0.035 + 0.04 * width)
        - (0.1 + 0.3 * undershoot) * _bump(phase, 0.34 + 0.1 * delay, 0.06)
        + (0.1 + 0.3 * rebound) * _bump(phase, 0.58 + 0.17 * lateness, 0.1)
    )


@dataclass(frozen=True)
class Kind:
    shape: Callable[[Array, Array], Array]  # of the phase and six traits, all about 0 to 1
    rate: float
    ticks: int
    noun: str
    classes: int
    spread: float  # of a waveform's traits around its class's
    noise: float  # the deviation of the white noise on a waveform


KINDS = {
    "pulse_waves": Kind(_pulse_wave, 500, 400, "site", 13, spread=0.2, noise=0.005),
    "action_potentials": Kind(_action_potential, 24000, 79, "unit", 20, spread=0.09, noise=0.03),
}


def waveforms(
    kind: Kind, rate: float, entropy: Sequence[int], snr: float | None = None
) -> Iterator[Event]:
    """Without end. The noise that `snr` adds fills the gaps too; without it they are silent."""
    shapes, gaps, noise = np.random.default_rng(entropy).spawn(3)
    typical = kind.shape(np.linspace(0, 1, kind.ticks), np.full(6, 0.5))
    deviation = 0 if snr is None else np.sqrt(np.mean(typical**2)) / 10 ** (snr / 20)
    # The classes are the same for every seed.
    levels = np.tile(np.linspace(0, 1, kind.classes), (6, 1))
    traits = np.random.default_rng(0).permuted(levels, axis=1).T
    phase = np.linspace(0, 1, max(round(kind.ticks / kind.rate * rate), 1), endpoint=False)
    tick = 0
    while True:
        index = int(shapes.integers(kind.classes))
        wave = kind.shape(phase, shapes.normal(traits[index], kind.spread))
        wave += shapes.normal(0, kind.noise, len(phase))
        gap = round(gaps.uniform(*GAPS) * len(wave))
        block = np.concatenate([np.zeros(gap), wave]).astype(np.float32)[:, None]
        if deviation:
            block += noise.normal(0, deviation, block.shape)
        start, end = (tick + gap) / rate, (tick + len(block)) / rate
        yield Event(f"{kind.noun}_{index + 1:02}", block[gap:], block[:gap], start, end)
        tick += len(block)
