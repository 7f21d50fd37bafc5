"""Plays recordings again, as another person, mounting or room would have given them."""

import functools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.spatial.transform import Rotation

from runtime.examples import FOLDS
from runtime.graph.input import GraphInput
from runtime.io.source import Samples, Source
from tools.data.recordings import Recording
from tools.training.samples import samples_of

CLIPS_IN_A_STREAM = 20
COLOURED = 40  # the ratio of the highest to the lowest frequency that a colour changes


@dataclass(frozen=True)
class Played:
    clip: Recording
    gain: float
    speed: float
    colour: tuple[float, ...]  # dB, of cosines over the logarithm of frequency
    kept: tuple[float, float]  # where it begins and ends, as shares of its length
    turn: tuple[float, ...]  # a rotation vector, for sensors with three axes
    ticks: int = 0  # as played; 0 for as many as were recorded
    gap: int = 0  # ticks before it
    hum: tuple[float, float] = (0, 0)  # its size in standard deviations, and its cycles a tick

    def ticks_of(self, recorded: float) -> int:
        return max(round(recorded * (self.kept[1] - self.kept[0]) / self.speed), 1)


@dataclass(frozen=True)
class Variation:
    """How another person, mounting or room may change a recording."""

    gain: float = 0  # dB, the most either way
    speed: float = 0  # the most, as a share either way
    colour: float = 0  # dB, the usual tilt of the spectrum
    cut: float = 0  # the most that is lost at each end, as a share
    stream_gain: tuple[float, float] = (0, 0)  # dB
    noise: tuple[float, float] = (-50, -18)  # dB, against a typical clip
    turn: float = 0  # degrees, the usual about each axis

    def draw(self, clip: Recording, rng: np.random.Generator) -> Played:
        return Played(
            clip,
            10 ** (rng.uniform(-self.gain, self.gain) / 20),
            1 + rng.uniform(-self.speed, self.speed),
            tuple(self.colour * rng.normal(size=3) / np.sqrt([1, 2, 3])),
            (rng.uniform(0, self.cut), 1 - rng.uniform(0, self.cut)),
            tuple(np.radians(self.turn) * rng.normal(size=3)),
        )


def has_axes(stated: GraphInput) -> bool:
    """Whether the channels are named x, y and z, for one sensor after another."""
    names = [name.casefold() for name in stated.names]
    triples = [names[first : first + 3] for first in range(0, len(names), 3)]

    def are_axes(three: list[str]) -> bool:
        places = [match.start() for match in re.finditer("x", three[0])]
        return any(
            [f"{three[0][:at]}{axis}{three[0][at + 1 :]}" for axis in "xyz"] == three
            for at in places
        )

    return bool(triples) and all(map(are_axes, triples))


def in_folds(recordings: Sequence[Recording]) -> list[Recording]:
    """With a group for each, where the user gave none."""
    if recordings[0].labels.group:
        return list(recordings)
    seen, firsts, grouped = Counter[str](), dict[str, int](), []
    for at, recording in enumerate(recordings):
        label = (recording.labels.classes or [""])[0]
        fold = (firsts.setdefault(label, at) + seen[label]) % FOLDS
        seen[label] += 1
        grouped.append(replace(recording, labels=replace(recording.labels, group=str(fold))))
    return grouped


@functools.cache
def _noise(*, is_white: bool) -> Samples:
    """A pool of RMS 1 to cut from, which is far quicker than drawing every sample."""
    spectrum = np.fft.rfft(np.random.default_rng(0).normal(size=1 << 19))
    if not is_white:
        spectrum /= np.sqrt(np.linspace(0, 1, len(spectrum)) + 0.02)
    noise = np.fft.irfft(spectrum)
    return (noise / noise.std()).astype(np.float32)


class Replay(Source):
    """Clips one after another. A gap runs from one's resting value to the next one's."""

    def __init__(
        self, name: str, stated: GraphInput, played: Sequence[Played], noise: ArrayLike, seed: int
    ) -> None:
        self.name, self.rate = name, stated.rate
        self._input, self._played, self._noise, self._seed = stated, played, noise, seed

    def blocks(self) -> Iterator[Samples]:
        rng, last = np.random.default_rng(self._seed), None
        pool = _noise(is_white=rng.random() < 0.7)

        def noisy(block: Samples) -> Samples:
            first = rng.integers(max(len(pool) - block.size, 1))
            cut = np.resize(pool[first : first + block.size], block.shape)
            return block + np.asarray(self._noise, np.float32) * cut

        for each in self._played:
            samples = _play(samples_of(each.clip, self._input), each)
            if any(each.turn) and has_axes(self._input):
                turned = Rotation.from_rotvec(each.turn).apply(samples.reshape(-1, 3))
                samples = turned.reshape(samples.shape).astype(np.float32)
            edge = max(len(samples) // 48, 1)
            first = samples[:edge].mean(axis=0)
            ramp = np.linspace(0, 1, each.gap, dtype=np.float32)[:, None]
            last = first if last is None else last
            yield noisy(np.concatenate([last + ramp * (first - last), samples]))
            last = samples[-edge:].mean(axis=0)
        if each.gap:
            yield noisy(np.tile(last, (each.gap, 1)))  # type: ignore[arg-type]


def _play(samples: Samples, how: Played) -> Samples:
    """The gain leaves the offset alone, which may be gravity or half of a converter's range."""
    rest = np.median(samples[:: -(-len(samples) // 64)], axis=0)
    first, end = (round(share * len(samples)) for share in how.kept)
    ticks, samples = how.ticks or len(samples), samples[first : max(end, first + 1)] - rest
    if how.speed != 1 or any(how.colour):
        samples = _reshaped(samples, how)
    samples = np.pad(samples[:ticks], ((0, max(ticks - len(samples), 0)), (0, 0)), "symmetric")
    if how.hum[0]:
        wave = np.sin(2 * np.pi * how.hum[1] * np.arange(len(samples)))
        samples = samples + how.hum[0] * np.outer(wave, samples.std(axis=0))
    return np.asarray(rest + np.float32(how.gain) * samples, np.float32)


def _reshaped(samples: Samples, how: Played) -> Samples:
    """At another speed and colour, by one transform. The ends are joined by a line first."""
    size = fft.next_fast_len(len(samples) + len(samples) // 8 + 2, real=True)
    joint = np.linspace(samples[-1], samples[0], size - len(samples), dtype=np.float32)
    spectrum = fft.rfft(np.concatenate([samples, joint]), axis=0)
    frequency = np.maximum(np.linspace(0, 1, len(spectrum), dtype=np.float32), 1 / COLOURED)
    place = np.log(frequency) * np.float32(np.pi / np.log(COLOURED))
    decibels = sum(np.float32(db) * np.cos(n * place) for n, db in enumerate(how.colour, 1))
    spectrum[1:] *= (10 ** (decibels / 20))[1:, None]  # type: ignore[index]
    played = max(round(size / how.speed), 2)
    if 1000 < played < 1 << 14:  # a long one must keep to its labels' times
        played = fft.next_fast_len(played, real=True)
    return np.asarray(fft.irfft(spectrum, played, axis=0) * (played / size), np.float32)
