"""The sensors that an Arduino library can read, and how each feeds a graph's input."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from runtime.errors import InputError, notice, suggest
from runtime.graph.input import GraphInput
from runtime.io.column_choice import name_key
from runtime.io.units import factor

Kind = Literal["sound", "motion", "analog"]
AXES = ("ax", "ay", "az", "gx", "gy", "gz")
AXIS_UNITS = ("g",) * 3 + ("deg/s",) * 3
ANALOG_PINS = 6
AUDIO_COUNT = 2.0**-15
_SAME_RATE = 0.01  # as for a live source, which is resampled only beyond this
_LEAST_COUNTS = 16  # the range that training gives values within ±1 never reaches this
_NO_BOUND = 1e29
_LEAST_SOUND = 8000  # Hz


@dataclass(frozen=True)
class Sensor:
    name: str
    what: str
    kind: Kind
    header: str
    usual_rate: float
    rates: Sequence[float] = ()  # all that it gives; if none, any within `limits`
    limits: tuple[float, float] = (0.001, 20_000)
    library: str = ""  # to install

    def nearest_rate(self, rate: float) -> float:
        if self.rates:
            return min(self.rates, key=lambda each: abs(each / rate - 1))
        return min(max(rate, self.limits[0]), self.limits[1])

    def gives(self, rate: float) -> bool:
        return abs(self.nearest_rate(rate) / rate - 1) <= _SAME_RATE


def _imu(name: str, board: str, rate: float, library: str) -> Sensor:
    what = f"the {name.upper()} of a {board}"
    return Sensor(name, what, "motion", "imu", rate, [rate], library=library)


_SENSORS = (
    Sensor("microphone", "a microphone", "sound", "microphone", 16_000, limits=(8000, 48_000)),
    _imu("lsm9ds1", "Nano 33 BLE", 119, "Arduino_LSM9DS1"),
    _imu("bmi270", "Nano 33 BLE Rev2", 100, "Arduino_BMI270_BMM150"),
    _imu("lsm6ds3", "Nano 33 IoT", 104, "Arduino_LSM6DS3"),
    _imu("lsm6dsox", "Nano RP2040 Connect", 104, "Arduino_LSM6DSOX"),
    Sensor(
        "seeed-lsm6ds3", "the LSM6DS3 of a XIAO nRF52840 Sense", "motion", "seeed", 104,
        (13, 26, 52, 104, 208, 416, 833, 1660), library="Seeed Arduino LSM6DS3",
    ),
    Sensor(
        "mpu6050", "an MPU6050", "motion", "mpu6050", 100,
        [1000 / n for n in range(1, 257)], library="Adafruit MPU6050",
    ),
    Sensor("analog", "analog pins", "analog", "analog", 500),
)  # fmt: skip
SENSORS = {sensor.name: sensor for sensor in _SENSORS}


def sensor_named(name: str) -> Sensor:
    if name not in SENSORS:
        raise InputError(f"--sensor {name}: no such sensor; {suggest(name, SENSORS)}")
    return SENSORS[name]


def own_input(sensor: Sensor, rate: float | None, channels: int | None) -> dict[str, object]:
    """The input of a graph that takes the sensor as it is."""
    if rate and not sensor.gives(rate):
        nearest = sensor.nearest_rate(rate)
        raise InputError(
            f"--rate: {sensor.what} cannot give {rate:g} Hz; the nearest is {nearest:g} Hz"
        )
    channels = channels or (len(AXES) if sensor.kind == "motion" else 1)
    rows: dict[str, object] = {"rate": rate or sensor.usual_rate, "channels": channels}
    if sensor.kind == "motion" and channels <= len(AXES):
        rows |= {"names": AXES[:channels], "unit": AXIS_UNITS[:channels]}
    return rows


def is_in_counts(rows: GraphInput) -> bool:
    """Whether training saw a converter's whole numbers, and not values within ±1."""
    return any(_LEAST_COUNTS < abs(end) < _NO_BOUND for pair in rows.range for end in pair)


def names_and_units(rows: GraphInput) -> list[tuple[str, str]]:
    blank = ("",) * rows.channels
    return [*zip(rows.names or blank, rows.unit or blank, strict=True)]


