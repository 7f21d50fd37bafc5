"""Holds what a trial wrote against its log, its faults and the board's clock."""

import csv
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from runtime.errors import no_notices
from runtime.io.source import Gap
from runtime.io.spk.reader import input_blocks, read_header, read_outputs
from tools.benchmarks.faults.board import RATE
from tools.benchmarks.faults.trial import FILES, HOP, RECORDING, Fault, Trial

STDOUT = "standard output"
_NEAR = 0.5  # seconds between a fault and the hole that it explains


class Decision(NamedTuple):
    t: float
    sent: float  # the same moment by the board's clock, from the samples themselves
    utc: float | None


@dataclass
class Findings:
    written: int = 0
    repeated: int = 0
    in_gaps: int = 0
    unaccounted: int = 0  # missing, and in no gap that the log names
    causeless: int = 0  # missing where no fault could touch this output
    t_error: float = 0.0
    utc_error: float = 0.0


def pieces(folder: Path, name: str) -> list[Path]:
    """The file, and all that it was rotated into."""
    return [path for path in folder.glob(f"{Path(name).stem}.*") if path.stat().st_size]


def _text_records(lines: Iterable[bytes], suffix: str) -> Iterator[tuple[float, str, float, float]]:
    """Time, node, value and UTC. A broken line or a missing header raises."""
    texts = map(bytes.decode, lines)
    for row in csv.DictReader(texts) if suffix == ".csv" else map(json.loads, texts):
        value = row.get("value") or row.get("values", [0])[0]
        yield (
            float(row["t"]),
            row["node"],
            float(value),
            datetime.fromisoformat(row["utc"]).timestamp(),
        )


def read_decisions(trial: Trial, name: str) -> list[Decision]:
    records: list[tuple[float, str, float, float | None]] = []
    if name == STDOUT:
        records += _text_records(trial.service.stdout, ".jsonl")
    for path in pieces(trial.folder, name):
        if name.endswith(".spk"):
            for node, found in read_outputs(path).items():
                rows = zip(found.times.tolist(), found.values[:, 0].tolist(), strict=True)
                records += [(t, node, value, None) for t, value in rows]
        else:
            records += _text_records(path.read_bytes().splitlines(), Path(name).suffix)
    # A window's mean is the board's time at its middle.
    sent = {t: mean + (HOP + 1 / RATE) / 2 for t, node, mean, _ in records if node == "clock"}
    return timed(sorted((t, utc) for t, node, _, utc in records if node == "answer"), sent)


def timed(answers: list[tuple[float, float | None]], sent: dict[float, float]) -> list[Decision]:
    """An answer whose clock record was lost goes by the nearest one, so a repeat still shows."""

    def moment(t: float) -> float:
        near = t if t in sent else min(sent, key=lambda other: abs(other - t))
        return sent[near] + (t - near)

    return [Decision(t, moment(t), utc) for t, utc in answers] if sent else []


def logged_gaps(log: Iterable[str], name: str) -> list[tuple[float, float]]:
    """The input's gaps, and what this output missed; a stall that a kill ends lasts until that."""
    gaps, stalled = [], None
    for line in log:
        times = [float(number) for number in re.findall(r"([\d.]+) s\b", line.partition(" (")[0])]
        if ": a gap from" in line:
            gaps.append((times[0], times[1] + HOP))  # the first window after it must fill
        elif line.startswith("notice: resuming at") and stalled is not None:
            gaps.append((stalled, times[0]))
            stalled = None
        elif line.startswith(f"notice: {name}: "):
            stalled = times[0] if ", from t =" in line else None if "(after" in line else stalled
            if "missed between" in line:
                gaps.append((times[0], times[1]))
    return gaps


def check(
    decisions: list[Decision],
    gaps: list[tuple[float, float]],
    causes: list[Fault],
    span: tuple[Decision, Decision],
    unix_began: float,
) -> Findings:
    """`span` is just before the first decision that is due, and just after the last."""
    found = Findings(len(decisions))
    found.repeated = sum(b.sent - a.sent < HOP / 2 for a, b in pairwise(decisions))
    for before, after in pairwise([span[0], *decisions, span[1]]):
        missing = max(round((after.sent - before.sent) / HOP) - 1, 0)
        for t in np.linspace(before.t, after.t, missing + 2)[1:-1]:
            counted = any(start - HOP / 2 <= t <= end + HOP / 2 for start, end in gaps)
            found.in_gaps += counted
            found.unaccounted += not counted
        if not any(f.start - _NEAR <= after.sent and before.sent <= f.end + _NEAR for f in causes):
            found.causeless += missing
    for t, sent, utc in decisions:
        found.t_error = max(found.t_error, abs(t - span[0].t - (sent - span[0].sent)))
        found.utc_error = max(found.utc_error, abs(utc - unix_began - sent) if utc else 0)
    return found


def audit(trial: Trial) -> dict[str, Findings]:
    with no_notices():
        outputs = {name: read_decisions(trial, name) for name in (*FILES, STDOUT)}
    everything = [decision for decisions in outputs.values() for decision in decisions]
    first, last = (pick(everything, key=lambda decision: decision.t) for pick in (min, max))
    end = max(last.sent + HOP, trial.ended - 1)  # the last second's may still be on their way
    span = Decision(0, first.sent - first.t, None), Decision(last.t + end - last.sent, end, None)
    findings = {}
    for name, decisions in outputs.items():
        kinds = ("kill", "unplug", "stall" if name == STDOUT else "full disk")
        causes = [fault for fault in trial.faults if fault.kind in kinds]
        causes += [Fault("pause", *pause) for pause in trial.board.pauses]
        gaps = logged_gaps(trial.service.log, name)
        findings[name] = check(decisions, gaps, causes, span, trial.board.unix_began)
    return findings


def audit_recording(trial: Trial) -> tuple[int, int]:
    """Its samples, and those that are repeated or follow a loss which no gap marks."""
    runs, unmarked = [], 0
    with no_notices():
        for path in pieces(trial.folder, RECORDING):
            last = None
            for block in input_blocks(path, read_header(path)):
                if isinstance(block, Gap):
                    last = None
                    continue
                runs.append(ticks := np.round(block[:, 0].astype(float) * RATE))
                steps = np.diff(ticks, prepend=ticks[0] - 1 if last is None else last)
                unmarked, last = unmarked + int(np.sum(steps != 1)), ticks[-1]
    ticks = np.concatenate(runs)
    return len(ticks), unmarked + len(ticks) - len(np.unique(ticks))
