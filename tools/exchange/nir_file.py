"""Reads a NIR file as one flat network of checked numbers."""

import re
from collections.abc import Container
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from runtime.errors import InputError
from runtime.extras import import_extra
from runtime.io.files.arrays.variables import check_unpacked_size
from runtime.parameters import Array
from runtime.quantities import counted

NEURONS = ("LIF", "CubaLIF", "IF")
INTEGRATORS = ("LI", "CubaLI", "I")  # the same three, with no threshold
LINEAR = ("Linear", "Affine", "Scale", "Conv1d")
CARRIED = (*LINEAR, *NEURONS, *INTEGRATORS, "Threshold", "Delay")
WIRES = ("Input", "Output", "Flatten")
_SIZED = ("Linear", "Affine", "Conv1d")
MOST_WEIGHTS = 1 << 25  # of one node, which holds them as a full matrix
_MOST_NODES = 2000
METADATA = "spikeline"  # the key under which an export notes what NIR has no place for


def free_name(wanted: str, taken: Container[str]) -> str:
    """A name that suits both a graph and an HDF5 group."""
    name = stem = re.sub(r"\W", "_", wanted)
    number = 1
    while name in taken:
        number += 1
        name = f"{stem}_{number}"
    return name


@dataclass
class Network:
    path: Path
    nodes: dict[str, Any] = field(default_factory=dict)
    edges: list[tuple[str, str]] = field(default_factory=list)
    input: str = ""
    outputs: list[str] = field(default_factory=list)
    noted: dict[str, Any] = field(default_factory=dict)
    rewritten: dict[tuple[str, str], Array] = field(default_factory=dict)  # by node and key

    def kind(self, name: str) -> str:
        return type(self.nodes[name]).__name__

    def before(self, name: str) -> list[str]:
        return [source for source, target in self.edges if target == name]

    def after(self, name: str) -> list[str]:
        return [target for source, target in self.edges if source == name]

    def error(self, name: str, cause: str) -> InputError:
        return InputError(f"{self.path}: node '{name}' ({self.kind(name)}): {cause}")

    @cached_property
    def _reached(self) -> list[str]:
        reached = [self.input]
        for name in reached:
            reached += sorted(set(self.after(name)).difference(reached))
        return reached

    def downstream(self, kinds: Container[str]) -> list[str]:
        """The nodes of these kinds, nearest to the input first."""
        return [name for name in self._reached if self.kind(name) in kinds]

    def check_size(self, name: str, rows: int, columns: int) -> None:
        if rows * columns > MOST_WEIGHTS:
            cause = f"{rows:,} × {columns:,} weights are over the limit of {MOST_WEIGHTS:,}"
            raise self.error(name, cause)

    def tau_key(self, name: str) -> str | None:
        """What its membrane's time constant is called, if it leaks."""
        return next((key for key in ("tau", "tau_mem") if hasattr(self.nodes[name], key)), None)

    def numbers(self, name: str, key: str, *, infinite: bool = False) -> Array:
        values = np.asarray(self.rewritten.get((name, key), getattr(self.nodes[name], key)))
        real = values.dtype.kind in "biuf" and values.size
        if not real or np.any(np.isnan(values) if infinite else ~np.isfinite(values)):
            raise self.error(name, f"{key} must be finite numbers")
        return values.astype(np.float64)

    def each(self, name: str, key: str, *, infinite: bool = False) -> Array:
        """One value for each unit."""
        values, width = self.numbers(name, key, infinite=infinite), self.width(name)
        by_channel = self.kind(name) == "Conv1d" or values.shape[1:] == (1,)
        if by_channel and width % values.size == 0:
            return np.repeat(values, width // values.size)
        if values.size not in (1, width):
            raise self.error(
                name, f"{key} has {counted(values.size, 'values')} for {counted(width, 'units')}"
            )
        return np.broadcast_to(values.ravel(), (width,))

    def weight(self, name: str) -> Any:
        """`[inputs, outputs]`, which is the transpose of NIR's. That of a `Scale` is sparse."""
        if self.kind(name) == "Scale":
            return sparse.diags_array(self.each(name, "scale"), format="csr")
        weight, axes = self.numbers(name, "weight"), 3 if self.kind(name) == "Conv1d" else 2
        if weight.ndim != axes:
            raise self.error(
                name, f"its weight has {counted(weight.ndim, 'axes')}; only {axes} can be carried"
            )
        return weight.T if axes == 2 else self._convolution(name, weight)

    def _convolution(self, name: str, kernels: Array) -> Array:
        """It slides along one tick's `[channels, length]` values, so it is one matrix."""
        node, (filters, depth, taps) = self.nodes[name], kernels.shape
        length, stride, dilation, groups = (
            int(self.numbers(name, key).flat[0])
            for key in ("input_shape", "stride", "dilation", "groups")
        )
        span = dilation * (taps - 1)
        if isinstance(node.padding, str):
            padding = span if node.padding == "same" else 0  # on both sides together
        else:
            padding = 2 * int(self.numbers(name, "padding").flat[0])
        sizes = length, stride, dilation, groups, padding + 1, length + padding - span
        if min(sizes) < 1 or filters % groups:
            raise self.error(name, "its length, kernel, stride, padding and groups do not fit")
        places = (length + padding - span - 1) // stride + 1
        self.check_size(name, groups * depth * length, filters * places)
        dense = np.zeros((groups, depth, length, filters, places))
        each = np.arange(filters)
        for place, tap in np.ndindex(places, taps):
            if 0 <= (at := place * stride + tap * dilation - padding // 2) < length:
                dense[each // (filters // groups), :, at, each, place] = kernels[:, :, tap]
        return dense.reshape(-1, filters * places)

    def width(self, name: str) -> int:
        """Taken from upstream, since a neuron's parameters may be single values."""
        waiting = [name]
        for node in waiting:
            if self.kind(node) in _SIZED:
                return self.weight(node).shape[1]
            if node == self.input:
                return self._input_width()
            waiting += [source for source in self.before(node) if source not in waiting]
        raise self.error(name, "nothing feeds it")

    def _input_width(self) -> int:
        """Exporters leave their sample's batch and time axes in the input's shape."""
        shape = np.atleast_1d(self.nodes[self.input].input_type["input"])
        widths = np.cumprod(shape[::-1])
        taken = [len(self.weight(name)) for name in self.downstream(_SIZED)[:1]]
        width = int(taken[0] if taken and taken[0] in widths else np.prod(shape, dtype=float))
        self.check_size(self.input, width, 1)
        return width


def read_network(path: Path) -> Network:
    nir = import_extra("nir", "nir", "NIR")
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        with import_extra("h5py", "nir", "NIR").File(path, "r") as file:
            sizes: list[int] = []
            file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
        check_unpacked_size(path, sum(sizes))
        graph = nir.read(path, type_check=False)
    except InputError:
        raise
    except Exception as error:  # h5py and nir raise many kinds
        cause = (str(error).strip() or type(error).__name__).splitlines()[0]
        raise InputError(f"{path}: not a NIR graph that nir {nir.version} reads: {cause}") from None
    network = Network(path)
    inputs, network.outputs = _flatten(network, graph, "")
    if max(len(network.nodes), len(network.edges) // 2) > _MOST_NODES:
        raise InputError(f"{path}: is over the limit of {_MOST_NODES:,} nodes, with two edges each")
    if len(inputs) != 1 or not network.outputs:
        found = f"{len(inputs)} Input and {len(network.outputs)} Output nodes"
        raise InputError(f"{path}: has {found}; a graph needs one input and an output")
    network.input = inputs[0]
    kinds = {name: network.kind(name) for name in network.nodes}
    if others := [f"'{n}' ({kind})" for n, kind in kinds.items() if kind not in CARRIED + WIRES]:
        raise InputError(f"{path}: cannot carry {', '.join(others)}; only {', '.join(CARRIED)}")
    noted = graph.metadata.get(METADATA) if isinstance(graph.metadata, dict) else None
    network.noted = noted if isinstance(noted, dict) else {}
    return network


def _flatten(network: Network, graph: Any, prefix: str) -> tuple[list[str], list[str]]:
    """Add a graph and those inside it. Returns its inputs and its outputs."""
    ends = {}
    for name, node in graph.nodes.items():
        if type(node).__name__ == "NIRGraph":
            ends[name] = _flatten(network, node, f"{prefix}{name}/")
        else:
            network.nodes[prefix + name] = node
            ends[name] = [prefix + name], [prefix + name]

    def end(name: str, side: int) -> list[str]:
        if name in ends:
            return ends[name][side]
        if (inner := prefix + name.replace(".", "/")) in network.nodes:
            return [inner]
        raise InputError(f"{network.path}: an edge names '{prefix}{name}', which is no node")

    for source, target in graph.edges:
        network.edges += [(a, b) for a in end(source, 1) for b in end(target, 0)]
    kinds = {prefix + name: type(node).__name__ for name, node in graph.nodes.items()}
    return [n for n in kinds if kinds[n] == "Input"], [n for n in kinds if kinds[n] == "Output"]
