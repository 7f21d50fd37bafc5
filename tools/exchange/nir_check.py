"""Compares an import with the framework's own output, and finds the conventions that fit."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.lif import Lif
from nodes.threshold import Threshold
from runtime.engine.engine import make_engine
from runtime.engine.outputs import Spikes
from runtime.errors import InputError, SpikelineError, notice
from runtime.graph.plan import make_plan
from runtime.graph.validation import Graph, load_graph
from runtime.parameters import Array
from runtime.quantities import counted
from tools.exchange.conventions import (
    DEFAULTS,
    MANY_SPIKES,
    Conventions,
    choose,
    file_step,
    likely_frameworks,
)
from tools.exchange.nir_file import NEURONS, Network
from tools.exchange.nir_import import network_graph, with_notes

TOLERANCE = 1e-4  # of a voltage; relative to the largest, where that is over 1
# What rounding may move v by, against its threshold. Frameworks sum in another order than we do.
_NUDGES = [sign * size for size in (2e-7, 1e-6, 3e-6, 1e-5) for sign in (1, -1)]
_SUSPECTS = 12


@dataclass(frozen=True)
class Reference:
    """Both are `[examples, ticks, units]`, or both `[ticks, examples, units]`."""

    inputs: Array
    outputs: Array
    path: Path  # of the outputs

    @property
    def is_spikes(self) -> bool:
        return bool(np.all((self.outputs >= 0) & (self.outputs == np.round(self.outputs))))

    @property
    def tolerance(self) -> float:
        return TOLERANCE * (1 if self.is_spikes else max(1, np.abs(self.outputs).max()))

    def layouts(self) -> list["Reference"]:
        """With examples first, on both readings; first the one with more ticks than examples."""
        turned = Reference(self.inputs.swapaxes(0, 1), self.outputs.swapaxes(0, 1), self.path)
        both = sorted([self, turned], key=lambda each: len(each.inputs))
        return both[:1] if len(both[0].inputs) == 1 else both


@dataclass(frozen=True)
class Comparison:
    fits: bool
    text: str
    node: str
    reference: Reference  # with examples first
    ties: int = 0

    def agreement(self, graph: Graph) -> str:
        """How near a rounded copy of the graph comes."""
        theirs = self.reference.outputs
        ours = np.array([*map(_Runner(graph, self.node), self.reference.inputs)])
        if not self.reference.is_spikes:
            return f"'{self.node}' is off by up to {np.abs(ours - theirs).max():.2g}"
        same = np.sum(ours.sum(axis=1).argmax(axis=1) == theirs.sum(axis=1).argmax(axis=1))
        return (
            f"the unit with most spikes is the same in {same} of {counted(len(ours), 'examples')}"
        )


def checked_import(
    network: Network,
    rate: float | None,
    kind: str | None,
    flags: dict[str, Any],
    inputs: Path,
    outputs: Path,
) -> tuple[Graph, Comparison]:
    """Fails unless the network gives `outputs`. With no framework, it looks for one that does."""
    rate, conventions = with_notes(network, rate, **flags)
    reference = _read_reference(inputs, outputs, network.width(network.input))
    search = partial(_search, network, rate, kind, reference)
    if not conventions.framework and (found := search(flags)):
        conventions = found
        described = found.describe(file_step(network, found, rate))
        notice(f"these conventions fit: {found.flags() or 'the defaults'} ({described})")
    graph = network_graph(network, conventions, rate, kind)
    if (comparison := _compare_layouts(graph, reference)).fits:
        return graph, comparison
    hint = "No conventions fit. Was it run from rest, and did the exporter write every part?"
    if any(value is not None for value in flags.values()) and (found := search({})):
        hint = f"It matches with: {found.flags() or 'no flags'}"
    raise SpikelineError(f"{network.path}: {comparison.text}. {hint}")


def _read_reference(inputs: Path, outputs: Path, channels: int) -> Reference:
    x, y = _read(inputs, "input"), _read(outputs, "output")
    # The units may take several axes, as a convolution's do, or none.
    sizes = [int(np.prod(x.shape[axes:])) for axes in range(3)]
    axes = next((axes for axes in (2, 1) if x.ndim > axes and sizes[axes] == channels), 0)
    if not axes and not (channels == 1 and (axes := x.ndim) <= 2):
        raise InputError(
            f"{inputs}: has shape {list(x.shape)}, and the network takes [ticks, {channels}], "
            f"[examples, ticks, {channels}] or [ticks, examples, {channels}]"
        )
    if y.shape[:axes] != x.shape[:axes]:
        raise InputError(
            f"{outputs}: has shape {list(y.shape)}; it needs the output at every tick of the "
            f"input, so a shape that starts with {list(x.shape[:axes])}"
        )
    if not y.any():
        raise InputError(f"{outputs}: is all 0, which checks nothing; use a stronger input")
    lead = (1, *x.shape[:axes])[-2:]
    return Reference(x.reshape(*lead, -1), y.reshape(*lead, -1), outputs)


def _read(path: Path, key: str) -> Array:
    """A .npy file, or the array of that name in a .npz file."""
    try:
        with path.open("rb") as file:
            values = np.load(file)
            values = values if isinstance(values, np.ndarray) else values[key]
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror or error}") from None
    except Exception:  # numpy's and zipfile's parsers raise many kinds
        cause = f"is no whole .npy file of plain numbers, nor a .npz with an array '{key}'"
        raise InputError(f"{path}: {cause}") from None
    real = values.dtype.kind in "biuf" and values.ndim and values.size
    if not real or not np.isfinite(values).all():
        raise InputError(f"{path}: must hold an array of finite numbers")
    return values.astype(np.float64)


class _Runner:
    """Gives one node's output for an example, from rest, with a row for each tick."""

    def __init__(self, graph: Graph, name: str) -> None:
        self.name, self.plan = name, make_plan(graph.only([name]))
        self.engine = make_engine(self.plan)
        self.warnings: list[str] = []

    def __call__(self, example: Array) -> NDArray[Any]:
        self.engine.reset()
        output = self.engine.process(example)[self.name]
        self.warnings = self.plan.warnings(self.engine.counters)
        if not isinstance(output, Spikes):
            return output.values
        width = self.plan.stream(self.name).width
        places = output.ticks * width + output.units
        return np.bincount(places, minlength=len(example) * width).reshape(-1, width)


