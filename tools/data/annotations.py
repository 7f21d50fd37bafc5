"""A WFDB record's beat annotations, as labels."""

from pathlib import Path

import numpy as np

from runtime.errors import notice
from runtime.io.files.wfdb import record_name, wfdb_errors, wfdb_library
from runtime.quantities import counted
from tools.data.labels import Labels

HALF_SPAN = 0.15  # seconds either side of a beat, as detectors are usually scored
# The AAMI classes. Every other symbol marks a rhythm, noise or a wave, and is not a beat.
_SYMBOLS = {"N": "NLRBej", "S": "AaJSn", "V": "VEr", "F": "F", "Q": "/fQ?"}
CLASSES = {symbol: name for name, symbols in _SYMBOLS.items() for symbol in symbols}


def annotation_file(path: Path) -> Path | None:
    """The reference annotations of the record whose header this is, if it has them."""
    found = path.with_suffix(".atr")
    return found if path.suffix == ".hea" and found.is_file() else None


def read_beats(header: Path) -> Labels:
    """A short span around each beat, with its class."""
    wfdb, path = wfdb_library(header), header.with_suffix(".atr")
    with wfdb_errors(path, "damaged annotations"):
        notes = wfdb.rdann(record_name(header), "atr")
        times = notes.sample / notes.fs
    if waves := notes.symbol.count("!"):
        notice(f"{path}: {counted(waves, 'flutter waves are')} in no class, as in AAMI's scoring")
    beats = [at for at in np.argsort(times, kind="stable") if notes.symbol[at] in CLASSES]
    return Labels(
        times[beats] - HALF_SPAN,
        times[beats] + HALF_SPAN,
        [CLASSES[notes.symbol[at]] for at in beats],
        places=[str(path)] * len(beats),
    )
