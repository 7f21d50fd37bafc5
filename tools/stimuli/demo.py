"""The `demo:NAME?option=value` addresses, as a stream to run and as recordings to train on."""

import importlib
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Literal
from urllib.parse import parse_qsl

from runtime.errors import InputError, suggest
from runtime.io.source import Source, SourceRequest

if TYPE_CHECKING:
    from tools.training.recordings import Recording

Purpose = Literal["run", "train", "test"]
_MODULES = {"texture": "fingertip"}


@dataclass(frozen=True)
class Demo:
    name: str
    seed: int = 0

    def entropy(self, purpose: Purpose, *more: int) -> list[int]:
        """Seeds a generator, so that running, training and testing never share a signal."""
        return [self.seed, ("run", "train", "test").index(purpose), *more]


def _parse(address: str, channels: int) -> tuple[ModuleType, Demo]:
    name, _, query = address.partition("?")
    if name not in _MODULES:
        raise InputError(f"demo:{address}: no such demo; {suggest(name, _MODULES)}")
    if channels != 1:
        raise InputError(f"demo:{name} has 1 channel, and the graph takes {channels}")
    options = dict(parse_qsl(query, keep_blank_values=True))
    seed = options.pop("seed", "0")
    if options or not seed.isdecimal():
        raise InputError(f"demo:{address}: the option is seed, a whole number, as in ?seed=1")
    return importlib.import_module(f"tools.stimuli.{_MODULES[name]}"), Demo(name, int(seed))


def open_demo(address: str, request: SourceRequest) -> Source:
    module, demo = _parse(address, request.channels)
    return module.stream(demo, request)


def demo_recordings(address: str, request: SourceRequest, purpose: Purpose) -> list["Recording"]:
    module, demo = _parse(address, request.channels)
    return module.recordings(demo, request.graph_rate, purpose)
