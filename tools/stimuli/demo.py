"""The `demo:NAME?option=value` addresses, as a stream to run and as recordings to train on."""

import importlib
import re
from dataclasses import dataclass
from types import ModuleType
from typing import Any
from urllib.parse import parse_qsl

from runtime.errors import InputError, suggest
from runtime.io.source import Source, SourceRequest
from tools.data.recordings import Purpose, Recording

_FAMILIES = ("sinusoid", "gabor", "gauss", "double_gauss")
# Each module has a `Stream` and `recordings`, and `OPTIONS` if it takes more than a seed.
_MODULES = {
    "texture": "fingertip",
    "heartbeat": "ecg",
    "mackey_glass": "mackey_glass",
    "band_limited": "band_limited",
    **dict.fromkeys((*_FAMILIES, "families", "pulse_waves", "action_potentials"), "event_demos"),
    **{f"chip_{name}": "event_demos" for name in _FAMILIES},
}
_OPTIONS = {
    "seed": ("a whole number", r"([0-9]{1,18})", int),
    "count": ("a whole number from 1 to 99999", r"([1-9][0-9]{0,4})", int),
    "snr": ("a number of decibels", r"(-?[0-9]{1,2}(?:\.[0-9]+)?) ?(?:dB)?", float),
}


@dataclass(frozen=True)
class Demo:
    name: str
    seed: int = 0
    snr: float | None = None  # dB; None for no noise
    count: int | None = None  # stimuli

    def entropy(self, purpose: Purpose, *more: int) -> list[int]:
        """Seeds a generator, so that running, training and testing never share a signal."""
        return [self.seed, ("run", "train", "test").index(purpose), *more]


class Simulation(Source):
    def __init__(self, demo: Demo, rate: float, *, endless: bool) -> None:
        self.name, self.demo, self.rate, self.endless = f"demo:{demo.name}", demo, rate, endless


def _parse(address: str, channels: int) -> tuple[ModuleType, Demo]:
    name, _, query = address.partition("?")
    name = name.replace("-", "_")
    if name not in _MODULES:
        raise InputError(f"demo:{address}: no such demo; {suggest(name, _MODULES)}")
    if channels > 1:
        raise InputError(f"demo:{name} has 1 channel, and the graph takes {channels}")
    module = importlib.import_module(f"tools.stimuli.{_MODULES[name]}")
    known = ("seed", *getattr(module, "OPTIONS", ()))
    options: dict[str, Any] = {}
    for key, text in parse_qsl(query, keep_blank_values=True):
        if key not in known:
            raise InputError(f"demo:{address}: unknown option '{key}'; {suggest(key, known)}")
        meaning, pattern, kind = _OPTIONS[key]
        if not (match := re.fullmatch(pattern, text.strip())):
            raise InputError(f"demo:{address}: {key} is {meaning}, not '{text}'")
        options[key] = kind(match[1])
    return module, Demo(name, **options)


def open_demo(address: str, request: SourceRequest) -> Source:
    module, demo = _parse(address, request.channels)
    rate = request.rate or _rate(address, request)
    return module.Stream(demo, rate, endless=bool(request.duration))


def demo_recordings(address: str, request: SourceRequest, purpose: Purpose) -> list[Recording]:
    module, demo = _parse(address, request.channels)
    return module.recordings(demo, _rate(address, request), purpose)


def _rate(address: str, request: SourceRequest) -> float:
    return request.graph_rate or request.rate_for(f"demo:{address}", None)
