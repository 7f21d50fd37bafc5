"""JSON's lists of records, where they hold packets of samples, or name their sensor or label."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from runtime.decoding import open_text
from runtime.errors import InputError, notice
from runtime.io.column_roles import names_sensors, role_of
from runtime.io.files.named_rates import rates_among
from runtime.io.files.sheets.sensors import by_turns, joined, sensor_column
from runtime.io.files.sheets.sheet import Sheet
from runtime.io.text.dates import DateReader, is_date
from runtime.io.text.time_names import hints_at_time

Record = dict[str, Any]
_MOST_KEYS = 256
_AXIS = re.compile(r"(.*[_ .]|[agm]|acc\w*|gyr\w*|mag)?[xyz]", re.I)


def sheet_of_records(name: str, form: str, document: Any) -> Sheet | None:
    """None for a document that has only plain arrays and columns of numbers."""
    if packets := _packets(name, form, document):
        return packets
    for records in sorted(dict(_lists_of_records(document, "")).values(), key=len)[-1:]:
        keys = list(dict.fromkeys(key for record in records for key in record))
        if len(keys) > _MOST_KEYS:
            break
        spread = records[:100] + records[100 :: len(records) // 1000 + 1]
        tags = ((key, [str(record.get(key)) for record in spread]) for key in keys)
        if any(role_of(key) or names_sensors(key, cells) for key, cells in tags):
            columns = {key: [_plain(record.get(key)) for record in records] for key in keys}
            sheet = Sheet.of_columns(name, form, columns)
            takes = any(role_of(key) in ("take", "group") for key in keys)
            return sheet if takes else by_turns(sheet, sensor_column(sheet))
    return None


def _packets(name: str, form: str, document: Any) -> Sheet | None:
    sensors = {
        f"{sensor} {key}".strip(): _unpacked(name, form, records, key)
        for sensor, records in _by_sensor(dict(_lists_of_records(document, ""))).items()
        if any(map(hints_at_time, records[0]))
        for key in records[0]
        if _is_packet(key, records)
    }
    return joined(name, sensors) if len(sensors) > 1 else next(iter(sensors.values()), None)


def _plain(value: Any) -> Any:
    return None if isinstance(value, list | dict) else value


def _lists_of_records(value: Any, key: str) -> Iterator[tuple[str, list[Record]]]:
    if isinstance(value, dict):
        for inner, each in value.items():
            yield from _lists_of_records(each, str(inner))
    elif isinstance(value, list) and len(value) > 1 and all(isinstance(x, dict) for x in value):
        yield key, [{str(key): each for key, each in record.items()} for record in value]


def _by_sensor(lists: dict[str, list[Record]]) -> dict[str, list[Record]]:
    """A packet may be wrapped in its sensor's name, as in `{"acc": {...}}`."""
    found: dict[str, list[Record]] = {}
    for key, records in lists.items():
        for record in records:
            inner = next(iter(record.values())) if len(record) == 1 else None
            is_wrapped = isinstance(inner, dict)
            sensor, packet = next(iter(record.items())) if is_wrapped else (key, record)
            found.setdefault(str(packet.get("sensor", sensor)), []).append(packet)
    return found


def _is_packet(key: str, records: list[Record]) -> bool:
    """A list of numbers is one sample's channels, unless its name or a rate says otherwise."""
    first = records[0]
    if not isinstance(value := first[key], list) or not value:
        return False
    axes = [name for name in first if _AXIS.fullmatch(name) and isinstance(first[name], list)]
    if isinstance(value[0], dict | list) or key.lower() == "samples" or (key in axes and axes[1:]):
        return True
    with suppress(KeyError, TypeError, ValueError, OverflowError, IndexError):
        step = np.median(np.diff(_stamps(records[:20])[1])) if records[1:] else 0
        # In seconds or a thousandth of one, the stamps are as far apart as the list is long.
        power = math.log10(step * rates_among(first)[0].hertz / len(value))
        return len(value) > 1 and abs(power - 3 * round(power / 3)) < 0.1
    return False


def _stamps(packets: list[Record]) -> tuple[str, np.ndarray]:
    """With their heading."""
    clock = next(filter(hints_at_time, packets[0]))
    cells = [packet[clock] for packet in packets]
    if not all(isinstance(cell, str) and is_date(cell) for cell in cells):
        return clock, np.array(cells, float)
    reader = DateReader(cells[:1000])
    if reader.doubt:
        raise ValueError(reader.doubt)
    return "time (s)", np.array(list(map(reader, cells)))


def packet_lines(path: Path, encoding: str | None) -> Sheet | None:
    """A log with a packet of JSON on each line; None for any other text."""
    with open_text(path, encoding) as file:
        records, number = [], 0
        try:
            for number, line in enumerate(file, 1):
                records += [json.loads(line)] if line.strip() else []
                if number == 2 and not _packets(str(path), "", records):
                    return None
        except (ValueError, RecursionError) as error:
            if number <= 2:
                return None
            if line.endswith("\n"):
                raise InputError(f"{path}, line {number}: not a packet ({error})") from None
            notice(f"{path}: skipped a last line that was cut short")
    return _packets(str(path), "JSON lines", records)


def _unpacked(name: str, form: str, packets: list[Record], key: str) -> Sheet:
    """A stamp is that of its packet's first sample, and the others follow at the usual step."""
    columns: dict[str, Any]
    clock = next(filter(hints_at_time, packets[0]))
    try:
        heading, stamps = _stamps(packets)
        sizes = np.array([len(packet[key]) for packet in packets])
        samples = [sample for packet in packets for sample in packet[key]]
        if isinstance(samples[0], dict):
            columns = {str(axis): [sample[axis] for sample in samples] for axis in samples[0]}
        else:
            axes = np.array(samples, float).reshape(len(samples), -1).T
            columns = {f"{key} {at}" if len(axes) > 1 else key: x for at, x in enumerate(axes, 1)}
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name}: not every packet has a time as '{clock}' and samples alike in '{key}'"
        ) from None
    if not any(map(hints_at_time, columns)) and len(packets) > 1:
        step = np.median(np.diff(stamps) / np.maximum(sizes[:-1], 1))
        within = np.arange(len(samples)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        columns = {heading: np.repeat(stamps, sizes) + within * step, **columns}
    return Sheet.of_columns(name, f"{form}, in packets", columns)
