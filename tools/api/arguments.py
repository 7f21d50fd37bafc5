"""Checks the values that a flag or a keyword gives. It imports little, since `--help` needs it."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from runtime.disk.files import check_file, refuse_overwriting
from runtime.errors import InputError
from runtime.quantities import Dimension, parse_quantity

if TYPE_CHECKING:
    from runtime.graph.validation import Graph
    from runtime.io.source import SourceRequest
    from tools.data.recordings import Purpose, Recording
    from tools.data.take import Choices

Quantity = float | str | None  # a number in SI units, or text with a unit
Columns = str | Sequence[str | int] | None
_SIZE = re.compile(r"(\d{1,15}(?:\.\d*)?) *(?:([kmg])(i?))?b?", re.IGNORECASE)


def positive(
    flag: str, text: Quantity, dimension: Dimension, *, or_zero: bool = False
) -> float | None:
    if text is None:
        return None
    try:
        value = parse_quantity(text, dimension)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
    if value < 0 or not (value or or_zero):
        raise InputError(f"{flag}: must be {'zero or more' if or_zero else 'positive'}, not {text}")
    return value


def parse_size(text: str, kilo: int) -> float | None:
    """In bytes, or None if it is no size. A kB has `kilo` bytes, and a KiB always 1024."""
    if not (match := _SIZE.fullmatch(text.strip())):
        return None
    return float(match[1]) * (1024 if match[3] else kilo) ** " kmg".index((match[2] or " ").lower())


def check_output(flag: str, path: Path, suffixes: Sequence[str], inputs: Sequence[Path]) -> None:
    """Raises before the work what writing the file would raise after it."""
    refuse_overwriting(inputs, [path])
    if path.suffix.lower() not in suffixes or path.is_dir():
        listed = " or ".join(filter(None, [", ".join(suffixes[:-1]), suffixes[-1]]))
        raise InputError(f"{flag} {path}: give a file that ends in {listed}")
    check_file(path)


@dataclass(frozen=True)
class Reading:
    """How a source or a data set is read."""

    columns: Columns = None
    rate: Quantity = None
    labels: str | None = None
    label_column: str | None = None
    group: str | None = None
    rows: str | None = None
    axes: int | None = None
    exact_labels: bool = False
    encoding: str | None = None

    @property
    def choices(self) -> "Choices":
        from tools.data.take import Choices

        return Choices(self.labels, self.group, self.label_column, self.rows, self.axes)

    def request(
        self, graph: "Graph | None", duration: float | None = None, *, training: bool = False
    ) -> "SourceRequest":
        """With no graph, a source gives its own rate and all its signals.

        Channels go by the names and units of the graph's training, unless it is `training` anew.
        """
        from runtime.decoding import code_page
        from runtime.graph.trained_input import trained_input
        from runtime.graph.untrained import closing_ticks
        from runtime.io.source import SourceRequest

        columns = self.columns or ()
        if isinstance(columns, str):
            columns = next(csv.reader([columns], skipinitialspace=True), [])
        request = SourceRequest(
            columns=tuple(str(name).strip() for name in columns),
            rate=positive("--rate", self.rate, "frequency"),
            duration=duration,
            encoding=code_page(self.encoding) if self.encoding else None,
        )
        if graph is None:
            return request
        if graph.input.kind == "spikes":
            window, tail = closing_ticks(graph)
            request = replace(request, shortest=window / graph.input.rate, tail=tail)
        return request.for_input(graph.input if training else trained_input(graph))

    def find(
        self,
        data: str,
        request: "SourceRequest",
        purpose: "Purpose",
        *,
        labelled: bool = True,
        classes: Sequence[str] = (),
    ) -> "list[Recording]":
        from tools.data.finding import find_recordings

        exact, choices = self.exact_labels, self.choices
        return find_recordings(
            data, request, purpose, labelled=labelled, exact=exact, classes=classes, choices=choices
        )
