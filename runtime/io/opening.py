"""Opens what `--input` and `--output` name: a file, or `scheme:rest` through an entry point."""

import re
from pathlib import Path
from typing import Any

from runtime.errors import InputError, suggest
from runtime.graph.registry import plugins
from runtime.graph.validation import Graph
from runtime.io.files.formats import open_file
from runtime.io.gate import admit_source
from runtime.io.output_file import OutputFile
from runtime.io.sink import Sink, SinkRequest
from runtime.io.sinks.json_lines import JsonLines
from runtime.io.source import Source, SourceRequest

_SCHEME = re.compile(r"\s*([a-zA-Z][\w+.-]+):(.*)", re.DOTALL)  # two letters or more: not a drive
_LOGIN = re.compile(r".*://|.*:.*@", re.DOTALL)  # it may hold a password
_OTHER_FORMATS = (
    *(".wav", ".flac", ".npy", ".npz", ".edf", ".bdf", ".dat", ".xlsx", ".tsv", ".parquet"),
    *(".h5", ".hdf5", ".mat", ".gz", ".zip"),
)


def split_scheme(address: str, folder: Path = Path()) -> tuple[str, str] | None:
    """`(scheme, rest)`, or None for a file."""
    match = _SCHEME.fullmatch(address)
    if not match or ("://" not in address and (folder / address).exists()):
        return None
    # A time in a file's name, as in log_12:30.csv, begins no address.
    is_name = not re.fullmatch(r"[a-z][a-z0-9_]+", match[1]) and not _LOGIN.match(address)
    if is_name and match[1].lower() not in (*plugins("sources"), *plugins("sinks")):
        return None
    return match[1].lower(), match[2]


def input_address(graph: Graph, given: str | None = None) -> str:
    """The address that was given, or else the graph's own, whose path starts at its file."""
    if given:
        return given
    if not (own := graph.input.source):
        raise graph.file.error(("input",), "the graph names no source; give one with --input")
    folder = graph.file.folder
    return own if own == "-" or split_scheme(own, folder) else str(folder / own)


def open_source(address: str, request: SourceRequest) -> Source:
    parts = ("stdin", "") if address == "-" else split_scheme(address)
    if parts is None:
        return open_file(Path(address), request)
    return admit_source(_plugin("source", parts[0])(parts[1], request), request)


def sink_path(address: str) -> Path | None:
    """The file that an address names, if it names one."""
    if address == "-" or split_scheme(address):
        return None
    path = Path(address)
    if _LOGIN.match(address) and not path.parent.is_dir():
        raise InputError("--output: write an address as mqtt://USER:PASSWORD@HOST/TOPIC")
    if path.suffix.lower() in _OTHER_FORMATS and not path.exists():
        raise InputError(
            f"{address}: results are written as .jsonl, .csv or .spk, not as {path.suffix}; "
            "--record saves the input"
        )
    return path


def open_sink(address: str, request: SinkRequest, file: OutputFile | None) -> Sink:
    """`file` is the `sink_path` or standard output, opened. A suffix chooses the format."""
    if file is None:
        scheme, rest = split_scheme(address) or ("", "")
        return _plugin("sink", scheme)(rest, request)
    suffix = Path(address).suffix.lower()
    if suffix == ".csv":
        from runtime.io.sinks.csv_table import CsvSink

        return CsvSink(file, request)
    if suffix == ".spk":
        from runtime.io.spk.writer import SpkSink

        return SpkSink(file, request)
    return JsonLines(file, request)


def _plugin(role: str, scheme: str) -> Any:
    known = plugins(f"{role}s")
    if scheme not in known:
        raise InputError(f"'{scheme}:' is no file, and no kind of {role}; {suggest(scheme, known)}")
    return known[scheme].load()
