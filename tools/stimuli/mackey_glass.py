"""The chaotic Mackey-Glass series: dx/dt = 2 x(t - 2) / (1 + x(t - 2)**10) - x(t).

One sample is 0.1 of its time, whatever the rate, so a cycle is about 55 samples.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from runtime.io.source import Samples
from tools.data.recordings import Purpose, Recording
from tools.stimuli.demo import Demo, Simulation

STEP, STEPS_PER_SAMPLE, DELAY_STEPS = 0.01, 10, 200
DELAYS_PER_BLOCK = 50  # 1000 samples
BLOCKS = {"run": 2, "train": 20, "test": 10}


def solution(past: float, delay_steps: int, step: float) -> Iterator[np.ndarray]:
    """After a constant past, one delay at a time. Its forcing is known, so each is one sum."""
    x, keep = np.full(delay_steps + 1, past), math.exp(-step)
    fading = keep ** np.arange(1, delay_steps + 1)
    while True:
        forcing = 2 * x / (1 + x**10)
        later = fading * (x[-1] + np.cumsum((1 - keep) * (forcing[1:] + forcing[:-1]) / 2 / fading))
        x = np.append(x[-1], later)
        yield later


def _blocks(entropy: Sequence[int]) -> Iterator[Samples]:
    delays = solution(np.random.default_rng(entropy).uniform(0.4, 0.9), DELAY_STEPS, STEP)
    for number in itertools.count():
        steps = np.concatenate(list(itertools.islice(delays, DELAYS_PER_BLOCK)))
        if number:  # the first is on its way to the attractor
            yield steps[::STEPS_PER_SAMPLE].astype(np.float32)[:, None]


def series(entropy: Sequence[int], thousands: int) -> Samples:
    return np.concatenate(list(itertools.islice(_blocks(entropy), thousands)))


class Stream(Simulation):
    def blocks(self) -> Iterator[Samples]:
        count = None if self.endless else BLOCKS["run"]
        return itertools.islice(_blocks(self.demo.entropy("run")), count)


def recordings(demo: Demo, rate: float, purpose: Purpose) -> list[Recording]:
    samples = series(demo.entropy(purpose), BLOCKS[purpose])
    return [Recording.in_memory("demo:mackey_glass", rate, samples)]
