"""`runtime eval`."""

import json
from pathlib import Path
from typing import Annotated

from runtime.errors import SpikelineError, notice
from tools.cli.options import (
    AsJson,
    BackendOptions,
    Data,
    DataOptions,
    GraphName,
    Settings,
    graph_with,
    option,
)


def eval(
    graph_name: GraphName,
    data: Data,
    as_json: AsJson = False,
    report: Annotated[
        Path | None, option("FILE.html", "By default eval.html, beside a trained graph.")
    ] = None,
    settings: Settings = None,
    *,
    reading: DataOptions,
    where: BackendOptions,
) -> None:
    """Score a trained graph on labelled recordings, beside an ordinary baseline."""
    from tools.api.evaluating import evaluation
    from tools.api.recordings import Recordings
    from tools.progress import SHOWN

    graph = graph_with(graph_name, settings)
    done = evaluation(graph, Recordings(data, reading), report, where.find(), SHOWN)
    print(json.dumps(done.scores) if as_json else done.text())
    if report:
        done.write_report(report, SHOWN)
    elif beside := done.usual_report():
        try:
            done.write_report(beside, SHOWN)
        except SpikelineError as error:  # nobody asked for it, so the scores stand
            notice(str(error))
