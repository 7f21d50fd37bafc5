"""How far one board's bias currents are from the model's, and the file that holds it."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import orjson

from firmware_bridge.dynapse.biases import NAMES
from firmware_bridge.dynapse.board import CHIPS, CORES, Core
from runtime.decoding import read_text
from runtime.errors import InputError, notice, suggest

VERSION = 1
TIME_CONSTANTS = ("tau_mem", "tau_syn", "tau_inh")


@dataclass(frozen=True)
class Calibration:
    """By core and bias name: the true current over the modelled one. 1 where missing."""

    factors: dict[Core, dict[str, float]] = field(default_factory=dict)
    board: str = ""
    measured_at: dict[str, float] = field(default_factory=dict)  # TIME_CONSTANTS, in seconds

    def to_bytes(self) -> bytes:
        cores = [
            {"chip": int(chip), "core": int(core), "factors": {n: float(f[n]) for n in sorted(f)}}
            for (chip, core), f in sorted(self.factors.items())
        ]
        content: dict[str, Any] = {"version": VERSION, "board": self.board, "cores": cores}
        if self.measured_at:
            content["measured_at"] = self.measured_at
        return orjson.dumps(content, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)


def read_calibration(path: Path | str) -> Calibration:
    try:
        stored = orjson.loads(read_text(Path(path)))
    except orjson.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not JSON ({error.msg})") from None
    version = stored.get("version", VERSION) if isinstance(stored, dict) else VERSION
    if version != VERSION:
        raise InputError(
            f"{path} has format version {version!r}, and this release reads version {VERSION}"
        )
    if not isinstance(stored, dict) or not isinstance(stored.get("cores"), list):
        raise InputError(f"{path} is not a calibration; `runtime board calibrate` writes one")
    factors: dict[Core, dict[str, float]] = {}
    for index, entry in enumerate(stored["cores"]):
        place = f"{path}, cores[{index}]"
        core = _core(place, entry)
        if core in factors:
            raise InputError(f"{place}: chip {core[0]} core {core[1]} is listed twice")
        factors[core] = _factors(place, entry["factors"])
    board, measured_at = str(stored.get("board", "")), stored.get("measured_at", {})
    if not isinstance(measured_at, dict) or not all(
        key in TIME_CONSTANTS and _is_positive(seconds) for key, seconds in measured_at.items()
    ):
        raise InputError(f"{path}: measured_at must give seconds for {', '.join(TIME_CONSTANTS)}")
    if board.startswith("DYNAP-SE") and not measured_at:
        notice(f"{path} was measured against an earlier model of the circuits; calibrate again")
    return Calibration(factors, board, measured_at)


def _is_positive(value: Any) -> bool:
    return type(value) in (int, float) and 0 < value < math.inf


def _core(place: str, entry: Any) -> Core:
    if not isinstance(entry, dict) or not isinstance(entry.get("factors"), dict):
        raise InputError(f'{place}: expected "chip", "core" and "factors"')
    for key, count in (("chip", CHIPS), ("core", CORES)):
        if entry.get(key) not in range(count):
            raise InputError(f"{place}: {key} must be 0 to {count - 1}, not {entry.get(key)!r}")
    return int(entry["chip"]), int(entry["core"])


def _factors(place: str, written: dict[str, Any]) -> dict[str, float]:
    for name, factor in written.items():
        if name not in NAMES:
            raise InputError(f"{place}: unknown bias '{name}'; {suggest(name, NAMES)}")
        if not _is_positive(factor):
            raise InputError(f"{place}: {name} must be a number above 0, not {factor!r}")
    return {name: float(factor) for name, factor in written.items()}
