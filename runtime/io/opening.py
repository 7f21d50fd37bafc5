"""Opens what `--input` and `--output` name: a file, or `scheme:rest` through an entry point."""

import re
from pathlib import Path

from runtime.errors import InputError, suggest
from runtime.io.files import open_file
from runtime.io.json_lines import JsonLines
from runtime.io.output_file import OutputFile
from runtime.io.sink import Sink, SinkRequest
from runtime.io.source import Source, SourceRequest
from runtime.registry import plugins

_SCHEME = re.compile(r"([a-z][a-z0-9_]+):(.*)", re.DOTALL)  # two letters or more: not a drive


def split_scheme(address: str, folder: Path = Path()) -> tuple[str, str] | None:
    """`(scheme, rest)`, or None for a file."""
    match = _SCHEME.fullmatch(address)
    return (match[1], match[2]) if match and not (folder / address).exists() else None


def open_source(address: str, request: SourceRequest, folder: Path = Path()) -> Source:
    parts = split_scheme(address, folder)
    if parts is None:
        return open_file(folder / address, request)
    known = plugins("sources")
    if parts[0] not in known:
        hint = suggest(parts[0], known)
        raise InputError(f"{address}: no such file, and no source of the kind '{parts[0]}'; {hint}")
    return known[parts[0]].load()(parts[1], request)


def open_sink(address: str, request: SinkRequest) -> Sink:
    if address == "-":
        return JsonLines(OutputFile.standard(), request)
    return JsonLines(OutputFile.create(Path(address)), request)
