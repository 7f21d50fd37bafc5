"""Bytes to text, however an editor, spreadsheet or instrument encoded them."""

import codecs
import io
import re
from pathlib import Path
from typing import TextIO

from runtime.errors import InputError

_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_WIDE = ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")  # their digits are valid UTF-8 too
_PROBE_BYTES = 1 << 20
_LARGEST_TEXT = 64 << 20


def code_page(name: str) -> str:
    """The name that Python has for the encoding that `--encoding` names."""
    try:
        b"a".decode(name, "replace")
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding: '{name}' is not known; give one such as cp1251, cp1250, gbk or shift_jis"
        ) from None


def unreadable(path: Path, error: OSError) -> InputError:
    """The error to raise for a file that the system would not open or read."""
    if path.is_dir():
        return InputError(f"{path}: this is a folder, not a file")
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path}: no such file")
    return InputError(f"{path}: cannot be read ({error.strerror or error})")


def encoding_of(start: bytes, named: str | None = None) -> str | None:
    """The encoding of text that starts so, where `--encoding` may have `named` one. None if binary.

    A byte-order mark decides, then whether the bytes are UTF-8, and last the code page.
    """
    from charset_normalizer import from_bytes  # slow to import, and every command loads this module

    # `start` may end within a character. So its last line is given only if no other has an accent.
    lines = start[: max(start.rfind(b"\n"), start.rfind(b"\r")) + 1 & ~1]
    unmarked = [named] if named in _WIDE else ["utf_8", named or "cp1252"]
    found = from_bytes(
        start if lines.isascii() else lines,
        cp_isolation=["utf_16", "utf_32", *unmarked],
        threshold=1.0,
        steps=1,
        chunk_size=0,  # judge none of it as prose, in which `Â°C` is less of a mess than `°C`
        preemptive_behaviour=False,  # `coding: ...` in a file is its user's text
    ).best()
    if not found or _CONTROL.search(start[:4096].decode(found.encoding, "ignore").rstrip("\0")):
        return None
    return "utf_8_sig" if found.encoding == "utf_8" else found.encoding


def is_text(start: bytes, named: str | None = None) -> bool:
    return encoding_of(start, named) is not None


def open_text(path: Path, named: str | None = None, *, whole: bool = False) -> TextIO:
    """Open a text file for streaming. Every kind of line ending reads as a newline.

    The encoding is that of the first megabyte, or of the `whole` file for those who keep its words.
    """
    try:
        probe = max(_PROBE_BYTES, path.stat().st_size if whole else 0)
        raw = io.BufferedReader(io.FileIO(path), probe)
        start = raw.peek()
    except OSError as error:
        raise unreadable(path, error) from None
    if not (encoding := encoding_of(start, named)):
        raw.close()
        raise InputError(
            f"{path}: expected text, but this is binary data, or text in an encoding that "
            "--encoding must name, such as cp1251, or utf-16-le with no byte-order mark"
        )
    return io.TextIOWrapper(raw, encoding=encoding, errors="replace", newline=None)


def read_text(path: Path, named: str | None = None) -> str:
    """The whole of a small text file."""
    try:
        if path.stat().st_size > _LARGEST_TEXT:
            raise InputError(f"{path}: larger than the limit of {_LARGEST_TEXT >> 20} MB")
        with open_text(path, named, whole=True) as file:
            return file.read()
    except OSError as error:
        raise unreadable(path, error) from None


def first_bytes(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file() and not path.is_dir():
            raise InputError(f"{path}: not a regular file; pipe a stream to `--input -` instead")
        with path.open("rb") as file:
            start = file.read(512)
    except OSError as error:
        raise unreadable(path, error) from None
    if not start:
        raise InputError(f"{path}: the file is empty")
    return start
