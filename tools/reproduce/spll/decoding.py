"""The features of a spike train, and the one linear classifier that scores them all."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from tools.reproduce.spll import bank
from tools.reproduce.spll.stimuli import RATE, Dataset, Trains

Features = NDArray[np.float64]
SPLL = "sPLL"
LONGEST_INTERVAL = 50  # ticks; the slowest stimulus has a period of 33
HIGHEST_BIN = 200  # Hz, as in the paper


def spike_count(trains: Trains) -> Features:
    return trains.sum(axis=1, keepdims=True, dtype=np.float64)


def interval_histogram(trains: Trains) -> Features:
    intervals = (np.minimum(np.diff(np.flatnonzero(train)), LONGEST_INTERVAL) for train in trains)
    return np.array([np.bincount(row, minlength=LONGEST_INTERVAL + 1) for row in intervals], float)


def spectrum(trains: Trains) -> Features:
    return np.abs(np.fft.rfft(trains, n=RATE)[:, 1 : HIGHEST_BIN + 1])


def feature_makers() -> dict[str, Callable[[Trains], Features]]:
    scaled, paper = (bank.load_bank(RATE, **loops) for loops in (bank.SCALED, bank.PAPER))
    return {
        SPLL: partial(bank.count_spikes, scaled, units=bank.LOOPS),
        "sPLL, paper preset": partial(bank.count_spikes, paper, units=bank.LOOPS),
        "spike count": spike_count,
        "interval histogram": interval_histogram,
        "FFT": spectrum,
    }


def held_out_accuracy(features: Features, dataset: Dataset) -> float:
    test = dataset.held_out
    classifier = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
    classifier.fit(features[~test], dataset.labels[~test])
    return float(classifier.score(features[test], dataset.labels[test]))
