"""The node protocol: validated parameters that build a program for the engine to run."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationInfo

from runtime.errors import ParameterError
from runtime.examples import Examples, Series
from runtime.kernels import Kernel
from runtime.models import Model, read_model
from runtime.parameters import parameter, resolve_path
from runtime.quantities import counted
from runtime.streams import Floats, Kind, NumberType, Stream

Fitted = tuple[dict[str, NDArray[Any]], dict[str, Any]]  # a model's arrays and facts


class Synapses(NamedTuple):
    """A layer of weights, from which `runtime profile` counts synaptic operations."""

    fan_out: NDArray[np.integer]  # for each sending unit, its weights that are not zero
    targets: int  # the units that it could reach
    recurrent: bool = False  # the senders are the node's own units, not its input's
    inner: bool = False  # the senders are in no stream, so all are counted as active

    @staticmethod
    def of(weights: NDArray[Any], *, recurrent: bool = False) -> "Synapses":
        """From a `[senders, targets]` matrix."""
        return Synapses(np.count_nonzero(weights, axis=1), weights.shape[1], recurrent)


def leaves(fields: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The arrays and numbers in tables or state, with a nested tuple's as `outer.inner`."""
    for at, value in enumerate(fields or ()):
        name = prefix + (fields._fields[at] if hasattr(fields, "_fields") else str(at))
        if isinstance(value, tuple):
            yield from leaves(value, f"{name}.")
        else:
            yield name, value


class Learning(NamedTuple):
    """The state fields, of one int32 each, by which a node learns its normal as it runs."""

    is_on: str
    lacking: str  # how much more it wants to see
    taken: str  # how much it has seen


@dataclass(frozen=True)
class Program:
    """All that the engine needs to run a node.

    `kernel(tables, state, source, out, start, ticks)` reads the buffer `source` and fills `out`
    for one block of `ticks` that begins at the absolute tick `start`. `tables` and `state` are
    named tuples of a module-level class. Tables (arrays and scalars) never change. State
    (arrays) is all that the kernel may write, and is given as it is at the start of a stream.
    Either may hold further named tuples, whose fields `counters` and `kept` name as `outer.inner`.

    `at_rest(tables, state)` lets the node sleep. It says that ticks with no input (no spike, no
    frame, a signal of zeros) would give none, and could be left out with no change to any later
    output. The kernel is then not called until input comes. The state needs a field `asleep`,
    one int32 that starts at 0 and belongs to the engine.

    `tally(tables, state, source, total, start, first, end)` runs in place of the kernel where
    nothing needs the spikes but a count. It takes the block's ticks from `first` up to `end`, at
    least one, and adds each unit's spikes to the uint32 array `total`.
    """

    output: Stream
    kernel: Kernel
    tables: Any
    state: Any
    delay: float = 0.0  # the longest wait, in seconds, before a change has had its full effect
    # By state field: what it, or each of its elements, counts.
    counters: Mapping[str, str | tuple[str, ...]] = field(default_factory=dict)
    finish: Kernel | None = None  # like `kernel`; appends what is pending when the stream ends
    # From this tick on, `finish` is left out: a piece between gaps is no short recording.
    finish_before: int | None = None
    kept: tuple[str, ...] = ()  # state fields that outlive a gap: what it learns as it runs
    at_rest: Callable[..., bool] | None = None
    tally: Kernel | None = None
    # For a node that only counts spikes: its kernel behind a given tally. That one's `source` is
    # the tables, state, source and output buffer of the node that fires.
    behind_tally: Callable[[Kernel], Kernel] | None = None
    # The most spikes in so many ticks, where that is fewer than `per_tick` in each.
    most_spikes: Callable[[int], int] | None = None
    synapses: tuple[Synapses, ...] = ()
    rectified: int = 0  # how many values at the end of each frame are rectified units
    # For the input: the state field with the last good row, which bridges a short gap.
    last_good: str = ""
    # For the input and the watch: a test of the first source, whose output is the last source.
    range_test: "Program | None" = None
    # `passes_on(tables, state, source, ticks)`: whether the output would be its first source's
    # signal unchanged. If so it has done the kernel's other work, and C reads the source in place.
    passes_on: Callable[..., bool] | None = None
    # `spike_bound(tables, state, source, ticks)`: the most spikes that this int16 signal can cause,
    # and 0 only if the kernel would change nothing. C then needs no room for the worst case.
    spike_bound: Callable[..., int] | None = None
    learning: Learning | None = None
    # What `Engine.learn(True)` fills with a number: state fields, or arrays among the tables.
    # Such a table is stored like state, and outlives a gap.
    on_learn: Mapping[str, float] = field(default_factory=dict)

    def learned_tables(self) -> dict[str, NDArray[Any]]:
        return {name: table for name, table in leaves(self.tables) if name in self.on_learn}

    def outlives_gap(self, name: str) -> bool:
        """Whether one of the state's `leaves` is counted or kept, or lies in a tuple that is."""
        lasting = (*self.counters, *self.kept, *self.learned_tables())
        return any(f"{name}.".startswith(f"{each}.") for each in lasting)


