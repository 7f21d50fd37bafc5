"""What `train` returns, and the folder that it is saved in."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from firmware_bridge.c_export.footprint import Footprint
from firmware_bridge.sensors import choose_sensor
from runtime.disk.folders import Files, replacing_folder
from runtime.errors import InputError
from runtime.graph.file import GraphFile
from runtime.graph.plan import checked_plan
from runtime.graph.trained_input import trained_input
from runtime.graph.validation import Graph
from tools.api.train_report import Report, scores_text
from tools.exchange.c_folder import write_c
from tools.pictures.report import EVAL_REPORT, TRAIN_REPORT
from tools.progress import SILENT, Progress
from tools.training import baseline
from tools.training.saving import GRAPH_FILE
from tools.training.trained import Trained

INFORMATION_PLOT = "information.png"


@dataclass(eq=False, repr=False)
class TrainedModel:
    """A trained graph in memory. Whatever takes a graph takes this too."""

    trained: Trained
    core: str | None = None
    is_designed: bool = False
    designed_baseline: Trained | None = None
    sections: Sequence[str] = ()  # of the report, about the design
    inputs: Sequence[Path] = ()  # which saving must not touch
    array_rate: float | None = None  # of the arrays that it was trained on
    folder: Path | None = None  # where it was last saved

    @property
    def graph(self) -> Graph:
        return self.trained.graph

    @property
    def file(self) -> GraphFile:
        return self.graph.file

    @property
    def validation(self) -> dict[str, float]:
        """The scores on held-out parts of the training data."""
        return self.trained.validation

    @property
    def footprint(self) -> Footprint | None:
        return self.trained.footprint(self.core)

    @property
    def baseline(self) -> Trained | None:
        if self.is_designed or not self.trained.recordings:
            return self.designed_baseline
        return self.trained.baseline

    @cached_property
    def report(self) -> Report:
        return Report(self.trained, self.baseline, self.core, self.sections)

    def save(self, out: str | os.PathLike[str]) -> Path:
        """Write the folder that `runtime train --out` would."""
        with writing_folder(Path(out), self.inputs, is_designed=self.is_designed) as files:
            files |= self.report.files(Path(out))
        self.folder = Path(out).absolute()
        return Path(out)

    def export(
        self, out: str | os.PathLike[str], format: str = "c", sensor: str | None = None
    ) -> Path:
        """Write a C project, or an Arduino library that reads `sensor`."""
        if format not in ("c", "arduino") or (sensor and format == "c"):
            raise InputError("format: must be c, or arduino with or without a sensor")
        plan = checked_plan(self.graph)
        board = choose_sensor(trained_input(self.graph), sensor) if format == "arduino" else None
        write_c(plan, Path(out), "graph", None, board)
        return Path(out)

    def __fspath__(self) -> str:
        if not self.folder:
            raise InputError("this model is only in memory; `save` it, or train it with `out`")
        return str(self.folder)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds none of the recordings."""
        plain = self.designed_baseline or vars(self.trained).get("baseline")
        trained, plain = (each and replace(each, recordings=()) for each in (self.trained, plain))
        return vars(replace(self, trained=trained, designed_baseline=plain))  # type: ignore[arg-type]

    def __repr__(self) -> str:
        nodes = " → ".join(entry.type for entry in self.graph.nodes.values())
        scores = scores_text(self.trained.facts)
        return f"<trained graph: {nodes}" + f"; validation: {scores}" * bool(scores) + ">"


@contextlib.contextmanager
def writing_folder(
    out: Path,
    inputs: Sequence[Path],
    *names: str,
    is_designed: bool = False,
    progress: Progress = SILENT,
) -> Iterator[Files]:
    """Holds `out` during the work, and then replaces its files whole or not at all.

    `names` are files that the caller will write beside those of every training.
    """
    names += (GRAPH_FILE, TRAIN_REPORT, f"{baseline.FOLDER}/{GRAPH_FILE}")
    stale = [*baseline.STALE, EVAL_REPORT, INFORMATION_PLOT]
    if is_designed:  # an earlier design may have had other nodes
        stale += ["*.npz", "*_keep.npy"]
    with replacing_folder(out, stale, names=names, inputs=inputs) as files:
        yield files
    progress.say(f"wrote {out / GRAPH_FILE}")
