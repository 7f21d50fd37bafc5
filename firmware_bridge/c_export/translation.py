"""A whole plan in C's terms: where its data lies, its functions, and the calls of one tick."""

import re
from functools import cached_property

from firmware_bridge.c_export.frame_pool import pool_frames
from firmware_bridge.c_export.functions import Functions
from firmware_bridge.c_export.layout import Constant, Placed
from firmware_bridge.c_export.values import (
    FLOAT,
    LONG,
    Array,
    Group,
    Names,
    Scalar,
    Untranslatable,
    Value,
    literal,
)
from runtime.errors import ParameterError
from runtime.graph.plan import Plan, Step, fused


class Translation:
    def __init__(self, plan: Plan, names: Names, state_type: str) -> None:
        plan = fused(plan)
        self.pool = pool_frames(plan)
        self._given: dict[int, list[Value]] = {}
        self.placed: list[Placed] = []
        self.calls: list[str] = []
        self.finishes: list[str] = []
        self._names, self._functions = names, Functions(names, state_type)
        self._rows = Group({"values": Array("self->rows", FLOAT, (1, plan.graph.input.channels))})
        for at, step in enumerate(plan.steps):
            with plan.graph.locate_errors(step.node):
                try:
                    self._add(at, step)
                except Untranslatable as error:
                    kind = plan.graph.nodes[step.node].type
                    raise ParameterError(
                        "", f"a {kind} cannot be exported to C: its kernel uses {error}"
                    ) from None
        called = self._functions.called_by(" ".join(self.calls + self.finishes))
        self.functions = "\n\n".join(called)

    def _add(self, at: int, step: Step) -> None:
        name = self._names.new(f"{step.node}_join" if step.is_join else step.node)
        sources = [self.placed[source].out for source in step.sources] or [self._rows]
        timing = sources[0] if at in self.pool.joined else None
        placed = Placed(step, name, self._names, self.pool.offsets.get(at), timing)
        self.placed.append(placed)
        if timing:
            return
        source = Group(dict(enumerate(sources))) if len(sources) > 1 else sources[0]
        if step.tallies:  # it runs the node in front, and gets all that that one would
            source = Group(dict(enumerate(self._given[step.sources[0]])))
        given = self._given[at] = [placed.tables, placed.state, source, placed.out]
        self._functions.node = name

        def call(kernel: object, ticks: int) -> str:
            times = [Scalar("self->tick_now", LONG), literal(ticks)]
            return f"{self._functions.call(kernel, [*given, *times]).code};"

        # Steps that read the caller's row run together, so that a compiler shares their tests.
        self.calls.insert(len(self.calls) if step.sources else 1, call(step.program.kernel, 1))
        self.finishes += [call(k, 0) for k in (step.program.kernel, step.program.finish) if k]

    def resets(self, *, kept: bool) -> list[str]:
        return [statement for each in self.placed for statement in each.resets(kept=kept)]

    @cached_property
    def constants(self) -> list[Constant]:
        """Those that the code reads."""
        code = " ".join([self.functions, *self.resets(kept=True), *self.resets(kept=False)])
        used = set(re.findall(r"\w+", code))
        return [c for each in self.placed for c in each.constants if c.array.code in used]
