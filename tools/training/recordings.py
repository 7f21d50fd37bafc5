"""Finds the labelled recordings that `--data` names."""

import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from runtime.errors import InputError, notice
from runtime.io.files import SUFFIXES, open_file
from runtime.io.source import Source, SourceRequest
from tools.stimuli.demo import Purpose, demo_recordings


@dataclass(frozen=True)
class Recording:
    name: str
    open: Callable[[], Source]
    label: str


def find_recordings(data: str, request: SourceRequest, purpose: Purpose) -> list[Recording]:
    """`DIR/<label>/<recording>`, or the recordings of a simulation."""
    if data.startswith("demo:"):
        return demo_recordings(data.removeprefix("demo:"), request, purpose)
    folder = Path(data)
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder; --data takes DIR/<label>/<recording>")
    found, passed_over = [], []
    for path in _visible_files(folder):
        top, *below = path.relative_to(folder).parts
        if below and _is_recording(path):
            if len(below) > 1 and top.lower() in ("train", "test"):
                raise InputError(f"{folder}: '{top}' holds folders; did you mean {folder / top}?")
            label = unicodedata.normalize("NFC", top.encode(errors="replace").decode())
            found.append(Recording(str(path), partial(open_file, path, request), label))
        else:
            passed_over.append(path)
    if not found:
        raise InputError(f"{folder}: no recordings; expected {folder}/<label>/<recording>.wav")
    if passed_over:
        notice(f"{len(passed_over)} files are not a label's recordings, such as {passed_over[0]}")
    return found


def _is_recording(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES and path.stem.lower() not in (
        "readme",
        "license",
        "notes",
    )


def _visible_files(folder: Path) -> Iterator[Path]:
    """In a fixed order, without what file managers and zip tools leave behind."""
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "__MACOSX", "~$")) or path.name in (
            "Thumbs.db",
            "desktop.ini",
        ):
            continue
        if path.is_dir():
            yield from _visible_files(path)
        else:
            yield path
