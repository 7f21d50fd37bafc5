"""What a graph costs on a small core, and what it may cost."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from firmware_bridge.c_export.footprint import footprint
from firmware_bridge.c_export.instructions import estimate
from firmware_bridge.cores import USUAL_CORE
from runtime.graph.plan import Plan
from runtime.memory import format_bytes

MARGIN = 1.1  # code and instructions are estimates
SPARE_RAM = 128  # bytes: of the RAM, only the stack is


class Cost(NamedTuple):
    flash_bytes: int
    ram_bytes: int
    instructions: float  # for each sample


@dataclass(frozen=True)
class Limits:
    flash_bytes: float
    ram_bytes: float
    instructions: float = math.inf
    core: str = USUAL_CORE

    def cost(self, plan: Plan) -> Cost:
        size = footprint(plan, self.core)
        return Cost(size.flash_bytes, size.ram_bytes, estimate(plan, self.core).per_sample)

    def share(self, cost: Cost) -> float:
        """Of the tightest limit. A graph fits if it is at most 1."""
        flash, ram, instructions = cost
        estimated = max(flash / self.flash_bytes, instructions / self.instructions)
        return max(MARGIN * estimated, (ram + SPARE_RAM) / self.ram_bytes)

    def missed_by(self, cost: Cost) -> str:
        needs = (
            f"{format_bytes(cost.flash_bytes)} of flash and {format_bytes(cost.ram_bytes)} of RAM"
        )
        flags = "--flash or --ram"
        if MARGIN * cost.instructions > self.instructions:
            needs += f", and {cost.instructions:,.0f} instructions a sample"
            flags = "--instructions"
        return f"the nearest needs {needs}, and a little is kept spare; raise {flags}"
