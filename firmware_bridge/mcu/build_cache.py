"""Firmware that has been built before, by graph id."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from firmware_bridge.c_export.library import c_library, graph_id
from firmware_bridge.mcu import toolchain
from runtime.graph.plan import Plan

KEPT = 64


def _key(plan: Plan) -> str:
    """The same graph is built again for other sources, flags or another compiler."""
    compiler = Path(toolchain.find_tool(toolchain.COMPILER)).resolve()
    tools = f"{compiler} {compiler.stat().st_mtime} {toolchain.FLAGS}"
    parts = [tools, *c_library(plan).values()]
    digest = hashlib.sha256("\0".join(parts).encode())
    for name in toolchain.FIRMWARE_FILES:
        digest.update((toolchain.SOURCES / name).read_bytes())
    return f"{graph_id(plan)}-{digest.hexdigest()[:16]}"


@contextlib.contextmanager
def built_firmware(plan: Plan) -> Iterator[Path]:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    kept = home / "spikeline" / "firmware" / f"{_key(plan)}.elf"
    if os.access(kept, os.R_OK):
        yield kept
        return
    with tempfile.TemporaryDirectory() as folder:
        elf = toolchain.build(plan, Path(folder))
        with contextlib.suppress(OSError):  # without a cache it only takes longer
            _keep(elf, kept)
        yield elf


def _keep(elf: Path, kept: Path) -> None:
    kept.parent.mkdir(parents=True, exist_ok=True)
    partial = kept.with_suffix(f".{os.getpid()}")
    partial.write_bytes(elf.read_bytes())
    partial.replace(kept)
    for old in sorted(kept.parent.glob("*.elf"), key=os.path.getmtime)[:-KEPT]:
        old.unlink()
