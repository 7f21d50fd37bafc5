"""A graph's instructions for each sample on a core, with no compiler and no emulator.

The translated code runs on the host, which tells how much work of each kind a signal causes. Each
kind has a price on each core, fitted by `python -m tools.benchmarks.cores.prices`.
"""

import json
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from firmware_bridge.c_export.simulation import Simulation
from firmware_bridge.c_export.translation import translation_of
from firmware_bridge.cores import CORES, FAST_CLOCK, SLOW_CLOCK, as_given, check_core
from firmware_bridge.typical_signal import demo_samples, has_demo, noise_for
from runtime.graph.plan import Plan

PRICES = Path(__file__).with_name("prices.json")
FAINT = 1 / 300


class Estimate(NamedTuple):
    core: str
    rate: float
    per_sample: float
    by_node: dict[str, float]
    in_quiet: float | None = None  # where it is far less, and the signal was made up

    def __str__(self) -> str:
        slow, fast = (
            _rounded(100 * self.per_sample * self.rate / hertz)
            for hertz in (SLOW_CLOCK, FAST_CLOCK)
        )
        quiet = "" if self.in_quiet is None else f" ({_rounded(self.in_quiet)} in quiet)"
        return (
            f"about {_rounded(self.per_sample)} instructions a sample on a {CORES[self.core]}"
            f"{quiet}; at least {slow} % of one at 48 MHz, or {fast} % at 133 MHz"
        )


def _rounded(number: float) -> str:
    return f"{float(f'{number:.3g}' if number >= 100 else f'{number:.2g}'):,.10g}"


def estimate(plan: Plan, core: str | None = None, samples: ArrayLike | None = None) -> Estimate:
    """With no samples, it takes the graph's demo, or else noise at the level of its training.

    Raises InputError for a graph that cannot become C.
    """
    core = check_core(core)
    prices, simulation = json.loads(PRICES.read_text())[core], Simulation(translation_of(plan))

    def cost(rows: ArrayLike) -> dict[str, float]:
        by_node: dict[str, float] = defaultdict(float)
        for (step, kind), times in simulation.run(as_given(plan, rows)).items():
            by_node[plan.steps[min(step, len(plan.steps) - 1)].node] += times * prices.get(kind, 0)
        return dict(by_node)

    rate, in_quiet = plan.graph.input.rate, None
    if samples is not None or has_demo(plan):
        by_node = cost(demo_samples(plan) if samples is None else samples)
        return Estimate(core, rate, sum(by_node.values()), by_node)
    centre, noise = noise_for(plan)
    by_node = cost(centre + noise)
    if any(step.program.output.trigger for step in plan.steps):
        # Steady noise is no event. So every other half second is faint, and counts as quiet.
        is_loud = np.arange(len(noise))[:, None] // max(round(rate / 2), 1) % 2 == 1
        faint, share = cost(centre + noise * FAINT), max(is_loud.mean(), 1 / len(noise))
        mixed = cost(centre + noise * np.where(is_loud, 1, FAINT))
        busy = {node: (mixed[node] - (1 - share) * faint.get(node, 0)) / share for node in mixed}
        by_node = max(by_node, busy, key=lambda each: sum(each.values()))
        # The second half of twice as long, by when it has fallen asleep.
        longer = cost(centre + np.vstack([noise, noise]) * FAINT)
        settled = 2 * sum(longer.values()) - sum(faint.values())
        in_quiet = settled if settled < sum(by_node.values()) / 2 else None
    return Estimate(core, rate, sum(by_node.values()), by_node, in_quiet)
