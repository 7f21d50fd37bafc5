"""NumPy's archives of arrays, read into memory whole and never unpickled."""

import math
from pathlib import Path

import numpy as np

from runtime.io.files.arrays.variables import (
    Variable,
    VariableFile,
    check_unpacked_size,
    variables_in,
)
from runtime.io.npy_header import read_npy_header
from runtime.io.source import Source, SourceRequest


def open_recording(path: Path, request: SourceRequest) -> Source:
    return VariableFile(path, "a .npz archive", lambda _: _variables(path), request)


def _variables(path: Path) -> list[Variable]:
    arrays = {}
    with np.load(path, allow_pickle=False) as archive:
        check_unpacked_size(path, sum(member.file_size for member in archive.zip.infolist()))
        for name in archive:
            with archive.zip.open(f"{name}.npy") as member:
                shape, _, dtype = read_npy_header(member, f"{path}, '{name}'")
            if not dtype.hasobject:
                check_unpacked_size(path, math.prod(shape) * dtype.itemsize)
                arrays[name] = archive[name]
    return variables_in(arrays)
