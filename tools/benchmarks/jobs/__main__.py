"""python -m tools.benchmarks.jobs DATA OUT [JOB ...]

DATA holds a folder for each job, with train/ and test/, as docs/results/data.md describes. The
designed graphs are left in OUT.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import f1_score

import runtime
from firmware_bridge.c_export.footprint import footprint
from firmware_bridge.c_export.instructions import estimate
from runtime.engine.outputs import concatenate
from runtime.errors import no_notices
from runtime.graph.plan import make_plan
from runtime.graph.validation import load_graph
from runtime.io.source import SourceRequest
from tools.benchmarks.jobs import baselines
from tools.benchmarks.jobs.word_stream import word_stream
from tools.data.finding import find_recordings
from tools.data.recordings import Recording
from tools.design import journal
from tools.profiling.machine import machine

Row = dict[str, Any]
NEVER_REFUSE = {"answer.refuse": 0}
PATIENT_FOLDS = 3
SPLITS = tempfile.TemporaryDirectory()  # links to the recordings, for other splits
EXTRA: list[str] = []  # flags for every design, such as a budget


def command(*arguments: object) -> str:
    call = [sys.executable, "-c", "from tools.cli.main import main; main()", *map(str, arguments)]
    return subprocess.run(call, stdout=subprocess.PIPE, text=True, check=True).stdout


def design(split: Path, out: Path, *flags: str, reading: Sequence[str] = ()) -> Row:
    """Designs a graph on `split`/train, and scores it on `split`/test."""
    (out / journal.FILE).unlink(missing_ok=True)  # or the design would go on from it
    began = os.times()
    table = command("train", "--data", split / "train", "--out", out, *flags, *reading, *EXTRA)
    took = np.subtract(os.times(), began)
    print(table, file=sys.stderr)
    plan = make_plan(load_graph(out))
    scoring = ("eval", out, "--data", split / "test", "--json", *reading)
    return {
        "seconds": took[4],
        "CPU seconds": took[2] + took[3],
        "instructions": estimate(plan, "m0plus").per_sample,
        "size": footprint(plan),
        "refusing": json.loads(command(*scoring)),
        "scores": json.loads(command(*scoring, "--set", "answer.refuse=0")),
    }


def costs(found: Row) -> Row:
    return {
        "M0+ instructions": round(found["instructions"]),
        "flash KB": round(found["size"].flash_bytes / 1024),
        "RAM KB": round(found["size"].ram_bytes / 1024),
        "design s": round(found["seconds"]),
        "CPU s": round(found["CPU seconds"]),
    }


def recordings(
    folder: Path, rate: float | None = None, columns: Sequence[str] = ()
) -> list[Recording]:
    with no_notices():
        return find_recordings(
            str(folder), SourceRequest(rate=rate, columns=tuple(columns)), "test"
        )


def summary(found: Row, key: str, rivals: dict[str, float]) -> Row:
    row = {"accuracy": found["scores"][key], "with refusals": found["refusing"][key]}
    if "baseline" in found["scores"]:
        row["own baseline"] = found["scores"]["baseline"][key]
    if rivals:
        best = max(rivals, key=rivals.__getitem__)
        row[f"rival ({best})"] = rivals[best]
    return row | costs(found)


def accuracies(train: baselines.Table, test: baselines.Table) -> dict[str, float]:
    answers = baselines.predictions(train, test[0])
    return {name: float(np.mean(each == test[1])) for name, each in answers.items()}


def steady(
    split: Path,
    out: Path,
    window: float,
    features: baselines.Features,
    *flags: str,
    rate: float | None = None,
) -> Row:
    reading = ("--rate", str(rate)) if rate else ()
    found = design(split, out, "--window", f"{window}s", *flags, reading=reading)
    train, test = (
        baselines.windows(recordings(split / part, rate), window, hops, features)
        for part, hops in (("train", 5), ("test", 10))
    )
    row = summary(found, "single_window_accuracy", accuracies(train, test))
    return row | {"per decision": found["scores"]["window_accuracy"]}


def resplit(files: Iterable[Path], name: Path, part: Callable[[Path], Path]) -> Path:
    folder = Path(tempfile.mkdtemp(prefix=name.stem, dir=SPLITS.name))
    for file in files:
        (folder / part(file)).mkdir(parents=True, exist_ok=True)
        (folder / part(file) / file.name).symlink_to(file.resolve())
    return folder


def textures(data: Path, out: Path) -> Row:
    return steady(data / "textures", out, 1, baselines.vibration)


def activity(data: Path, out: Path) -> Row:
    return steady(data / "activity", out, 2.56, baselines.motion, "--group", r"user\d+", rate=50)


def bearings(data: Path, out: Path) -> Row:
    return steady(data / "bearings", out, 1, baselines.vibration)


def bearings_from_load_0(data: Path, out: Path) -> Row:
    def part(file: Path) -> Path:
        return Path("train" if file.stem in ("load0", "load0_first") else "test", file.parent.name)

    split = resplit(data.glob("bearings/*/*/*.wav"), out, part)
    return steady(split, out, 1, baselines.vibration)


def answers(graph: Path, samples: Any, settings: Row | None = None) -> Any:
    engine = runtime.load(graph, settings)
    return concatenate([engine.process(samples)["answer"], engine.finish()["answer"]])


def in_a_stream(split: Path, out: Path, noise: float, gain: float, *flags: str) -> Row:
    found = design(split, out, *flags)
    rival = accuracies(*(baselines.words(recordings(split / part)) for part in ("train", "test")))
    stream = word_stream(sorted(split.glob("test/*/*.wav")), noise, gain)
    row = summary(found, "recording_accuracy", rival)
    for title, settings in (("stream", NEVER_REFUSE), ("stream with refusals", None)):
        given = answers(out, stream.samples, settings)
        row[title] = stream.named_once(given.times, given.labels)
    hiss = np.random.default_rng(2).normal(0, 10 ** (noise / 20), 600 * stream.rate)
    return row | {"answers in 10 min of noise": len(answers(out, hiss, NEVER_REFUSE))}


def digits(data: Path, out: Path) -> Row:
    return in_a_stream(data / "digits", out, -50, 0)


def new_speaker(data: Path, out: Path) -> Row:
    """Each in turn, 20 dB quieter in the stream."""
    clips, rows = sorted(data.glob("digits/*/*/*.wav")), {}
    for speaker in sorted({clip.name.split("_")[1] for clip in clips}):

        def part(file: Path, speaker: str = speaker) -> Path:
            return Path("test" if file.name.split("_")[1] == speaker else "train", file.parent.name)

        split = resplit(clips, out, part)
        rows[speaker] = in_a_stream(split, out / speaker, -70, -20, "--group", "_([a-z]+)_")
    return rows


def heartbeats(data: Path, out: Path) -> Row:
    """Every third patient is left out in turn, and the answers are pooled."""
    headers = sorted(data.glob("*heartbeats/*.hea"), key=lambda path: path.name)
    folds, truth, rival = [], [], []
    for fold in range(PATIENT_FOLDS):
        left_out = {header.stem for header in headers[fold::PATIENT_FOLDS]}

        def part(file: Path, left_out: set[str] = left_out) -> Path:
            return Path("test" if file.stem in left_out else "train")

        split = resplit(data.glob("*heartbeats/*.*"), out, part)
        folds.append(design(split, out / str(fold), reading=("--columns", "MLII")))
        train, test = (
            baselines.beats(recordings(split / each, columns=["MLII"]))
            for each in ("train", "test")
        )
        truth.append(test[1])
        rival.append(baselines.predictions((train[0][::2], train[1][::2]), test[0]))
    row: Row = {}
    for title, key in (("", "scores"), (" with refusals", "refusing")):
        row |= {f"{name}{title}": value for name, value in _pooled([f[key] for f in folds]).items()}
    for label in "VS":
        row[f"rival F1 of {label}"] = max(
            f1_score(
                np.concatenate(truth) == label, np.concatenate([r[name] for r in rival]) == label
            )
            for name in rival[0]
        )
    return row | {key: max(costs(fold)[key] for fold in folds) for key in costs(folds[0])}


def _pooled(scores: Sequence[Row]) -> Row:
    found = sum(each["sensitivity"] * each["events"] for each in scores)
    row = {
        "sensitivity": found / sum(each["events"] for each in scores),
        "precision": found / sum(each["windows"] + each["false_events"] for each in scores),
    }
    for label in "VS":
        cells = [
            (truth == label, answer == label, count)
            for each in scores
            for truth, counts in each["confusion"].items()
            for answer, count in counts.items()
        ]
        mentions = sum((a + b) * count for a, b, count in cells)
        row[f"F1 of {label}"] = 2 * sum(count for a, b, count in cells if a and b) / mentions
    return row


def clips(split: Path, out: Path, *flags: str, rate: float | None = None) -> Row:
    found = design(split, out, *flags, reading=("--rate", str(rate)) if rate else ())
    return summary(found, "recording_accuracy", {})


def words(data: Path, out: Path) -> Row:
    return clips(data / "words", out, "--group", r"^\d+")


def sounds(data: Path, out: Path) -> Row:
    return clips(data / "sounds", out, "--window", "5s", "--group", r"^\d")


def falls(data: Path, out: Path) -> Row:
    return clips(data / "falls", out, "--group", r"SA\d+", rate=200)


def touch_events(data: Path, out: Path) -> Row:
    return clips(data / "touch-events", out, rate=50)


def postures(data: Path, out: Path) -> Row:
    return clips(data / "postures", out, "--group", r"user\d+", rate=50)


def fan(data: Path, out: Path) -> Row:
    found = design(data / "fan", out, reading=("--rate", "200"))
    scores, keys = found["refusing"], ("auc", "caught", "false_alarm_share")
    row = {key: scores[key] for key in keys} | {"own baseline's auc": scores["baseline"]["auc"]}
    return row | costs(found)


def archive(data: Path, out: Path) -> Row:
    """The series state no rate, so each is taken at 100 Hz, and is one window long."""
    rows = {}
    for split in sorted(path.parent for path in data.glob("archive/*/train")):
        train, test = (np.loadtxt(next(split.glob(f"{part}/*.tsv"))) for part in ("train", "test"))
        window = f"{(train.shape[1] - 1) / 100}s"
        rows[split.name] = clips(split, out / split.name, "--window", window, rate=100)
        rows[split.name] |= baselines.mini_rocket(train, test)
    columns = next(iter(rows.values()))
    return rows | {"mean": {k: float(np.mean([r[k] for r in rows.values()])) for k in columns}}


JOBS = (
    *(textures, activity, bearings, bearings_from_load_0, digits, new_speaker, heartbeats),
    *(archive, words, sounds, fan, falls, touch_events, postures),
)


def _text(row: Row) -> str:
    if all(isinstance(value, dict) for value in row.values()):
        return "".join(f"\n  {key}: {_text(value)}" for key, value in row.items())
    cells = (f"{k} {v:.3f}" if isinstance(v, float) else f"{k} {v}" for k, v in row.items())
    return ", ".join(cells)


def main() -> None:
    jobs = {job.__name__: job for job in JOBS}
    parser = argparse.ArgumentParser("python -m tools.benchmarks.jobs", description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"of {', '.join(jobs)}")
    parser.add_argument("--flags", default="", help="for each design, such as '--flash 24KB'")
    arguments = parser.parse_args()
    EXTRA.extend(arguments.flags.split())
    if unknown := set(arguments.jobs) - set(jobs):
        parser.error(f"no job {unknown.pop()}; choose from {', '.join(jobs)}")
    warnings.filterwarnings("ignore", module="sklearn")  # the MLP stops early on purpose
    print(machine())
    for name in arguments.jobs or jobs:
        print(f"{name}: {_text(jobs[name](arguments.data, arguments.out / name))}", flush=True)


if __name__ == "__main__":
    main()
