import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, PlainValidator

from runtime.errors import ParameterError, notice
from runtime.examples import Examples
from runtime.graph.silence import SILENT
from runtime.kernels import PART, specialised
from runtime.models import Model
from runtime.node import Fitted, Learning, Predictor, Program, Synapses
from runtime.parameters import Auto, Delay, NonNegative, Positive, Size, Whole, parameter
from runtime.streams import ANSWERED, FLAT, UNFAMILIAR, AnswerBuffer, FrameBuffer, Stream

from ._readout import decision, familiarity, normal, scoring

SCORE = NOVELTY = REPORTED = DECIDE = ABSTAIN = PART
MOST_AXES = 32
USUAL_REFUSE = 0.02


class Tables(NamedTuple):
    scoring: Any
    decision: Any


class State(NamedTuple):
    scoring: Any
    decision: decision.State


class RefusingTables(NamedTuple):
    scoring: Any
    decision: Any
    familiarity: Any
    refuses: bool  # a detector that does not still gives its score


class RefusingState(NamedTuple):
    scoring: Any
    decision: decision.State
    familiarity: Any


def _components(value: object) -> object:
    if value in ("all", "auto") or (type(value) is int and value > 0):
        return value
    raise ValueError(f"must be all, auto or a whole number from 1, not {value!r}")


def _plain_number(value: Any) -> object:
    return int(value) if isinstance(value, str) and value.isdigit() else value


Bits = Annotated[Literal[8, 32], BeforeValidator(_plain_number)]


class Readout(Predictor):
    """A linear readout: a class decision with its confidence, a regression, or a detector.

        score = (x - centre) · weights + bias

    A regression gives the scores. A classifier adds each frame's scores, as log-odds against
    the best class and no lower than -12, to its evidence, which fades with the time constant
    `memory`. It gives the softmax of evidence / (1 + overlap × (frames held - 1)), since
    overlapping windows repeat each other. Training sets the scale of the scores and the
    overlap on held-out recordings, so a confidence of 0.9 is right about nine times in ten.

    With `adapt`, a classifier gets used to a new speaker or wearer. It keeps the mean difference
    between its scores and those that the classes it names had in training, and takes that away
    from later scores. It needs no labels, and a fresh stream's first answer is not changed.

    It answers `unknown` where the graph's input is `flat` or `out_of_range`, or where the frame
    is `unfamiliar`: where

        (Mahalanobis distance to the nearest prototype)² × (1 + exp(-lead of the best class / 3))

    averaged over `memory`, is over the limit that a share `refuse` of held-out frames passed.
    A readout of events also learns to refuse noise and tones, and one of windows the rest between
    events. A refused frame adds no evidence. Trained on one label, it is a detector of all else,
    and can learn another normal where it runs. Between events, a fault of the sensor gives one
    `unknown` of its own.

    Behind int16 frames it runs in integers, and only converts its answer to floats.
    """

    accepts = ("frames",)
    emits = "frames"
    types = ("float32", "int16")
    example = "memory: 100 ms"

    task: Literal["auto", "classify", "regress"] = parameter(
        "What to train. `auto` regresses on a labels table of numbers, unless they are one "
        "column of whole numbers.",
        "auto",
    )
    memory: Delay = parameter("How long evidence lasts; 0 judges each frame alone.", 0)
    adapt: Whole = parameter(
        "For events of several classes: get used to the stream, over about this many answers.", 0
    )
    shrinkage: Annotated[Annotated[Positive, Field(le=1)] | None, Auto] = parameter(
        "Regularisation, up to 1; `auto` chooses it by validation.", "auto"
    )
    components: Annotated[int | Literal["all", "auto"], PlainValidator(_components)] = parameter(
        "Fit on this many principal components; `auto` chooses by validation. The projection "
        "is folded into the weights.",
        "all",
    )
    refuse: Annotated[NonNegative, Field(le=0.5)] = parameter(
        "The share of familiar decisions that may be `unknown`; 0 never refuses. It can be "
        "changed with no new training, unless it was 0 then.",
        USUAL_REFUSE,
    )
    axes: Annotated[Size, Field(le=MOST_AXES)] = parameter(
        "The most axes that training gives the distance to a prototype. Fewer cost less.", MOST_AXES
    )
    bits: Bits = parameter(
        "The size of a weight; always 8 in integers. 8 takes a quarter of the memory, and needs no "
        "new training.",
        32,
    )

    trial_settings: ClassVar[Mapping[str, object]] = {"refuse": 0}

    @property
    def wants_decoys(self) -> bool:
        return bool(self.refuse)

    def keep(self, source: Stream) -> float:
        return math.exp(-source.spacing / source.rate / self.memory) if self.memory else 0.0

    def fit_examples(self, source: Stream, examples: Examples) -> Fitted:
        from ._fitting.readout import fit_readout

        return fit_readout(self, source, examples)

    def stand_in(self, source: Stream) -> dict[str, NDArray[Any]]:
        """The arrays that set an untrained readout's size, where it has two classes."""
        features = familiarity.measured(source)
        return {
            "reach": np.ones(source.width),
            "usual_scores": np.zeros((2, 2)),
            "features": features,
            "axis_gain": np.ones(min(len(features), self.axes)),
            "tightness": np.ones(familiarity.PROTOTYPES),
            "limits": np.ones(len(familiarity.SHARES)),
        }

    def synapses(self, model: Model, outputs: int) -> tuple[Synapses, ...]:
        if len(model.texts("labels")) == 1:
            return ()
        return (Synapses.of(model.array("weights", model.inputs, outputs)),)

    def build(self, source: Stream) -> Program:
        model = self.learned(source)
        labels, targets = model.texts("labels"), model.texts("targets")
        size = len(labels or targets)
        if not size:
            raise ParameterError("model", "is damaged: it names no classes and no targets")
        if self.memory and (targets or source.trigger):
            raise ParameterError(
                "memory", "needs a classifier of evenly spaced frames; set it to 0"
            )
        if self.adapt and (len(labels) < 2 or not source.trigger):
            raise ParameterError("adapt", "needs a classifier of events; set it to 0")
        limit = familiarity.limit(model, self.refuse)
        if self.refuse and "refuse" in self.model_fields_set and limit is None:
            notice("the readout has not learned what is familiar, so it cannot refuse: train it")
        if not self.refuse and len(labels) != 1:  # a detector gives its score all the same
            limit = None
        output = source.with_values(size, labels=labels, names=targets, limit=limit)
        synapses = self.synapses(model, size)
        scores = scoring.build(model, source, size, self.bits)
        decides = decision.build(model, source, scores, self.keep(source), self.adapt)
        parts = scores.parts | decides.parts
        if limit is None:
            tables = Tables(scores.tables, decides.tables)
            state = State(scores.state, decides.state)
            return Program(output, specialised(step, **parts), tables, state, synapses=synapses)
        judges = familiarity.build(model, source, self.keep(source), limit)
        if output.is_detector:
            usual_limit = familiarity.limit(model, USUAL_REFUSE) or 1
            judges = normal.build(judges, model, source, self.keep(source), usual_limit)
        program = Program(
            output,
            specialised(step_refusing, **parts, **judges.parts),
            RefusingTables(scores.tables, decides.tables, judges.tables, bool(self.refuse)),
            RefusingState(scores.state, decides.state, judges.state),
            synapses=synapses,
        )
        if not output.is_detector:
            return program
        return replace(
            program,
            kept=("familiarity.normal",),
            learning=Learning(*(f"familiarity.normal.{name}" for name in Learning._fields)),
            on_learn={f"familiarity.{name}": value for name, value in normal.ON_LEARN.items()},
        )


