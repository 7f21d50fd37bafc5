"""Builds each node of a graph for the stream that it will get. Nothing is compiled yet."""

import functools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from runtime.errors import InputError, ParameterError
from runtime.graph.alarms import alarm_program, needs_alarms
from runtime.graph.joins import join
from runtime.graph.rest import REST, rest_program
from runtime.graph.sleep import with_sleep
from runtime.graph.trained_input import remembered, trained_input
from runtime.graph.trainings import check_models, check_one_training
from runtime.graph.validation import INPUT, Entry, Graph
from runtime.graph.watch import overload_warnings, watch_program
from runtime.memory import require_memory
from runtime.models import Model
from runtime.node import Learner, Predictor, Program, leaves
from runtime.quantities import counted
from runtime.streams import Stream

MOST_BLOCK_TICKS = 8192
BUFFER_BUDGET = 64 << 20  # bytes for the worst case; what is never used is never touched


class Counted(NamedTuple):
    name: str
    meaning: str
    field: str  # of the state, whose `part` is summed
    part: slice


@dataclass(frozen=True)
class Step:
    """One kernel call. Steps name their sources by position in the plan."""

    node: str  # the node that it belongs to; a join belongs to the node that reads it
    program: Program
    sources: tuple[int, ...]
    delay: float  # from the graph's input to this step's output, in seconds
    is_join: bool = False
    reads_floats: bool = False  # whether the caller's rows of floats come before its sources
    leads: bool = False  # whether anything reads its spikes' times between ticks
    tallies: bool = False  # whether it runs its source's tally, in place of reading a list

    def fixed_bytes(self) -> int:
        fields = leaves((self.program.tables, self.program.state))
        return sum(field.nbytes for _, field in fields if isinstance(field, np.ndarray))

    def short_name(self, field: str) -> str:
        """A state field as `node.field`, whichever part of the state holds it."""
        return f"{self.node}.{field.rpartition('.')[2]}"

    @functools.cached_property
    def counted(self) -> list[Counted]:
        """A field with a meaning for each element gives `node.field_1` and so on."""
        found = []
        for field, meanings in self.program.counters.items():
            name = self.short_name(field)
            if isinstance(meanings, str):
                found.append(Counted(name, meanings, field, slice(None)))
            else:
                parts = enumerate(meanings, 1)
                found += [Counted(f"{name}_{n}", text, field, slice(n - 1, n)) for n, text in parts]
        return found


@dataclass(frozen=True, eq=False)
class Plan:
    graph: Graph
    steps: list[Step]
    position: dict[str, int]  # the step that gives each node's output
    block: int  # the most ticks that one pass of the kernels takes

    def stream(self, name: str) -> Stream:
        return self.steps[self.position[name]].program.output

    def joined(self, names: Sequence[str]) -> Stream:
        """The stream that a node with these inputs gets."""
        return functools.reduce(lambda a, b: join(a, b).output, map(self.stream, names))

    def delay(self) -> float:
        """The worst-case algorithmic delay of any output, in seconds."""
        return max(self.steps[self.position[name]].delay for name in self.graph.outputs)

    @property
    def can_learn(self) -> bool:
        return any(step.program.learning for step in self.steps)

    def require_learning(self) -> None:
        if not self.can_learn:
            raise InputError(
                "only a detector learns where it runs, and this graph has none; "
                "train one on recordings of a single label"
            )

    def warnings(self, counters: Mapping[str, int]) -> list[str]:
        """A sentence for each of an engine's counters that is not zero."""
        overloads, counters = overload_warnings(counters)
        meanings = {each.name: each.meaning for step in self.steps for each in step.counted}
        return overloads + [
            f"{place}: {counted(count, meanings.get(key, name.replace('_', ' ')))}"
            for key, count in counters.items()
            for place, _, name in [key.rpartition(".")]
            if count
        ]

    def bytes_of(self, name: str) -> int:
        """A node's tables, state and worst-case buffers."""
        return sum(
            step.fixed_bytes()
            + sum(a.nbytes for a in step.program.output.buffer(self.block, leads=step.leads))
            for step in self.steps
            if step.node == name
        )


