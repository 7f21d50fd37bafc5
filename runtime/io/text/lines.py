"""A text file as blocks of whole lines, so that memory does not depend on its length."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from runtime.decoding import open_text, unreadable
from runtime.errors import InputError, notice
from runtime.quantities import counted

LONGEST_LINE = 1 << 18
HEAD_LINES = 1000  # from which a layout is worked out
_HEAD_BLOCKS = 8
_BLOCK_CHARACTERS = 1 << 17  # below the limit, so only a block's first line can exceed it


@dataclass(frozen=True)
class Lines:
    """Consecutive lines, joined by newlines."""

    first: int  # counted from 1
    text: str
    unfinished: bool = False  # the file's last line, with no newline after it


def head_lines(path: Path, encoding: str | None = None) -> list[str]:
    with closing(read_lines(path, encoding, quiet=True)) as blocks:
        lines = (line for block in islice(blocks, _HEAD_BLOCKS) for line in block.text.split("\n"))
        return list(islice(lines, HEAD_LINES))


def read_lines(
    path: Path, encoding: str | None, start: int = 1, *, quiet: bool = False, whole: bool = False
) -> Generator[Lines, None, None]:
    """Yield the file from line `start` on. `whole` is as for `open_text`."""
    number, pending, zeros = 1, "", 0
    with open_text(path, encoding, whole=whole) as file:
        while True:
            try:
                chunk = file.read(_BLOCK_CHARACTERS)
            except OSError as error:
                raise unreadable(path, error) from None
            if not chunk:
                break
            kept = chunk.rstrip("\0")
            if "\0" in kept or (zeros and kept):
                line = number + (0 if zeros else kept.count("\n", 0, kept.index("\0")))
                raise InputError(f"{path}, line {line}: binary data in a text file")
            zeros += len(chunk) - len(kept)
            if len(pending) + len(kept.partition("\n")[0]) > LONGEST_LINE:
                raise InputError(
                    f"{path}, line {number}: longer than the limit of {LONGEST_LINE} characters; "
                    "write one row for each sample"
                )
            text, newline, pending = (pending + kept).rpartition("\n")
            count = text.count("\n") + len(newline)
            if count and number + count > start:
                skip = max(0, start - number)
                yield Lines(number + skip, text.split("\n", skip)[-1])
            number += count
    if (pending := pending.rstrip("\x1a")) and number >= start:  # DOS ends a file with Ctrl-Z
        yield Lines(number, pending, unfinished=True)
    if zeros and not quiet:
        notice(f"{path}: ignored {counted(zeros, 'zero bytes')} at the end, as after a power cut")
