"""The features of a spike train, and the classifier that scores them all."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from tools.reproduce.spll import bank
from tools.reproduce.spll.stimuli import RATE, Dataset, Trains

Features = NDArray[np.float64]
SPLL = "sPLL"
BANKS = {SPLL: bank.SCALED, "sPLL, paper preset": bank.PAPER}
LONGEST_INTERVAL = 50  # ticks; the slowest stimulus has a period of 33
HIGHEST_BIN = 200  # Hz, as in the paper


class Cost(NamedTuple):
    """Before the linear classifier, which all networks share."""

    neurons: int
    synapses: int
    spikes: float | None  # for each example


def loops_cost(loops: dict[str, Any], trains: Trains) -> Cost:
    """A loop is two neurons and three synapses, and both neurons' spikes count."""
    counts = bank.count_spikes(bank.load_bank(RATE, **loops, emit="both"), trains, 2 * bank.LOOPS)
    return Cost(2 * bank.LOOPS, 3 * bank.LOOPS, float(counts.sum(axis=1).mean()))


def spike_count(trains: Trains) -> Features:
    return trains.sum(axis=1, keepdims=True, dtype=np.float64)


def interval_histogram(trains: Trains) -> Features:
    intervals = (np.minimum(np.diff(np.flatnonzero(train)), LONGEST_INTERVAL) for train in trains)
    return np.array([np.bincount(row, minlength=LONGEST_INTERVAL + 1) for row in intervals], float)


def spectrum(trains: Trains) -> Features:
    return np.abs(np.fft.rfft(trains, n=RATE)[:, 1 : HIGHEST_BIN + 1])


def feature_makers() -> dict[str, Callable[[Trains], Features]]:
    loops = {
        name: partial(bank.count_spikes, bank.load_bank(RATE, **each), units=bank.LOOPS)
        for name, each in BANKS.items()
    }
    plain = {"spike count": spike_count, "interval histogram": interval_histogram, "FFT": spectrum}
    return {**loops, **plain}


def held_out_accuracy(features: Features, dataset: Dataset, *, kernel: bool = False) -> float:
    """By logistic regression, or by an RBF-SVM, which shows what is there but not linear."""
    test = dataset.held_out
    model = SVC(C=10) if kernel else LogisticRegression(max_iter=1000)
    classifier = make_pipeline(StandardScaler(), model)
    classifier.fit(features[~test], dataset.labels[~test])
    return float(classifier.score(features[test], dataset.labels[test]))