def make_plan(graph: Graph) -> Plan:
    steps: list[Step] = []
    range_tests: dict[bytes, int] = {}  # those with the same bounds are one step
    watches: dict[str, int] = {}

    def add(name: str, program: Program, *sources: int, **flags: bool) -> int:
        if test := program.range_test:
            key = np.array(test.tables).tobytes()
            if key not in range_tests:
                range_tests[key] = add(INPUT, test, sources[0])
            sources += (range_tests[key],)
        delay = program.delay + max((steps[source].delay for source in sources), default=0.0)
        steps.append(Step(name, program, sources, delay, **flags))
        require_memory(sum(s.fixed_bytes() + s.program.output.bytes_per_tick() for s in steps))
        return len(steps) - 1

    def add_watch(name: str, model: Model, frames: int, answers: Stream) -> int:
        scaled = graph.input.model_copy(update={"scale": rows.scale, "offset": rows.offset})
        stated = remembered(scaled, model)
        watch = watch_program(stated, model, steps[frames].program.output, answers)
        if rows.type != "int16":
            return add(name, watch, frames, reads_floats=True)
        reasons = add(name, watch, 0, frames)  # the first step's counts are the caller's
        if any(model.shape(REST, 2)):
            return add(name, rest_program(stated, model, watch.output), 0, reasons)
        return reasons

    with graph.locate_errors(INPUT):
        rows = trained_input(graph)
        first, *admitting = rows.build()
        position = {INPUT: add(INPUT, first, reads_floats=True)}
        for program in admitting:
            position[INPUT] = add(INPUT, program, position[INPUT])

    for name, entry in graph.nodes.items():
        with graph.locate_errors(name):
            source, *others = (position[source] for source in entry.inputs)
            for other in others:
                joined = join(steps[source].program.output, steps[other].program.output)
                source = add(name, joined, source, other, is_join=True)
            stream = steps[source].program.output
            _check_number_type(entry, stream)
            _check_model_type(entry)
            program, sources = with_sleep(entry.build(stream), stream), [source]
            if isinstance(entry.node, Predictor) and program.output.refuses:
                watches[name] = add_watch(name, entry.node.stored, source, program.output)
                sources.append(watches[name])
            position[name] = add(name, program, *sources)
    check_one_training(graph)

    for name in graph.outputs:  # last, so that no node reads an alarm
        last = steps[position[name]]
        if rows.kind == "signal" and name in watches and needs_alarms(last.program.output):
            position[name] = add(name, alarm_program(last.program), position[name], watches[name])

    if not any(step.program.learning for step in steps):  # the input's range then stays a constant
        steps = [replace(step, program=replace(step.program, on_learn={})) for step in steps]
    steps = _mark_leads(graph, steps, position)
    per_tick = sum(step.program.output.bytes_per_tick(leads=step.leads) for step in steps)
    block = int(min(max(BUFFER_BUDGET // per_tick, 1), MOST_BLOCK_TICKS))
    return Plan(graph, steps, position, block)


def checked_plan(graph: Graph, backend: str = "host") -> Plan:
    """For running on the back end of that identity: refuses models that no longer fit."""
    plan = make_plan(graph)
    check_models(graph, backend)
    return plan


def _mark_leads(graph: Graph, steps: list[Step], position: dict[str, int]) -> list[Step]:
    """Times between ticks cost a division a spike, so only streams that need them carry them."""
    wanted = {position[name] for name in graph.outputs}
    for index in range(len(steps) - 1, 0, -1):
        step = steps[index]
        if step.node == INPUT:
            continue
        if index in wanted if step.is_join else graph.nodes[step.node].node.needs_leads:
            wanted.update(step.sources)
    return [replace(step, leads=index in wanted) for index, step in enumerate(steps)]


def fused(plan: Plan) -> Plan:
    """The same outputs, with no list of the spikes that only a count reads.

    Such a node's buffer then holds only their number. A node that can sleep keeps its list.
    """
    steps = list(plan.steps)
    readers = Counter(source for step in steps for source in step.sources)
    readers.update(plan.position[name] for name in plan.graph.outputs)
    for at, step in enumerate(plan.steps):
        if not step.program.behind_tally or readers[step.sources[0]] > 1:
            continue
        firing = steps[step.sources[0]]
        program = firing.program
        # In C, frames share their memory, so none may be read later than its own step says.
        if (
            program.tally
            and not (program.at_rest or program.finish)
            and not _reads_frames(plan, firing)
        ):
            kernel = step.program.behind_tally(program.tally)
            steps[at] = replace(step, program=replace(step.program, kernel=kernel), tallies=True)
            idle = replace(program, kernel=_idle, output=replace(program.output, per_tick=0))
            steps[step.sources[0]] = replace(firing, program=idle)
    return replace(plan, steps=steps)


def _reads_frames(plan: Plan, step: Step) -> bool:
    return any(plan.steps[at].program.output.kind == "frames" for at in step.sources)


def _idle(t: object, s: object, source: object, out: object, start: int, ticks: int) -> None:
    """The count that follows runs this node."""


def _check_number_type(entry: Entry, source: Stream) -> None:
    if source.type in entry.node.types:
        return
    if source.type == "int16":
        cause = f"{entry.type} has no integer form; use another node, or set input.type to float32"
    else:
        cause = f"{entry.type} runs only in integers; set input.type to int16"
    raise ParameterError("type", cause)


def _check_model_type(entry: Entry) -> None:
    if isinstance(entry.node, Learner) and entry.node.learns:
        trained_as = entry.node.stored.node_type
        if trained_as != entry.type:
            raise ParameterError("model", f"is for a node of type {trained_as}, not {entry.type}")
