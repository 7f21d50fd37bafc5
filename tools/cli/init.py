"""`runtime init`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from runtime.errors import InputError, suggest
from tools.cli.options import option


def init(
    name: Annotated[str, typer.Argument(help="The shipped graph to start from.")] = "texture",
    folder: Annotated[
        Path | None, typer.Argument(help="Where to put it; by default, here.")
    ] = None,
    out: Annotated[Path | None, option("DIR", "The same, as an option.")] = None,
) -> None:
    """Copy a shipped graph, with its models, to edit."""
    from runtime.disk.folders import replace_folder
    from runtime.graph.file import SHIPPED, shipped_names

    name = name.replace("-", "_")
    if name not in shipped_names():
        raise InputError(f"no shipped graph '{name}'; {suggest(name, shipped_names())}")
    target = out or folder or Path()
    # A shipped graph's files are in the folder of its name.
    graph, models = target / f"{name}.yaml", target / name
    if target.suffix in (".yaml", ".yml"):
        graph, models = target, target.with_name(name)
    for path in (graph, models):
        if path.exists():
            raise InputError(f"{path} already exists; give another folder: runtime init {name} DIR")
    shipped = {graph.name: SHIPPED / f"{name}.yaml"}
    shipped |= {f.relative_to(SHIPPED).as_posix(): f for f in (SHIPPED / name).rglob("*.*")}
    replace_folder(graph.parent, {key: file.read_bytes() for key, file in shipped.items()})
    print(f"wrote {graph}; try: runtime run {shlex.quote(str(graph))}", file=sys.stderr)
