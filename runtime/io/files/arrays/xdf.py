"""Lab Streaming Layer's XDF files, read into memory whole. One stream feeds the graph."""

import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from runtime.extras import import_extra
from runtime.io.files.arrays.variables import Variable, VariableFile, is_signal
from runtime.io.files.named_rates import rates_among
from runtime.io.source import Source, SourceRequest


def open_recording(path: Path, request: SourceRequest) -> Source:
    pyxdf = import_extra("pyxdf", "xdf", f"{path}: reading XDF")

    logging.getLogger("pyxdf.pyxdf").addFilter(_is_about_damage)

    def find(stack: ExitStack) -> list[Variable]:
        # The clock's offsets bridge a sender's restart. Smoothing the stamps would hide the gaps.
        file = stack.enter_context(path.open("rb"))
        streams, _ = pyxdf.load_xdf(file, dejitter_timestamps=False)
        return [v for number, stream in enumerate(streams) for v in _variables(number, stream)]

    return VariableFile(path, "XDF", find, request)


def _is_about_damage(record: logging.LogRecord) -> bool:
    """Its remarks on clocks are left out, since the stamps are checked here."""
    return not record.getMessage().startswith("Stream ")


def _children(node: Any, name: str) -> list[Any]:
    """An element that holds only text, or white space, is a string."""
    return node.get(name) or [] if isinstance(node, dict) else []


def _child(node: Any, *names: str) -> Any:
    for name in names:
        node = next(iter(_children(node, name)), None)
    return node


def _variables(number: int, stream: dict[str, Any]) -> list[Variable]:
    info, values, stamps = stream["info"], np.asarray(stream["time_series"]), stream["time_stamps"]
    if not is_signal(values.shape, values.dtype):
        return []  # markers
    name = _child(info, "name") or ""
    rates = rates_among({"nominal_srate": _child(info, "nominal_srate")})
    channels = _children(_child(info, "desc", "channels"), "channel")
    names, units = ([_child(each, key) or "" for each in channels] for key in ("label", "unit"))
    group = str(number)
    return [
        Variable(f"{name}/time", stamps, stamps.shape, units=["s"], group=group),
        Variable(name, values, values.shape, rates, names, units, group, upright=True),
    ]
