"""A whole plan in C's terms: where its data lies, and the functions that run a block."""

import functools
import re
from dataclasses import replace
from functools import cached_property
from typing import Any

from firmware_bridge.c_export.c_text import Source
from firmware_bridge.c_export.frame_pool import pool_frames
from firmware_bridge.c_export.layout import Constant, Placed, capacity, choose_block
from firmware_bridge.c_export.names import Names
from firmware_bridge.translator.arithmetic import compare, converted, folded, logic
from firmware_bridge.translator.expressions import address
from firmware_bridge.translator.functions import Functions
from firmware_bridge.translator.narrowing import narrowed
from firmware_bridge.translator.number_types import BOOL, FLOAT, INT, LONG, Span, span_of
from firmware_bridge.translator.values import (
    Array,
    Function,
    Group,
    Scalar,
    Statement,
    Untranslatable,
    Value,
    Variable,
    calls_in,
    literal,
    read,
    statements_in,
)
from runtime.errors import ParameterError
from runtime.graph.plan import Plan, Step, fused
from runtime.graph.validation import INPUT

SHORT_BLOCK = 8  # ticks; in fewer, calling a kernel would cost more than inlining it does
FEW_STATEMENTS = 12
SPIKE_ROOM = 256  # in the list of a step that can tell beforehand whether its spikes will fit
TICK_NOW = Array("self->tick_now", LONG, LONG, (), Span(0, 1 << 62))
_NOW = Scalar("element", LONG, TICK_NOW.span, of=TICK_NOW)


