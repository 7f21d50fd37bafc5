"""JSON and CBOR documents, read into memory whole: Edge Impulse's, and plain arrays."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from runtime.decoding import first_bytes, is_text, open_text, read_text
from runtime.errors import InputError
from runtime.extras import import_extra
from runtime.io.files.arrays.variables import (
    Variable,
    VariableFile,
    is_signal,
    library_errors,
    variables_in,
)
from runtime.io.files.named_rates import StatedRate
from runtime.io.files.sheets.records import sheet_of_records
from runtime.io.source import Source, SourceRequest
from runtime.io.text.dates import DateReader, is_date
from runtime.io.text.dialect import MISSING, is_number
from runtime.memory import format_bytes
from runtime.quantities import counted

_ADVICE = "save it as JSON Lines, CSV or .npy, which have none"
_COMMENT = re.compile(r"\n[ \t]*(?:(?://|#|```).*|/\*.*\*/)")  # no string holds a newline
_PROBE = 1 << 16  # characters
_MOST_BYTES = 64 << 20  # its numbers and lists take up to 25 times as much in memory
_MOST_LISTS = 4_000_000  # and records, at about 150 bytes each
_MOST_KEYS = 20  # in all records together, for each key of an average record


def _without_comments(text: str) -> str:
    """Lines that are comments become empty, so that the others keep their numbers."""
    return _COMMENT.sub("\n", f"\n{text}")[1:]


def is_json(path: Path, encoding: str | None) -> bool:
    """Whether the file is one document, and not a value on each line."""
    with open_text(path, encoding) as file:
        head = file.read(_PROBE)
    text = _without_comments(head).strip()
    if not text.startswith(("[", "{")):
        return False
    try:
        return json.JSONDecoder().raw_decode(text)[1] == len(text)
    except json.JSONDecodeError as error:
        cut_short = error.pos > len(text) - 100 or "Unterminated" in error.msg
        return (cut_short and len(head) == _PROBE) or path.suffix.lower() == ".json"
    except (ValueError, RecursionError):
        return True


def open_recording(path: Path, request: SourceRequest) -> Source:
    what = "JSON" if is_text(first_bytes(path), request.encoding) else "CBOR"
    if (size := path.stat().st_size) > _MOST_BYTES:
        raise InputError(
            f"{path}: {what} is read whole, and {format_bytes(size)} is over the limit of "
            f"{format_bytes(_MOST_BYTES)}; {_ADVICE}"
        )

    def load() -> Any:
        if what == "JSON":
            text = _without_comments(read_text(path, request.encoding))
            if text.count("[") + text.count("{") > _MOST_LISTS:
                raise InputError(f"{path}: over the limit of {_MOST_LISTS:,} rows; {_ADVICE}")
            return json.loads(text)
        return import_extra("cbor2", "cbor", f"{path}: reading CBOR").loads(path.read_bytes())

    with library_errors(path, what):
        sheet = sheet_of_records(str(path), what, document := load())
    if sheet:
        return sheet.open(request)
    return VariableFile(path, what, lambda _: _variables(path, document), request)


def _variables(path: Path, document: Any) -> list[Variable]:
    payload = document.get("payload", document) if isinstance(document, dict) else None
    if isinstance(payload, dict) and {"interval_ms", "sensors", "values"} <= payload.keys():
        return [_edge_impulse(path, payload)]
    tree = _with_arrays(document, str(path))
    found = variables_in(tree if isinstance(tree, dict) else {"": tree})
    if not found:
        raise InputError(f"{path}: this is JSON, but it holds no list of samples")
    return found


def _edge_impulse(path: Path, payload: dict[str, Any]) -> Variable:
    sensors, interval = payload["sensors"], float(payload["interval_ms"])
    values = np.array(payload["values"], float)
    if not values.size:
        raise InputError(f"{path}: holds no samples")
    values = values.reshape(len(values), -1)
    if values.shape[1] != len(sensors):
        raise InputError(
            f"{path}: it lists {counted(len(sensors), 'sensors')}, but a row has {values.shape[1]}"
        )
    names = [str(sensor.get("name", "")) for sensor in sensors]
    units = [str(sensor.get("units", "")).replace("N/A", "") for sensor in sensors]
    rates = [StatedRate("interval_ms", float(f"{1000 / interval:.7g}"))] if interval > 0 else []
    return Variable("values", values, values.shape, rates, names, units, upright=True)


def _with_arrays(value: Any, place: str) -> Any:
    """Lists of numbers as arrays, and a list of records as a column for each key."""
    if isinstance(value, dict):
        return {str(key): _with_arrays(inner, f"{place}, '{key}'") for key, inner in value.items()}
    if not isinstance(value, list) or not value:
        return value
    if all(isinstance(record, dict) for record in value):
        keys = dict.fromkeys(key for record in value for key in record)
        if len(keys) * len(value) > max(_MOST_KEYS * sum(map(len, value)), 1 << 20):
            raise InputError(f"{place}: its records make no table: they have {len(keys):,} keys")
        return _with_arrays({key: [record.get(key) for record in value] for key in keys}, place)
    if all(isinstance(cell, str) and is_date(cell) for cell in value):
        reader = DateReader(value[:1000])
        if reader.doubt:
            raise InputError(f"{place}: {reader.doubt}")
        return np.array([round(reader(cell) * 1e6) for cell in value], "datetime64[us]")
    try:
        array = np.array(value, float)
    except (ValueError, TypeError, OverflowError):
        known = [None if isinstance(x, str) and x.lower() in MISSING else x for x in value]
        if known != value:
            return _with_arrays(known, place)
        # One bad value must not make a whole channel vanish.
        odd = [at for at, cell in enumerate(value) if not _is_like(cell, value[len(value) // 2])]
        if len(value) > 16 and 0 < 4 * len(odd) < len(value):
            cause = f"item {odd[0] + 1} is {str(value[odd[0]])[:40]!r}, among rows of numbers"
            raise InputError(f"{place}: {cause}") from None
        return None
    return array if is_signal(array.shape, array.dtype) and not np.isnan(array).all() else None


def _is_like(cell: Any, usual: Any) -> bool:
    """Whether it is a number, or a list of as many numbers as the usual one."""
    if isinstance(usual, list):
        same = isinstance(cell, list) and len(cell) == len(usual)
        return same and all(_is_like(inner, 0) for inner in cell)
    return cell is None or isinstance(cell, int | float) or is_number(str(cell)[:40])
