"""What every sink of results looks like."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from runtime.errors import InputError
from runtime.io.source import Truth
from runtime.outputs import Output
from runtime.streams import Stream


@dataclass(frozen=True)
class SinkRequest:
    streams: Mapping[str, Stream]  # the graph's outputs, in order
    truth: Callable[[float], Truth] = lambda time: None


class Sink(ABC):
    @abstractmethod
    def write(self, outputs: Mapping[str, Output]) -> None:
        """Pass on one chunk's results at once."""

    def close(self) -> None:  # noqa: B027 (not every sink holds something)
        """Release the file or device."""


def create_file(path: Path) -> BinaryIO:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return path.open("wb")
    except OSError as error:
        raise InputError(f"{path}: cannot write to it: {error.strerror}") from None
