"""A simulated fingertip sliding over a few surfaces.

A surface is ridges at a fixed spacing on top of random roughness. Sliding turns the spacing
into a frequency (speed / spacing), and the skin's resonance shapes the roughness. Speed and
force differ from slide to slide, and waver within one. The numbers are plausible, not measured.
"""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from runtime.io.array_source import ArraySource
from runtime.io.source import Samples, Source
from tools.data.labels import Labels
from tools.data.recordings import Purpose, Recording
from tools.stimuli.demo import Demo, Simulation


class Surface(NamedTuple):
    spacing: float  # mm between ridges
    ridges: float  # the strength of their vibration
    roughness: float  # and of the random part
    slope: float  # whose amplitude falls as frequency ** -slope


SURFACES = {
    "corduroy": Surface(2.0, 1.0, 0.5, 0.8),
    "denim": Surface(0.7, 0.5, 0.7, 0.6),
    "silk": Surface(0.2, 0.2, 0.3, 0.5),
    "cork": Surface(1.3, 0.1, 0.8, 0.7),
    "sandpaper": Surface(0.3, 0.1, 1.0, 0.3),
}
SLIDE_SECONDS = 6.0
SPEED = 50.0  # mm/s
FURTHEST = 2  # deviations from the usual slide; one far beyond would rightly be unknown
SKIN_RESONANCE = 250.0  # Hz
TREMOR = 8.0  # Hz, up to which the hand shakes whatever it touches


def slide(surface: Surface, rate: float, entropy: list[int]) -> Samples:
    rng = np.random.default_rng(entropy)
    ticks = max(round(SLIDE_SECONDS * rate), 2)
    times = np.arange(ticks) / rate

    def wavering(between: float, within: float) -> np.ndarray:
        knots = np.linspace(0, SLIDE_SECONDS, 10)
        own = between * np.clip(rng.normal(), -FURTHEST, FURTHEST)
        return np.exp(own + np.interp(times, knots, rng.normal(0, within, 10)))

    frequency = SPEED * wavering(0.1, 0.04) / surface.spacing
    phase = 2 * np.pi * (rng.random() + np.cumsum(frequency) / rate)
    ridges = sum(np.sin(n * phase) / n * (n * frequency < rate / 2) for n in (1, 2, 3))

    bins = np.maximum(np.fft.rfftfreq(ticks, 1 / rate), 3.0)
    skin = np.abs(1 + 0.8j * bins / SKIN_RESONANCE - (bins / SKIN_RESONANCE) ** 2)
    rough = np.fft.irfft(np.fft.rfft(rng.normal(size=ticks)) * bins**-surface.slope / skin, ticks)

    vibration = surface.ridges * ridges + surface.roughness * rough / rough.std()
    tremor = np.fft.irfft(np.fft.rfft(rng.normal(size=ticks)) / (1 + (bins / TREMOR) ** 4), ticks)
    sensed = wavering(0.2, 0.1) * vibration + wavering(0.7, 0.3) * tremor / tremor.std()
    sensed += rng.normal(0, 0.05, ticks)
    return (0.1 * sensed).astype(np.float32)[:, None]


class Stream(Simulation):
    """One slide on each surface; round and round if a duration is asked for."""

    def blocks(self) -> Iterator[Samples]:
        surfaces = itertools.cycle(SURFACES.values()) if self.endless else SURFACES.values()
        for index, surface in enumerate(surfaces):
            yield slide(surface, self.rate, self.demo.entropy("run", index))

    def truth(self, time: float) -> str:
        """The surface under the finger just before that time."""
        return list(SURFACES)[int(max(time - 1e-6, 0) / SLIDE_SECONDS) % len(SURFACES)]


def recordings(demo: Demo, rate: float, purpose: Purpose) -> list[Recording]:
    def source(name: str, surface: Surface, entropy: list[int]) -> Source:
        return ArraySource(name, rate, slide(surface, rate, entropy))

    found = []
    for kind, (label, surface) in enumerate(SURFACES.items()):
        for index in range(30 if purpose == "train" else 10):
            name, entropy = f"demo:texture {label} {index + 1}", demo.entropy(purpose, kind, index)
            opener = partial(source, name, surface, entropy)
            found.append(Recording(name, opener, Labels.whole(label)))
    return found
