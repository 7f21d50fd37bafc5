"""What a reproduction is given, and what it hands back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Cell = str | int | float | None  # None: not measured
Row = Mapping[str, Cell]  # by column
Json = Cell | Sequence["Json"] | Mapping[str, "Json"]


@dataclass(frozen=True)
class Settings:
    seed: int = 0
    quick: bool = False
    data: Path | None = None


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    digits: int = 3  # after the point, when printed

    @staticmethod
    def of(title: str, rows: Sequence[Row], digits: int = 3) -> "Table":
        """The first row names the columns. A later one may leave some unmeasured."""
        return Table(title, list(rows[0]), [[*map(row.get, rows[0])] for row in rows], digits)


@dataclass(frozen=True)
class Report:
    title: str
    headline: Mapping[str, Json]  # top-level keys of the JSON
    tables: Mapping[str, Table]
    notes: Sequence[str] = ()  # the method, and where it departs from the paper
    # Each draws on an empty figure, and is called only when figures are wanted.
    figures: Mapping[str, Callable[["Figure"], None]] = field(default_factory=dict)
