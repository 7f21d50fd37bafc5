"""The common node test: what every node type must keep, behind each stream that it accepts."""

import shutil
import tracemalloc
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from firmware_bridge.c_export.backend import CBackend, CEngine, compiler_command
from firmware_bridge.c_export.library import c_library
from runtime.engine.backends import BackendRequest, Processor
from runtime.engine.engine import Engine, make_engine
from runtime.engine.outputs import Spikes, concatenate_all
from runtime.engine.schedule import Schedule
from runtime.errors import InputError, no_notices, notice
from runtime.graph.file import parse_yaml
from runtime.graph.node_faults import mistake
from runtime.graph.plan import Plan, make_plan
from runtime.graph.registry import registered
from runtime.graph.validation import INPUT, load_graph
from runtime.io.array_source import ArraySource
from runtime.node import Node, leaves
from runtime.parameters import Array
from runtime.quantities import counted
from runtime.streams import Kind, NumberType
from tools.data.labels import Labels
from tools.data.recordings import Recording
from tools.training.trainer import train

__all__ = ["check_node", "example_plans", "tone"]

_RATE, _TICKS, _TESTED = 1000, 3000, "tested"
_ENCODER = {"type": "adm", "in": INPUT, "delta": 0.15}
_WINDOWS = {"type": "count", "in": "encoder", "window": "30 ms", "hop": "7 ms"}
_FRONT_ENDS: dict[Kind, dict[str, Any]] = {
    "signal": {},
    "spikes": {"encoder": _ENCODER},
    "frames": {"encoder": _ENCODER, "windows": _WINDOWS},
}


def check_node(kind: type[Node], example: str | None = None, *, export: bool = True) -> None:
    """Raise InputError, with the file and the cause, at the first rule that a node breaks.

    It runs with the parameters in `example`, by default its own, on two channels at 1 kHz, after
    training if it learns. `export=False` is for a node that is not meant to become C.
    """
    if not kind.__doc__:
        raise mistake(kind, f"{kind.__name__} has no docstring, which `runtime nodes` shows")
    for key, field in kind.model_fields.items():
        if not field.description:
            raise mistake(kind, f'describe it: {key}: ... = parameter("What it does.")', key)
    for given, plan in example_plans(kind, example):
        for cause in _broken_rules(plan, export):
            program = plan.steps[plan.position[_TESTED]].program
            blamed = kind if program.at_rest else program.kernel  # which is then the engine's
            raise mistake(blamed, f"{kind.__name__}, given {given}: {cause}")


