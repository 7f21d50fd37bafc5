"""HDF5 files, read a block at a time. Links to other files are not followed."""

import pickletools
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from runtime.extras import import_extra
from runtime.io.files.arrays.variables import Variable, VariableFile, is_signal
from runtime.io.files.named_rates import rates_among
from runtime.io.source import Source, SourceRequest
from runtime.memory import format_bytes

_MOST_PACKING = 2000  # deflate reaches 1,032 on zeros
_MOST_CHUNK = 256 << 20  # bytes; a chunk is unpacked whole


def open_recording(path: Path, request: SourceRequest) -> Source:
    h5py = import_extra("h5py", "hdf5", f"{path}: reading HDF5")

    def find(stack: ExitStack) -> list[Variable]:
        file = stack.enter_context(h5py.File(path, "r"))
        items: dict[str, Any] = {}
        file.visititems(items.__setitem__)
        sets = {
            name: item
            for name, item in items.items()
            if isinstance(item, h5py.Dataset) and item.shape is not None and _is_own(name, item)
        }
        settings = _settings({"": file, **items}, sets)
        return [v for name in sets for v in _variables(name, sets, settings)]

    return VariableFile(path, "HDF5", find, request)


def _is_own(name: str, item: Any) -> bool:
    is_text = _text(_attributes(item).get("MATLAB_class")) == "char"
    is_internal = name.startswith("#") or "/_i_" in f"/{name}"  # MATLAB's, and PyTables' indexes
    return not (item.external or item.is_virtual or is_text or is_internal)


def _attributes(item: Any) -> dict[str, Any]:
    found = {}
    for name in item.attrs:
        with suppress(OSError, TypeError):  # of a type that h5py does not read
            found[name] = item.attrs[name]
    return found


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value or "")


def _texts(values: Any) -> list[str]:
    array = np.asarray(values if values is not None else [])
    return [_text(value) for value in array.ravel().tolist()] if array.dtype.kind in "SUO" else []


def _settings(items: dict[str, Any], sets: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """By path: an item's attributes, and for a group also the single numbers in it."""
    settings = {name: _attributes(item) for name, item in items.items()}
    for name, item in sets.items():
        if item.size == 1 and item.dtype.kind in "fiu":
            group, _, own = name.rpartition("/")
            # NWB's rate is an attribute of the number `starting_time`.
            rates = {rate.name: settings[name][rate.name] for rate in rates_among(settings[name])}
            settings[group] = rates | {own: item[()]} | settings[group]
    return settings


def _fault(item: Any) -> str:
    """What was never written would read as zeros, however many are declared."""
    stored = item.id.get_storage_size()
    if item.nbytes > _MOST_PACKING * stored:
        return (
            f"declares {format_bytes(item.nbytes)} of values, but the file stores "
            f"{format_bytes(stored)} of them; the limit is {_MOST_PACKING:,} to 1"
        )
    if np.prod(item.chunks or 0, dtype=float) * item.dtype.itemsize > _MOST_CHUNK:
        return f"is stored in chunks that are over the limit of {format_bytes(_MOST_CHUNK)}"
    return ""


def _pandas_index(kind: Any) -> dict[str, Any]:
    """An index of dates counts nanoseconds, unless its kind is such as `datetime64[us]`."""
    if not (kind := _text(kind)).startswith(("datetime64", "timedelta64")):
        return {"names": ["index"]}
    return {"names": ["time"], "units": [kind.partition("[")[2].rstrip("]") or "ns"]}


def _pandas_names(pickled: Any) -> list[str]:
    """The strings in a pickled list, which is scanned and never run."""
    with suppress(ValueError, TypeError):
        return [str(x) for op, x, _ in pickletools.genops(bytes(pickled)) if "UNICODE" in op.name]
    return []


def _variables(
    name: str, sets: dict[str, Any], settings: dict[str, dict[str, Any]]
) -> Iterator[Variable]:
    item, parts = sets[name], name.split("/")
    rates = rates_among(*(settings["/".join(parts[:n])] for n in range(len(parts), -1, -1)))
    said, fault = {key.lower(): value for key, value in settings[name].items()}, _fault(item)
    own: dict[str, Any]
    for field in item.dtype.names or ():
        shape, kind = item.shape + item.dtype[field].shape, said.get(f"{field.lower()}_kind")
        own = _pandas_index(kind) if field == "index" and kind else {"names": _pandas_names(kind)}
        if is_signal(shape, item.dtype[field].base):
            path, data = f"{name}/{field}", item.fields(field)
            yield Variable(path, data, shape, rates, upright=True, fault=fault, **own)
    if not is_signal(item.shape, item.dtype):
        return

    def first(*keys: str, default: Any = None) -> Any:
        return next((np.ravel(said[key]) for key in keys if key in said), default)

    own = {"names": _texts(first("channel_names", "channels", "columns", "names", "labels"))}
    if (listed := sets.get(name.removesuffix("_values") + "_items")) is not None:  # pandas
        own = {"names": _texts(listed[()])}
    own["units"] = _texts(first("units", "unit"))
    if parts[-1] == "axis1" and "kind" in said:
        own = _pandas_index(said["kind"])
    if "conversion" in said:  # NWB, where time always runs down the rows
        each = sets.get("/".join([*parts[:-1], "channel_conversion"]))
        factor = first("conversion") * (1 if each is None else each[()])
        own |= {"scale": (factor, first("offset", default=0)), "upright": True}
    elif {"scale_factor", "add_offset"} & said.keys():  # NetCDF 4
        own["scale"] = first("scale_factor", default=1), first("add_offset", default=0)
    missing = first("_fillvalue", "missing_value", default=[None])[0]
    yield Variable(name, item, item.shape, rates, missing=missing, fault=fault, **own)
