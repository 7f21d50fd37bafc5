"""python -m tools.benchmarks.cores.prices [--fit] [GRAPH RECORDING.npy]...

Sets the estimated instructions beside the emulator's, for every node's example, the shipped graphs
and those that are named. With --fit it first fits the prices anew, and stores them. Name some
designed graphs for that, since the examples have no long loops over integers.
"""

import json
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from firmware_bridge.c_export.instructions import PRICES
from firmware_bridge.c_export.simulation import Simulation
from firmware_bridge.c_export.translation import Translation
from firmware_bridge.cores import CORES, as_given
from firmware_bridge.mcu.counting import count_graph
from firmware_bridge.typical_signal import demo_samples
from runtime.graph.plan import Plan, make_plan
from runtime.graph.registry import node_type, node_type_names
from runtime.graph.validation import load_graph
from tools.node_check import example_plans, tone
from tools.tables import table

SHIPPED = ("texture", "one_spike", "family", "heartbeat", "waveform", "forecast")
NOT_EXPORTED = ("time_decoder",)
# The kinds of work rise and fall together, so the fit is drawn towards what each would cost by
# itself on the three cores. Any other kind would cost 1.
GUESSES = {
    "load": (1.5, 1, 1), "index": (0.5, 0.5, 0.5), "row": (3, 2, 2), "compare": (1, 1, 0.3),
    "stream": (1, 0.3, 1), "truth as a number": (3, 2, 1),
    "arm": (0.3, 0.3, 0.3), "outer value": (0.3, 0.1, 0.1), "crowding": (0.3, 0.1, 0.1),
    "turn": (2.5, 2, 2), "loop": (4, 3, 2), "outer turn": (4, 2, 2), "call": (15, 6, 10),
    "block": (40, 25, 30), "record": (50, 40, 40), "label": (15, 10, 10), "choose": (3, 3, 2),
    "long": (4, 2, 3), "divide": (50, 1, 1), "divide by constant": (50, 3, 2),
    "long divide": (200, 50, 60), "lowest bit": (15, 2, 20), "remainder of turns": (10, 8, 8),
    "float add": (70, 1, 65), "float add of 0": (45, 1, 48), "float multiply": (115, 1, 105),
    "float multiply of 0": (70, 1, 70), "float divide": (380, 1, 100),
    "float divide of 0": (60, 1, 55), "float compare": (40, 3, 25), "float convert": (40, 2, 30),
    "float function": (100, 15, 60), "double add": (120, 60, 80), "double multiply": (250, 60, 130),
    "double divide": (650, 500, 200), "double compare": (50, 35, 30),
    "double convert": (40, 15, 30), "double function": (600, 400, 400),
    "whole value": (100, 50, 80), "scaled value": (300, 80, 220), "offset value": (120, 60, 80),
}  # fmt: skip
PULL = 0.15


class Case(NamedTuple):
    name: str
    work: dict[tuple[int, str], float]  # by step and kind
    counted: dict[str, NDArray[np.float64]]  # by core and step


def graphs(named: list[str]) -> Iterator[tuple[str, Plan, Any]]:
    for name in node_type_names():
        for given, plan in example_plans(node_type(name)) if name not in NOT_EXPORTED else ():
            yield f"{name}, given {given}", plan, tone(0)
    for name in SHIPPED:
        plan = make_plan(load_graph(name))
        yield name, plan, demo_samples(plan)[: 300 if name == "forecast" else 5000]
    for name, recording in zip(named[::2], named[1::2], strict=True):
        yield name, make_plan(load_graph(name)), np.load(recording)


def fitted(cases: list[Case], core: str) -> dict[str, float]:
    """Least squares on each step's error and each graph's, as shares of the graph's count."""
    kinds = sorted({*GUESSES, *(kind for case in cases for _, kind in case.work)})
    rows, targets = [], []
    for case in cases:
        counted = case.counted[core]
        steps = np.array([[case.work.get((n, k), 0) for k in kinds] for n in range(len(counted))])
        scale = np.sqrt(counted.sum() * np.maximum(counted, counted.sum() / 20))
        weight = 1 if ", given" in case.name else 3  # an example's loops are unusually short
        rows += [*steps / scale[:, None], weight * steps.sum(axis=0) / counted.sum()]
        targets += [*counted / scale, weight]
    guesses = np.array([GUESSES.get(kind, (1, 1, 1))[[*CORES].index(core)] for kind in kinds])
    pulls = np.array([PULL * (4 if kind.startswith(("float", "double")) else 1) for kind in kinds])
    prices = nnls(np.vstack([rows, np.diag(pulls / guesses)]), np.r_[targets, pulls])
    return dict(zip(kinds, prices[0].round(2).tolist(), strict=True))


def error(case: Case, core: str, prices: dict[str, float]) -> float:
    estimated = sum(times * prices.get(kind, 0) for (_, kind), times in case.work.items())
    return float(estimated / case.counted[core].sum() - 1)


def measured(name: str, plan: Plan, samples: Any) -> Case:
    counted = {core: count_graph(plan, samples, core, by_node=True).by_step for core in CORES}
    return Case(name, Simulation(Translation(plan)).run(as_given(plan, samples)), counted)


def main(arguments: list[str]) -> None:
    cases = [measured(*each) for each in graphs([word for word in arguments if word != "--fit"])]
    if "--fit" in arguments:
        fits = {core: fitted(cases, core) for core in CORES}
        PRICES.write_text(json.dumps(fits, indent=1) + "\n")
    prices = json.loads(PRICES.read_text())
    rows = [["counted, and the estimate's error", *CORES.values()]]
    for case in cases:
        cells = (f"{case.counted[c].sum():,.0f} {error(case, c, prices[c]):+4.0%}" for c in CORES)
        rows.append([case.name, *cells])
    print(table(rows))


if __name__ == "__main__":
    main(sys.argv[1:])
