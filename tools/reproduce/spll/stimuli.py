"""Periodic spike trains, and the two-frequency set made of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

RATE = 1000
Trains = NDArray[np.uint8]
Classes = Sequence[tuple[float, float]]

# A merged train does not say which frequency is the first, so on the paper's grid (30, 39) is
# (39, 30), and so on for three pairs. Half a step added to the second parts them all.
PAPER_CLASSES: Classes = list(product(range(30, 55, 3), (30, 39, 48)))
CLASSES: Classes = [(first, second + 1.5) for first, second in PAPER_CLASSES]


@dataclass(frozen=True)
class Dataset:
    trains: Trains  # [examples, ticks]
    labels: NDArray[np.int64]
    held_out: NDArray[np.bool_]


def ceiling(classes: Classes) -> float:
    """The best expected accuracy, given that swapped pairs are the same stimulus."""
    return len({frozenset(pair) for pair in classes}) / len(classes)


def periodic_train(
    frequency: float, seconds: float, rng: np.random.Generator, jitter: float = 0
) -> Trains:
    """Spikes at the true period and a random phase, each moved by its own normal draw."""
    cycles = np.arange(-2, np.ceil(seconds * frequency) + 2)
    times = (cycles + rng.random()) / frequency + rng.normal(0, jitter, len(cycles))
    ticks = np.round(times * RATE).astype(int)
    train = np.zeros(round(seconds * RATE), np.uint8)
    train[ticks[(ticks >= 0) & (ticks < len(train))]] = 1
    return train


def two_frequency_set(
    classes: Classes, per_class: int, seconds: float, jitter: float, rng: np.random.Generator
) -> Dataset:
    """Two trains merged in each example; a fifth of each class is held out."""
    labels = np.repeat(np.arange(len(classes)), per_class)
    trains = [
        periodic_train(classes[label][0], seconds, rng, jitter)
        | periodic_train(classes[label][1], seconds, rng, jitter)
        for label in labels.tolist()
    ]
    return Dataset(np.array(trains), labels, np.arange(len(labels)) % per_class < per_class // 5)
