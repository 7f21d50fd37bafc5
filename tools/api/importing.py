"""Saves a network from a NIR file as a graph."""

from pathlib import Path
from typing import Any

from runtime.disk.folders import check_folder
from runtime.errors import InputError
from runtime.graph.validation import load_graph
from runtime.streams import Kind
from tools.exchange import nir_import
from tools.exchange.nir_check import checked_import
from tools.exchange.nir_file import read_network
from tools.progress import SHOWN
from tools.training.saving import GRAPH_FILE, check_destination, save_graph


def import_network(
    file: Path,
    out: Path,
    rate: float | None,
    kind: Kind | None,
    flags: dict[str, Any],
    winner: dict[str, Any],
    *,
    check: tuple[Path, Path] | None,
    behind: str | None,
    bits: int,
) -> Path:
    """`flags` say what the file cannot, and `winner` has the parameters of a node that decides."""
    if winner and not ("window" in winner or check):
        raise InputError("a decision needs --window: the length of one example in training")
    check_folder(out, [GRAPH_FILE], [file, *(check or ())])
    if encoder := load_graph(behind) if behind else None:
        if rate not in (None, encoder.input.rate):
            raise InputError(f"--rate {rate:g}: {behind} runs at {encoder.input.rate:g} Hz")
        rate, kind = encoder.input.rate, nir_import.encoded_kind(encoder)
    if check:
        graph, comparison = checked_import(read_network(file), rate, kind, flags, *check)
        SHOWN.say(comparison.text)
        if winner:
            winner.setdefault("window", comparison.reference.inputs.shape[1] / graph.input.rate)
    else:
        graph = nir_import.import_nir(file, rate, kind=kind, **flags)
    if bits != 32:
        graph = nir_import.with_bits(file, graph, bits)
        if check:
            SHOWN.say(f"with {bits} bits, {comparison.agreement(graph)}")
    if winner:
        graph = nir_import.with_decision(file, graph, winner)
    if encoder:
        graph = nir_import.behind(file, graph, encoder)
    check_destination(graph, out)
    return save_graph(graph, out)
