"""A kind of graph that the designer tries, as commented YAML with a few choices left open."""

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

from runtime.graph.file import parse_graph
from runtime.graph.validation import Graph, validate
from tools.data.recordings import Recording
from tools.design.survey import Survey

Tuned = tuple[Graph, Sequence[Recording]]


@dataclass(frozen=True)
class Recipe(ABC):
    data: Survey = field(repr=False, compare=False)
    varied: bool  # it learns from altered copies of the recordings too
    of_events: ClassVar[bool] = False
    type: ClassVar[str] = "int16"
    effort: ClassVar[float] = 1  # its training's work, against the baseline's

    @abstractmethod
    def title(self) -> str: ...

    @abstractmethod
    def nodes(self) -> str:
        """The lines under `nodes`."""

    def neighbours(self) -> list[Self]:
        """What may score better, the likeliest first."""
        return []

    def cheaper(self) -> Self | None:
        """The step towards a budget that loses least."""
        return None

    @property
    def handicap(self) -> float:
        """What its score must make up for, such as slow answers."""
        return 0

    def smallest(self, graph: Graph) -> Graph:
        """The least that training can make of its graph."""
        return graph

    def for_training(self) -> Self:
        """One whose readout also suits this one's graph."""
        return self

    def tuned(self, graph: Graph, recordings: Sequence[Recording]) -> Tuned:
        """The graph to train, and the recordings, of which those that tuned it no longer score."""
        return graph, recordings

    def graph(self) -> Graph:
        stated = self.data.input
        fields = f"rate: {stated.rate:.12g} Hz, channels: {stated.channels}"
        for key, texts in (("names", stated.names), ("unit", stated.unit)):
            if texts:
                fields += f", {key}: {json.dumps(texts, ensure_ascii=False)}"
        if stated.kind == "spikes":
            fields += f", kind: spikes, max_spikes: {stated.max_spikes}"
        if self.type != "float32":
            fields += f", type: {self.type}"
        return validate(
            parse_graph(
                "# Designed by `runtime train`. After an edit, train it again.\n"
                f"version: 1\ninput: {{{fields}}}\nnodes:\n{self.nodes()}outputs: [answer]\n"
            )
        )

    def _answer(self, kind: str, *sources: str, **fields: Any) -> str:
        task = None if self.data.classes else "regress"
        return node("answer", kind, *sources, **fields, task=task)


def node(name: str, kind: str, *sources: str, about: str = "", **fields: object) -> str:
    """A node's line, after its comment. Fields that are None or False are left out."""
    source = sources[0] if len(sources) == 1 else f"[{', '.join(sources)}]"
    given = "".join(
        f", {key}: {'true' if value is True else value}"
        for key, value in fields.items()
        if value is not None and value is not False
    )
    comment = f"  # {about}\n" if about else ""
    return f"{comment}  {name}: {{type: {kind}, in: {source}{given}}}\n"


def expansion(*sources: str, size: int, compress: str = "none") -> str:
    about = "Random mixes of those values let the linear readout draw curved boundaries."
    about = about if size else "The values are standardised for the linear readout."
    fields = {"size": size, "mixing": "hadamard", "compress": compress}
    return node("features", "expansion", *sources, about=about, **fields)


def time_text(seconds: float) -> str:
    return f"{seconds:.8g} s" if seconds >= 1 else f"{1000 * seconds:.8g} ms"


def rounded(value: float) -> float:
    return float(f"{value:.2g}")


def hertz_text(value: float) -> str:
    return f"{value:.4g} Hz" if value < 1e4 else f"{value:.0f} Hz"