def axes_of(rows: GraphInput) -> list[tuple[int, float]]:
    """Each channel's place in AXES and the factor to its unit; none if they are not of motion."""
    found = []
    for at, (name, unit) in enumerate(names_and_units(rows)):
        key = name_key(name)
        letter = re.search(r"[xyz](?=(axis|raw)?\d*$)|^[xyz]", key)
        if factor("g", unit) != factor("deg/s", unit):
            turns = factor("g", unit) is None
        elif re.search(r"gyr|rot|acc|^[agw][xyz]$", key):
            turns = not re.search(r"acc|^a[xyz]$", key)
        else:
            turns = at >= 3
        axis = 3 * turns + ("xyz".index(letter[0]) if letter else at % 3)
        scale = factor(AXIS_UNITS[axis], unit)
        if scale is None or "mag" in key:
            return []
        found.append((axis, scale))
    return found if len({axis for axis, _ in found}) == len(found) else []


def choose_sensor(rows: GraphInput, name: str | None) -> Sensor:
    """The one named, which must fit. Else the first that fits the rate and the channels."""
    if name:
        sensor = sensor_named(name)
        if fault := _misfit(sensor, rows):
            raise InputError(f"--sensor {name}: {fault}")
    else:
        kind = _kind_of(rows)
        alike = [each for each in _SENSORS if each.kind == kind]
        fitting = [each for each in alike if not _misfit(each, rows)]
        sensor = fitting[0] if fitting else SENSORS["analog"]
        if not fitting:
            nearest = min(alike, key=lambda each: abs(each.nearest_rate(rows.rate) - rows.rate))
            notice(_misfit(nearest, rows))
    if sensor.kind == "sound" and round(rows.rate) not in (16_000, 41_667):
        notice(f"on an nRF52840, {_other_rate('the microphone', 16_000, rows)}")
    if sensor.kind == "motion" and not (rows.unit and all(rows.unit)):
        notice(
            "the training data states no unit, and the sketch gives g and deg/s; if the data had "
            "another, export with it, as in --set input.unit=m/s2"
        )
    if sensor.kind == "analog" and (any(rows.unit) or rows.channels > ANALOG_PINS):
        notice("the sketch cannot get these channels from A0 to A5 alone: define GRAPH_READ in it")
    return sensor


def _kind_of(rows: GraphInput) -> Kind:
    has_unit = any(rows.unit)
    if rows.kind == "signal" and axes_of(rows) and (has_unit or rows.channels in (3, 6)):
        return "motion"
    is_sound = rows.kind == "signal" and rows.rate >= _LEAST_SOUND and rows.channels <= 2
    return "sound" if is_sound and not has_unit else "analog"


def _misfit(sensor: Sensor, rows: GraphInput) -> str:
    if sensor.kind == "sound" and rows.channels > 2:
        return f"a microphone gives one or two channels, and the graph takes {rows.channels}"
    if sensor.kind == "motion" and not axes_of(rows):
        return (
            f"it gives {', '.join(AXES)} in g and deg/s, and the graph's {rows.channels} channels "
            "are not among those, by their names and units"
        )
    if not sensor.gives(rows.rate):
        return _other_rate(sensor.what, sensor.nearest_rate(rows.rate), rows)
    return ""


def _other_rate(what: str, rate: float, rows: GraphInput) -> str:
    return (
        f"{what} cannot give {rows.rate:g} Hz; train for {rate:g} Hz with "
        f"`runtime train --set input.rate={rate:g}Hz`, which resamples the recordings"
    )


def scale_note(rows: GraphInput, channel: int) -> str:
    """What a programmer must know of a channel's values, since the C converts nothing."""
    notes = []
    if rows.range and max(map(abs, ends := rows.range[channel])) < _NO_BOUND:
        notes.append(f"values outside {ends[0]:.3g} to {ends[1]:.3g} are out of range")
        if _kind_of(rows) == "sound" and not is_in_counts(rows):
            notes.insert(0, "full scale is -1 to 1; divide 16-bit samples by 32768")
    return "; ".join(notes)
