"""Recordings on disk: which reader a file gets."""

import importlib
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.lib.format import MAGIC_PREFIX as NPY_MAGIC

from runtime.decoding import first_bytes, is_text
from runtime.errors import InputError
from runtime.io.addresses import split_options
from runtime.io.column_roles import SensorsTakeTurns
from runtime.io.foreign import identify
from runtime.io.pcm import SAMPLE_BYTES, PcmFile, PcmLayout, channel_count, sample_format
from runtime.io.source import Source, SourceRequest
from runtime.io.spk.blocks import MAGIC

RAW_SUFFIXES = frozenset({".raw", ".pcm", ".bin"})
_TYPED_SUFFIXES = {f".{x}": form for form in SAMPLE_BYTES for x in (form, form.removesuffix("le"))}
_AUDIO_SUFFIXES = {".wav", ".wave", ".rf64", ".flac", ".aif", ".aiff", ".ogg", ".mp3", ".w64"}
SUFFIXES = frozenset(
    _AUDIO_SUFFIXES
    | set(_TYPED_SUFFIXES)
    | {".npy", ".csv", ".tsv", ".txt", ".lvm", ".hea", ".spk", ".edf", ".bdf"}
)
# Files with these suffixes also hold other things than recordings.
CONTAINER_SUFFIXES = frozenset(
    {".mat", ".h5", ".hdf5", ".parquet", ".xlsx", ".tdms", ".xdf", ".npz", ".cbor"}
    | {".json", ".jsonl", ".ndjson", ".dat", ".log", ".nwb", ".set"}
)


def _decimal_mark(word: str) -> str:
    if word not in ("comma", "point"):
        raise ValueError(f"choose comma or point, not '{word}'")
    return "," if word == "comma" else "."


_AUDIO_MARKS = (b"RIFF", b"RIFX", b"RF64", b"fLaC", b"OggS")
_EDF = re.compile(rb"(0 {7}|\xffBIOSEMI)[^\n]{160}\d\d\D\d\d\D")  # a version, two names, a date
_OPTIONS: dict[str, Callable[[str], Any]] = {
    "format": sample_format,
    "channels": channel_count,
    "sheet": str,
    "decimal": _decimal_mark,
}
_CONTAINERS = {
    "a MATLAB file": "matlab",
    "HDF5": "hdf5",
    "Parquet": "parquet",
    "TDMS": "tdms",
    "XDF": "xdf",
}
_BY_SUFFIX = {".mat": "matlab", ".h5": "hdf5", ".hdf5": "hdf5", ".cbor": "documents"}


def with_options(path: Path, request: SourceRequest) -> tuple[Path, SourceRequest]:
    """Takes off what follows a path, as in `a.raw?format=s16le` or `a.xlsx?sheet=2`."""
    if not re.search(r"\?\w+=", path.name) or path.exists():
        return path, request
    target, options = split_options("file", str(path), _OPTIONS)
    return Path(target), replace(request, options=options)


def open_file(path: Path, request: SourceRequest) -> Source:
    """Open a recording in any format that is read. Content outranks the suffix."""
    path, request = with_options(path, request)
    try:
        return _open_by_content(path, request)
    except SensorsTakeTurns:
        from runtime.io.files.sheets.sensors import sensors_in

        return sensors_in(path, _open_by_content, request).open(request)


def _open_by_content(path: Path, request: SourceRequest) -> Source:
    if path.suffix == ".dat" and path.is_file() and path.with_suffix(".hea").is_file():
        path = path.with_suffix(".hea")
    start, suffix = first_bytes(path), path.suffix.lower()
    raw = request.options.get("format") or _TYPED_SUFFIXES.get(suffix)
    if raw and not start.startswith(_AUDIO_MARKS):
        channels = request.options.get("channels") or request.channels or 1
        return PcmFile(path, PcmLayout(raw, channels), request)
    what, advice = identify(start)
    if reader := _container(path, start, what):
        module = importlib.import_module(f"runtime.io.files.arrays.{reader}")
        return module.open_recording(path, request)
    if advice:
        raise InputError(f"{path}: this is {what}; {advice}")
    return _open_binary(path, start, request) or _open_table(path, start, request)