class Node(BaseModel):
    """A node type. Its fields are its parameters, and its docstring is its reference page."""

    model_config = ConfigDict(extra="forbid", frozen=True, validate_default=True, defer_build=True)

    accepts: ClassVar[tuple[Kind, ...]]
    emits: ClassVar[Kind]
    types: ClassVar[tuple[NumberType, ...]] = ("float32",)  # of the streams that it takes
    needs_leads: ClassVar[bool] = False  # whether it reads spike times between ticks
    is_framewise: ClassVar[bool] = False  # each frame that it gives depends on one frame alone
    # Parameters that say when its frames come, and not what is in them. A model behind it, with
    # only framewise nodes between, needs no new training when they change.
    pacing: ClassVar[tuple[str, ...]] = ()
    runs_on_chip: ClassVar[bool] = False  # a neuromorphic back end stands in for it, inexactly
    # Parameters, as YAML, that work behind any stream it accepts: for the manual and the tests.
    example: ClassVar[str]

    def output_kind(self, source: Kind) -> Kind:
        """What it gives behind that kind of stream: `emits`, unless its settings say otherwise."""
        return self.emits

    def for_busier_input(self, factor: float) -> dict[str, object]:
        """Settings that keep its response when its input fires `factor` times as often."""
        return {}

    def build(self, source: Stream) -> Program:
        """Work out tables, state and output for a given input. May raise ParameterError."""
        raise NotImplementedError


def _model_or_path(value: object, info: ValidationInfo) -> Model | Path | None:
    if value is None or isinstance(value, Model):
        return value
    if isinstance(value, str | Path):
        return resolve_path(value, info)  # read later: training is what creates the file
    raise ValueError(f"expected the path of a model file, not {value!r}")


class Learner(Node):
    """A node that `runtime train` fits, from its input on the training recordings."""

    model: Annotated[Model | Path | None, PlainValidator(_model_or_path)] = parameter(
        "The file of what it learned, written by `runtime train`.", None
    )

    @property
    def learns(self) -> bool:
        """False where the parameters leave nothing to learn."""
        return True

    def summarise(self, values: NDArray[Any]) -> NDArray[Any]:
        """What `fit` needs from one recording's `[rows, width]` input."""
        raise NotImplementedError

    def fit(self, summaries: Sequence[NDArray[Any]]) -> dict[str, NDArray[Any]]:
        """The arrays of the model."""
        raise NotImplementedError

    @cached_property
    def stored(self) -> Model:
        if self.model is None:
            raise ParameterError("", "is untrained: it has no model; run `runtime train`")
        return read_model(self.model) if isinstance(self.model, Path) else self.model

    def learned(self, source: Stream) -> Model:
        """The model, checked against the stream that it will now see."""
        if self.stored.inputs != source.width:
            raise ParameterError(
                "model",
                "does not match the graph: it was trained on "
                f"{counted(self.stored.inputs, 'inputs')}, and "
                f"the node now gets {source.width}; run `runtime train` again",
            )
        return self.stored


class Predictor(Learner):
    """A node that gives a graph's answer, fitted on all its input frames and their labels."""

    needs_labels: ClassVar[bool] = True  # False where the truth is in the input itself
    # Settings for a training that is only after the validation score.
    trial_settings: ClassVar[Mapping[str, object]] = {}

    @property
    def wants_decoys(self) -> bool:
        """Whether its examples should include made-up faults, which it learns to refuse."""
        return False

    def fit_examples(self, source: Stream, examples: Examples) -> Fitted:
        """The model's arrays, and its facts as plain data.

        `tune` raises the scores in the fact `validation`: `accuracy`, `kendall` or `r2`.
        """
        raise NotImplementedError

    def stand_in(self, source: Stream) -> dict[str, NDArray[Any]]:
        """For `check` before training: those of the model's arrays that set the node's size."""
        return {}

    def score(
        self, output: Stream, inputs: Series, answers: Sequence[Floats], after: float = 0
    ) -> dict[str, Any]:
        """For `eval`, where it needs no labels: how good its answers later than `after` were."""
        raise NotImplementedError
