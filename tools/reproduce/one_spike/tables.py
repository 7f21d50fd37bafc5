"""The findings as tables, beside the paper's figures."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple

import numpy as np

from tools.reproduce.one_spike.decoding import similarity
from tools.reproduce.one_spike.networks import SNR
from tools.reproduce.one_spike.streaming import Streamed
from tools.reproduce.one_spike.study import PERTURBED_FAMILY, Effort, Findings
from tools.reproduce.report import Row, Table

ByFamily = Mapping[str, Findings]
Streams = Mapping[str, Streamed]
PAPER: list[Row] = [
    {"family": "paper, sim.", "kendall": 0.93, "pearson": 0.92, "outliers %": 0.2},
    {"family": "paper, chip", "kendall": 0.86, "pearson": 0.93, "outliers %": 1.0},
]


def tables(
    found: ByFamily, noisy: Streams, unfiltered: Streams, effort: Effort
) -> dict[str, Table]:
    noise = f"A stream of {effort.noisy_test} in noise at {SNR} dB"
    fresh = [(name, network) for name, f in found.items() for network in f.fresh]
    sequences = {name: [network.sequence for network in f.fresh] for name, f in found.items()}
    sequences["between families"] = [f.fresh[-1].sequence for f in found.values()]
    return {
        "decoding": Table.of(
            "Decoding held-out trials, beside the same readout on ADM counts and raw samples",
            [*_with_mean({name: f.decoded for name, f in found.items()}), *PAPER],
        ),
        "rival": Table.of(
            "τ beside random ReLUs on the samples, aligned to the true onset or by a level trigger",
            _with_mean({name: _rival(f, noisy[name]) for name, f in found.items()}),
        ),
        "streaming": _streaming(
            f"One stream of {effort.test} stimuli with random gaps",
            {name: f.stream for name, f in found.items()},
        ),
        "noise": _streaming(f"{noise}: filtered, tuned and trained for it", noisy),
        "noise_unfiltered": _streaming(
            f"{noise}: the paper's pipeline, tuned and trained in the same way", unfiltered
        ),
        "size": _swept(
            "τ by population size (paper: rises with it)",
            ["neurons"],
            {name: f.by_size for name, f in found.items()},
        ),
        "uniformity": _swept(
            "τ by share of neurons made uniform (paper: weights matter more)",
            ["weights %", "time constants %"],
            {name: f.by_uniformity for name, f in found.items()},
        ),
        "jitter": Table.of(
            f"τ of {PERTURBED_FAMILY} under spike jitter", found[PERTURBED_FAMILY].jitter
        ),
        "deletion": Table.of(
            f"τ of {PERTURBED_FAMILY} under spike deletion", found[PERTURBED_FAMILY].deletion
        ),
        "order": Table.of(
            "Stereotyped firing order",
            [
                *({"family": name, **f.order} for name, f in found.items()),
                {"family": "paper, chip", "mutation index": 0.90},
            ],
        ),
        "family_decoding": Table.of(
            "Naming the family (chance 0.25)",
            [{"network tuned on": name, **f.naming} for name, f in found.items()],
        ),
        "time_constants": Table.of(
            "Ratios of time constants, tuned from 1 (paper: excitatory ≥ inhibitory ≥ membrane)",
            [{"family": name, "neurons": each.size, **each.ratios} for name, each in fresh],
            digits=2,
        ),
        "sequences": Table.of(
            "Similarity of mean sequences across sizes (paper: 0.8 ± 0.1)",
            [{"family": name, "cosine": similarity(each)} for name, each in sequences.items()],
            digits=2,
        ),
        "across_families": Table.of(
            "Pearson of each family's parameters (paper: highest for the network's own)",
            [{"network tuned on": name, "neurons": f.size, **f.pearson} for name, f in fresh],
        ),
    }


def _with_mean(scores: Mapping[str, Mapping[str, float]]) -> list[Row]:
    rows = list(scores.values())
    mean = {column: float(np.mean([row[column] for row in rows])) for column in rows[0]}
    return [{"family": name, **row} for name, row in {**scores, "mean": mean}.items()]


def _rival(found: Findings, noisy: Streamed) -> dict[str, float]:
    sides = ["code", "aligned", "triggered"]
    scores = [found.stream.kendall, *found.rival[:2], noisy.kendall, *found.rival[2:]]
    return dict(zip([*sides, *(f"{side} in noise" for side in sides)], scores, strict=True))


def _streaming(title: str, streams: Streams) -> Table:
    columns = ["family", "once", "silence", "kendall", "cut out", "wait s", "delay s", "spikes"]
    return Table(title, columns, [[name, *astuple(each)] for name, each in streams.items()])


def _swept(
    title: str, settings: Sequence[str], scores: Mapping[str, Mapping[tuple[int, ...], float]]
) -> Table:
    """A row for each setting, and a column for each family."""
    taus = {key: [each[key] for each in scores.values()] for key in scores[PERTURBED_FAMILY]}
    rows = [[*key, *row, float(np.mean(row))] for key, row in taus.items()]
    return Table(title, [*settings, *scores, "mean"], rows)
