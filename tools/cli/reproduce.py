"""`runtime reproduce`: a paper's experiments, run on the engine."""

from pathlib import Path
from typing import Annotated

import typer

from tools.cli.options import AsJson, flag, option


def reproduce(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The paper, such as spll.")],
    seed: Annotated[int, typer.Option(min=0, help="Chooses the stimuli and the training.")] = 0,
    quick: Annotated[bool, flag("--quick", "A smaller run, of seconds.")] = False,
    as_json: AsJson = False,
    out: Annotated[Path | None, option("DIR", "Write the figures and the JSON here.")] = None,
    data: Annotated[Path | None, option("DIR", "Real recordings, if the paper uses any.")] = None,
) -> None:
    """Repeat a paper's experiments, beside its baselines."""
    from tools.reproduce import output
    from tools.reproduce.report import Settings

    report = output.run_paper(name, Settings(seed, quick, data), out)
    document = output.as_json(name, seed, quick, report)
    if as_json:
        print(document)
    else:
        output.print_report(report)
    if out is not None:
        output.write_files(out, name, document, report)
