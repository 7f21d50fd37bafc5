"""Adam's recovery of a spiking network's weights from its spike times.

The signs follow the paper's equation 1, since its equation 4 has a slip.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from runtime.errors import InputError
from tools.progress import SHOWN
from tools.reproduce.report import Cell, Report, Settings, Table
from tools.reproduce.time_encoding.figures import draw_one_layer, draw_two_layers
from tools.reproduce.time_encoding.networks import Error, OneLayer, TwoLayer, worse

TITLE = "Adam: A Time Encoding Approach to Training Spiking Neural Networks"
SEEDS = 20
EXAMPLES = (1, 2, 3, 4, 6, 8)
EXPOSURES = (0.2, 0.3, 0.4, 0.6, 0.8, 1.2, 2.0)
LONG_EXPOSURES = (0.5, 0.8, 0.9, 1.0, 1.1, 1.25, 1.5, 2.0, 3.0)
SNRS = (20, 40, 60, 80, 100, 120, 160)
SPREAD = ["25 %", "median", "75 %", "worst", "failures"]
NOTES = [
    "Errors are relative (Frobenius). For two layers it is the worse layer's, with the hidden "
    "neurons in their better order. A refusal is a failure, and counts as an error of 1.",
    f"The JSON's top keys are the worst of {SEEDS} networks. Exposure is in periods of the input. "
    "SNR is the resting interval between spikes over the deviation of their uniform jitter.",
    "`plain` is the shortest least-squares solution, which never refuses. The guarded solver wants "
    "2 constraints to spare, so as to check its fit.",
    "`streamed` is the engine's `mix` and `tem`, on float32 samples at 20 × the Nyquist rate.",
    "As in the paper, the hidden spikes of one period are made to repeat. N is their number.",
]


def run(settings: Settings) -> Report:
    if settings.data:
        raise InputError("time-encoding simulates its networks, and takes no --data")
    count, swept = (SEEDS, 5) if settings.quick else (50, 50)
    SHOWN.say("encoding")
    ones = [OneLayer([settings.seed, 1, at]) for at in range(count)]
    twos = [TwoLayer([settings.seed, 2, at]) for at in range(count)]
    SHOWN.say("recovering")
    cases = {
        "one_layer": [net.error(net.seen(4)) for net in ones[:SEEDS]],
        "two_layer": [net.error() for net in twos[:SEEDS]],
        "streaming": [net.error(net.streamed(4)) for net in ones[:SEEDS]],
    }
    headline: dict[str, Cell] = {f"{k}_error": max(_counted(v)) for k, v in cases.items()}
    headline["failures"] = sum(errors.count(None) for errors in cases.values())
    names = ("20 → 5, exact", "2-2-4, exact", "20 → 5, streamed")
    rows = [[name, *_spread(errors)] for name, errors in zip(names, cases.values(), strict=True)]
    tables = {
        "recovery": _table(f"{SEEDS} networks", ["network", *SPREAD], rows),
        **_one_layer_tables(ones[:swept]),
        **_two_layer_tables(twos[:swept]),
    }
    figures = {"one-layer": draw_one_layer, "two-layers": draw_two_layers}
    return Report(
        TITLE, headline, tables, NOTES, {k: partial(draw, tables) for k, draw in figures.items()}
    )


def _counted(errors: Sequence[Error]) -> list[float]:
    return [1.0 if error is None else max(error, 1e-17) for error in errors]


def _median(errors: Sequence[Error]) -> float:
    return float(np.median(np.log10(_counted(errors))))


def _spread(errors: Sequence[Error]) -> list[Cell]:
    quartiles = np.percentile(np.log10(_counted(errors)), [25, 50, 75, 100])
    return [*quartiles.tolist(), errors.count(None)]


def _table(title: str, columns: Sequence[str], rows: Sequence[Sequence[Cell]]) -> Table:
    return Table(f"{title}: log10 of the error", columns, rows, digits=2)


def _one_layer_tables(nets: Sequence[OneLayer]) -> dict[str, Table]:
    def plain(examples: int, exposure: float, noise: float = 0, keep: int | None = None) -> float:
        return _median([n.plain_error(n.seen(examples, exposure, noise, keep)) for n in nets])

    def guarded(spikes: int) -> list[Cell]:
        return _spread([net.error(net.seen(1, 2, keep=spikes)) for net in nets])

    return {
        "one_layer_exposure": _table(
            "20 → 5, plain, median by exposure",
            ["examples", *map(str, EXPOSURES)],
            [[n, *(plain(n, exposure) for exposure in EXPOSURES)] for n in EXAMPLES],
        ),
        "one_layer_noise": _table(
            "20 → 5, plain, median by SNR in dB",
            ["examples", *map(str, SNRS)],
            [[n, *(plain(n, 2, 10 ** (-snr / 20)) for snr in SNRS)] for n in EXAMPLES],
        ),
        "one_layer_count": _table(
            "20 → 5, where theory asks for 21 spikes",
            ["spikes", "plain", *SPREAD],
            [[n, plain(1, 2, keep=n), *guarded(n)] for n in range(17, 26)],
        ),
    }


def _two_layer_tables(nets: Sequence[TwoLayer]) -> dict[str, Table]:
    counts: list[list[Cell]] = []
    for beyond in range(-3, 5):
        plain, errors = zip(*(net.errors_at_count(beyond) for net in nets), strict=True)
        counts.append([beyond, _median(plain), *_spread(errors)])
    exposures: list[list[Cell]] = []
    by_layer: list[list[Cell]] = []
    for time in LONG_EXPOSURES:
        pairs = [net.errors_by_layer(time) for net in nets]
        exposures.append([time, *_spread([worse(pair) for pair in pairs])])
        first, second = (_spread([pair[at] if pair else None for pair in pairs]) for at in (0, 1))
        by_layer.append([time, *first[:3], *second[:3]])
    return {
        "two_layer_by_layer": _table(
            "2-2-4 by exposure, for each layer",
            ["exposure", *(f"{layer} {part}" for layer in ("W1", "W2") for part in SPREAD[:3])],
            by_layer,
        ),
        "two_layer_exposure": _table("2-2-4 by exposure", ["exposure", *SPREAD], exposures),
        "two_layer_noise": _table(
            "2-2-4 by timing noise",
            ["SNR in dB", *SPREAD],
            [[snr, *_spread([net.error(2, 10 ** (-snr / 20)) for net in nets])] for snr in SNRS],
        ),
        "two_layer_count": _table(
            "2-2-4 by spikes of each output (plain: its Fourier coefficients)",
            ["beyond 2N + 2", "plain", *SPREAD],
            counts,
        ),
    }
