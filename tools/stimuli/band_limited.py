"""Twelve equal tones, one in each twelfth of 0 to 125 Hz. Their sum starts at 0, within ±1."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NoReturn

import numpy as np

from runtime.errors import InputError
from runtime.io.source import Samples, Source, SourceRequest
from tools.stimuli.demo import Demo, Purpose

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


class BandLimited(Source):
    def __init__(self, demo: Demo, request: SourceRequest) -> None:
        self.name = "demo:band_limited"
        self.rate = request.rate or request.graph_rate
        if self.rate <= 2 * BANDWIDTH:
            raise InputError(
                f"{self.name} needs a rate over {2 * BANDWIDTH:g} Hz, not {self.rate:g} Hz"
            )
        self._entropy = demo.entropy("run")
        self._end = np.inf if request.duration else round(SECONDS * self.rate)

    def blocks(self) -> Iterator[Samples]:
        for first in itertools.takewhile(lambda at: at < self._end, itertools.count(0, BLOCK)):
            yield tones(self._entropy, self.rate, first, int(min(first + BLOCK, self._end)))


stream = BandLimited


def recordings(demo: Demo, rate: float, purpose: Purpose) -> NoReturn:
    raise InputError(f"demo:band_limited has no labels to {purpose} on; use it with `runtime run`")
