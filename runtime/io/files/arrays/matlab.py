"""MATLAB files. Those of version 7.3 are HDF5; older ones are read into memory whole."""

import math
import warnings
from pathlib import Path

import numpy as np
from scipy.io import loadmat, whosmat

from runtime.decoding import first_bytes
from runtime.errors import InputError
from runtime.io.files.arrays import hdf5
from runtime.io.files.arrays.variables import (
    Variable,
    VariableFile,
    check_unpacked_size,
    variables_in,
)
from runtime.io.files.named_rates import rates_among
from runtime.io.source import Source, SourceRequest


def open_recording(path: Path, request: SourceRequest) -> Source:
    if first_bytes(path).startswith(b"MATLAB 7"):
        return hdf5.open_recording(path, request)
    return VariableFile(path, "a MATLAB file", lambda _: _variables(path), request)


def _variables(path: Path) -> list[Variable]:
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        dense = [shape for _, shape, kind in whosmat(file) if kind != "sparse"]
        check_unpacked_size(path, 8 * sum(map(math.prod, dense)))
        tree = loadmat(file, simplify_cells=True)
    eeg = tree.get("EEG", tree)
    if isinstance(eeg, dict) and {"nbchan", "pnts", "trials", "srate", "data"} <= eeg.keys():
        return [_eeglab(path, eeg)]
    return variables_in(_with_cells({k: v for k, v in tree.items() if not k.startswith("__")}))


def _eeglab(path: Path, eeg: dict) -> Variable:
    """An EEGLAB set. Its samples are inside it, or in a file of floats beside it."""
    if eeg["trials"] > 1:
        raise InputError(f"{path}: this EEGLAB set is cut into epochs; save the continuous data")
    shape, data = (int(eeg["pnts"]), int(eeg["nbchan"])), eeg["data"]
    if isinstance(data, str):
        # A renamed pair still names the old file inside, which may be another recording's.
        beside = [path.with_suffix(".fdt"), path.with_name(Path(data).name)]
        if not (samples := next(filter(Path.is_file, beside), None)) or samples.suffix != ".fdt":
            raise InputError(f"{path}: its samples are in {data}, and no such .fdt is beside it")
        if samples.stat().st_size != 4 * math.prod(shape):
            raise InputError(f"{samples}: its size is not that of {shape[0]} × {shape[1]} samples")
        data = np.memmap(samples, "<f4", "r", shape=shape)
    else:
        data = np.reshape(data, shape[::-1]).T
    places = np.ravel(eeg.get("chanlocs", []))
    names = [str(place.get("labels", "")) for place in places if isinstance(place, dict)]
    return Variable("data", data, shape, rates_among(eeg), names, ["uV"], upright=True)


def _with_cells(tree: dict) -> dict:
    """Cell arrays and arrays of structures, as dictionaries by number."""
    opened = {}
    for name, value in tree.items():
        if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
            value = {f"{name}{number}": cell for number, cell in enumerate(value, 1)}
        opened[name] = _with_cells(value) if isinstance(value, dict) else value
    return opened
