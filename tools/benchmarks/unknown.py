"""python -m tools.benchmarks.unknown DATA OUT [PART ...]

What a trained graph refuses, and what that costs. DATA is as for tools.benchmarks.jobs. The graphs
that it designs are kept in OUT, and used again.
"""

import argparse
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from firmware_bridge.mcu.counting import count_graph
from runtime.engine.backends import HOST
from runtime.engine.outputs import concatenate
from runtime.graph.plan import make_plan
from runtime.graph.validation import Graph, load_graph
from runtime.parameters import Array
from tools.benchmarks.jobs.__main__ import command, recordings, resplit
from tools.training.evaluation import evaluate
from tools.training.trainer import train

Row = dict[str, Any]
Rows = Iterator[tuple[str, Row]]
TRIES = 1000
SPLITS = 10
FRAMES = {"in": "input", "window": "1 s", "hop": "100 ms"}
NETWORK = {"type": "network", "size": 64, "axes": 32, "memory": "1 s"}
INTEGERS = {  # as designed for the ten materials
    "input": {"rate": 2200, "type": "int16"},
    "nodes": {
        "bands": {"type": "half_bands", "bands": [4] * 8 + [2, 1], **FRAMES},
        "means": {"type": "mean", **FRAMES},
        "answer": {"in": ["bands", "means"], **NETWORK},
    },
    "outputs": ["answer"],
}


def designed(split: Path, out: Path) -> Graph:
    if not (out / "graph.yaml").exists():
        command("train", "--data", split / "train", "--out", out)
    return load_graph(out)


def texture_graphs() -> dict[str, Graph]:
    return {"texture": load_graph("texture"), "integers": load_graph(INTEGERS)}


def answers(graph: Graph, signals: Iterable[Array]) -> list[Any]:
    found = []
    with HOST.open(make_plan(graph)) as engine:
        for samples in signals:
            engine.reset()
            found.append(
                concatenate([engine.process(samples)["answer"], engine.finish()["answer"]])
            )
    return found


def share_unknown(graph: Graph, signals: Iterable[Array]) -> float:
    return float(concatenate(answers(graph, signals)).unknown.mean())


