"""Each workload as a graph for the engine, and as plain arrays for its rivals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from ruamel.yaml import YAML

import graphs
import runtime
from nodes import spll
from nodes._lif import ticks as lif
from runtime.graph.plan import make_plan
from runtime.graph.validation import load_graph
from runtime.io.source import SourceRequest
from runtime.streams import Floats
from tools.benchmarks.peers.stopwatch import LONG, Network, Rival, pieces
from tools.stimuli.demo import open_demo
from tools.stimuli.mackey_glass import series

RATE, TICKS = 5000, 20_000
Graph = dict[str, Any]


@dataclass(frozen=True)
class Workload:
    title: str
    graph: Graph
    network: Network
    counted: tuple[str, ...]  # the nodes whose spikes are compared

    def rival(self) -> Rival:
        engine, signal = runtime.load(self.graph), self.network["signal"]
        view, (name,) = engine.process_view, self.graph["outputs"]
        outputs = _outputs(self.graph, self.counted, signal[:LONG])
        spikes = sum(map(len, outputs.values()))
        # The view is lazy, so its output is looked up as a caller would.
        return Rival(
            engine.reset, partial(pieces, signal), lambda x: view(x)[name], lambda _: spikes
        )


def _outputs(graph: Graph, names: tuple[str, ...], signal: Floats) -> dict[str, Any]:
    outputs = list(dict.fromkeys([*graph["outputs"], *names]))
    result = runtime.load(graph | {"outputs": outputs}).process(signal)
    return {name: result[name] for name in names}


def _programs(graph: Graph) -> dict[str, Any]:
    plan = make_plan(load_graph(graph))
    return {name: plan.steps[at].program for name, at in plan.position.items()}


def _encoded(kind: str, graph: Graph, encoder: str, signal: Floats) -> dict[str, Any]:
    spikes = _outputs(graph, (encoder,), signal)[encoder]
    return {
        "kind": kind,
        "rate": graph["input"]["rate"],
        "signal": signal,
        "inputs": _programs(graph)[encoder].output.width,
        "input_ticks": np.array(spikes.ticks, np.int32),
        "input_units": np.array(spikes.units, np.int32),
    }


def population(size: int) -> Workload:
    """Two tones into a mismatched population that fires at about 25 Hz."""
    delta, weights = 0.1, np.random.default_rng(0).uniform(0, 0.8, (2, size))
    nodes = {
        "adm": {"type": "adm", "in": "input", "delta": delta},
        "lif": {"type": "lif", "in": "adm", "size": size, "weights": weights, "mismatch": 0.2},
    }
    graph = {"version": 1, "input": {"rate": RATE}, "nodes": nodes, "outputs": ["lif"]}
    phase = 2 * np.pi * np.arange(TICKS) / RATE
    signal = (0.83 * np.sin(13 * phase) + 0.29 * np.sin(41 * phase)).astype(np.float32)
    neuron = _programs(graph)["lif"].tables.neuron[:, :size]
    network = _encoded("lif", graph, "adm", signal) | {
        "size": size,
        "delta": delta,
        "weights": weights.astype(np.float32),
        "leak": neuron[lif.LEAK],
        "gain": neuron[lif.SYN_GAIN],
        "decay": neuron[lif.SYN_DECAY],
        "threshold": neuron[lif.THRESHOLD],
    }
    return Workload(f"ADM into {size:,} LIF neurons", graph, network, ("lif",))


def reservoir() -> Workload:
    """That of the forecast graph."""
    coding = {"size": 512, "low": 0.1, "high": 1.4, "max_rate": "800 Hz"}
    nodes = {
        "encoder": {"type": "poisson", "in": "input", **coding},
        "reservoir": {"type": "reservoir", "in": "encoder"},
    }
    graph = {"version": 1, "input": {"rate": 1000}, "nodes": nodes, "outputs": ["reservoir"]}
    signal = np.asarray(series([0], TICKS // 1000), np.float32).ravel()[:TICKS]
    program = _programs(graph)["reservoir"]
    t, size = program.tables, program.output.width
    shared = ("excitatory", "excitation", "inhibition", "keep_exc", "keep_inh")
    network = (
        _encoded("reservoir", graph, "encoder", signal)
        | {name: getattr(t, name) for name in shared}
        | {"step": t.dt[:size], "input_gain": t.input_gain[:size], "bias": t.bias[:size]}
        | {name: getattr(t, name).astype(np.int32) for name in ("input_targets", "targets")}
        | {"size": size, "fan_out": t.targets.shape[1], "input_fan_out": t.input_targets.shape[1]}
    )
    return Workload(f"Sparse reservoir of {size:,} neurons", graph, network, ("reservoir",))


def _loop_constants(program: Any) -> dict[str, Any]:
    size = program.output.width
    loop = program.tables.loop[:, :size]
    return {
        "size": size,
        "carry": program.tables.carry,
        "feedback": spll.FEEDBACK,
        "trigger": spll.TRIGGER,
        "bias": loop[spll.BIAS],
        "cco_leak": loop[spll.CCO_LEAK],
        "fac_leak": loop[spll.FAC_LEAK],
        "tde_leak": loop[spll.TDE_LEAK],
    }


def loop_bank() -> Workload:
    """A tone that wanders between 40 and 120 Hz."""
    hysteresis = 0.1
    nodes = {
        "cycles": {"type": "crossings", "in": "input", "hysteresis": hysteresis},
        "loops": {
            "type": "spll",
            "in": "cycles",
            "frequencies": np.geomspace(20, 200, 256).tolist(),
        },
    }
    graph = {"version": 1, "input": {"rate": RATE}, "nodes": nodes, "outputs": ["loops"]}
    frequency = 80 + 40 * np.sin(2 * np.pi * np.arange(TICKS) / RATE)
    signal = np.sin(2 * np.pi * np.cumsum(frequency) / RATE).astype(np.float32)
    network = _encoded("spll", graph, "cycles", signal) | {"hysteresis": hysteresis}
    network |= _loop_constants(_programs(graph)["loops"])
    return Workload("Bank of 256 sPLLs", graph, network, ("loops",))


def texture() -> Workload:
    folder = Path(next(iter(graphs.__path__)))
    graph = YAML(typ="safe").load(folder / "texture.yaml")
    for node in graph["nodes"].values():
        if "model" in node:
            node["model"] = str(folder / node["model"])
    programs = _programs(graph)
    t = {name: program.tables for name, program in programs.items()}
    frames, bands = programs["counts"].output, programs["bands"].output.width
    blocks: Any = open_demo("texture", SourceRequest(frames.rate, 1)).blocks()
    bits = np.arange(2 * bands)
    positive = t["features"].signs[bits // 32] >> (bits % 32)[:, None] & 1
    network = _loop_constants(programs["loops"]) | {
        "kind": "texture",
        "rate": frames.rate,
        "signal": np.concatenate(list(blocks)).astype(np.float32).ravel()[:TICKS],
        "order": len(t["bands"].sections),
        "sections": t["bands"].sections[:, :, :bands],
        "delta": t["adm"].delta[:bands],
        "max_spikes": t["adm"].max_spikes,
        "hysteresis": t["cycles"].upper[:bands],
        "hop": frames.spacing,
        "hops": frames.reach // frames.spacing,
        "mixed": len(t["features"].bias),
        "mean": t["features"].mean,
        "inverse_deviation": t["features"].inverse_deviation,
        "mix": ((2.0 * positive - 1) * t["features"].gain).astype(np.float32),
        "mix_bias": t["features"].bias,
        "classes": programs["answer"].output.width,
        "centre": t["answer"].scoring.last.centre,
        "weights": t["answer"].scoring.last.weights,
        "class_bias": t["answer"].scoring.last.bias,
        "keep": t["answer"].decision.keep,
        "overlap": t["answer"].decision.overlap,
    }
    return Workload("The texture graph", graph, network, ("adm", "loops"))


WORKLOADS: dict[str, Callable[[], Workload]] = {
    "lif256": partial(population, 256),
    "lif4096": partial(population, 4096),
    "reservoir": reservoir,
    "spll": loop_bank,
    "texture": texture,
}
