"""What training prints and writes about a trained graph."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from firmware_bridge.c_export.footprint import Footprint
from firmware_bridge.c_export.instructions import estimate
from runtime.disk.folders import Files
from runtime.errors import no_notices, notice
from runtime.quantities import counted
from tools.api.eval_report import MEASURES, figure
from tools.design.augmentation import anomalies
from tools.design.live_score import is_scored_on_clips
from tools.pictures import findings, report
from tools.progress import SILENT, Progress
from tools.training import baseline
from tools.training.evaluation import final_readout, scored_decisions
from tools.training.features import Streamer
from tools.training.saving import graph_files
from tools.training.trained import Trained
from tools.training.trainer import needs_labels
from tools.training.triggers import NOT_MEASURED, scorer_of


@dataclass(frozen=True)
class Report:
    trained: Trained
    plain: Trained | None  # the baseline
    core: str | None = None
    sections: Sequence[str] = ()

    def __post_init__(self) -> None:
        facts = self.trained.facts
        if len(facts.get("labels", ())) == 1 and "precision" in self.trained.validation:
            notice(NOT_MEASURED)
            del facts["validation"]["precision"]

    @cached_property
    def _size(self) -> Footprint | None:
        return self.trained.footprint(self.core)

    @cached_property
    def _speed(self) -> str:
        return str(estimate(self.trained.plan, self.core))

    @property
    def _on_clips(self) -> str:
        return ", on clips" if is_scored_on_clips(self.trained) else ""

    def say(self, progress: Progress) -> None:
        """The scores and the cost."""
        facts = self.trained.facts
        if facts:
            progress.say(f"validation: {scores_text(facts)}{self._on_clips}")
        if self.plain:
            progress.say(f"{baseline.TITLE}: {scores_text(self.plain.facts)}{self._on_clips}")
        if "live_accuracy" in (scores := self.trained.validation):
            within = scores.get("live_within_clips")
            progress.say(
                f"live, where held-out clips follow each other: {scores['live_accuracy']:.3f} of "
                f"the answers are right, and {scores['live_unknown']:.3f} unknown"
                + ("" if within is None else f"; {within:.3f} where the window lies in one clip")
            )
        if mistakes := facts.get("mistakes"):
            progress.say("\n".join(["these failed validation:", *findings.mistake_lines(mistakes)]))
        if size := self._size:
            progress.say(f"{size}\n{self._speed}")

    def files(self, out: Path, progress: Progress = SILENT) -> Files:
        """The trained graph, its baseline and the page."""
        trained, plain = self.trained, self.plain
        files: Files = {**graph_files(trained.graph, out)}
        sides, verdict, mistakes = {}, "", trained.facts.get("mistakes", [])
        if trained.facts:
            sides["this graph"] = trained.facts
        if plain:
            files |= graph_files(plain.graph, out, baseline.FOLDER)
            sides[baseline.TITLE] = plain.facts
        # An altered copy has its recording's name, and a stream that was made of clips has spans.
        own = {e.name for e in trained.recordings if e.labels.digest or e.labels.is_whole}
        count = len(own or trained.recordings)  # a pickle has none
        summary = f"Trained on {counted(count, 'recordings')}." if count else ""
        if size := self._size:
            summary += f" It needs {size}, and {self._speed}."
        sections = [*findings.mistake_sections(mistakes), *self.sections]
        if sides:
            beside = plain.validation if plain else {}
            verdict = findings.verdict(trained.validation, beside, mistakes)
            sections.append(_validation(sides, self._on_clips))
            sections += findings.curve_sections(trained.facts, trained.validation)
            sections += _decisions(trained) if count else []
        files[report.TRAIN_REPORT] = report.page(
            "Training report", verdict, summary, trained.graph, sections, trained.backend.identity
        )
        progress.say(f"report: {out / report.TRAIN_REPORT}")
        return files


def scores_text(facts: dict[str, Any]) -> str:
    shown = (
        (name, score) for name, score in facts.get("validation", {}).items() if "live_" not in name
    )
    scores = ", ".join(f"{name} {score:.3f}" for name, score in shown)
    chosen = [f"{key} {facts[key]:.3g}" for key in ("shrinkage", "components") if facts.get(key)]
    return f"{scores} ({', '.join(chosen)})" if chosen else scores


def _validation(sides: dict[str, Any], where: str) -> str:
    """`sides` holds the facts of each readout to compare."""
    rows, facts = [["", *sides]], list(sides.values())
    for key in facts[0].get("validation", ()):
        scores = (each["validation"].get(key) for each in facts)
        rows.append([MEASURES.get(key, key.replace("_", " ")), *map(figure, scores)])
    note = (
        f"Scored{where.strip(',')} in held-out parts of the training data, which also chose the "
        "readout's settings. "
        "The eval command scores other recordings, by class or target."
    )
    return report.table_section("Validation scores", rows, note)


def _decisions(trained: Trained) -> list[str]:
    """Pictures of some training recordings, with those that failed, or with altered copies."""
    graph, readout = trained.graph, final_readout(trained.graph)
    if not (readout and needs_labels(graph) and trained.backend.is_host) or scorer_of(graph):
        return []
    failed = tuple(each["recording"] for each in trained.facts.get("mistakes", []))
    real = [each for each in trained.recordings if each.labels.is_scored]
    every = -(-len(real) // findings.MOST_STRIPS)
    shown = [r for at, r in enumerate(real) if at % every == 0 or r.name.endswith(failed)]
    if trained.plan.stream(readout).is_detector and graph.input.kind == "signal":
        shown += anomalies(graph.input, shown)
    with no_notices():
        _, decisions = scored_decisions(graph, readout, Streamer(shown, SILENT))
    note = "On recordings that it was trained on, so new ones will look worse."
    return findings.decision_sections(decisions, note)
