"""python -m tools.benchmarks.unknown DATA OUT [PART ...]

What a trained graph refuses, and what that costs. DATA and OUT are as for tools.benchmarks.jobs,
whose graphs are used again. Those that OUT lacks are trained into it.
"""

import argparse
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from firmware_bridge.mcu.backend import Mcu
from runtime.engine.backends import HOST, BackendRequest
from runtime.engine.outputs import concatenate
from runtime.errors import no_notices
from runtime.graph.plan import make_plan
from runtime.graph.trained_input import trained_input
from runtime.graph.validation import Graph, load_graph
from runtime.io.source import SourceRequest
from runtime.parameters import Array
from tools.benchmarks.cores.small_graph import small_plan
from tools.benchmarks.jobs.__main__ import JOBS, PATIENT_FOLDS, command, recordings, resplit
from tools.data.recordings import Recording, find_recordings
from tools.training.evaluation import evaluate
from tools.training.trainer import train

Row = dict[str, Any]
Rows = Iterator[tuple[str, Row]]
TRIES = 1000
COSTS = {"instructions": "instructions_per_sample", "flash": "flash_bytes"}


def trained(split: Path, out: Path, *arguments: str) -> Graph:
    if not (out / "graph.yaml").exists():
        command("train", *arguments, "--data", split / "train", "--out", out)
    return load_graph(out)


def designed(data: Path, out: Path, name: str) -> Graph:
    """`name` is a job, or a folder within one."""
    if not (out / name / "graph.yaml").exists():
        (job,) = (each for each in JOBS if each.__name__ == Path(name).parts[0])
        job(data, out / job.__name__)
    return load_graph(out / name)


def retrained_texture(data: Path, out: Path) -> Graph:
    return trained(data / "textures", out / "texture", "texture")


def accuracies(graph: Graph, tests: Sequence[Recording], key: str = "window_accuracy") -> Row:
    refusing = evaluate(graph, "answer", tests)
    row = {"unknown": refusing["unknown"], "accuracy": refusing[key]}
    for title, bits in (("with refuse 0", 32), ("and 8 bits", 8)):
        answering = graph.changed({"answer.refuse": 0, "answer.bits": bits})
        row[title] = evaluate(answering, "answer", tests)[key]
    return row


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
    split = data / "textures"
    examples, files = recordings(split / "train"), sorted(split.glob("test/*/*.wav"))
    materials = sorted({file.parent.name for file in files})
    graphs = {"designed": designed(data, out, "textures"), "texture": retrained_texture(data, out)}
    for name, graph in graphs.items():
        yield name, accuracies(graph, recordings(split / "test"))
        yield name, faults(graph, files)
        for half, known in {"odd": materials[::2], "even": materials[1::2]}.items():
            smaller = train(graph, [e for e in examples if Path(e.name).parent.name in known])
            row = {}
            for title, is_known in (("known", True), ("new", False)):
                chosen = (file for file in files if (file.parent.name in known) == is_known)
                row[title] = share_unknown(smaller, (soundfile.read(file)[0] for file in chosen))
            yield f"{name}, trained on the {half} materials", row


def activity(data: Path, out: Path) -> Rows:
    graph = designed(data, out, "activity")
    yield "new people", accuracies(graph, recordings(data / "activity/test", 50))


def bearings(data: Path, out: Path) -> Rows:
    def part(file: Path) -> Path:
        is_healthy = file.parts[-3:-1] == ("train", "normal")
        return Path("train" if is_healthy else "test", file.parent.name)

    split = resplit(data.glob("bearings/*/*/*.wav"), out / "detector.data", part)
    scores = evaluate(trained(split, out / "detector"), "answer", recordings(split / "test"))
    row = {key: scores[key] for key in ("auc", "caught", "false_alarm_share")}
    yield "trained on normal", row | {"least caught": min(scores["caught_by_label"].values())}
    graph = designed(data, out, "bearings")
    yield "a new load", accuracies(graph, recordings(data / "bearings/test"))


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


