"""Which files a command reads, and which hold a run's results."""

import re
from pathlib import Path

from runtime.errors import InputError
from runtime.graph.validation import Graph
from runtime.io.spk.blocks import MAGIC

_CSV_START = b"t,node,unit,channel,value,label,confidence,truth"
# A whole first record, or as much of one as a kill has left.
_JSON_START = re.compile(rb'\{"t": [-+.\de]+, "node": "|\{"t": [-+.\de]*[, "node:]*\Z')


def files_read(graph: Graph, address: str | None = None) -> list[Path]:
    """The graph's file, those that it names, and the source's."""
    found = [graph.file.path] if graph.file.path else []
    for fields in graph.file.data["nodes"].values():
        names = [str(value) for value in fields.values() if isinstance(value, str | Path)]
        found += [graph.file.folder / name for name in names if name.endswith((".npy", ".npz"))]
    if address == "-" or (address or "").startswith("stdin:"):
        found.append(Path("/dev/stdin"))
    elif address:
        found.append(source := Path(address))
        if source.suffix in (".dat", ".hea"):  # a WFDB record is both
            found += [source.with_suffix(".dat"), source.with_suffix(".hea")]
    return found


def output_format(path: Path) -> str | None:
    """The suffix of the results that a file holds, or "zeros"; None for anything else."""
    try:
        with path.open("rb") as file:
            # A power cut leaves zeros, and so did `copytruncate` under an earlier release.
            while (start := file.read(1 << 16)) and not (start := start.lstrip(b"\0")):
                pass
            zeros = file.tell() - len(start)
            start += file.read(256)
    except OSError as error:
        raise InputError(f"{path}: cannot write to it: {error.strerror}") from None
    if zeros and not start and path.suffix.lower() in (".jsonl", ".csv", ".spk"):
        return "zeros"
    if start.startswith(MAGIC) and not zeros:
        return ".spk" if b"\xa5holds\xa7outputs" in start[:64] else None
    if start.startswith(_CSV_START):
        return ".csv"
    return ".jsonl" if _JSON_START.match(start) else None


def refuse_foreign(path: Path, *, recording: bool = False) -> None:
    """Refuses a file that holds something other than a run's results, or than its `recording`."""
    if not (path.is_file() and path.stat().st_size):
        return
    if recording:
        with path.open("rb") as file:
            if MAGIC.startswith(file.read(len(MAGIC))):
                return
    elif output_format(path):
        return
    raise InputError(
        f"{path}: it exists and is not Spikeline's own output, so it is not overwritten; "
        "choose another name, or delete it"
    )
