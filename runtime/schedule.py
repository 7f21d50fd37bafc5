"""Turns a plan into a static schedule: buffers allocated, kernels compiled and bound."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from runtime.kernels import bind
from runtime.memory import aligned_copy, zeros
from runtime.plan import Plan, Step
from runtime.streams import Buffer, SignalBuffer

Call = Callable[[int, int], None]


@dataclass(frozen=True)
class BoundStep:
    step: Step
    state: Any  # the live copy; the program's own stays as it is at the start of a stream
    out: Buffer
    call: Call
    finish: Call | None

    def reset(self, *, keep_counters: bool = False) -> None:
        program = self.step.program
        for name in getattr(self.state, "_fields", ()):
            if not (keep_counters and name in program.counters):
                getattr(self.state, name)[...] = getattr(program.state, name)


def _aligned(fields: Any) -> Any:
    copies = (aligned_copy(field) if isinstance(field, np.ndarray) else field for field in fields)
    return type(fields)(*copies) if fields else ()


def make_schedule(plan: Plan) -> tuple[SignalBuffer, list[BoundStep]]:
    """The buffer that takes the caller's rows, and the steps in running order."""
    rows = SignalBuffer(zeros((plan.block, plan.graph.input.channels), np.float32))
    bound: list[BoundStep] = []
    for step in plan.steps:
        program = step.program
        sources = tuple(bound[source].out for source in step.sources) or (rows,)
        state = _aligned(program.state)
        out = program.output.buffer(plan.block, leads=step.leads)
        arguments = (_aligned(program.tables), state, sources if step.is_join else sources[0], out)
        finish = bind(program.finish, *arguments) if program.finish else None
        bound.append(BoundStep(step, state, out, bind(program.kernel, *arguments), finish))
    return rows, bound
