"""What every layout yields, and what the user can say about a layout."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from runtime.errors import InputError
from runtime.io.source import Source, SourceRequest
from tools.data.labels import Labels

NONE = "none"  # for --group and --label-column


@dataclass(frozen=True)
class Take:
    """One recording: a file, a part of one, or several that were joined."""

    name: str
    path: Path  # whose folders and name may give its label and group
    files: tuple[Path, ...]
    read: Callable[[SourceRequest], Source]
    labels: Labels | None = None
    group: str = ""
    label_column: str = ""  # as messages name it, where the labels are a column's


@dataclass(frozen=True)
class Choices:
    """The flags that settle a layout which could be read in two ways."""

    pattern: str | None = None  # --labels
    group: str | None = None
    label_column: str | None = None
    rows: str | None = None  # 'samples' or 'windows'
    axes: int | None = None

    @property
    def name_a_layout(self) -> bool:
        """Whether they say that the files hold windows, or a column of labels."""
        return self.rows == "windows" or self.label_column not in (None, NONE)


def several_label_columns(table: object, names: Sequence[str], columns: list[int]) -> InputError:
    flags = " or ".join(f"--label-column {names[c] or c + 1!r}" for c in columns[:8])
    return InputError(f"{table}: several columns could be the label; give {flags}")
