"""A simulated ECG lead, in mV, with normal (N) and premature ventricular (V) beats.

A beat is a sum of Gaussian waves. Each subject has their own heart rate, wave shapes, ectopic
shapes, baseline wander, muscle noise and mains hum. The numbers are plausible, not measured.
"""

import itertools
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from runtime.io.source import Samples
from runtime.parameters import Array
from tools.data.annotations import HALF_SPAN
from tools.data.labels import Labels
from tools.data.recordings import Purpose, Recording
from tools.stimuli.demo import Demo, Simulation

SUBJECT_SECONDS = 30.0
SUBJECTS = {"run": 2, "train": 80, "test": 40}
_LONGEST_ANSWER = 0.45  # seconds after a beat in which it is still the truth


class Subject(NamedTuple):
    samples: Samples
    times: Array  # of the beats
    classes: list[str]


def _normal_waves(rng: np.random.Generator, period: float) -> Array:
    """Rows of centre (s), width (s) and height (mV): P, Q, R, S and T."""
    u = rng.uniform
    r, width = u(0.7, 2.2), u(0.007, 0.013)
    return np.array(
        [
            [-u(0.13, 0.2), u(0.018, 0.028), u(0.04, 0.2)],
            [-2.3 * width, 0.8 * width, -r * u(0, 0.2)],
            [0, width, r],
            [2.3 * width, width, -r * u(0, 0.5)],
            [u(0.25, 0.32) * period**0.5, u(0.035, 0.06), r * u(-0.1, 0.35)],
        ]
    )


def _ventricular_waves(rng: np.random.Generator) -> Array:
    """No P wave; a wide, slurred complex of either sign, and a T wave of the other."""
    u = rng.uniform
    r, width = u(1.0, 2.6) * rng.choice([1, -1], p=[0.65, 0.35]), u(0.018, 0.032)
    return np.array(
        [
            [-u(0.5, 1.5) * width, 0.5 * width, r * u(-0.25, 0.25)],
            [0, width, r],
            [2.2 * width, width, -r * u(0, 0.45)],
            [u(0.2, 0.28), u(0.05, 0.075), -r * u(0.2, 0.45)],
        ]
    )


def _rhythm(rng: np.random.Generator, period: float) -> tuple[Array, list[str]]:
    """A V beat comes early and replaces a normal one, so a pause follows it."""
    ectopy = rng.uniform(0.1, 0.45)
    times, classes, due = list[float](), list[str](), rng.uniform(0.4, 0.8)
    while due < SUBJECT_SECONDS - 0.6:
        early = classes[-1:] == ["N"] and rng.random() < ectopy
        times.append(max(due - period * rng.uniform(0.2, 0.4), times[-1] + 0.36) if early else due)
        classes.append("V" if early else "N")
        due += period * rng.normal(1, 0.03)
    return np.array(times), classes


def _disturbance(rng: np.random.Generator, clock: Array) -> Array:
    def hum(frequency: float, height: float) -> Array:
        return height * np.sin(2 * np.pi * (frequency * clock + rng.random()))

    wander = sum(hum(rng.uniform(0.05, 0.6), rng.uniform(0, 0.25)) for _ in range(3))
    effort = np.exp(np.interp(clock, np.linspace(0, SUBJECT_SECONDS, 20), rng.normal(0, 0.5, 20)))
    muscle = rng.uniform(0.005, 0.03) * effort * rng.normal(size=len(clock))
    return wander + muscle + hum(rng.choice([50, 60]), rng.uniform(0, 0.03))


def subject(rate: float, entropy: list[int]) -> Subject:
    rng = np.random.default_rng(entropy)
    period = 60 / rng.uniform(50, 115)
    normal, ectopic = _normal_waves(rng, period), [_ventricular_waves(rng) for _ in range(2)]
    times, classes = _rhythm(rng, period)
    clock = np.arange(max(round(SUBJECT_SECONDS * rate), 2)) / rate
    signal = np.zeros_like(clock)
    for time, kind in zip(times, classes, strict=True):
        waves = normal if kind == "N" else ectopic[rng.integers(2)]
        centres, widths, heights = (waves * rng.normal(1, 0.05, waves.shape)).T
        near = slice(*np.searchsorted(clock, [time - 0.35, time + 0.65]))
        signal[near] += (
            np.exp(-0.5 * ((clock[near, None] - time - centres) / widths) ** 2) @ heights
        )
    signal += _disturbance(rng, clock)
    return Subject(signal.astype(np.float32)[:, None], times, classes)


class Stream(Simulation):
    """Two subjects, one after the other; ever more if a duration is asked for."""

    def __init__(self, demo: Demo, rate: float, *, endless: bool) -> None:
        super().__init__(demo, rate, endless=endless)
        self._subject = lru_cache(4)(lambda index: subject(rate, demo.entropy("run", index)))

    def blocks(self) -> Iterator[Samples]:
        level = np.float32(0)
        for index in itertools.count() if self.endless else range(SUBJECTS["run"]):
            samples = self._subject(index).samples
            samples = samples + (level - samples[0])  # a step would look like a beat
            level = samples[-1, 0]
            yield samples

    def truth(self, time: float) -> str | None:
        """The class of the beat that has just passed, if one has."""
        index, since = divmod(time, SUBJECT_SECONDS)
        _, times, classes = self._subject(int(index))
        last = int(np.searchsorted(times, since - 0.05)) - 1
        return classes[last] if last >= 0 and since - times[last] < _LONGEST_ANSWER else None


def recordings(demo: Demo, rate: float, purpose: Purpose) -> list[Recording]:
    def recording(index: int) -> Recording:
        name = f"demo:heartbeat subject {index + 1}"
        samples, times, classes = subject(rate, demo.entropy(purpose, index))
        labels = Labels(times - HALF_SPAN, times + HALF_SPAN, classes)
        return Recording.in_memory(name, rate, samples, labels)

    return [recording(index) for index in range(SUBJECTS[purpose])]
