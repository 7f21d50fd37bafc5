"""Training with no graph: what is asked for, and the comparison of the candidates."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from runtime.engine.backends import HOST, Backend
from runtime.errors import InputError, notice
from runtime.memory import format_bytes
from runtime.quantities import format_time
from tools.api.arguments import parse_size, positive
from tools.api.model import TrainedModel
from tools.data.arrays import are_targets
from tools.data.recordings import Recording
from tools.design import journal
from tools.design.limits import Limits
from tools.design.search import Design, Request, design
from tools.design.survey import survey
from tools.design.trials import TOO_BIG, Trial
from tools.design.triggers import design_trigger
from tools.design.window_recipes import Windowed
from tools.pictures import charts, report
from tools.progress import Progress
from tools.tables import table

POOR_SCORE = 0.7


def request_of(
    flags: Mapping[str, Any],
    values: Mapping[str, object],
    out: Path | None,
    core: str,
    backend: Backend,
) -> Request:
    for key in values:
        if key.rpartition(".")[0] not in ("answer", "input") or key == "input.channels":
            raise InputError(
                f"--set {key}: with no graph, only the readout (answer) and the input, but for "
                "its channels, can be set; design it first, and then train that graph with --set"
            )
    return Request(
        positive("--time", flags["--time"], "time") or 120,
        Limits(
            _bytes("--flash", flags["--flash"] or "128KB"),
            _bytes("--ram", flags["--ram"] or "32KB"),
            positive("--instructions", flags["--instructions"], "number") or math.inf,
            core,
        ),
        positive("--window", flags["--window"], "time"),
        values,
        flags["--dask"],
        out / journal.FILE if out else None,
        flags["--recipe"],
        HOST if backend.identity == "host" else backend,  # the others give the host's bits
    )


def _bytes(flag: str, text: float | str) -> float:
    if (size := parse_size(str(text), 1024)) is None:
        raise InputError(f"{flag}: expected a size such as 32KB, not '{text}'")
    return size


def designed(
    recordings: Sequence[Recording],
    request: Request,
    progress: Progress,
    events: bool | None = None,
    other: Collection[str] = (),
) -> TrainedModel:
    if are_targets(recordings):
        request = replace(request, settings={"answer.task": "regress", **request.settings})
    task, limits = str(request.settings.get("answer.task", "auto")), request.limits
    rate = positive(
        "--set input.rate", str(request.settings.get("input.rate", "")) or None, "frequency"
    )
    data, recordings, sample = survey(recordings, task, progress, rate)
    progress.say(f"found {data.describe()}")
    if events is not False and (
        trigger := design_trigger(data, recordings, request, progress, other, is_asked=bool(events))
    ):
        return TrainedModel(trigger, is_designed=True)
    found = design(data, recordings, sample, request, progress)
    rows = _comparison(found, limits)
    progress.result(table(rows, left=2))
    if not found.is_finished:
        progress.say(
            "more candidates are left; the same command with more --time goes on from here"
        )
    if data.stands_out and len(data.classes) > 1 and isinstance(found.chosen.recipe, Windowed):
        progress.say("it decides between events too; --events gives one answer to each event")
    if found.chosen.trial.score < POOR_SCORE and not data.is_detector:
        advice = "; check the labels and the columns with `runtime inspect`, record more"
        if data.groups > 1:
            advice = " on a group that it has not met; record more people or machines"
        score = found.chosen.trial.score
        notice(f"the best validation score is only {score:.2f}{advice}, or try another --window")
    sections = [
        report.section("Score against cost", "", _cost_chart(found, limits)),
        report.table_section("Candidates", [[f"{a} {b}", *rest] for a, b, *rest in rows]),
    ]
    return TrainedModel(found.trained, None, True, found.baseline, sections)


def _comparison(found: Design, limits: Limits) -> list[list[str]]:
    """The best first, under a row of headings. Those that were not trained are left out."""
    rows = [["", "candidate", "score", "instructions", "flash", "RAM", "spikes/s", "delay", ""]]
    for each in sorted(found.candidates, key=lambda each: -each.trial.score):
        trial, cells = each.trial, [*"------", "does not work here"]
        if not trial.failure:
            sizes = map(format_bytes, (trial.flash_bytes, trial.ram_bytes))
            remark = TOO_BIG if limits.share(trial.cost) > 1 else ""
            cells = [f"{trial.score:.3f}", f"{trial.instructions:,.0f}", *sizes]
            cells += [f"{trial.spikes:,.0f}", format_time(trial.delay), remark]
        if trial.failure != TOO_BIG:
            rows.append(["→" if each is found.chosen else "", each.title(), *cells])
    return rows


def _cost_chart(found: Design, limits: Limits) -> str:
    scored = [each for each in found.candidates if not each.trial.failure]
    kinds = {
        ("over a limit", charts.GREY): [c for c in scored if limits.share(c.trial.cost) > 1],
        ("fits", charts.BLUE): [c for c in scored if limits.share(c.trial.cost) <= 1],
        ("chosen", charts.BAD): [found.chosen],
    }

    def against(cost: Callable[[Trial], float], title: str) -> str:
        series = [
            charts.Series(
                *kind,
                [cost(each.trial) for each in candidates],
                [each.trial.score for each in candidates],
                notes=[each.title() for each in candidates],
            )
            for kind, candidates in kinds.items()
            if candidates
        ]
        return charts.chart(series, title, "validation score", log_x=True)

    speed = against(lambda trial: trial.instructions, f"instructions a sample, on {limits.core}")
    return speed + against(lambda trial: trial.flash_bytes / 1024, "flash, KB")
