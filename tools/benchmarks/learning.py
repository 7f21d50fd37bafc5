"""python -m tools.benchmarks.learning DATA OUT

A detector is designed on one state of a machine, and then learns another where it runs. DATA is as
for tools.benchmarks.jobs. The designs are kept in OUT, and used again.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import typer

import runtime
from runtime.engine.engine import Engine
from runtime.parameters import Array
from tools.api import train
from tools.tables import table

BEARING_RATE, FAN_RATE = 12_000, 200
SPEEDS = ("low", "med", "high")


def _designed(normal: Sequence[Array], rate: int, numbers: str, out: Path) -> Engine:
    if not (out / "graph.yaml").exists():
        labels, settings = ["normal"] * len(normal), {"input.type": numbers}
        train(list(normal), labels, rate=rate, settings=settings, out=out, progress=False)
    return runtime.load(out)


def _learn(engine: Engine, normal: Array) -> None:
    engine.reset()
    engine.learn(True)
    engine.process(normal)
    engine.learn(False)


def _answers(engine: Engine, samples: Array) -> Any:
    engine.skip(1)
    return engine.process(samples)["answer"]


def bearings(data: Path, numbers: str, out: Path) -> Iterator[list[str]]:
    """Each fault is learned from 3 s. The rest of its recording follows, and then the others."""
    normal = [soundfile.read(path)[0] for path in sorted(data.glob("train/normal/*.wav"))]
    engine = _designed(normal, BEARING_RATE, numbers, out)
    states = {path.parent.name: soundfile.read(path)[0] for path in sorted(data.glob("test/*/*"))}
    own, others = [], []
    for name in states.keys() - {"normal"}:
        _learn(engine, states[name][: 3 * BEARING_RATE])
        own.append(engine.process(states[name][3 * BEARING_RATE :])["answer"].unknown.mean())
        rest = (_answers(engine, x).unknown for other, x in states.items() if other != name)
        others.append(np.concatenate([*rest]).mean())
    yield ["bearings, the worst of nine", f"{max(own):.3f}", f"{min(others):.3f}", ""]


def fan(data: Path, numbers: str, out: Path) -> Iterator[list[str]]:
    """Designed on the first speed. Each other is learned from the first minute of its training."""

    def seconds(pattern: str) -> list[Array]:
        return [np.loadtxt(path, delimiter=",") for path in sorted(data.glob(pattern))]

    engine = _designed(seconds(f"train/normal/{SPEEDS[0]}*"), FAN_RATE, numbers, out)
    for speed in SPEEDS[1:]:
        _learn(engine, np.concatenate(seconds(f"train/normal/{speed}*")[:60]))
        normal, coin = (
            _answers(engine, np.concatenate(seconds(f"test/{folder}/{speed}*")))
            for folder in ("normal", f"coin_{speed}")
        )
        auc = np.mean(np.sign(coin.scores[:, None] - normal.scores) / 2 + 0.5)
        figures = normal.unknown.mean(), coin.unknown.mean(), auc
        yield [f"fan, {speed}", *(f"{figure:.3f}" for figure in figures)]


def main(data: Path, out: Path) -> None:
    rows = [["learned", "numbers", "normal flagged", "others flagged", "AUC"]]
    for job in (bearings, fan):
        for numbers in ("float32", "int16"):
            found = job(data / job.__name__, numbers, out / f"learning-{job.__name__}-{numbers}")
            rows += [[name, numbers, *figures] for name, *figures in found]
    print(table(rows, left=2))


if __name__ == "__main__":
    typer.run(main)
