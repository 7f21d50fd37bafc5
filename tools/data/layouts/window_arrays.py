"""Windows as a Keras script's arrays X and y."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from runtime.decoding import first_bytes
from runtime.errors import InputError, notice
from runtime.extras import import_extra
from runtime.io.files.arrays.variables import check_unpacked_size, library_errors
from runtime.io.files.named_rates import choose_rate, names_a_rate, rates_among
from runtime.io.files.sheets.sheet import Sheet
from runtime.io.gate import Rate
from runtime.io.source import SourceRequest
from runtime.io.text.time_names import hints_at_time
from tools.data.layouts.splits import part_named
from tools.data.layouts.window_rows import window_takes
from tools.data.take import Take

_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5")
_NAMES = {
    "x": "x|data|windows|signals|samples|inputs",
    "y": "y|labels?|targets?|classes",
    "group": "groups?|subjects?|users?|persons?",
}


def _named(names: Sequence[str], purpose: str) -> dict[str, str]:
    """Which names are X's, y's and the groups'. Of X_train and X_test, that for the purpose."""
    found = {}
    for role, words in _NAMES.items():
        form = rf"(?:(train|test)_?)?(?:{words})(?:_?(train|test))?"
        parts = {
            (m[1] or m[2] or "").lower(): x for x in names if (m := re.fullmatch(form, x, re.I))
        }
        if name := parts.get(purpose) or parts.get("") or (len(parts) == 1 and max(parts.values())):
            found[role] = name
    return found


def array_files(files: Sequence[Path], purpose: str) -> dict[str, Path]:
    """A folder's X.npy and y.npy, where that is all that it has."""
    paths = {path.stem: path for path in files if path.suffix == ".npy"}
    names = _named(list(paths), purpose) if len(paths) == len(files) <= 9 else {}
    return {role: paths[name] for role, name in names.items() if {"x", "y"} <= names.keys()}


@contextmanager
def _opened(path: Path) -> Iterator[Mapping[str, Any]]:
    start = first_bytes(path)
    if start.startswith(b"\x93NUMPY"):
        yield {"x": np.load(path, mmap_mode="r")}
    elif start.startswith(b"PK"):
        with np.load(path, allow_pickle=False) as archive:
            check_unpacked_size(path, sum(member.file_size for member in archive.zip.infolist()))
            yield archive
    elif start.startswith(b"\x89HDF"):
        with import_extra("h5py", "hdf5", f"{path}: reading HDF5").File(path) as file:
            yield {name: each for name, each in file.items() if hasattr(each, "shape")}
    elif start.startswith(b"MATLAB 5"):
        from scipy.io import loadmat, whosmat

        shapes = [shape for _, shape, kind in whosmat(path) if kind != "sparse"]
        check_unpacked_size(path, 8 * sum(map(math.prod, shapes)))
        yield loadmat(path, squeeze_me=True) if any(len(x) == 3 for x in shapes) else {}
    else:
        yield {}


def load_arrays(
    path: Path, beside: Mapping[str, Path], purpose: str, request: SourceRequest
) -> dict[str, Any]:
    """X with any y, groups, times and rate; empty for a file that is no set of examples."""
    with library_errors(path, "arrays of numbers and text"):
        if beside:
            return {role: np.load(each, allow_pickle=False) for role, each in beside.items()}
        if not holds_examples(path, purpose):
            return {}
        with _opened(path) as arrays:
            names = _named(list(arrays), purpose)
            if clock := next(filter(hints_at_time, arrays), None):
                names["time"] = clock
            settings = {x: np.asarray(arrays[x]) for x in arrays if names_a_rate(x)}
            check_unpacked_size(
                path, 8 * sum(math.prod(np.shape(arrays[x])) for x in names.values())
            )
            if part_named(names["x"]):
                notice(f"{path} is split for training and testing: reading {names['x']}")
            rate = choose_rate(str(path), rates_among(settings), request)
            found = {role: np.asarray(arrays[name]) for role, name in names.items()}
            return found | {"rate": rate and Rate(rate.hertz, f"'{rate.name}'")}


def holds_examples(path: Path, purpose: str) -> bool:
    """Arrays x and y may also be two axes. A file's faults are reported when it is read."""
    if path.suffix.lower() not in _SUFFIXES:
        return False
    with suppress(InputError), library_errors(path, "arrays"), _opened(path) as arrays:
        names = _named(list(arrays), purpose)
        shape = arrays[names["x"]].shape if "x" in names else ()
        if len(shape) != 2 or "y" not in names:
            return len(shape) > 2 and min(shape[:2]) > 1
        try:
            return bool(np.shape(arrays[names["y"]])[:1] == shape[:1])
        except ValueError:  # pickled labels, which are refused by name
            return True
    return False


def one_label_each(y: Any) -> Any:
    """From one-hot rows, or from a column."""
    if y.ndim == 2 and y.shape[1] == 1:
        return y[:, 0]
    one_hot = y.ndim == 2 and np.isin(y, (0, 1)).all() and np.all(y.sum(axis=1) == 1)
    return y.argmax(axis=1) if one_hot else y


def array_examples(path: Path, arrays: Mapping[str, Any]) -> list[Take] | Sheet:
    """With two dimensions, X may hold samples or windows, like any table."""
    x, y = arrays["x"], arrays.get("y")
    x = x[..., 0] if x.ndim == 4 and x.shape[3] == 1 else x
    given = {"label": None if y is None else one_label_each(y), "group": arrays.get("group")}
    columns = {name: each for name, each in given.items() if each is not None}
    fits = all(each.shape == x.shape[:1] for each in columns.values())
    if x.ndim not in (2, 3) or not x.size or x.dtype.kind not in "fiub" or not fits:
        shapes = "".join(f", and its {name}s are {each.shape}" for name, each in columns.items())
        raise InputError(
            f"{path}: its shape is {x.shape}{shapes}; expected numbers as "
            "[windows, samples, channels], and one label and any group for each window"
        )
    columns = {name: c.astype(str) if c.dtype.kind in "SO" else c for name, c in columns.items()}
    if x.ndim == 2:
        values = {str(at + 1): column for at, column in enumerate(x.T)}
        if np.shape(arrays.get("time", ())) == x.shape[:1]:
            values["time"] = arrays["time"]
        sheet = Sheet.of_columns(str(path), "arrays", values | columns)
        names = ["" if name.isdigit() else name for name in sheet.names]
        return replace(sheet, names=names, stated=arrays.get("rate"))
    cells = {
        name: Sheet.of_columns("", "", {"": c}).cells(0, slice(None)) for name, c in columns.items()
    }
    windows = x if x.shape[1] >= x.shape[2] else x.swapaxes(1, 2)
    labels, groups = cells.get("label", ()), cells.get("group", ())
    return window_takes(path, windows, labels, groups, rate=arrays.get("rate"))
