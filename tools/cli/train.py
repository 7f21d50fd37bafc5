"""`runtime train`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from tools.cli.options import (
    BackendOptions,
    Core,
    Dask,
    Data,
    DataOptions,
    Settings,
    option,
    parsed_settings,
)


def _designing(metavar: str, text: str) -> Any:
    return option(metavar, f"With no graph: {text}")


@dataclass(frozen=True)
class DesignOptions:
    window: Annotated[str | None, _designing("TIME", "how much signal one decision covers.")] = None
    time: Annotated[
        str | None, option("TIME", "With no graph: how much work (2min).", "--time")
    ] = None
    flash: Annotated[str | None, _designing("SIZE", "the most flash (128KB).")] = None
    ram: Annotated[str | None, _designing("SIZE", "the most RAM (32KB).")] = None
    instructions: Annotated[str | None, _designing("N", "the most for each sample, on --core.")] = (
        None
    )
    recipe: Annotated[
        str | None, _designing("NAME", "one-spike, population, spll or reservoir.")
    ] = None
    core: Core = None
    dask: Dask = None


def train(
    data: Data,
    out: Annotated[Path, option("DIR", "The folder for the trained graph.")],
    graph_name: Annotated[
        str | None,
        typer.Argument(metavar="[GRAPH]", help="A graph to train; without one, it is designed."),
    ] = None,
    settings: Settings = None,
    events: Annotated[
        bool | None,
        typer.Option(
            help="Each label is an event to answer once; by default, where that is plain."
        ),
    ] = None,
    other: Annotated[
        list[str] | None, option("LABEL|FOLDER", "What must get no answer; implies --events.")
    ] = None,
    *,
    design: DesignOptions,
    reading: DataOptions,
    where: BackendOptions,
) -> None:
    """Design a graph for labelled recordings and train it, or train a given one."""
    from tools import api

    api.train(
        api.Recordings(data, reading),
        graph=graph_name or None,
        out=out,
        settings=parsed_settings(settings),
        events=events,
        other=other or (),
        backend=where.find(),
        **vars(design),
    )