class Translation:
    """`run_nodes(ticks)` gives 0, with nothing done, if it must be given fewer ticks."""

    def __init__(self, plan: Plan, names: Names | None = None, state_type: str = "state") -> None:
        self.plan, self._bounded = _with_short_list(fused(plan))
        self.is_integer = plan.graph.input.type != FLOAT
        self.block = choose_block(self.plan)
        self.pool = pool_frames(self.plan, self.block)
        self.placed: list[Placed] = []
        self.pointers: dict[str, Array] = {}  # in the state, to rows that lie elsewhere
        self._arguments: dict[int, list[Value]] = {}  # of each step's kernel
        self._names, self._state_type, self._functions = names or Names(), state_type, Functions()
        self._ticks = Scalar("variable", LONG, Span(0, self.block), of=Variable("ticks"))
        self._floats = self._pointer("floats", FLOAT)
        bodies = []
        for at, step in enumerate(self.plan.steps):
            with plan.graph.locate_errors(step.node):
                try:
                    bodies.append([*self._add(at, step), Statement("mark", (literal(at),))])
                except Untranslatable as error:
                    kind = plan.graph.nodes[step.node].type
                    cause = f"a {kind} cannot be exported to C: its kernel uses {error}"
                    raise ParameterError("", cause) from None
        self.rows = self.pointers["counts" if self.is_integer else "floats"]
        self.outputs = [self.placed[plan.position[name]] for name in plan.graph.outputs]
        # An integer graph's first step only rounds floats, which a caller with counts leaves out.
        roots = [self._root("round_floats", bodies.pop(0))] if self.is_integer else []
        roots.append(self._root("run_nodes", [each for body in bodies for each in body]))
        self.roots = narrowed(roots, {code for each in self.placed for code in each.private()})

    def _root(self, name: str, body: list[Statement]) -> Function:
        body.append(Statement("return", (literal(1),)))
        done = Scalar("variable", INT, span_of(BOOL), of=Variable("done"))
        return Function(name, [self._ticks.of], True, "NODES", body=body, results=[done])

    def _pointer(self, name: str, type: str, *, is_constant: bool = True) -> Group:
        shape = self.block, self.plan.graph.input.channels
        self.pointers[name] = Array(f"self->{name}", type, type, shape, span_of(type), is_constant)
        return Group({"values": self.pointers[name]})

    def _add(self, at: int, step: Step) -> list[Statement]:
        name = self._names.new(f"{step.node}_join" if step.is_join else step.node)
        program, rounds = step.program, self.is_integer and at == 0
        sources = [self._floats] * step.reads_floats + [self.placed[n].out for n in step.sources]
        timing = sources[0] if at in self.pool.joined else None
        elsewhere = "self->rounded" if rounds else ""
        if at in self.pool.offsets:
            elsewhere = f"POOLED(self, {self.pool.offsets[at]}, {program.output.width})"
        placed = Placed(step, name, self._names, self.block, elsewhere, timing)
        self.placed.append(placed)
        if timing:
            return []
        source = Group(dict(enumerate(sources))) if len(sources) > 1 else sources[0]
        if step.tallies:  # it runs the node in front, and gets all that that one would
            source = Group(dict(enumerate(self._arguments[step.sources[0]])))
        given = self._arguments[at] = [placed.tables, placed.state, source, placed.out]
        self._functions.node = name
        if rounds:  # its readers take the caller's counts just as well
            self._pointer("rounded", program.output.type, is_constant=False)
            placed.out = self._pointer("counts", program.output.type)
        if program.passes_on and step.node == INPUT:
            placed.out = self._pointer("admitted", program.output.type)
            return [self._pass_on(program, given, sources[0])]
        statements = [self._run(program.kernel, given, sources[0])]
        if at == self._bounded > 0:
            statements = self._within_room(program, given, statements)
        if program.finish:  # only the end of a stream is a block of no ticks
            finish = self._call(program.finish, given, literal(0), "RARE")
            if program.finish_before is not None:
                is_early = compare("<", _NOW, literal(program.finish_before))
                finish = Statement("if", (is_early,), [finish])
            statements.append(Statement("if", (compare("==", self._ticks, literal(0)),), [finish]))
        return statements

    def _call(self, kernel: Any, given: list[Value], ticks: Scalar, storage: str) -> Statement:
        call = self._functions.call(kernel, [*given, _NOW, ticks])
        call.of.storage = storage
        return Statement("do", (call,))

    def _run(self, kernel: Any, given: list[Value], first: Group) -> Statement:
        """Where little is left of a kernel in a block with no spike or frame, that stands apart."""
        is_short = self.block < SHORT_BLOCK
        busy = self._call(kernel, given, self._ticks, "static" if is_short else "KERNEL")
        if _length(busy) <= FEW_STATEMENTS:
            busy.args[0].of.storage = "static"
        elif not is_short and isinstance(used := first.members.get("used"), Array):
            nothing = [_emptied(each, used) for each in given]
            idle = self._call(kernel, nothing, self._ticks, "static")
            if _length(idle) <= FEW_STATEMENTS:
                return Statement("if", (converted(_first(used), BOOL),), [busy], [idle])
        return busy

    def _give_up(self, *unless: Scalar) -> Statement:
        """Where the short list may not hold a block's spikes."""
        program = self.plan.steps[self._bounded].program
        safe = capacity(program, self.block) // program.output.per_tick
        test = logic("and", [*unless, compare(">", self._ticks, literal(safe))])
        return Statement("if", (test,), [Statement("return", (literal(0),))])

    def _pass_on(self, program: Any, given: list[Any], source: Group) -> Statement:
        passes = self._functions.call(program.passes_on, [*given[:3], self._ticks])
        admitted = address(self.pointers["admitted"])

        def point(at: Any) -> Statement:
            return Statement("point", (admitted, address(at.members["values"])))

        otherwise = [self._give_up()] if self._bounded else []
        otherwise += [self._call(program.kernel, given, self._ticks, "RARE"), point(given[3])]
        return Statement("if", (converted(passes, BOOL),), [point(source)], otherwise)

    def _within_room(self, program: Any, given: list[Any], run: list[Statement]) -> list[Statement]:
        bound = self._functions.call(program.spike_bound, [*given[:3], self._ticks])
        bound.of.storage, most = "KERNEL", read(Variable("most"), bound)
        none = Statement("set", (_first(given[3].members["used"]), literal(0)))
        overflows = compare(">", most, literal(capacity(program, self.block)))
        return [
            Statement("set", (most, bound)),
            Statement("if", (converted(most, BOOL),), [self._give_up(overflows), *run], [none]),
        ]

    @cached_property
    def source(self) -> Source:
        source = Source(self._names, self._state_type)
        for root in self.roots:
            source.name_of(root)
        return source

    def resets(self, *, kept: bool) -> list[str]:
        return [statement for each in self.placed for statement in each.resets(kept=kept)]

    def constants(self, *more: str) -> list[Constant]:
        """Those that the code reads."""
        resets = self.resets(kept=True) + self.resets(kept=False)
        text = " ".join([*self.source.definitions.values(), *resets, *more])
        used = set(re.findall(r"\w+", text))
        return [c for each in self.placed for c in each.constants if c.array.code in used]


@functools.lru_cache(maxsize=1)
def translation_of(plan: Plan) -> Translation:
    """For the estimates of size and of speed, which are asked for together."""
    return Translation(plan)


def _with_short_list(plan: Plan) -> tuple[Plan, int]:
    """And the step that has it, or 0. Only the input runs before it, so a block can restart."""
    at = next((at for at, step in enumerate(plan.steps) if step.node != INPUT), 0)
    step, steps = plan.steps[at], list(plan.steps)
    per_tick = step.program.output.per_tick
    if not (step.program.spike_bound and per_tick):
        return plan, 0
    program = replace(step.program, most_spikes=lambda _: max(per_tick, SPIKE_ROOM))
    steps[at] = replace(step, program=program)
    return replace(plan, steps=steps), at


def _first(array: Array) -> Scalar:
    return folded(Scalar("element", array.type, array.span, (literal(0),), of=array))


def _length(call: Statement) -> int:
    return sum(1 for each in calls_in([call]) for _ in statements_in(each.body))


def _emptied(value: Value, used: Array) -> Value:
    """The same, where that count is 0."""
    if isinstance(value, Group):
        return Group({key: _emptied(each, used) for key, each in value.members.items()})
    return replace(used, span=Span(0, 0)) if value is used else value
