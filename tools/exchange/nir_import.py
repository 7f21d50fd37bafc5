"""Makes a graph of a NIR file, and says under which conventions."""

from pathlib import Path
from typing import Any, Literal

import numpy as np

from runtime.errors import InputError, notice
from runtime.graph.plan import make_plan
from runtime.graph.validation import INPUT, Graph, load_graph
from runtime.node import Learner
from runtime.quantities import counted
from tools.exchange.conventions import Conventions, choose, file_step, likely_frameworks, membranes
from tools.exchange.nir_file import Network, free_name, read_network
from tools.exchange.nir_nodes import Builder, Fields
from tools.exchange.stepping import Stepping


def import_nir(
    path: Path, rate: float | None = None, kind: str | None = None, **flags: Any
) -> Graph:
    """`flags` are fields of `Conventions`."""
    network = read_network(path)
    if not (flags.get("framework") or flags.get("dynamics") or network.noted):
        flags["framework"] = _recognised(network)
    rate, conventions = with_notes(network, rate, **flags)
    if not flags.get("step"):
        _check_framework(network, conventions.framework)
    graph = network_graph(network, conventions, rate, kind)
    _report_conventions(network, conventions, rate)
    return graph


def _recognised(network: Network) -> str | None:
    if len(likely := likely_frameworks(network)) > 1:
        raise InputError(
            f"{network.path}: {' and '.join(likely)} both write such a file, and their neurons "
            f"differ; give --from {' or --from '.join(likely)}, or --check; for a file from "
            "neither, give --dynamics euler"
        )
    return likely[0] if likely else None


def _check_framework(network: Network, framework: str | None) -> None:
    """Its usual step, applied to another exporter's time constants, is off by powers of ten."""
    likely = likely_frameworks(network)
    if framework not in (None, "rockpool", *likely) and len(membranes(network)[0]):
        hint = f"it looks like a file for --from {likely[0]}; otherwise " if likely else ""
        raise InputError(
            f"{network.path}: its time constants are not those that {framework} writes; "
            f"{hint}give --step or --check"
        )


def with_notes(network: Network, rate: float | None, **flags: Any) -> tuple[float, Conventions]:
    """What is not given comes from the notes of our own export, if it is one."""
    if not (rate := rate or network.noted.get("rate")):
        raise InputError(f"{network.path}: NIR has no time step; give --rate, such as --rate 1kHz")
    if not flags.get("framework"):
        flags["dynamics"] = flags.get("dynamics") or network.noted.get("dynamics")
    return float(rate), choose(**flags)


def network_graph(
    network: Network, conventions: Conventions, rate: float, kind: str | None = None
) -> Graph:
    kind = kind or str(network.noted.get("kind", "signal"))
    section = {"rate": rate, "channels": network.width(network.input), "kind": kind}
    if kind == "spikes" and "max_spikes" in network.noted:
        section["max_spikes"] = int(network.noted["max_spikes"])
    stepping = Stepping(conventions.dynamics, rate, file_step(network, conventions, rate))
    builder = Builder(network, conventions, stepping, kind)
    outputs = builder.outputs()
    return _load(network.path, section, builder.nodes, outputs)


def _load(path: Path, section: Fields, nodes: dict[str, Fields], outputs: list[str]) -> Graph:
    try:
        graph = load_graph({"input": section, "nodes": nodes, "outputs": outputs})
        make_plan(graph)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix('graph: ')}") from None
    return graph


def _report_conventions(network: Network, conventions: Conventions, rate: float) -> None:
    step, framework = file_step(network, conventions, rate), conventions.framework
    if network.noted and not framework:
        written = network.noted.get("rate", rate)
        is_euler = network.noted.get("dynamics") == conventions.dynamics == "euler"
        if is_euler and not np.isclose(written * step, 1):
            notice(
                f"{network.path} was written for {written:g} Hz; at other rates its spikes differ"
            )
        return
    taken = f"taken for {framework}" if framework else "no framework's conventions are applied"
    notice(f"{network.path}: {taken}: {conventions.describe(step)}; --check confirms them")


def with_bits(path: Path, graph: Graph, bits: int) -> Graph:
    """With the weights of every `lif` in that many bits."""
    data = graph.file.data
    nodes = {
        name: fields | {"bits": bits} if fields["type"] == "lif" else fields
        for name, fields in data["nodes"].items()
    }
    return _load(path, data["input"], nodes, data["outputs"])


def with_decision(path: Path, graph: Graph, winner: Fields) -> Graph:
    """With a `winner` node of these parameters, which reads the network and is the only output."""
    data = graph.file.data
    name = free_name("answer", {INPUT, *graph.nodes})
    nodes = data["nodes"] | {name: {"type": "winner", "in": data["outputs"], **winner}}
    return _load(path, data["input"], nodes, [name])


def encoded_kind(encoder: Graph) -> Literal["signal", "spikes"]:
    """What a network behind this graph's outputs reads."""
    kinds = {encoder.kinds()[name] for name in encoder.outputs}
    if kinds not in ({"signal"}, {"spikes"}):
        cause = f"a network reads spikes or a signal, and these give {' and '.join(sorted(kinds))}"
        raise encoder.file.error(("outputs",), f"outputs: {cause}")
    return "signal" if "signal" in kinds else "spikes"


def behind(path: Path, graph: Graph, encoder: Graph) -> Graph:
    """One graph, in which the network reads the encoder's outputs, side by side."""
    encoder = encoder.only(encoder.outputs)
    stream, sources = make_plan(encoder).joined(encoder.outputs), list(encoder.outputs)
    if stream.width != graph.input.channels:
        raise InputError(
            f"{path}: takes {counted(graph.input.channels, 'inputs')}, and the graph "
            f"before it gives {stream.width} ({', '.join(sources)})"
        )
    nodes = {name: _detached(encoder, name) for name in encoder.nodes}
    taken = {INPUT, *nodes, *graph.nodes}
    mixed = any(entry.type == "mix" and INPUT in entry.inputs for entry in graph.nodes.values())
    if stream.between_ticks and mixed:  # `mix` would weigh each spike by its time in the tick
        on_ticks = free_name("on_ticks", taken)
        nodes[on_ticks], sources = {"type": "delay", "in": sources, "delay": 0}, [on_ticks]
    renamed = {name: [free_name(name, taken) if name in nodes else name] for name in graph.nodes}
    renamed[INPUT] = sources
    for name, fields in graph.file.data["nodes"].items():
        inputs = [new for old in fields["in"] for new in renamed[old]]
        nodes[renamed[name][0]] = fields | {"in": inputs}
    outputs = [new for old in graph.outputs for new in renamed[old]]
    section = dict(encoder.file.data["input"])
    section.pop("source", None)  # it may be a path from the encoder's folder
    return _load(path, section, nodes, outputs)


def _detached(graph: Graph, name: str) -> Fields:
    """A node as it was written, with the content of the files that it names."""
    node, fields = graph.nodes[name].node, dict(graph.file.data["nodes"][name])
    for key, value in fields.items():
        if key == "model" and isinstance(node, Learner):
            fields[key] = node.stored if node.learns else None
        elif str(value).lower().endswith(".npy"):
            fields[key] = getattr(node, key)
    return fields
