"""`runtime tune`."""

from pathlib import Path
from typing import Annotated

import typer

from tools.cli.options import Columns, Data, GraphName, Rate, Settings, graph_with, source_request
from tools.cli.train import train_and_save


def tune(
    graph_name: GraphName,
    data: Data,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the tuned graph.")],
    parameters: Annotated[
        list[str] | None,
        typer.Option(
            "--param",
            metavar="NODE.PARAM[=LOW..HIGH]",
            help="What to search; may be repeated. By default, delta and each population.",
        ),
    ] = None,
    generations: Annotated[int | None, typer.Option(min=1, help="Of 8 candidates each.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the search's draws.")] = 0,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Processes; one a core by default.")
    ] = None,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Score on this Dask scheduler's cluster.")
    ] = None,
    settings: Settings = None,
    columns: Columns = None,
    rate: Rate = None,
) -> None:
    """Search a graph's parameters for the best validation score, then train it.

    If it is stopped, the same command goes on where it was.
    """
    from tools.progress import Progress
    from tools.training.recordings import find_recordings
    from tools.training.saving import check_destination
    from tools.tuning import journal, tuner

    graph = graph_with(graph_name, settings)
    check_destination(graph, out)
    recordings = find_recordings(data, source_request(graph, columns, rate), "train")
    search = tuner.Search(parameters or (), generations, seed, jobs, dask, out / journal.FILE)
    train_and_save(tuner.tune(graph, recordings, search, Progress()), recordings, out, Progress())
    (out / journal.FILE).unlink(missing_ok=True)
