"""Which columns or channels of a recording feed the graph."""

import re
from collections.abc import Sequence

from runtime.errors import InputError, suggest
from runtime.io.source import SourceRequest

_BLOCK_VALUES = 1 << 16
_LISTED = 24
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")


def block_ticks(channels: int) -> int:
    """How many ticks to read at once, so that a block's size is bounded however wide it is."""
    return max(1, _BLOCK_VALUES // channels)


def choose_columns(
    file: str, names: Sequence[str], signals: Sequence[int], request: SourceRequest
) -> list[int]:
    """The indices that `--columns` picks, or else `signals`. A nameless column's name is ''."""
    if request.columns:
        chosen = [_find(file, names, word.strip()) for word in request.columns]
        if len(chosen) != request.channels:
            raise InputError(
                f"{file}: --columns picks {len(chosen)}, but the graph takes "
                f"{_channels(request.channels)}; the file has {_listing(names, range(len(names)))}"
            )
        return chosen
    if len(signals) == request.channels:
        return list(signals)
    if len(signals) > request.channels:
        example = ",".join(str(index + 1) for index in signals[: request.channels])
        fix = f"choose with --columns, such as --columns {example}"
    else:
        fix = "change the graph's input channels, or choose with --columns"
    raise InputError(
        f"{file}: the graph takes {_channels(request.channels)}, but the file has "
        f"{_channels(len(signals))} ({_listing(names, signals or range(len(names)))}); {fix}"
    )


def choose_channels(file: str, count: int, request: SourceRequest) -> list[int]:
    """The same, for a format whose channels have only numbers."""
    return choose_columns(file, [""] * count, range(count), request)


def column_label(names: Sequence[str], index: int) -> str:
    """A column as messages name it."""
    return f"{index + 1} '{names[index][:60]}'" if names[index] else str(index + 1)


def _find(file: str, names: Sequence[str], word: str) -> int:
    # Numbers come first: pandas heads its nameless columns 0, 1, 2...
    if re.fullmatch(r"[0-9]{1,9}", word) and 1 <= int(word) <= len(names):
        return int(word) - 1
    for spelling in (str, str.casefold, lambda name: _UNIT.sub("", name).casefold()):
        wanted = word if spelling is str else word.casefold()
        found = [index for index, name in enumerate(names) if name and spelling(name) == wanted]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{file}: '{word}' fits {_listing(names, found)}; give --columns a number"
            )
    hint = suggest(word, names) if any(names) and not word.isdigit() else ""
    raise InputError(
        f"{file}: no column '{word}'; the file has {_listing(names, range(len(names)))}; "
        + (hint if hint.startswith("did") else "--columns counts from 1")
    )


def _listing(names: Sequence[str], indices: Sequence[int]) -> str:
    shown = ", ".join(column_label(names, index) for index in indices[:_LISTED])
    more = f" and {len(indices) - _LISTED} more" if len(indices) > _LISTED else ""
    return f"column{'s' * (len(indices) != 1)} {shown}{more}"


def _channels(count: int) -> str:
    return f"{count} channel{'s' * (count != 1)}"
