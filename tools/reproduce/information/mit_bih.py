"""Reads a record of the MIT-BIH Arrhythmia Database: one lead, and its beats."""

from pathlib import Path

import numpy as np

from runtime.io.files.wfdb import record_name, wfdb_errors, wfdb_library
from runtime.parameters import Array
from tools.data.annotations import HALF_SPAN, annotation_file, read_beats

LEAD = "MLII"
TRAINING_SHARE = 0.5


def headers_in(folder: Path) -> list[Path]:
    """Of the records that have annotations."""
    return [*filter(annotation_file, sorted(folder.glob("[!.]*.hea")))]


def read_record(header: Path) -> tuple[int, Array, Array, np.ndarray]:
    wfdb = wfdb_library(header)
    with wfdb_errors(header, "a damaged record"):
        record = wfdb.rdrecord(record_name(header))
    beats = read_beats(header)
    lead = record.sig_name.index(LEAD) if LEAD in record.sig_name else 0
    times = beats.starts + HALF_SPAN
    return round(record.fs), record.p_signal[:, lead], times, np.array(beats.classes, str)
