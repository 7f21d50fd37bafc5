"""A kind of graph that the designer tries, as commented YAML with a few choices left open."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

from runtime.graph.file import parse_graph
from runtime.graph.validation import Graph, validate
from tools.design.survey import Survey

TOP = 0.475  # of the lowest rate: where the bands end
SIZES = (0, 128, 256, 512, 1024)
Choices = Mapping[str, Any]


@dataclass(frozen=True)
class Recipe(ABC):
    data: Survey = field(repr=False, compare=False)
    choices: Choices
    of_events: ClassVar[bool]

    @abstractmethod
    def title(self) -> str: ...

    @abstractmethod
    def ladders(self) -> dict[str, Sequence[Any]]:
        """The values of each choice in order, the choice that matters most first."""

    @abstractmethod
    def graph(self) -> Graph: ...

    @property
    def handicap(self) -> float:
        """What its score must make up for, such as slow answers."""
        return 0

    def having(self, **choices: Any) -> Self:
        return replace(self, choices={**self.choices, **choices})


@dataclass(frozen=True)
class Written(Recipe):
    @abstractmethod
    def nodes(self) -> str:
        """The lines under `nodes`."""

    def graph(self) -> Graph:
        stated = self.data.input
        fields = f"rate: {stated.rate:.12g} Hz, channels: {stated.channels}"
        for key, texts in (("names", stated.names), ("unit", stated.unit)):
            fields += f", {key}: {json.dumps(texts)}" * bool(texts)
        return validate(
            parse_graph(
                "# Designed by `runtime train`. After an edit, train it again.\n"
                f"version: 1\ninput: {{{fields}}}\nnodes:\n{self.nodes()}outputs: [answer]\n"
            )
        )

    def _features(self, source: str, compress: str) -> str:
        size = self.choices["size"]
        about = "Random mixes of those values let the linear readout draw curved boundaries."
        return (
            f"  # {about if size else 'The values are standardised for the linear readout.'}\n"
            f"  features: {{type: expansion, in: {source}, size: {size}, mixing: hadamard, "
            f"compress: {compress}}}\n"
        )

    def _readout(self, source: str, memory: float = 0, adapt: int = 0) -> str:
        fields = ", task: regress" * (not self.data.classes)
        fields += f", memory: {time_text(memory)}" * bool(memory and self.data.classes)
        fields += f", adapt: {adapt}" * bool(adapt and len(self.data.classes) > 2)
        fields += ", bits: 8" * (self.choices.get("bits") == 8)
        return f"  answer: {{type: readout, in: {source}{fields}}}\n"

    def _units(self) -> str:
        return f"{self.choices['size']} units" + ", 8 bits" * (self.choices.get("bits") == 8)


def time_text(seconds: float) -> str:
    return f"{seconds:.6g} s" if seconds >= 1 else f"{1000 * seconds:.6g} ms"


def rounded(value: float) -> float:
    return float(f"{value:.2g}")


def hertz_text(value: float) -> str:
    return f"{value:.4g} Hz" if value < 1e4 else f"{value:.0f} Hz"


def band_ladder(data: Survey, usual: float, octaves: float) -> list[int]:
    """Fewer for each of many channels. The middle one is where the search starts."""
    middle = min(usual / data.input.channels**0.6, 4 * octaves)
    return [max(round(middle * factor), least) for factor, least in ((0.7, 1), (1, 2), (1.5, 3))]
