"""Twelve equal tones, one in each twelfth of 0 to 125 Hz. Their sum starts at 0, within ±1."""

import sys
from collections.abc import Iterator, Sequence
from typing import NoReturn

import numpy as np

from runtime.errors import InputError
from runtime.io.source import Samples
from tools.data.recordings import Purpose
from tools.stimuli.demo import Demo, Simulation

BANDWIDTH, TONES = 125.0, 12
SECONDS = 5.1  # five windows of a second, behind a decoder's delay
BLOCK = 4096


def tones(entropy: Sequence[int], rate: float, first: int, end: int) -> Samples:
    """The samples from `first` up to `end`."""
    rng = np.random.default_rng(entropy)
    frequencies = BANDWIDTH * (np.arange(TONES) + rng.random(TONES)) / TONES
    amplitudes = rng.choice([-1, 1], (TONES, 1)) / TONES
    angles = 2 * np.pi / rate * np.outer(np.arange(first, end), frequencies)
    return (np.sin(angles) @ amplitudes).astype(np.float32)


class Stream(Simulation):
    def __init__(self, demo: Demo, rate: float, *, endless: bool) -> None:
        super().__init__(demo, rate, endless=endless)
        if rate <= 2 * BANDWIDTH:
            raise InputError(f"{self.name} needs a rate over {2 * BANDWIDTH:g} Hz, not {rate:g} Hz")

    def blocks(self) -> Iterator[Samples]:
        end = sys.maxsize if self.endless else round(SECONDS * self.rate)
        for first in range(0, end, BLOCK):
            yield tones(self.demo.entropy("run"), self.rate, first, min(first + BLOCK, end))


def recordings(demo: Demo, rate: float, purpose: Purpose) -> NoReturn:
    raise InputError(f"demo:band_limited has no labels to {purpose} on; use it with `runtime run`")