def tone(seed: int, frequency: float = 30) -> Array:
    """Two channels of noisy tone, with a silence in which state decays."""
    wave = np.sin(2 * np.pi * frequency * np.arange(_TICKS)[:, None] / _RATE * [1, 1.7])
    samples = wave + np.random.default_rng(seed).normal(0, 0.2, wave.shape)
    samples[_TICKS // 3 : _TICKS // 2] = 0
    return samples


def _full_scale() -> Array:
    """16-bit extremes, which an integer graph clips to: held, at every pace, and at random."""
    ticks = np.arange(_TICKS // 10)[:, None]
    squares = [(ticks // [half, half + 1]) % 2 for half in (1, 2, 5, 17, 64)]
    noise = np.random.default_rng(0).integers(2, size=(len(ticks), 2))
    high = np.vstack([np.ones_like(noise), *squares, noise, np.zeros_like(noise)])
    return np.vstack([np.where(high, 32767.0, -32768.0), tone(0)[: _TICKS // 2]])


def example_plans(kind: type[Node], example: str | None = None) -> Iterator[tuple[str, Plan]]:
    """For each stream that it takes. Beyond its first number type, it may refuse some kinds of
    stream, or other parameters than its own example."""
    text = getattr(kind, "example", "") if example is None else example
    parameters = parse_yaml(f"{{{text}}}", f"{kind.__name__}.example")[0]
    with registered(kind) as name:
        for numbers in kind.types:
            refused = 0
            for stream in kind.accepts:
                try:
                    plan = _trained_plan(stream, numbers, {"type": name, **parameters})
                except InputError as error:
                    refused += 1
                    is_kind = f"{_TESTED}.in:" in str(error) and refused < len(kind.accepts)
                    if numbers != kind.types[0] and (is_kind or example is not None):
                        continue
                    raise
                yield stream if numbers == "float32" else f"{numbers} {stream}", plan


def _trained_plan(stream: Kind, numbers: NumberType, fields: dict[str, Any]) -> Plan:
    before = _FRONT_ENDS[stream]
    nodes = {**before, _TESTED: {**fields, "in": [INPUT, *before][-1]}}
    rows: dict[str, object] = {"rate": _RATE, "channels": 2, "range": "none"}
    if numbers != "float32":
        rows |= {"type": numbers, "scale": 2**-12}
    graph = load_graph({"input": rows, "nodes": nodes, "outputs": _TESTED})
    tones = [
        Recording(label, partial(ArraySource, label, _RATE, tone(n, hertz)), Labels.whole(label))
        for hertz, label in ((25, "25"), (30, "30"))
        for n in range(3)
    ]
    with no_notices():
        return make_plan(train(graph, tones))


def _result(engine: Processor, samples: Array, cuts: Sequence[int] = ()) -> tuple[object, ...]:
    """The number of outputs, then all else that must be the same in equal runs."""
    parts = [engine.process(piece) for piece in np.split(samples, cuts)]
    out = concatenate_all([*parts, engine.finish()])[_TESTED]
    values = out.units if isinstance(out, Spikes) else out.values
    return len(out), out.times.tobytes(), values.tobytes(), engine.counters


def _broken_rules(plan: Plan, export: bool) -> Iterator[str]:
    yield from _overruns(plan)
    sleeps = plan.steps[plan.position[_TESTED]].program.at_rest  # but never in one whole chunk
    sleep = "; and is at_rest true only when no later output needs these ticks?" if sleeps else ""
    for seed in range(4):
        expected = _result(make_engine(plan), tone(seed))
        if not expected[0]:
            yield "it gives no output; does it set out.used[0], and does its `example` suit a tone?"
        sizes = np.random.default_rng(seed).choice([0, 1, 1, 2, 7, 31, 33, 200], _TICKS)
        cuts = np.cumsum(sizes if seed else np.ones(_TICKS, int))
        if _result(make_engine(plan), tone(seed), cuts[cuts <= _TICKS].tolist()) != expected:
            yield (
                "its output changes with the size of the chunks; keep what outlasts a call in the "
                "state, depend on start + k, and set out.used[0] in every call" + sleep
            )
    used, expected = make_engine(plan), _result(make_engine(plan), tone(0))
    used.process(100 * tone(9)[:777])
    used.reset()
    if _result(used, tone(0)) != expected:
        yield "after reset() it differs from a fresh load; does it write to its tables?"
    if _allocates(plan):
        yield "it allocates memory as it runs"
    if export and shutil.which(compiler_command()[0]):
        with CBackend(BackendRequest()).open(plan) as opened:
            c = cast(CEngine, opened)
            for samples, when in ((tone(0), ""), (_full_scale(), " at full scale")):
                c.reset()
                if _result(c, samples) != _result(make_engine(plan), samples):
                    yield (
                        f"its C gives other bits{when}; is an index negative or out of bounds, "
                        "or a float too large for the integer that it is cast to?"
                    )
    elif export:
        c_library(plan)
        notice("there is no C compiler, so the node's C was written but not run")


def _overruns(plan: Plan) -> Iterator[str]:
    """Chunks are short, so that a node that exceeds its declared worst case still has room."""
    schedule = Schedule(plan)
    engine, stream = Engine(schedule), plan.stream(_TESTED)
    wild = np.random.default_rng(0).choice(
        [np.nan, np.inf, -np.inf, 1e30, -1e30, 3e38, 0], (500, 2)
    )
    for chunk in np.split(np.vstack([wild, _full_scale()]), 400):
        out = engine.process(chunk)[_TESTED]
        most = np.unique(out.ticks, return_counts=True)[1].max(initial=0)
        if stream.kind == "spikes" and most > stream.per_tick:
            yield (
                f"it gave {counted(most, 'spikes')} in a tick, and declares "
                f"per_tick={stream.per_tick}"
            )
        if stream.kind == "spikes" and np.any((out.units < 0) | (out.units >= stream.width)):
            yield f"it gave a spike outside its {counted(stream.width, 'units')}"
        if stream.kind == "frames" and len(out) > len(chunk) // stream.spacing + 2:
            yield f"it gave frames more often than its declared spacing={stream.spacing}"
        if not (np.isfinite(out.times).all() and np.isfinite(getattr(out, "values", 0)).all()):
            yield "its output is not finite; samples may be as large as 1e30"
    state = schedule.steps[plan.position[_TESTED]].state
    if any(np.isnan(array).any() for _, array in leaves(state)):
        yield "its state holds NaN after samples as large as 1e30"


def _allocates(plan: Plan) -> bool:
    schedule = Schedule(plan)
    Engine(schedule).process(tone(0)[:250])
    call = schedule.steps[plan.position[_TESTED]].call
    # numba's allocator goes through Python's, so even memory that is freed again would show.
    tracemalloc.start()
    call(0, 250)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak > 0