def _container(path: Path, start: bytes, what: str) -> str | None:
    """The module that reads a file of named arrays or columns."""
    if what == "a zip archive":
        import zipfile

        try:
            with zipfile.ZipFile(path) as archive:
                names = archive.namelist()
        except (zipfile.BadZipFile, NotImplementedError, ValueError):
            raise InputError(f"{path}: a zip archive, .xlsx or .npz that is damaged") from None
        if "content.xml" in names:
            raise InputError(f"{path}: this is an OpenDocument sheet; save it as .xlsx or CSV")
        is_npz = names and all(name.endswith(".npy") for name in names)
        return "xlsx" if "xl/workbook.xml" in names else "npz" if is_npz else None
    by_suffix = _BY_SUFFIX.get(path.suffix.lower())
    if what or not by_suffix or is_text(start) or start.startswith(_AUDIO_MARKS):
        return _CONTAINERS.get(what)
    return by_suffix


def _open_binary(path: Path, start: bytes, request: SourceRequest) -> Source | None:
    suffix = path.suffix.lower()
    if MAGIC.startswith(start[: len(MAGIC)]):
        from runtime.io.events.spk_file import open_spk

        return open_spk(path, request)
    if _EDF.match(start) or (suffix in (".edf", ".bdf") and start[1:8] in (b" " * 7, b"BIOSEMI")):
        from runtime.io.files.edf import EdfFile

        return EdfFile(path, request)
    if start.startswith(NPY_MAGIC):
        return None
    if start.startswith(_AUDIO_MARKS) or (suffix in _AUDIO_SUFFIXES and _is_binary(start)):
        from runtime.io.files.audio import open_audio_file

        return open_audio_file(path, request)
    if suffix in (".dat", *RAW_SUFFIXES) and not is_text(start, request.encoding):
        wfdb = f"a WFDB record needs {path.stem}.hea beside it, and " * (suffix == ".dat")
        raise InputError(
            f"{path}: binary data with no header; {wfdb}raw samples need their format, as in "
            f"'{path.name}?format=s16le&channels=1' (one of {', '.join(SAMPLE_BYTES)})"
        )
    return None


def _is_binary(start: bytes) -> bool:
    """Text may end in zeros, after a power cut; under a binary format's suffix, they are data."""
    return bytes(8) in start or not is_text(start)


def _open_table(path: Path, start: bytes, request: SourceRequest) -> Source:
    suffix = path.suffix.lower()
    if request.kind == "spikes" and suffix != ".hea":
        from runtime.io.events.counts import EventSource
        from runtime.io.events.files import find_events

        if (events := find_events(path, request)) is not None:
            return EventSource(path, events, request)
    if start.startswith(NPY_MAGIC) or (suffix == ".npy" and _is_binary(start)):
        from runtime.io.files.npy import NpyFile

        return NpyFile(path, request)
    if suffix == ".hea":
        from runtime.io.files.wfdb import WfdbFile

        return WfdbFile(path, request)
    if suffix == ".arff":
        from runtime.io.files.sheets.arff import read_arff

        return read_arff(path, request.encoding).open(request)
    if suffix == ".json" or re.match(rb"[\xef\xbb\xbf\xff\xfe\0\s]*[\[{]", start):
        from runtime.io.files.arrays import documents
        from runtime.io.files.sheets.records import packet_lines

        if documents.is_json(path, request.encoding):
            return documents.open_recording(path, request)
        if packets := packet_lines(path, request.encoding):
            return packets.open(request)
    from runtime.io.text.file import TextFile

    return TextFile(path, request)