def _compared_node(graph: Graph, reference: Reference) -> str:
    """The output, or else the one hidden layer that is as wide as the reference."""
    plan, width = make_plan(graph), reference.outputs.shape[2]
    layers = [name for name, entry in graph.nodes.items() if entry.type == "lif"]
    for names in (graph.outputs, layers):
        if len(found := [name for name in names if plan.stream(name).width == width]) == 1:
            return found[0]
    gives = " and ".join(str(plan.stream(name).width) for name in graph.outputs)
    raise InputError(
        f"{reference.path}: has {counted(width, 'units')}, and the network gives {gives}"
    )


def _agreed(ours: NDArray[Any], theirs: Array, tolerance: float) -> int:
    """The ticks before the first difference."""
    return int(np.append(np.abs(ours - theirs).max(axis=1) > tolerance, True).argmax())


def _voltages(graph: Graph, name: str, example: Array) -> Array:
    """What a layer compares with its threshold."""
    data = graph.file.data
    nodes = {each: data["nodes"][each] for each in graph.only([name]).nodes}
    nodes[name] = nodes[name] | {"output": "voltage_before_reset"}
    return _Runner(load_graph({**data, "nodes": nodes, "outputs": [name]}), name)(example)


def _nudged(graph: Graph, example: Array) -> Iterator[Graph]:
    """The graph with thresholds moved by a rounding error, so that a tie goes the other way."""
    suspects, levels = [], {}
    for name, entry in graph.nodes.items():
        if isinstance(entry.node, Threshold):
            levels[name] = entry.node.threshold
        elif isinstance(entry.node, Lif):
            levels[name] = entry.node.per_neuron("threshold")
            v = _voltages(graph, name, example)
            spikes = np.clip(np.round(v / np.where(levels[name], levels[name], 1)), 1, None)
            near = np.isclose(v, spikes * levels[name], rtol=TOLERANCE, atol=0)
            suspects += [(tick, name, unit) for tick, unit in np.argwhere(near)]
    if not suspects and not any(isinstance(e.node, Threshold) for e in graph.nodes.values()):
        return
    for nudge in _NUDGES:
        yield graph.changed({f"{name}.threshold": t * (1 + nudge) for name, t in levels.items()})
    # In a busy network that also turns earlier ties, so the latest are tried one at a time.
    for _, name, unit in sorted(suspects)[::-1][:_SUSPECTS]:
        alone = np.arange(len(levels[name])) == unit
        for nudge in _NUDGES:
            yield graph.changed({f"{name}.threshold": levels[name] * (1 + nudge * alone)})


def _compare_layouts(graph: Graph, reference: Reference) -> Comparison:
    """The first that fits, or else the first."""
    name, tried = _compared_node(graph, reference), []
    for layout in reference.layouts():
        tried.append(_compare(graph, name, layout))
        if tried[-1].fits:
            return tried[-1]
    return tried[0]


