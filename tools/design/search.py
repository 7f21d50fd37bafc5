"""Designs a graph: tries each kind that suits the data, and then the neighbours of the best.

It reads no clock, so the same recordings and request give the same graph on any machine.
"""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from scipy.special import bdtrc

from firmware_bridge.cores import SLOW_CLOCK
from runtime.engine.backends import HOST, Backend
from runtime.errors import InputError, notice
from runtime.quantities import counted
from tools.data.duplicates import samples_of
from tools.data.recordings import Recording
from tools.design import journal
from tools.design.event_recipes import Bursts, Peaks
from tools.design.limits import Limits
from tools.design.paper_recipes import spiking_starts
from tools.design.pool import MOST_KEPT
from tools.design.recipes import Recipe
from tools.design.survey import SLOW, Survey
from tools.design.training_sets import TrainingSets
from tools.design.trials import TOO_BIG, Outcome, Trial, Trials
from tools.design.window_recipes import Baseline, Pool, Windowed, window_starts
from tools.progress import Progress
from tools.training.trained import Trained
from tools.tuning.objective import digest_of
from tools.tuning.workers import STOPPED, parallel_scorer

PERFECT = 0.996
PRICE = 0.0008  # the score that twice the instructions must gain
LAG_PRICE = 0.02  # and a graph with which a slow core cannot keep up
WITHIN_REACH = 0.015  # what a neighbour may gain
FAR_BEHIND = 0.15
LUCK = 0.02  # the chance of it, over which the user is told
SURENESS = 0.04  # with few examples many candidates score alike, and their confidence tells
# Windows answer between events too, and are scored without the noise and the misses of a stream.
EVENT_ALLOWANCE = 0.08
GOOD_EVENTS = 0.8
CONVINCING = 60  # clips with no mistake show that under 5 % are wrong
FEW_FEATURES = 200  # where no more fit, a cheaper pool may leave room for more
TUNING_ALONE, TUNING_BESIDE_OTHERS = 0.4, 0.05  # of the work, for a paper's graph
# A baseline's training takes about so many seconds on two cores, and one more for so many values.
LEAST_WORK, VALUES_A_SECOND = 1, 4e6


@dataclass(frozen=True)
class Request:
    work: float  # in seconds of a usual machine
    limits: Limits
    window: float | None = None
    settings: Mapping[str, object] = field(default_factory=dict)  # for every candidate
    dask: str | None = None
    journal: Path | None = None
    recipe: str | None = None  # one of the papers' graphs, by name
    backend: Backend = HOST  # the host, or a chip that stands in for the neurons


@dataclass(frozen=True, eq=False)
class Candidate:
    recipe: Recipe
    outcome: Outcome  # with no graph if it failed, or comes from the journal

    @property
    def trial(self) -> Trial:
        return self.outcome.trial

    def title(self) -> str:
        kept = f", {self.trial.kept:,} features" if self.trial.kept else ""
        return self.recipe.title() + kept + (", with copies" if self.recipe.varied else "")


@dataclass(frozen=True)
class Design:
    trained: Trained  # on all the recordings, as is the baseline
    baseline: Trained | None
    chosen: Candidate
    candidates: list[Candidate]  # in the order tried
    is_finished: bool  # False if more work might find a better one


def design(
    data: Survey,
    recordings: Sequence[Recording],
    sample: Sequence[Recording],
    request: Request,
    progress: Progress,
) -> Design:
    """The candidates are compared on the `sample`. Ctrl-C ends the search early."""
    trials = Trials(TrainingSets(data, sample), request.limits, request.settings, request.backend)
    search, is_finished = _Search(data, request, trials, progress), False
    try:
        with parallel_scorer(trials, 1, request.dask) as search.score:
            is_finished = search.run()
    except KeyboardInterrupt:
        if not search.usable():
            raise
        progress.say(STOPPED)
    if not search.usable():
        raise InputError(search.why_none())
    if is_part := data.held < 1:
        trials = replace(trials, sets=TrainingSets(data, recordings))

    def trained(recipe: Recipe, kept: int = 0) -> tuple[Trained, Sequence[str]]:
        known = [c.outcome for c in search.tried if c.recipe == recipe and c.outcome.graph]
        found = known if known and not is_part else trials.scores([recipe])[0]
        trial, graph, notices = min(found, key=lambda each: abs(each.trial.kept - kept))
        if not graph:
            raise InputError(trial.failure)
        learned = trials.sets.get(recipe.of_events, recipe.varied).recordings
        return Trained(graph, learned, request.backend), notices

    chosen = search.choice()
    progress.say(f"chose {chosen.title()}")
    (final, notices), baseline = trained(chosen.recipe, chosen.trial.kept), None
    for message in notices:
        notice(message)
    if doubt := _doubt(data, recordings, final.validation, len(search.tried)):
        notice(doubt)
    if request.backend.is_host and (plain := Baseline.beside(chosen.recipe)):
        with suppress(InputError):
            baseline = final if plain == chosen.recipe else trained(plain)[0]
    return Design(final, baseline, chosen, search.tried, is_finished)