def faults(graph: Graph, files: Sequence[Path]) -> Row:
    """Each fault keeps the recording's offset. Hum and noise also keep its level."""
    rng, (_, rate) = np.random.default_rng(0), soundfile.read(files[0])
    good = [soundfile.read(file)[0] for file in files]
    spoilers: dict[str, Callable[[Array], Array]] = {
        "stuck": lambda x: np.full_like(x, x[0]),
        "hum": lambda x: x.mean() + x.std() * 2**0.5 * _sine(rng.choice([50, 60]), len(x), rate),
        "noise": lambda x: rng.normal(x.mean(), x.std(), len(x)),
        "gain × 30": lambda x: x.mean() + (x - x.mean()) * 30,
        "gain ÷ 30": lambda x: x.mean() + (x - x.mean()) / 30,
    }
    row = {name: share_unknown(graph, map(spoil, good)) for name, spoil in spoilers.items()}
    glitched = [x.copy() for x in good]
    for x in glitched:
        x[len(x) // 3] = rng.choice([4095, 1e30, -1e30])
    pairs = zip(answers(graph, good), answers(graph, glitched), strict=True)
    changed = max(int(np.sum(a.labels != b.labels)) for a, b in pairs)
    return row | {"most decisions that a glitch changes": changed}


def _sine(frequency: float, ticks: int, rate: float) -> Array:
    return np.sin(2 * np.pi * frequency * np.arange(ticks) / rate)


def textures(data: Path, out: Path) -> Rows:
    files = sorted(data.glob("textures/test/*/*.wav"))
    for name, untrained in texture_graphs().items():
        graph = train(untrained, recordings(data / "textures/train"))
        for refuse in (0.02, 0):
            chosen = graph.changed({"answer.refuse": refuse})
            scores = evaluate(chosen, "answer", recordings(data / "textures/test"))
            row = {key: scores[key] for key in ("unknown", "window_accuracy")}
            for core in ("m0plus", "m4f"):
                count = count_graph(make_plan(chosen), soundfile.read(files[0])[0], core)
                row |= {core: round(count.per_sample), f"{core} flash": count.flash_bytes}
            yield f"{name}, refuse {refuse}", row
        yield name, faults(graph, files)


def materials(data: Path, out: Path) -> Rows:
    """The whole graph is trained on some materials, and meets the test slides of all."""
    examples = recordings(data / "textures/train")
    files = sorted(data.glob("textures/test/*/*.wav"))
    names = sorted({file.parent.name for file in files})
    for (name, graph), size in itertools.product(texture_graphs().items(), (5, 8)):
        shares = []
        for seed in range(SPLITS):
            known = np.random.default_rng(seed).permutation(names)[:size]
            smaller = train(graph, [e for e in examples if Path(e.name).parent.name in known])
            sides = ([f for f in files if (f.parent.name in known) == side] for side in (1, 0))
            shares.append(
                [share_unknown(smaller, (soundfile.read(f)[0] for f in side)) for side in sides]
            )
        for title, each in zip(("known", "new"), np.transpose(shares), strict=True):
            row = {"mean": each.mean(), "least": each.min(), "most": each.max()}
            yield f"{name}, trained on {size}, {title} refused", row


def bearings(data: Path, out: Path) -> Rows:
    def part(file: Path) -> Path:
        is_healthy = file.parts[-3:-1] == ("train", "normal")
        return Path("train" if is_healthy else "test", file.parent.name)

    split = resplit(data.glob("bearings/*/*/*.wav"), out / "detector.data", part)
    scores = evaluate(designed(split, out / "detector"), "answer", recordings(split / "test"))
    row = {key: scores[key] for key in ("auc", "caught", "false_alarm_share")}
    yield "trained on normal", row | {"least caught": min(scores["caught_by_label"].values())}


def nonsense(graph: Graph, level: float, lengths: tuple[float, float]) -> Row:
    """The share of tries with no class named: a burst in faint noise, within 10 dB of `level`."""
    rng, rate, channels = np.random.default_rng(0), round(graph.input.rate), graph.input.channels

    def pitch(lowest: float = 1 / 40) -> float:
        return float(rate * lowest * (0.4 / lowest) ** rng.random())

    def one_try(sound: Callable[[int], Array]) -> Array:
        ticks = round(rng.uniform(*lengths) * rate)
        samples = rng.normal(0, level / 50, (ticks + 3 * rate, channels))
        samples[2 * rate : -rate] += level * 10 ** rng.uniform(-0.5, 0.5) * sound(ticks)[:, None]
        return samples

    sounds: dict[str, Callable[[int], Array]] = {
        "noise": lambda ticks: rng.normal(size=ticks),
        "beep": lambda ticks: 2**0.5 * _sine(pitch(), ticks, rate),
        "high beep": lambda ticks: 2**0.5 * _sine(pitch(1 / 10), ticks, rate),
        # Unlike the others, a sweep is not among the decoys of training.
        "sweep": lambda ticks: (
            2**0.5 * np.sin(2 * np.pi * np.cumsum(np.geomspace(pitch(), pitch(), ticks)) / rate)
        ),
    }
    row: Row = {}
    for name, sound in sounds.items():
        given = answers(graph, (one_try(sound) for _ in range(TRIES)))
        row[f"no name for {name}"] = float(np.mean([each.unknown.all() for each in given]))
    (hiss,) = answers(graph, [rng.normal(0, level, (100 * rate, channels))])
    return row | {"names in 100 s of noise": int(np.sum(~hiss.unknown))}


def events(data: Path, out: Path) -> Rows:
    yield "digits", nonsense(designed(data / "digits", out / "digits"), 0.05, (0.15, 0.8))
    yield "heartbeat as shipped", nonsense(load_graph("heartbeat"), 0.3, (0.1, 2))


PARTS = (textures, materials, bearings, events)


def main() -> None:
    parts = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser("python -m tools.benchmarks.unknown", description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    arguments = parser.parse_args()
    if wrong := set(arguments.parts) - set(parts):
        parser.error(f"no part {wrong.pop()}; choose from {', '.join(parts)}")
    for name in arguments.parts or parts:
        for title, row in parts[name](arguments.data, arguments.out):
            cells = (f"{k} {v:.3f}" if isinstance(v, float) else f"{k} {v}" for k, v in row.items())
            print(f"{name}, {title}: {', '.join(cells)}", flush=True)


if __name__ == "__main__":
    main()
