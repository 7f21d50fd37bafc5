"""`runtime train`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from runtime.errors import no_notices
from tools.cli.options import (
    BackendName,
    BatchBound,
    Calibration,
    Columns,
    Data,
    Device,
    GraphName,
    Rate,
    Settings,
    graph_with,
    on_backend,
    source_request,
)

if TYPE_CHECKING:
    from runtime.graph import Graph
    from tools.progress import Progress
    from tools.training.recordings import Recording


def train(
    graph_name: GraphName,
    data: Data,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the trained graph.")],
    settings: Settings = None,
    columns: Columns = None,
    rate: Rate = None,
    backend: BackendName = "host",
    device: Device = None,
    calibration: Calibration = None,
    batch: BatchBound = None,
) -> None:
    """Calibrate a graph's thresholds and fit its readout on labelled recordings."""
    from tools.progress import Progress
    from tools.training.recordings import find_recordings
    from tools.training.saving import check_destination
    from tools.training.trainer import learners, needs_labels

    graph = on_backend(graph_with(graph_name, settings), backend, device, calibration, batch)
    if not learners(graph):
        raise graph.file.error(
            ("nodes",), "no node of this graph learns: there is nothing to train"
        )
    check_destination(graph, out)
    request = source_request(graph, columns, rate)
    recordings = find_recordings(data, request, "train", labelled=needs_labels(graph))
    train_and_save(graph, recordings, out, Progress())


def train_and_save(
    graph: "Graph", recordings: Sequence["Recording"], out: Path, progress: "Progress"
) -> None:
    from tools.training import fft_baseline, trainer
    from tools.training.evaluation import final_readout
    from tools.training.saving import save_graph

    graph = trainer.train(graph, recordings, progress)
    path = save_graph(graph, out)
    if readout := final_readout(graph):
        facts = trainer.learners(graph)[readout].stored.facts
        scores = ", ".join(f"{name} {score:.3f}" for name, score in facts["validation"].items())
        size = f", {facts['components']} components" if facts["components"] else ""
        progress.say(f"validation: {scores} (shrinkage {facts['shrinkage']:g}{size})")
        if spectra := fft_baseline.spectra_for(graph, readout):
            progress.say("training the FFT baseline that `runtime eval` compares with")
            baseline = fft_baseline.untrained_baseline(spectra, readout)
            with no_notices():
                baseline = trainer.train(baseline, spectra.recordings(recordings))
            save_graph(baseline, out / fft_baseline.FOLDER)
    progress.say(f"wrote {path}")
