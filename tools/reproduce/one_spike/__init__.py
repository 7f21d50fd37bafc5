"""Costa and De Luca's one-spike encoding, on cut-out trials and on a continuous stream."""

from collections.abc import Callable
from functools import partial
from typing import Any

import joblib
import numpy as np

from runtime.errors import InputError, no_notices
from runtime.parallel import one_core
from tools.progress import SHOWN
from tools.reproduce.one_spike import figures, networks, rival
from tools.reproduce.one_spike.study import QUICK, TUNING_SNR, Effort, Study
from tools.reproduce.one_spike.tables import tables
from tools.reproduce.report import Report, Settings
from tools.stimuli.families import FAMILIES

TITLE = "Costa and De Luca: Continuous signal sparse encoding using analog neuromorphic variability"
CONDITIONS: dict[str, Callable[[Study], Any]] = {
    "": Study.without_noise,
    " in noise": partial(Study.in_noise, filtered=True),
    " in noise, unfiltered": partial(Study.in_noise, filtered=False),
}


def run(settings: Settings) -> Report:
    if settings.data is not None:
        raise InputError("--data: one-spike makes its own stimuli and reads no recordings")
    effort = QUICK if settings.quick else Effort()
    SHOWN.say(f"tuning and testing {len(FAMILIES)} families, without noise and with it")
    results = _run_studies(settings.seed, effort)
    found, noisy, unfiltered = ({name: results[name + x] for name in FAMILIES} for x in CONDITIONS)
    shown, each = tables(found, noisy, unfiltered, effort), found.values()
    headline = {
        "kendall": float(np.mean([f.decoded["kendall"] for f in each])),
        "pearson": float(np.mean([f.decoded["pearson"] for f in each])),
        "streaming_kendall": float(np.mean([f.stream.kendall for f in each])),
        "noisy_streaming_kendall": float(np.mean([stream.kendall for stream in noisy.values()])),
        "most_spikes_per_neuron": max(max(f.most_spikes, f.stream.most_spikes) for f in each),
    }
    pictures = {
        "decoding": partial(figures.draw_decoding, found),
        "experiments": partial(figures.draw_experiments, found, shown),
    }
    return Report(TITLE, headline, shown, _method(effort), pictures)


def _alone(experiment: Callable[[Study], Any], study: Study) -> Any:
    # Poor networks are part of the experiments, and their faults show in the scores.
    with no_notices(), one_core():
        return experiment(study)


def _run_studies(seed: int, effort: Effort) -> dict[str, Any]:
    """By family and condition. The longest go first."""
    jobs = {
        name + condition: joblib.delayed(_alone)(experiment, Study(name, seed, effort))
        for condition, experiment in CONDITIONS.items()
        for name in reversed(FAMILIES)
    }
    parallel = joblib.Parallel(min(joblib.cpu_count(), len(jobs)), return_as="generator")
    results = {}
    for name, result in zip(jobs, parallel(jobs.values()), strict=True):
        results[name] = result
        SHOWN.say(f"done: {name}")
    return results


def _method(effort: Effort) -> list[str]:
    cutoffs = ", ".join(f"{name} {hertz} Hz" for name, hertz in networks.CUTOFFS.items())
    return [
        f"Each family has {effort.size} simulated neurons, tuned for {effort.generations} "
        f"generations on {effort.tuning} stimuli. The readout is trained on a stream of "
        f"{effort.training} others and tested on {effort.test} more. Nothing ran on a chip.",
        "A trial is cut out with 100 ms of gap on either side, and played to a reset "
        "engine. Our Pearson keeps the outliers that the paper's leaves out.",
        "In a stream, an answer belongs to the stimulus in which its burst opened. A stimulus "
        "with no answer is scored as zeros. `once` is the share found exactly once, `silence` "
        "the answers in gaps, `wait` the longest from a stimulus's end to its answer, `delay` what "
        "`runtime check` states, and `spikes` the most of one neuron in a stimulus and its gap.",
        f"The noise is white and fills the gaps. Against it: a low-pass ({cutoffs}), a step of "
        f"three deviations of what passes, and tuning at {TUNING_SNR} dB (generations: "
        f"{effort.noise_generations}).",
        f"The rival has {rival.UNITS} random ReLUs, as many training stimuli as the code, and the "
        "same test stimuli, cut out.",
        f"The linear baselines and the tables from population size on fit the same readout on "
        f"{effort.probe} trials. A smaller population is part of the tuned one, tuned for "
        f"{effort.size_generations} more generations.",
        "`marked` gives the readout a 1 for each silent neuron; `imputed` fills their times in.",
        "The last three tables use separate networks, tuned from equal time constants for "
        f"{effort.fresh_generations} generations, with half as many stimuli.",
    ]
