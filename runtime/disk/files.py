"""Writes a single file. A crash leaves its old content or the new, never a mix."""

import contextlib
import itertools
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from runtime.disk.manifest import Entry, Manifest, fingerprint
from runtime.disk.syncing import replace_synced
from runtime.errors import InputError, SpikelineError

_SIGNATURE = 8  # bytes by which a checkpoint or a journal shows what it is
_KIND = 4  # the same for any file


def refuse_overwriting(inputs: Iterable[Path], outputs: Iterable[Path | None]) -> None:
    """No output is an input, lies in a folder that is one, or is named twice."""
    taken = dict.fromkeys(inputs, "an input")
    for path in filter(None, outputs):
        if scheme := re.match(r"[\w+.-]{2,}:(?=[/\\])", str(path)):  # the rest may hold a password
            raise InputError(f"'{scheme[0]}' begins an address, where a file or folder is needed")
        for other, role in taken.items():
            if other.is_dir() and _lies_in(path, other):
                raise InputError(
                    f"{path}: this lies in {other}, which the command reads; write outside it"
                )
            if _same(path, other):
                raise InputError(f"{path}: this would overwrite {role} of the same command")
        taken[path] = "another output"


def _lies_in(path: Path, folder: Path) -> bool:
    """Readers pass over hidden files and folders, so those spoil nothing."""
    path = real_path(path)
    shown = itertools.takewhile(lambda each: not each.name.startswith("."), (path, *path.parents))
    return any(_same(each.parent, folder) for each in shown)


def _same(a: Path, b: Path) -> bool:
    if a.exists() and b.exists():
        return (a.is_file() or a.is_dir()) and a.samefile(b)
    return real_path(a) == real_path(b)


def real_path(path: Path) -> Path:
    return Path(os.path.realpath(path))  # `resolve` raises on a loop of links


def _target(path: Path) -> Path:
    """A link that the user names stays, and what it leads to is written."""
    return real_path(path) if path.is_symlink() else path


def check_file(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Raises before the work what `write_file` would raise after it."""
    refuse_overwriting(inputs, [path])
    path = _target(path)
    Manifest(path.parent).require(path.name)
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"{path}: {folder} is not a folder to write in")


def write_file(path: Path, content: bytes, inputs: Iterable[Path] = ()) -> None:
    """Replaces only Spikeline's own unchanged file of the same kind."""
    refuse_overwriting(inputs, [path])
    path = _target(path)
    with _writing(path):
        manifest = Manifest(path.parent)
        manifest.require(path.name, content)
        _require_kind(path, content[:_KIND])
        versions = [path.read_bytes(), content] if path.exists() else [content]
        manifest.add(path.name, Entry(tuple(dict.fromkeys(map(fingerprint, versions)))))
        replace_synced(path, content)


def write_state(path: Path, content: bytes) -> None:
    """For a checkpoint or journal, which the caller has locked: it replaces one of its kind."""
    path = _target(path)
    with _writing(path):
        _require_kind(path, content[:_SIGNATURE])
        replace_synced(path, content, locked=True)


def unused_name(first: Path) -> Path:
    """`first`, or else the same with the lowest free number, as in `texture-2.png`."""
    numbered = (first.with_stem(f"{first.stem}-{number}") for number in itertools.count(2))
    return next(path for path in itertools.chain([first], numbered) if not path.exists())


def is_of_kind(path: Path, signature: bytes) -> bool:
    """Whether it is a file that begins so, or an empty one."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(signature)) in (b"", signature)


def _require_kind(path: Path, signature: bytes) -> None:
    if os.path.lexists(path) and not is_of_kind(path, signature):
        raise InputError(
            f"{path}: it exists and is not a file of the kind that this command writes, so it is "
            "not overwritten; choose another name"
        )


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SpikelineError(f"{path}: cannot write: {error.strerror}") from None
