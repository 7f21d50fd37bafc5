"""Which of a data folder's files are recordings."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from runtime.decoding import open_text, unreadable
from runtime.errors import InputError, no_notices
from runtime.io.files.formats import CONTAINER_SUFFIXES, RAW_SUFFIXES, SUFFIXES, open_file
from runtime.io.files.sheets.sheet import as_written
from runtime.io.source import SourceRequest
from tools.data.spellings import composed

_CLUTTER = (".", "__MACOSX", "__pycache__", "~$", "Thumbs.db", "desktop.ini")
_DOCUMENT_SUFFIXES = re.compile(r"\.(md|rst|pdf|docx?|html?|png|jpe?g|svg|py|ipynb|ya?ml|bib)")
_DOCUMENT_NAMES = re.compile(
    r"(readme|licen[cs]e|copying|notes)(\.(txt|csv|tsv))?|participants\.tsv|dataset_description\.json"
    r"|sub-.*_(channels|electrodes|scans|sessions)\.tsv"
)


def visible(folder: Path) -> list[Path]:
    """In a fixed order, without trained graphs, or what file managers and zip tools leave."""
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith(_CLUTTER))
        return [path for path in paths if not (path.is_dir() and (path / "graph.yaml").exists())]
    except OSError as error:
        raise unreadable(folder / "*", error) from None


def visible_files(folder: Path) -> Iterator[Path]:
    for path in visible(folder):
        yield from visible_files(path) if path.is_dir() else [path]


def is_document(path: Path) -> bool:
    """Whether a file is for people to read, as a licence or a photograph is."""
    suffix = path.suffix.lower()
    if _DOCUMENT_SUFFIXES.fullmatch(suffix) or _DOCUMENT_NAMES.fullmatch(path.name.lower()):
        return True
    with suppress(InputError):
        if suffix == ".txt":
            with open_text(path) as file:
                lines = [line for line in file.read(1 << 15).split("\n") if line.strip()][-20:]
            prose = [x for x in lines if len(re.findall(r"[^\W\d_]{2,}[,.]? ", x)) >= 3]
            plain = [x for x in lines if not re.search(r"\d", x)]
            alike = len({re.sub(r"[-\d.]+", "", line) for line in lines}) <= len(lines) / 2
            return bool(prose) and not alike and len({*prose, *plain}) > 0.6 * len(set(lines))
    return False


def recording_files(folder: Path, files: Sequence[Path], *, raw: bool, listed: bool) -> list[Path]:
    """With `raw`, the user has stated the format of files that have no header.

    `listed` says that labels lie in the folder itself, so that it may hold recordings too.
    """
    sure = {*SUFFIXES, ".ts", ".arff", *(RAW_SUFFIXES if raw else ())}
    files = [path for path in files if not is_document(path)]
    known = {path for path in files if path.suffix.lower() in sure}
    # .json, .xlsx, .log and the like also hold other things, so they count only in folders with
    # no recording of a surer kind or with its channels, and never beside the labels' folders.
    served = {path.parent for path in known}
    if not listed and any(path.parent != folder for path in files):
        served.add(folder)
    containers = [path for path in files if path.suffix.lower() in CONTAINER_SUFFIXES]
    stems, beside = {path.with_suffix("") for path in known}, {x.parent: x for x in sorted(known)}
    for path in containers:
        if path.parent != folder and path.parent in beside and path.with_suffix("") not in stems:
            names = _channels(path)
            known |= {path} if names and names == _channels(beside[path.parent]) else set()
    known |= {path for path in containers if path.parent not in served}
    return [path for path in files if path in known]


def _channels(path: Path) -> tuple[str, ...]:
    with no_notices(), suppress(InputError), open_file(path, as_written(SourceRequest())) as source:
        return source.names
    return ()


def name_as_text(name: str, folder: Path, encoding: str | None) -> str:
    """A zip archive from Windows leaves names in its own code page."""
    try:
        name.encode()
    except UnicodeError:
        try:
            name = os.fsencode(name).decode(encoding or "utf-8")
        except UnicodeError:
            shown = os.fsencode(name).decode(errors="backslashreplace")
            raise InputError(
                f"{folder}: the name '{shown}' is not UTF-8; rename it, "
                "or give its code page, as in --encoding cp1251"
            ) from None
    return composed(name)
