"""Tunes a graph, by evolution or by its encoders' information, and writes the trained folder."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from runtime.disk.folders import Files
from runtime.engine.backends import Backend
from runtime.errors import InputError, no_notices, notice
from runtime.extras import import_extra
from runtime.graph.validation import Graph, validate
from runtime.io.opening import input_address
from runtime.io.overwriting import files_read
from runtime.quantities import counted
from tools.api.model import INFORMATION_PLOT, writing_folder
from tools.api.recordings import Recordings
from tools.api.train_report import Report
from tools.data.recordings import Recording
from tools.information.encoders import Curve, encoders, tune_encoder
from tools.pictures.rendering import rendered
from tools.progress import SHOWN
from tools.tables import printable, table
from tools.training.evaluation import final_readout
from tools.training.saving import graph_files
from tools.training.trained import train_and_score
from tools.training.trainer import needs_labels, train
from tools.tuning import journal, tuner
from tools.tuning.objective import Objective


def tune_by_evolution(graph: Graph, data: Recordings, out: Path, search: tuner.Search) -> None:
    search, backend = replace(search, journal=out / journal.FILE), search.backend
    with writing_folder(out, [*files_read(graph), *data.paths], progress=SHOWN) as files:
        split = tuner.split_for(graph, data.find(graph, "train"), search)
        tuned, scored = tuner.tune(graph, split.searched, search, SHOWN), split.everything
        if split.unseen:
            before = Objective.of(graph, scored, backend).scores([{}])[0]
            after = Objective.of(tuned, scored, backend).scores([{}])[0]
            unseen = counted(split.unseen, "examples")
            SHOWN.say(f"on {unseen} that it has not seen: {max(before, 0):.4f} → {after:.4f}")
        else:
            notice("the search has seen every example, so the scores are optimistic")
        files |= _trained_files(tuned, scored, backend, out)


def tune_by_information(
    graph: Graph,
    data: Recordings,
    out: Path,
    backend: Backend,
    neurons: int | None,
    budget: float | None,
    seed: int,
) -> None:
    inputs = [*files_read(graph), *data.paths]
    with writing_folder(out, inputs, INFORMATION_PLOT, progress=SHOWN) as files:
        recordings, names = data.find(graph, "train", labelled=False), encoders(graph)
        _check_request(graph, names, neurons, budget)
        curves = []
        for name in SHOWN.track(names, "tuning encoders", len(names)):
            curves.append(tune_encoder(graph, name, recordings, neurons, budget, seed))
            graph = graph.changed(curves[-1].settings)

        usable = [r for r in recordings if r.labels.classes != [""] or not needs_labels(graph)]
        if needs_labels(graph) and usable:
            if unused := len(recordings) - len(usable):
                notice(
                    f"{counted(unused, 'recordings have')} no labels: used for the encoders only"
                )
            curves = [replace(c, accuracy=_accuracies(graph, c, usable, backend)) for c in curves]
        SHOWN.result("\n\n".join(map(_table, curves)))
        if usable:
            files |= _trained_files(graph, usable, backend, out)
        else:
            notice(f"no labels to train the readout on: the graph ends at {', '.join(names)}")
            files |= graph_files(_ending_at(graph, names, recordings), out)
        files |= _plot(curves, out)


def _trained_files(
    graph: Graph, recordings: Sequence[Recording], backend: Backend, out: Path
) -> Files:
    trained = train_and_score(graph, recordings, SHOWN, backend)
    report = Report(trained, trained.baseline)
    report.say(SHOWN)
    return report.files(out, SHOWN)


def _plot(curves: list[Curve], out: Path) -> Files:
    try:
        import_extra("matplotlib", "plot", "no plot, since it")
    except InputError as error:
        notice(str(error))
        return {}
    from tools.information.plot import draw

    SHOWN.say(f"plot: {out / INFORMATION_PLOT}")
    return {INFORMATION_PLOT: rendered(draw(curves))}


def _check_request(
    graph: Graph, names: Sequence[str], neurons: int | None, budget: float | None
) -> None:
    types = {graph.nodes[name].type for name in names}
    if not types:
        raise graph.file.error(("nodes",), "no lif, adm or poisson reads a signal: nothing to tune")
    if neurons and "lif" not in types:
        raise InputError("--neurons: no lif of this graph reads a signal")
    if budget and "poisson" in types:
        notice("--spike-budget does not limit a poisson node: set its size or max_rate")


def _accuracies(
    graph: Graph, curve: Curve, recordings: Sequence[Recording], backend: Backend
) -> list[float]:
    """By population size; NaN where that size gives no working graph. Empty for a regression."""
    readout, found = final_readout(graph), []
    for settings in curve.smaller:
        try:
            with no_notices():
                trained = train(graph.changed(settings), recordings, backend=backend).learners()
            found.append(trained[str(readout)].stored.facts["validation"]["accuracy"])
        except InputError:
            found.append(math.nan)
        except KeyError:
            return []
    return found


def _ending_at(graph: Graph, names: Sequence[str], recordings: Sequence[Recording]) -> Graph:
    """The trained encoders alone, cut loose from the file so that its other nodes are not saved."""
    data = dict(graph.file.data)
    data["nodes"] = {name: data["nodes"][name] for name in graph.ancestors(names)}
    data["outputs"] = list(names)
    if graph.input.source:
        data["input"] = {**data["input"], "source": input_address(graph)}
    trained = train(validate(replace(graph.file, data=data)), recordings)
    return replace(trained, file=replace(trained.file, path=None))


def _table(curve: Curve) -> str:
    columns = {
        curve.parameter: [f"{value:g}" for value in curve.values],
        "threshold": [f"{value:g}" for value in curve.thresholds],
        "bits": [f"{value:.3f}" for value in curve.bits],
        "spikes/s": [f"{value:.1f}" for value in curve.spikes_per_second],
        "accuracy": ["-" if math.isnan(value) else f"{value:.3f}" for value in curve.accuracy],
        "": ["chosen" * (at == curve.chosen) for at in range(len(curve.values))],
    }
    filled = [[title, *cells] for title, cells in columns.items() if cells]
    return f"{printable(curve.name)}\n{table(list(zip(*filled, strict=True)), left=0)}"
