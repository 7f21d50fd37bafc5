"""Runs the fault trial, prints its figures, and exits with 1 if any check fails."""

import argparse
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from tools.profiling.machine import machine
from tools.tables import table

MOST_CLOCK_ERROR = 0.1  # seconds
MOST_GROWTH = 1_000_000  # bytes
COLUMNS = ("output", "written", "repeated", "in a logged gap", "in none", "with no cause")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10, help="default 10")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="a new folder, in which to keep the files and log")
    arguments = parser.parse_args()
    if sys.platform != "linux":
        parser.error("it needs Linux, for pseudo-terminals and /proc")
    from tools.benchmarks.faults.audit import audit, audit_recording, pieces
    from tools.benchmarks.faults.trial import FILES, find_logrotate, run_trial

    if not find_logrotate():
        parser.error("it needs logrotate; install it")
    if arguments.minutes < 0.2 or (arguments.out and arguments.out.exists()):
        parser.error("give 0.2 minutes or more, and an --out that does not exist yet")
    print(machine(), flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.out or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        trial = run_trial(folder, 60 * arguments.minutes, arguments.seed)
        (folder / "log.txt").write_text("\n".join(trial.service.log))
        findings, (samples, misplaced) = audit(trial), audit_recording(trial)
        files = sum(len(pieces(folder, name)) for name in FILES)
    faults = Counter(fault.kind for fault in trial.faults)
    faults += Counter({"the board was kept waiting": len(trial.board.pauses)})
    print(
        f"{trial.ended:.0f} s, {files} files;", ", ".join(f"{k} × {n}" for k, n in faults.items())
    )
    rows = {
        name: (f.written, f.repeated, f.in_gaps, f.unaccounted, f.causeless)
        for name, f in findings.items()
    }
    print(table([COLUMNS, *((name, *row) for name, row in rows.items())]))
    wrong = sum(f.repeated + f.unaccounted + f.causeless for f in findings.values())
    t_error = max(f.t_error for f in findings.values())
    utc_error = max(f.utc_error for f in findings.values())
    first, _, last = (np.median(part, axis=0) for part in np.array_split(np.array(trial.usage), 3))
    *_, status = statuses = trial.service.statuses
    # A start without the port ends with status 2, and is tried again.
    crashes = sum(code not in (-9, 2) for code in statuses[:-1]) + bool(status)
    checks = [
        ("decisions repeated or lost unseen", wrong, not wrong),
        (f"misplaced samples, of {samples:,} recorded", misplaced, not misplaced),
        ("t against the board's clock", f"{1e3 * t_error:.1f} ms", t_error < MOST_CLOCK_ERROR),
        ("utc against it", f"{1e3 * utc_error:.1f} ms", utc_error < MOST_CLOCK_ERROR),
        (
            f"resident memory over the last process's {len(trial.usage)} s",
            f"{first[0] / 1e6:.2f} to {last[0] / 1e6:.2f} MB",
            last[0] - first[0] < MOST_GROWTH,
        ),
        ("open files", f"{first[1]:.0f} to {last[1]:.0f}", last[1] <= first[1]),
        ("runs that failed", crashes, not crashes),
    ]
    print(table([(what, value, "ok" if fits else "FAILED") for what, value, fits in checks]))
    return 0 if all(fits for *_, fits in checks) else 1


if __name__ == "__main__":
    sys.exit(main())
