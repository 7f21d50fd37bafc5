"""Reads a NIR file as one flat network of checked numbers."""

import re
from collections.abc import Container
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.extras import import_extra
from runtime.parameters import Array

NEURONS = ("LIF", "CubaLIF")
LINEAR = ("Linear", "Affine", "Scale")
WIRES = ("Input", "Output", "Flatten")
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

    def kind(self, name: str) -> str:
        return type(self.nodes[name]).__name__

    def before(self, name: str) -> list[str]:
        return [source for source, target in self.edges if target == name]

    def after(self, name: str) -> list[str]:
        return [target for source, target in self.edges if source == name]

    def error(self, name: str, cause: str) -> InputError:
        return InputError(f"{self.path}: node '{name}' ({self.kind(name)}): {cause}")

    def numbers(self, name: str, key: str) -> Array:
        values = np.asarray(getattr(self.nodes[name], key))
        if values.dtype.kind not in "biuf" or not values.size or not np.all(np.isfinite(values)):
            raise self.error(name, f"{key} must be finite numbers")
        return values.astype(np.float64)

    def each(self, name: str, key: str) -> Array:
        """One value for each unit."""
        values, width = self.numbers(name, key).ravel(), self.width(name)
        if values.size not in (1, width):
            raise self.error(name, f"{key} has {values.size} values for {width} units")
        return np.broadcast_to(values, (width,))

    def weight(self, name: str) -> Array:
        """`[inputs, outputs]`, which is the transpose of NIR's."""
        if self.kind(name) == "Scale":
            return np.diag(self.each(name, "scale"))
        weight = self.numbers(name, "weight")
        if weight.ndim != 2:
            raise self.error(name, f"its weight has {weight.ndim} axes; only 2 can be carried")
        return weight.T

    def width(self, name: str) -> int:
        """Taken from upstream, since a neuron's parameters may be single values."""
        waiting = [name]
        for node in waiting:
            if self.kind(node) in ("Linear", "Affine"):
                return self.weight(node).shape[1]
            if node == self.input:
                return int(np.prod(self.nodes[node].input_type["input"]))
            waiting += [source for source in self.before(node) if source not in waiting]
        raise self.error(name, "nothing feeds it")


def read_network(path: Path) -> Network:
    nir = import_extra("nir", "nir", "NIR")
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        graph = nir.read(path, type_check=False)
    except Exception as error:  # h5py and nir raise many kinds
        cause = (str(error).strip() or type(error).__name__).splitlines()[0]
        raise InputError(f"{path}: not a NIR graph that nir {nir.version} reads: {cause}") from None
    network = Network(path)
    inputs, network.outputs = _flatten(network, graph, "")
    if len(inputs) != 1 or not network.outputs:
        found = f"{len(inputs)} Input and {len(network.outputs)} Output nodes"
        raise InputError(f"{path}: has {found}; a graph needs one input and an output")
    network.input = inputs[0]
    known = (*NEURONS, *LINEAR, *WIRES, "LI")
    if others := [
        f"'{n}' ({network.kind(n)})" for n in network.nodes if network.kind(n) not in known
    ]:
        carried = ", ".join((*LINEAR, *NEURONS, "LI"))
        raise InputError(f"{path}: cannot carry {', '.join(others)}; only {carried}")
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
