"""Turns MIT-BIH Arrhythmia records into folders for `runtime train` and `runtime eval`.

python -m tools.recipes.mit_bih RECORDS OUT [--leave-out 119 208]
"""

import argparse
import sys
from collections.abc import Collection
from pathlib import Path

import numpy as np
import soundfile

from runtime.errors import InputError, suggest
from runtime.parameters import Array
from runtime.quantities import counted
from tools.data.annotations import HALF_SPAN
from tools.reproduce.information.mit_bih import TRAINING_SHARE, headers_in, read_record


def convert(records: Path, out: Path, leave_out: Collection[str] = ()) -> dict[str, int]:
    """Writes `train/`, `test/` and, for records left out, `unseen/`. Returns their beat counts."""
    headers = headers_in(records)
    if not headers:
        raise InputError(f"{records}: no records; expected files such as 100.hea, .dat and .atr")
    known = [header.stem for header in headers]
    if unknown := [name for name in leave_out if name not in known]:
        raise InputError(f"{records}: no record '{unknown[0]}'; {suggest(unknown[0], known)}")
    # Files left from another split would put test beats into training.
    if used := [part for part in ("train", "test", "unseen") if (out / part).exists()]:
        raise InputError(f"{out / used[0]} exists already; remove it, or choose another folder")
    beats: dict[str, int] = {}
    for header in headers:
        rate, signal, times, classes = read_record(header)
        middle = int(np.searchsorted(times, TRAINING_SHARE * len(signal) / rate))
        if header.stem in leave_out:
            parts = {"unseen": (0, len(signal))}
        elif 0 < middle < len(times):
            cut = round((0.3 * times[middle - 1] + 0.7 * times[middle]) * rate)  # past the T wave
            parts = {"train": (0, cut), "test": (cut, len(signal))}
        else:
            raise InputError(f"{header}: one half of the record has no annotated beats")
        for part, (first, end) in parts.items():
            inside = (times >= first / rate) & (times < end / rate)
            path = out / part / f"{header.stem}.wav"
            _write(path, rate, signal[first:end], times[inside] - first / rate, classes[inside])
            beats[part] = beats.get(part, 0) + int(inside.sum())
    return beats


def _write(path: Path, rate: int, signal: Array, times: Array, classes: np.ndarray) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        soundfile.write(file, signal, rate, "FLOAT", format="WAV")  # floats, so it stays in mV
    rows = [
        f"{time - HALF_SPAN:.4f},{time + HALF_SPAN:.4f},{name}\n"
        for time, name in zip(times, classes, strict=True)
    ]
    path.with_suffix(".labels.csv").write_text("start,end,label\n" + "".join(rows))


def main() -> None:
    parser = argparse.ArgumentParser("python -m tools.recipes.mit_bih", description=convert.__doc__)
    parser.add_argument("records", type=Path, help="a folder of .hea, .dat and .atr files")
    parser.add_argument("out", type=Path, help="where the folders go")
    parser.add_argument("--leave-out", nargs="+", default=(), metavar="RECORD")
    arguments = parser.parse_args()
    try:
        beats = convert(arguments.records, arguments.out, arguments.leave_out)
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    for part, count in beats.items():
        print(f"{arguments.out / part}: {counted(count, 'beats')}")


if __name__ == "__main__":
    main()
