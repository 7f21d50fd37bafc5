"""The paper's four series, one tick a sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from runtime.errors import InputError, notice
from runtime.io.files.formats import open_file
from runtime.io.source import Gap, Samples, SourceRequest
from runtime.quantities import DAY, MONTH
from tools.stimuli import mackey_glass

RATE = 1000.0
# The file's column, its time step, and a horizon in steps at which persistence fails.
REAL = {
    "sunspots": ("Sunspots", MONTH, 36),
    "shampoo": ("Sales", MONTH, 6),
    "bikes": ("cnt", DAY, 30),
}


@dataclass(frozen=True)
class Series:
    name: str
    values: Samples
    far: int


def simulated(seed: int, thousands: int) -> Series:
    return Series("mackey_glass", mackey_glass.series([seed, 3], thousands), 10)


def real(folder: Path) -> list[Series]:
    folder = folder / "series" if (folder / "series").is_dir() else folder
    paths = {name: folder / f"{name}.csv" for name in REAL}
    if not any(path.is_file() for path in paths.values()):
        raise InputError(
            f"{folder}: --data needs {', '.join(path.name for path in paths.values())}"
        )
    found = []
    for name, (column, step, far) in REAL.items():
        if not paths[name].is_file():
            notice(f"{paths[name]} is missing: left out")
            continue
        with open_file(paths[name], SourceRequest(1 / step, 1, (column,))) as source:
            found.append(Series(name, _bridged(source.name, list(source.blocks())), far))
    return found


def _bridged(name: str, blocks: Sequence[Samples | Gap]) -> Samples:
    """A short gap holds the value before it, as in a run."""
    parts: list[Samples] = []
    for block in blocks:
        if not isinstance(block, Gap):
            parts += [block] if len(block) else []
        elif block.is_short(0):
            notice(f"{name}: {block.ticks} missing rows take the value before them")
            parts.append(parts[-1][-1:].repeat(block.ticks, axis=0))
        else:
            raise InputError(
                f"{name}: a gap of {block.ticks} rows; the splits need an unbroken series"
            )
    return np.concatenate(parts)
