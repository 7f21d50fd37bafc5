"""El Ferdaoussi et al.: populations of encoders, grown one neuron at a time by information."""

from functools import partial
from typing import NamedTuple

import numpy as np

from runtime.errors import no_notices
from runtime.parallel import one_core
from tools.progress import SHOWN
from tools.reproduce.information import tasks
from tools.reproduce.information.study import (
    INFORMATION_SAMPLES,
    LEVELS,
    METHODS,
    OTHER_THRESHOLDS,
    WORD,
    Outcome,
    study,
)
from tools.reproduce.information.tables import draw, tables
from tools.reproduce.report import Json, Report, Settings
from tools.stimuli.waveforms import KINDS

TITLE = (
    "El Ferdaoussi, Plourde and Rouat: "
    "Maximizing information in neuron populations for neuromorphic spike encoding"
)


class Effort(NamedTuple):
    seeds: int
    training: int  # waveforms
    test: int
    sizes_searched: int


FULL, QUICK = Effort(10, 400, 200, 5), Effort(1, 300, 150, 1)


def run(settings: Settings) -> Report:
    effort = QUICK if settings.quick else FULL
    beats = None if settings.data is None else tasks.heartbeats(settings.data)
    by_seed: dict[str, list[Outcome]] = {}
    for index in range(effort.seeds):
        SHOWN.say(f"seed {index + 1} of {effort.seeds}")
        seed = settings.seed * effort.seeds + index
        drawn = [tasks.simulated(name, seed, effort.training, effort.test) for name in KINDS]
        if beats is not None:
            drawn.append(beats.sample(np.random.default_rng(seed), effort.training, effort.test))
        # Poor thresholds are part of the experiment, and their faults show in the scores.
        with no_notices(), one_core():
            for task in drawn:
                by_seed.setdefault(task.name, []).append(study(task, seed, effort.sizes_searched))
    found = {
        name: Outcome(*map(np.array, zip(*outcomes, strict=True)))
        for name, outcomes in by_seed.items()
    }
    headline: dict[str, Json] = {}
    for key, score in (("bits", "bits"), ("accuracy", "svm"), ("streaming_accuracy", "streaming")):
        for method in METHODS:
            means = np.concatenate([found[name].score(method, score) for name in KINDS]).mean(0)
            headline[key if method == "tuned" else f"{method}_{key}"] = means.round(4).tolist()
    notes, pictures = _method(effort, real=beats is not None), {"sizes": partial(draw, found)}
    return Report(TITLE, headline, tables(found), notes, pictures)


def _method(effort: Effort, *, real: bool) -> list[str]:
    notes = [
        "The paper's data sets (PWDB and SYNTH Monotrode) were not at hand. Pulse waves and action "
        "potentials come from our own generators, so only the trends can be compared.",
        f"Seeds averaged: {effort.seeds}, each with {effort.training} waveforms for training and "
        f"{effort.test} for testing. Thresholds are tuned without labels on about "
        f"{INFORMATION_SAMPLES} training samples, and bits are measured on up to as many test "
        "samples. The lists below are by population size, over both simulated tasks.",
        "On simulated tasks the neurons have no bias, as in the paper, and the tuner sees negative "
        "values as 0. Bits are those of words of up to 8 ticks, except in `word_length`. "
        f"The decomposition counts {LEVELS} levels of amplitude against words of {WORD} ticks.",
        "Random thresholds are uniform in spike density. Even ones divide the range from 0 to the "
        "90th percentile of the waveforms' peaks. "
        "`beaten` counts the seeds in which tuned ones gave more "
        "bits, and `spikes` is per second of waveform.",
        f"The exhaustive search tries every subset of the tuned thresholds and {OTHER_THRESHOLDS} "
        "others. `best` is chosen on the test waveforms themselves; `held out` is chosen on each "
        "half of them and scored on the other.",
        "`svm` and `accuracy` are the paper's RBF-SVM on 20 standardised bins a neuron, each onset "
        "given. `stream` is our linear readout on a stream with silent gaps of random length, "
        "which finds the onsets itself; a waveform not answered exactly once counts as wrong.",
    ]
    beats = (
        "Heartbeats are from the MIT-BIH Arrhythmia Database (Moody and Mark), in AAMI classes: "
        "training from each record's first half and testing from its second. They are cut out at "
        "their annotations for both classifiers, less their median. All three methods get the "
        "bias that the tuner chose, since beats go far below 0."
    )
    return [*notes, beats] if real else notes
