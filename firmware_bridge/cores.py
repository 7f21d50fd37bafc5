"""The processor cores for which instructions are estimated and counted."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from runtime.engine.engine import as_rows
from runtime.errors import InputError
from runtime.graph.plan import Plan

CORES = {"m0plus": "Cortex-M0+", "m4f": "Cortex-M4F", "rv32": "32-bit RISC-V"}
SLOW_CLOCK, FAST_CLOCK = 48e6, 133e6  # Hz, of usual boards
USUAL_CORE = "m4f"
CALL = 32  # samples in a call, as from a DMA buffer


def check_core(core: str | None) -> str:
    if core is None:
        return USUAL_CORE
    if core not in CORES:
        raise InputError(f"--core {core}: choose from {', '.join(CORES)}")
    return core


def as_given(plan: Plan, samples: ArrayLike) -> NDArray[Any]:
    """An integer graph gets its samples as counts, as it would from a converter."""
    rows, stream = as_rows(samples, plan.graph.input.channels), plan.steps[0].program.output
    return np.ascontiguousarray(
        stream.counts(np.nan_to_num(rows)) if stream.type == "int16" else rows
    )