def _compare(graph: Graph, name: str, reference: Reference) -> Comparison:
    """Each example is compared up to its first tie, after which the two may part."""
    run, tolerance = _Runner(graph, name), reference.tolerance
    examples, ticks, _ = reference.outputs.shape
    ties, compared, spikes, largest = 0, 0, 0.0, 0.0

    for n, (x, theirs) in enumerate(zip(reference.inputs, reference.outputs, strict=True)):
        ours = run(x)
        if (end := _agreed(ours, theirs, tolerance)) < ticks:
            others = (_Runner(other, name)(x[: end + 1]) for other in _nudged(graph, x[: end + 1]))
            if not any(_agreed(other, theirs[: end + 1], tolerance) > end for other in others):
                unit = np.abs(ours[end] - theirs[end]).argmax()
                text = (
                    f"'{name}' differs from {reference.path} in example {n} at tick {end}: unit "
                    f"{unit} gives {ours[end, unit]:.6g} for {theirs[end, unit]:.6g}"
                )
                if reference.is_spikes and ours.dtype.kind == "i":
                    fired = counted(int(ours.sum()), "spikes")
                    text += f" ({fired} for {int(theirs.sum()):,} in that example)"
                return Comparison(False, "; ".join([text, *run.warnings]), name, reference)
            ties += 1
        compared, spikes = compared + end, spikes + np.abs(theirs[:end]).sum()
        largest = max(largest, np.abs(ours - theirs)[:end].max(initial=0))
    if not spikes:
        text = f"'{name}' parts from {reference.path} at a tie before any output could be compared"
        return Comparison(False, text, name, reference)
    same = f"all {spikes:,.0f} spikes" if reference.is_spikes else f"within {largest:.2g}"
    text = f"'{name}' matches {reference.path}: {same} over {counted(compared, 'ticks')}"
    if ties:
        text += (
            f" of {examples * ticks:,}; the rest follows a tie at a threshold, where they may part"
        )
    return Comparison(True, text, name, reference, ties)


def _candidates(
    network: Network, rate: float, reference: Reference, given: dict[str, Any]
) -> Iterator[Conventions]:
    """Conventions of every framework that keep the other flags given, the likeliest first."""
    likely, layers = likely_frameworks(network), len(network.downstream(NEURONS))
    ends = [source for output in network.outputs for source in network.before(output)]
    is_voltage = not reference.is_spikes and all(network.kind(end) in NEURONS for end in ends)
    for framework in sorted(DEFAULTS, key=lambda each: each not in likely):
        usual = DEFAULTS[framework]
        words = dict.fromkeys([*usual.reset, "zero", "subtract"])
        resets: list[tuple[str, ...]] = [(word,) for word in words]
        if is_voltage:  # a readout seldom resets, and the example may never show whether it does
            resets = [(*reset * (layers - 1), "none") for reset in resets] + resets
        choices: dict[str, list[Any]] = {"reset": resets, "voltage": [True] * is_voltage}
        match framework:
            case "snntorch":
                choices["reset_delay"] = [True, False]
            case "norse":  # its dt times its exporter's, which may be the same, 1 ms or 1
                choices["step"] = [usual.step, rate**-2, 1e-3 / rate, 1 / rate, 1e-3]
            case "rockpool":
                choices["max_spikes"] = [MANY_SPIKES, 1]
            case "sinabs":  # its `from_model` keeps v above -1
                choices["max_spikes"], choices["min_voltage"] = [MANY_SPIKES, 1], [None, -1.0]
                choices["norm_input"] = [True, False]
            case None:
                choices["dynamics"], choices["step"] = ["euler", "continuous"], [None, 1e-4, 1.0]
        choices = {key: each for key, each in choices.items() if each and given.get(key) is None}
        for values in itertools.product(*choices.values()):
            try:
                yield choose(**given | dict(zip(choices, values, strict=True), framework=framework))
            except InputError:  # a flag that this framework does not have
                break


def _search(
    network: Network, rate: float, kind: str | None, reference: Reference, given: dict[str, Any]
) -> Conventions | None:
    """The first that give the reference exactly, or else the first with fewest ties."""
    found: dict[Conventions, int] = {}
    for conventions in dict.fromkeys(_candidates(network, rate, reference, given)):
        if found and conventions.framework != next(iter(found)).framework:
            break
        try:
            graph = network_graph(network, conventions, rate, kind)
        except InputError:  # the file cannot be read in this way
            continue
        if (comparison := _compare_layouts(graph, reference)).fits:
            found[conventions] = comparison.ties
            if not comparison.ties:
                break
    return min(found, key=found.__getitem__, default=None)
