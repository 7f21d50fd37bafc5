"""Trains one recipe, and measures its score and its cost."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from runtime.engine.backends import HOST, Backend
from runtime.errors import InputError, no_notices
from runtime.graph.input import CLIPPED
from runtime.graph.plan import make_plan
from runtime.graph.untrained import provisional_plan
from runtime.graph.validation import Graph
from tools.design.augmentation import anomalies
from tools.design.limits import Cost, Limits
from tools.design.pool import pruned_graphs
from tools.design.recipes import Recipe
from tools.design.training_sets import TrainingSet, TrainingSets
from tools.design.window_recipes import Baseline, Pool
from tools.progress import SILENT
from tools.training.evaluation import evaluate
from tools.training.trained import Trained, train_and_score, validation_score
from tools.training.trainer import source_of

TOO_BIG = "too big"
ENGINE_SLACK = 0.15  # by which a few recordings may score under the validation of all


@dataclass(frozen=True)
class Trial:
    failure: str = ""
    validation: dict[str, float] = field(default_factory=dict)
    flash_bytes: int = 0
    ram_bytes: int = 0
    instructions: float = 0.0
    kept: int = 0  # features of a pool
    spikes: float = 0.0  # a second
    delay: float = 0.0  # in seconds, at worst

    @property
    def cost(self) -> Cost:
        return Cost(self.flash_bytes, self.ram_bytes, self.instructions)

    @property
    def score(self) -> float:
        if self.failure:
            return -math.inf
        return self.validation.get("altered_caught", validation_score(self.validation))


class Outcome(NamedTuple):
    trial: Trial
    graph: Graph | None = None  # trained
    notices: tuple[str, ...] = ()  # of its training


@dataclass(frozen=True)
class Trials:
    """An objective for `parallel_scorer`. Over a sample it refers to no file, so it can travel."""

    sets: TrainingSets
    limits: Limits
    settings: Mapping[str, object]  # for every candidate
    backend: Backend = HOST

    def scores(self, recipes: Sequence[Recipe]) -> list[list[Outcome]]:
        found = []
        for recipe in recipes:
            with no_notices() as held:
                outcomes = self._outcomes(recipe)
            # Copies that were made louder may clip, which is no fault of the user's.
            told = dict.fromkeys(each for each in held if not (recipe.varied and CLIPPED in each))
            found.append([each._replace(notices=tuple(told)) for each in outcomes])
        return found

    def graph(self, recipe: Recipe) -> Graph:
        settings = dict(self.settings)
        if settings.get("input.type", recipe.type) != recipe.type:  # the baseline, for comparison
            settings = {
                k: v
                for k, v in settings.items()
                if k not in ("input.type", "input.scale", "input.offset")
            }
        return recipe.graph().changed(settings)

    def _outcomes(self, recipe: Recipe) -> list[Outcome]:
        try:
            on, graph = self.sets.get(recipe.of_events, recipe.varied), self.graph(recipe)
            least = self.limits.cost(provisional_plan(recipe.smallest(graph)))
            # The baseline is trained even so, to compare the others with.
            if self.limits.share(least) > 1 and not isinstance(recipe, Baseline):
                return [Outcome(Trial(TOO_BIG, {}, *least))]
            if isinstance(recipe, Pool):
                return self._pruned(recipe, on)
            dense = recipe.for_training()
            tuned, recordings = recipe.tuned(self.graph(dense), on.recordings)
            options = {"scales": on.scales, "survey": on.survey}
            trained = train_and_score(tuned, recordings, SILENT, self.backend, **options).graph
            if dense != recipe:
                upstream = graph.upstream(graph.nodes["answer"].inputs)
                model = replace(trained.learners()["answer"].stored, upstream=upstream)
                trained = graph.changed({"answer.model": model})
            return [self._measured(trained, on, self.limits.cost(make_plan(trained)))]
        except InputError as error:
            return [Outcome(Trial(str(error)))]

    def _pruned(self, recipe: Pool, on: TrainingSet) -> list[Outcome]:
        found = [
            self._measured(graph, on, cost, source_of(graph, "answer").width)
            for graph, cost in pruned_graphs(recipe, self.settings, on, self.limits)
        ]
        # It was fitted on a matrix, so the engine must bear its score out.
        trial, graph, _ = found[0]
        assert graph
        few = [each for each in on.scales if each.labels.is_scored]
        with no_notices():
            scores = evaluate(graph.changed({"answer.refuse": 0}), "answer", few)
        key, own = ("accuracy", "single_window_accuracy") if recipe.data.classes else ("r2", "r2")
        if (scores[own] or 0) < trial.validation[key] - ENGINE_SLACK:
            raise InputError(f"its {key} is only {scores[own] or 0:.2f} in the engine")
        return found

    def _measured(self, graph: Graph, on: TrainingSet, cost: Cost, kept: int = 0) -> Outcome:
        trained = Trained(graph, on.recordings)
        validation = trained.facts["validation"]  # the model's own
        if self.sets.data.is_detector:  # its limit was set on normal data that it had not seen
            altered = anomalies(graph.input, on.recordings)
            with no_notices():
                validation["altered_caught"] = evaluate(
                    graph, "answer", altered, backend=self.backend
                )["unknown"]
        plan, spikes = trained.plan, trained.spikes_per_second
        delay = plan.steps[-1].delay + self.backend.delay(plan)
        return Outcome(Trial("", validation, *cost, kept, spikes, delay), graph)
