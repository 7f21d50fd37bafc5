"""A file for each sensor of a take, such as set1_Accelerometer.csv and set1_Gyroscope.csv."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from runtime.errors import InputError, notice
from runtime.io.files.formats import open_file
from runtime.io.files.sheets.sensors import joined
from runtime.io.files.sheets.sheet import Sheet, as_written, read_sheet
from runtime.io.source import NoRateError, SourceRequest

_SENSOR = re.compile(
    r"[_. -]?(?:(?<![a-z])|(?-i:(?=[A-Z][a-z])))"
    r"((?:linear|total)?[_ ]?(?:acc|accel|accelerometer|acceleration)|gyr|gyro"
    r"|gyroscope|mag|magn|magnetometer|gravity|orientation|baro|barometer)(?:uncalibrated)?"
    r"(?![a-z])(?:[_ -][\d.]+ ?Hz)?",
    re.I,
)


def sensor_sets(files: Sequence[Path]) -> dict[Path, dict[str, Path]]:
    """Each take's files by sensor, under the name that they share. Most have one, by ''."""
    takes: dict[Path, dict[str, Path]] = defaultdict(dict)
    for path in files:
        if found := _SENSOR.search(path.stem):
            shared = _SENSOR.sub("", path.stem).lstrip("_. -") or "sensors"
            sensor = re.sub(r"(?i)[_ -][\d.]+ ?Hz", "", found[0].strip("_. -"))
            takes[path.with_name(shared + path.suffix)][sensor] = path
    if all(len(kinds) == 1 for kinds in takes.values()):
        return {path: {"": path} for path in files}
    sensors = sorted({sensor for kinds in takes.values() for sensor in kinds})
    for kinds in takes.values():
        if lacking := [sensor for sensor in sensors if sensor not in kinds]:
            raise InputError(
                f"{next(iter(kinds.values()))}: this take has no file of {lacking[0]}, as others "
                "have; add it, or move the take away"
            )
    notice(f"each take has a file for {' and for '.join(sensors)}: they are joined by their times")
    used = {path for kinds in takes.values() for path in kinds.values()}
    alone = {path: {"": path} for path in files if path not in used}
    return {take: {x: kinds[x] for x in sensors} for take, kinds in takes.items()} | alone


def joined_files(take: Path, files: dict[str, Path], request: SourceRequest) -> Sheet:
    return joined(str(take), {sensor: _sheet(path, request) for sensor, path in files.items()})


def _sheet(path: Path, request: SourceRequest) -> Sheet:
    with open_file(path, as_written(request)) as source:
        sheet = read_sheet(source)
    if sheet.times is not None or sheet.rates:
        return sheet
    try:  # the rate in a header
        with open_file(path, replace(as_written(request), rate=None)) as source:
            return replace(sheet, rates=[source.rate] * len(sheet.names))
    except NoRateError:
        return sheet
