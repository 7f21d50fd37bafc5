"""`runtime tune`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

import typer

from runtime.errors import InputError
from tools.cli.options import (
    BackendOptions,
    Dask,
    DataOptions,
    GraphName,
    Settings,
    graph_with,
    option,
    quantity,
)


def tune(
    graph_name: GraphName,
    data: Annotated[
        str,
        option(
            "DIR",
            "A folder of labelled recordings, or demo:NAME. By information, "
            "also unlabelled ones or one file.",
        ),
    ],
    out: Annotated[Path, option("DIR", "The folder for the tuned graph.")],
    method: Annotated[
        Literal["evolution", "information"],
        typer.Option(help="Raise the validation score, or the encoders' information."),
    ] = "evolution",
    neurons: Annotated[
        int | None, typer.Option(min=1, help="By information: how many to grow; the graph's size.")
    ] = None,
    spike_budget: Annotated[
        float | None, quantity("frequency", "By information: the most spikes/s from each encoder.")
    ] = None,
    parameters: Annotated[
        list[str] | None,
        option(
            "NODE.PARAM[=LOW..HIGH]",
            "What to search; may be repeated. By default, delta and each population.",
            "--param",
        ),
    ] = None,
    generations: Annotated[int | None, typer.Option(min=1, help="Of 8 candidates each.")] = None,
    budget: Annotated[float | None, quantity("time", "How long to search.", "--time")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the search's draws.")] = 0,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Processes; one a core by default.")
    ] = None,
    dask: Dask = None,
    settings: Settings = None,
    *,
    reading: DataOptions,
    where: BackendOptions,
) -> None:
    """Search a graph's parameters for the best validation score, then train it.

    A fifth of the examples is kept from the search, and gives the validation score.
    Ctrl-C keeps the best so far. The same command goes on where it was, also with more
    generations. `--method information` tunes the encoders instead, and needs no labels.
    """
    from tools.api import tuning
    from tools.api.recordings import Recordings
    from tools.tuning.tuner import Search

    of_evolution = {"--param": parameters, "--generations": generations, "--time": budget}
    own_flags: dict[str, Mapping[str, object]] = {
        "evolution": {**of_evolution, "--jobs": jobs, "--dask": dask},
        "information": {"--neurons": neurons, "--spike-budget": spike_budget},
    }
    for owner, flags in own_flags.items():
        for name, value in flags.items():
            if value and owner != method:
                raise InputError(f"{name} goes with --method {owner}")
    graph, backend = graph_with(graph_name, settings), where.find()
    found = Recordings(data, reading)
    if method == "information":
        tuning.tune_by_information(graph, found, out, backend, neurons, spike_budget, seed)
    else:
        search = Search(parameters or (), generations, seed, jobs, dask, None, backend, budget)
        tuning.tune_by_evolution(graph, found, out, search)