def step(
    t: Tables, s: State, source: FrameBuffer, out: FrameBuffer, start: int, ticks: int
) -> None:
    for frame in range(source.used[0]):
        SCORE(t.scoring, s.scoring, source.values[frame])
        DECIDE(t.decision, s.decision, s.scoring.score, out.values[frame])
        out.tick[frame] = source.tick[frame]
    out.used[0] = source.used[0]


def step_refusing(
    t: RefusingTables,
    s: RefusingState,
    source: tuple[FrameBuffer, FrameBuffer],
    out: AnswerBuffer,
    start: int,
    ticks: int,
) -> None:
    """The second source is the watch on the graph's input: a reason at each frame's tick."""
    at = 0
    for frame in range(source[0].used[0]):
        while source[1].tick[at] < source[0].tick[frame]:
            at += 1
        reason = int(np.int32(source[1].values[at, 0]))
        SCORE(t.scoring, s.scoring, source[0].values[frame])
        novelty = NOVELTY(
            t.familiarity, s.familiarity, source[0].values[frame], s.scoring, reason == ANSWERED
        )
        if not t.refuses:
            reason = ANSWERED
        elif reason == ANSWERED and novelty > t.familiarity.limit:
            reason = UNFAMILIAR
        if reason == ANSWERED:
            DECIDE(t.decision, s.decision, s.scoring.score, out.values[frame])
        else:
            ABSTAIN(t.decision, s.decision, s.scoring.score, out.values[frame])
        if reason == SILENT:
            reason = FLAT
            s.decision.frames[0] = 0
            for j in range(s.decision.evidence.size):
                s.decision.evidence[j] = 0
        out.reason[frame] = reason
        out.score[frame] = REPORTED(novelty)
        out.tick[frame] = source[0].tick[frame]
    out.used[0] = source[0].used[0]
