"""Draws the faults from a seed, and inflicts them on a run."""

import math
import random
import resource
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tools.benchmarks.faults.board import RATE, Board
from tools.benchmarks.faults.service import Service

HOP = 0.05  # seconds; also the window
GRAPH = f"""\
version: 1
input: {{rate: {RATE}}}
nodes:
  clock: {{type: mean, in: input, window: {HOP}}}
  answer: {{type: readout, in: clock, refuse: 0}}
outputs: [clock, answer]
"""
FILES = ("answers.jsonl", "table.csv", "outputs.spk")
RECORDING = "input.spk"
# The mean seconds from one fault of a kind to the next, and how long it lasts, from and to.
KINDS = {
    "kill": (25, 0, 0),
    "unplug": (40, 0.5, 5),
    "rename": (20, 0, 0),
    "copytruncate": (20, 0, 0),
    "full disk": (50, 2, 8),
    "stall": (50, 5, 10),
}
_CALM = 3.0  # seconds without a fault at the end
_LONGEST_START = 120.0
_RUNTIME = str(Path(sys.executable).with_name("runtime"))


class Fault(NamedTuple):
    kind: str
    start: float
    end: float


@dataclass
class Trial:
    folder: Path
    board: Board
    service: Service
    faults: list[Fault] = field(default_factory=list)  # by the board's clock
    usage: list[tuple[int, int]] = field(default_factory=list)  # each second since the last start
    ended: float = 0.0


def find_logrotate() -> str | None:
    return shutil.which("logrotate") or shutil.which("logrotate", path="/usr/sbin")


def draw_faults(seconds: float, seed: int) -> list[Fault]:
    """Kinds may overlap. Kills keep to the first half, so that one process shows any leak."""
    draw, faults = random.Random(seed), []
    for kind, (every, shortest, longest) in KINDS.items():
        span = seconds / 2 if kind == "kill" else seconds
        count = math.ceil(span / every)
        for slot in range(count):
            length = min(draw.uniform(shortest, longest), span / count / 2)
            start = slot * span / count + draw.uniform(1, span / count - length)
            faults.append(Fault(kind, start, start + length))
    return sorted(faults, key=lambda fault: fault.start)


def _train(folder: Path, seconds: float) -> None:
    """A classifier that tells the first half of the run from the rest."""
    (folder / "graph.yaml").write_text(GRAPH)
    for label, start, end in (("early", 0, seconds / 2), ("late", seconds / 2, 2 * seconds + 600)):
        (folder / "data" / label).mkdir(parents=True)
        for number in range(3):
            np.save(
                folder / "data" / label / f"{number}.npy", np.linspace(start, end, RATE + number)
            )
    job = [_RUNTIME, "train", "graph.yaml", "--data", "data", "--out", "model"]
    if (done := subprocess.run(job, cwd=folder, capture_output=True, text=True)).returncode:
        raise SystemExit(done.stderr)


def _command(board: Board, seconds: float) -> list[str]:
    job = [_RUNTIME, "run", "model", "--input", f"serial:{board.link}", "--wall-clock"]
    job += [word for name in (*FILES, "-") for word in ("--output", name)]
    job += ["--record", RECORDING, "--checkpoint", "state", "--resume", "state"]
    # Both are small, so that files are rotated and a stalled output misses results.
    return [*job, "--rotate", f"{10 + seconds // 10:.0f}kB", "--backlog", "100kB"]


def _logrotate(folder: Path, style: str) -> None:
    names = " ".join(f'"{folder / name}"' for name in FILES)
    config = folder / "logrotate.conf"
    config.write_text(f"{names} {{\n{style}\nrotate 1000\nmissingok\nnotifempty\n}}\n")
    config.chmod(0o644)
    state = folder / "logrotate.state"
    subprocess.run([str(find_logrotate()), "--force", "--state", state, config], check=True)


def _inflict(trial: Trial, kind: str, number: int) -> Callable[[], None]:
    """Returns what ends the fault."""
    service = trial.service
    if kind == "unplug":
        trial.board.unplug()
        return trial.board.plug
    if kind == "stall":
        service.reading.clear()
        return service.reading.set
    if kind == "full disk":
        # In turn for every file, and in the middle of a record with the checkpoint still saved.
        log, usual = trial.folder / FILES[0], resource.getrlimit(resource.RLIMIT_FSIZE)[0]
        service.limit_files(log.stat().st_size + 20 if number % 2 and log.exists() else 0)
        return lambda: service.limit_files(usual)
    if kind == "kill":
        service.kill()
    else:
        _logrotate(trial.folder, "create" if kind == "rename" else kind)
        service.process.send_signal(signal.SIGHUP)
    return lambda: None


def run_trial(folder: Path, seconds: float, seed: int) -> Trial:
    """`seconds` count while the run is up, so a slow start takes nothing from the trial."""
    _train(folder, seconds)
    board = Board(folder / "port")
    trial = Trial(folder, board, Service(_command(board, seconds), folder))
    try:
        _drive(trial, draw_faults(seconds, seed), seconds)
    finally:
        trial.ended = board.now()
        trial.service.stop()
        board.close()
    return trial


def _drive(trial: Trial, waiting: list[Fault], seconds: float) -> None:
    service, board = trial.service, trial.board
    active: dict[str, tuple[float, Callable[[], None]]] = {}
    up = calm = measured = 0.0
    last_up = now = board.now()
    while up < seconds or waiting or now < calm + _CALM:
        time.sleep(0.02)
        before, now = now, board.now()
        service.tend()
        if active or not service.ready:
            calm = now
        for kind in [kind for kind, (end, _) in active.items() if now >= end]:
            active.pop(kind)[1]()
        if not service.ready:
            trial.usage.clear()
            if now - last_up > _LONGEST_START:
                raise SystemExit("\n".join(["the run does not start:", *service.log[-5:]]))
            continue
        up, last_up = up + now - before, now
        if now >= measured + 1:
            measured = now
            trial.usage.append(service.usage())
        if waiting and up >= waiting[0].start and waiting[0].kind not in active:
            kind, start, end = waiting.pop(0)
            number = sum(fault.kind == kind for fault in trial.faults)
            trial.faults.append(Fault(kind, now, now + end - start))
            active[kind] = now + end - start, _inflict(trial, kind, number)