def _doubt(
    data: Survey, recordings: Sequence[Recording], validation: Mapping[str, float], tried: int
) -> str:
    """The best of many candidates may score well by luck, where the examples are few."""
    accuracy = validation.get("accuracy", 1)
    if not data.are_whole or accuracy > 1 - WITHIN_REACH:
        return ""
    distinct = len({samples_of(each.labels.digest) or each.name for each in recordings})
    chance = max(data.classes.values()) / data.classes.total()
    trials = math.ceil(distinct / 2)  # held-out answers share their training, and so vary more
    if tried * bdtrc(round(accuracy * trials) - 1, trials, chance) < LUCK:
        return ""
    return (
        f"with {counted(distinct, 'different recordings')}, an accuracy of {accuracy:.2f} may be "
        f"luck, since guessing gives {chance:.2f}; record more, and score it with `runtime eval`"
    )


def _takes_clips(candidate: Candidate) -> bool:
    return isinstance(candidate.recipe, Windowed) and candidate.recipe.is_clip


class _Search:
    score: Callable[[Sequence[Recipe]], list[list[Outcome]]]

    def __init__(self, data: Survey, request: Request, trials: Trials, progress: Progress) -> None:
        self._data, self._request, self._trials, self._progress = data, request, trials, progress
        self._stored = journal.read_trials(request.journal) if request.journal else {}
        self._digest = digest_of(trials.sets.recordings, data.input)
        self._done: dict[Recipe, list[Candidate]] = {}

    @property
    def tried(self) -> list[Candidate]:
        return [each for found in self._done.values() for each in found]

    def run(self) -> bool:
        """Whether nothing was left to try. Each kind gets its start, however little the work."""
        data, request, on_chip = self._data, self._request, not self._request.backend.is_host
        only_spiking = bool(request.recipe) or on_chip or data.input.kind == "spikes"
        work = request.work * (TUNING_ALONE if only_spiking else TUNING_BESIDE_OTHERS)
        spiking = spiking_starts(data, request.window, work, name=request.recipe, on_chip=on_chip)
        if not only_spiking:
            self._fit_own_kinds()
        self._fit(self._affordable(spiking) if self.usable() else spiking)
        while self.usable() and not self._is_perfect():
            near = (each for best in self._contenders() for each in best.recipe.neighbours())
            recipes = [each for each in dict.fromkeys(near) if each not in self._done]
            if not (affordable := self._affordable(recipes)):
                return not recipes
            self._try(affordable[:1])  # if it wins, the others are not needed
        return True

    def _affordable(self, recipes: Sequence[Recipe]) -> list[Recipe]:
        found: list[Recipe] = []
        for recipe in recipes:
            if sum(map(self._work, [*self._done, *found, recipe])) <= self._request.work:
                found.append(recipe)
        return found

    def _fit_own_kinds(self) -> None:
        data, window, events = self._data, self._request.window, list[Recipe]()
        # Clips of one length are windows already, unless they hold an event and little else.
        are_windows = data.are_cut_to_length and (window or not data.stands_out)
        if data.may_be_events and not are_windows and not (window and data.span > 2 * window):
            events += [] if window else Bursts.starts(data)
            events += Peaks.starts(data, window) if data.slow_share > SLOW or not events else []
        if data.is_detector:  # altered copies say nothing of whether the events were found
            events = events[:1] if data.stands_out else []
        self._fit(events)
        if not any(map(self._has_found_events, self.usable())):
            try:
                windows = window_starts(data, window)
            except InputError:
                if not events:
                    raise
                windows = []
            # Pools take longest, and long recordings can show that the others are enough.
            self._fit([each for each in windows if not isinstance(each, Pool)])
            is_settled = self._is_perfect() and self.choice().recipe.type == "int16"
            if not is_settled or any(each.is_clip for each in windows[:1]):
                self._fit([each for each in windows if isinstance(each, Pool)])

    def usable(self) -> list[Candidate]:
        wanted = self._request.settings.get("input.type")
        return [
            each
            for each in self.tried
            if not each.trial.failure
            and self._request.limits.share(each.trial.cost) <= 1
            and wanted in (None, each.recipe.type)
        ]

    def choice(self) -> Candidate:
        # Whoever names a budget of instructions would sooner spend it than lose any score.
        has_budget = math.isfinite(self._request.limits.instructions)
        price = PRICE / 8 if has_budget else PRICE

        def worth(each: Candidate) -> float:
            work = each.trial.instructions
            lags = work * self._data.input.rate > SLOW_CLOCK
            return self._merit(each) - price * math.log2(1 + work) - LAG_PRICE * lags

        return max(self.usable(), key=worth)

    def why_none(self) -> str:
        limits = self._request.limits
        if sized := [each.trial.cost for each in self.tried if limits.share(each.trial.cost) > 1]:
            return f"no graph fits: {limits.missed_by(min(sized, key=limits.share))}"
        failures = (each.trial.failure for each in reversed(self.tried) if each.trial.failure)
        cause = next(failures, "none has that input.type")
        return f"no graph works on these recordings: {cause}"

    def _is_perfect(self) -> bool:
        return bool(self.usable()) and self.choice().trial.score >= PERFECT

    def _leader(self) -> Candidate:
        return max(self.usable(), key=self._merit)

    def _contenders(self) -> list[Candidate]:
        """The best of each kind that is near the leader, in order."""
        ranked = sorted(self.usable(), key=self._merit, reverse=True)
        kinds = {type(each.recipe): each for each in reversed(ranked)}.values()
        least = self._merit(ranked[0]) - WITHIN_REACH
        return [each for each in ranked if each in kinds and self._merit(each) >= least]

    def _merit(self, candidate: Candidate) -> float:
        trial, data = candidate.trial, self._data
        merit = trial.score * (1 + SURENESS * math.exp(-trial.validation.get("log_loss", 0)))
        if candidate.recipe.of_events and data.stands_out and not data.are_cut_to_length:
            merit += EVENT_ALLOWANCE * trial.score
        if _takes_clips(candidate):
            # A wide pool seldom does worse on new clips, so others must win by more than chance.
            trust = math.log(max(trial.kept, 1), MOST_KEPT) ** 2
            if trial.score >= PERFECT and len(data.spans) >= CONVINCING:
                trust = 1
            merit += trust * self._chance()
        return merit - candidate.recipe.handicap

    def _chance(self) -> float:
        """The most that a standard error is; less where shorter windows give many more examples."""
        clips = len(self._data.spans)
        windowed = (each for each in self.usable() if isinstance(each.recipe, Windowed))
        if not (parts := [each.trial.score for each in windowed if not _takes_clips(each)]):
            return 0.5 / math.sqrt(clips)
        return 0 if max(parts) >= PERFECT else 1 / clips

    def _has_found_events(self, events: Candidate) -> bool:
        """Windows would answer between labelled events too, where nothing scores them."""
        scores, data = events.trial.validation, self._data
        if data.is_detector:
            return True
        found = scores.get("found_once", 1) * scores.get("precision", 1)
        if not data.are_whole:
            return data.stands_out and min(found, scores.get("accuracy", 1)) > GOOD_EVENTS
        if not data.stands_out or data.are_cut_to_length:
            return False
        if isinstance(events.recipe, Bursts) and data.groups > 1:  # all score low on new people
            return found > GOOD_EVENTS and events.trial.score > 0.5
        return events.trial.score > 1 - EVENT_ALLOWANCE

    def _work(self, recipe: Recipe) -> float:
        if recipe in self._done and self._done[recipe][0].trial.failure == TOO_BIG:
            return 0
        data = self._data
        values = data.held * data.seconds.sum() * data.input.rate * data.input.channels
        copies = 5 if recipe.varied else 1
        return float(recipe.effort * (LEAST_WORK + copies * values / VALUES_A_SECOND))

    def _fit(self, recipes: Sequence[Recipe]) -> None:
        """Try them, and then ever cheaper forms of each until one fits the limits."""
        wanted = self._request.settings.get("input.type")
        recipes = [r for r in recipes if wanted in (None, r.type) or isinstance(r, Baseline)]
        while recipes:
            self._try(recipes)
            cramped = (
                recipe for recipe in recipes if self._is_cramped(self._done[recipe][0].trial)
            )
            recipes = [cheaper for recipe in cramped if (cheaper := recipe.cheaper())]

    def _is_cramped(self, trial: Trial) -> bool:
        is_hopeless = (
            trial.kept and self.usable() and trial.score < self._leader().trial.score - FAR_BEHIND
        )
        is_over = self._request.limits.share(trial.cost) > 1
        return not is_hopeless and (is_over or 0 < trial.kept < FEW_FEATURES)

    def _try(self, recipes: Sequence[Recipe]) -> None:
        recipes = [each for each in dict.fromkeys(recipes) if each not in self._done]
        # A cluster takes them all at once. Here each is kept as soon as it is done.
        for batch in [recipes] if self._request.dask else [[each] for each in recipes]:
            keys = {recipe: self._key(recipe) for recipe in batch}
            new = [recipe for recipe in batch if keys[recipe] not in self._stored]
            outcomes = dict(zip(new, self.score(new), strict=True)) if new else {}
            for recipe, key in keys.items():
                found = outcomes.get(recipe) or list(map(Outcome, self._stored[key]))
                self._stored[key] = [each.trial for each in found]
                self._done[recipe] = [Candidate(recipe, each) for each in found]
                for each in self._done[recipe]:
                    if each.trial.failure != TOO_BIG:
                        result = "failed" if each.trial.failure else f"{each.trial.score:.3f}"
                        earlier = "" if recipe in outcomes else " (from before)"
                        self._progress.say(f"  {each.title()}: {result}{earlier}")
            if new and self._request.journal:
                journal.write_trials(self._request.journal, self._stored)

    def _key(self, recipe: Recipe) -> str:
        graph = self._trials.graph(recipe)
        about = (graph.settings(graph.nodes), graph.input, recipe.varied, self._request.limits)
        about += (recipe, self._request.backend.identity)  # type: ignore[assignment]
        return hashlib.sha256(repr((about, self._digest)).encode()).hexdigest()[:16]