def digits(data: Path, out: Path) -> Rows:
    graph, key = designed(data, out, "digits"), "recording_accuracy"
    yield "known speakers", accuracies(graph, recordings(data / "digits/test"), key)
    yield "known speakers", nonsense(graph, 0.05, (0.15, 0.8))
    clips = [*recordings(data / "digits/train"), *recordings(data / "digits/test")]
    speakers = [Path(clip.name).name.split("_")[1] for clip in clips]
    for speaker in sorted(set(speakers)):
        graph = designed(data, out, f"new_speaker/{speaker}")
        own = [clip for clip, each in zip(clips, speakers, strict=True) if each == speaker]
        yield f"{speaker} is new", accuracies(graph, own, key)
        yield f"{speaker} is new", nonsense(graph, 0.05, (0.15, 0.8))


def heartbeats(data: Path, out: Path) -> Rows:
    headers = sorted(data.glob("*heartbeats/*.hea"), key=lambda path: path.name)
    for fold in range(PATIENT_FOLDS):
        graph = designed(data, out, f"heartbeats/{fold}")
        new = (file for each in headers[fold::PATIENT_FOLDS] for file in _record(each))
        folder = resplit(new, out / "patients.data", lambda _: Path())
        request = SourceRequest().for_input(trained_input(graph))
        with no_notices():  # of the records whose second lead is another
            tests = find_recordings(str(folder), request, "test")
            row = accuracies(graph, tests)
        yield f"fold {fold}, new patients", row
        yield f"fold {fold}", nonsense(graph, 0.3, (0.1, 2))
    yield "heartbeat as shipped", nonsense(load_graph("heartbeat"), 0.3, (0.1, 2))


def _record(header: Path) -> Iterable[Path]:
    return header.parent.glob(f"{header.stem}.*")


def cost(data: Path, out: Path) -> Rows:
    """On the emulated Cortex-M4F."""
    retrained_texture(data, out)
    jobs = {
        "textures": ("textures/test/*/*.wav",),
        "texture": ("textures/test/*/*.wav", "--duration", "3s"),
        "activity": ("activity/test/*[0-9].csv", "--rate", "50", "--duration", "60s"),
        "bearings": ("bearings/test/*/*.wav",),
        "digits": ("digits/test/*/*.wav",),
    }
    for fold in range(PATIENT_FOLDS):  # a fast heart, since much of the cost is for each beat
        jobs[f"heartbeats/{fold}"] = ("heartbeats/208.hea", "--duration", "30s")
    for name, (pattern, *flags) in jobs.items():
        designed(data, out, name)
        yield name, _cost(out / name, "--input", min(data.glob(pattern)), *flags)
    for name in ("texture", "heartbeat", "one_spike", "family", "waveform"):
        yield f"{name} as shipped", _cost(name, "--duration", "3s")
    yield "small", _small_cost()


def _small_cost() -> Row:
    """About the least that a classifier can be, and so the largest share that refusing takes."""
    graph, usages = small_plan().graph, []
    for refuse in (0, 0.02):
        plan = make_plan(graph.changed({"answer.refuse": refuse}))
        with Mcu(BackendRequest("qemu")).open(plan) as board:
            board.process(0.5 * _sine(5, 3000, graph.input.rate))
            usages.append(board.usage())
    return _added(*usages)


def _added(plain: Row, refusing: Row) -> Row:
    row = {title: round(plain[key]) for title, key in COSTS.items()}
    return row | {f"refusing ÷ not, {title}": refusing[k] / plain[k] for title, k in COSTS.items()}


def _cost(*arguments: object) -> Row:
    board = ("profile", *arguments, "--backend", "mcu", "--device", "qemu", "--json")
    plain, refusing, in_bytes = (
        json.loads(command(*board, f"--set=answer.{setting}"))
        for setting in ("refuse=0", "bits=32", "bits=8")
    )
    narrow = {f"8 ÷ 32 bits, {title}": in_bytes[k] / refusing[k] for title, k in COSTS.items()}
    return _added(plain, refusing) | narrow


PARTS = (textures, activity, bearings, digits, heartbeats, cost)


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
