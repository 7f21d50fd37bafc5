import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from runtime.errors import ParameterError
from runtime.examples import Examples, Series
from runtime.kernel_math import HUGE, ONE, ZERO
from runtime.kernels import inline
from runtime.memory import zeros
from runtime.node import Fitted, Predictor, Program
from runtime.parameters import Duration, Size, parameter
from runtime.streams import Floats, FrameBuffer, Ints, Stream

Doubles = NDArray[np.float64]
MOST_DEVIATIONS = f32(1e4)


class Tables(NamedTuple):
    centre: Floats
    projection: Floats  # [features, components]
    keep: float  # the share of its weight that an old example keeps, each frame
    most_trace: float  # of the covariance
    follow: float  # the share of the way that the level moves to the series, each frame
    most_error: Floats  # [targets]: that one example can teach, so that a glitch spoils little


class State(NamedTuple):
    z: Floats  # the components, then a 1 for the bias
    weights: Doubles  # [targets, components + 1]
    covariance: Doubles  # float32 would not keep it positive; empty if it does not adapt
    gain: Doubles
    past: Floats  # [horizon, components + 1]: a ring of those whose target is still to come
    ring: Ints  # the next slot, and how many are filled
    level: Doubles  # [targets]: the running mean; 0 if it follows nothing
    past_levels: Doubles  # [horizon, targets], beside `past`
    started: Ints


class Forecast(Predictor):
    """A linear readout that forecasts, and can go on learning while it streams.

    The last `targets` values of each frame are the series; the others are the features. So join
    the series on last, as frames: `in: [traces, now]`, where `now` is a `trace` of the input with
    `tau: 0`. The output is the series as it will be one horizon after this frame.

        z = (features - centre) · projection      whitened principal components
        level += follow × (series - level)        a running mean, from the first frame
        forecast = level + weights · (z, 1)

    Training chooses `follow`, and leaves the level out where the series' overall mean is the better
    guess. With a level, the forecast follows a series that outgrows its training range.

    Training is a ridge regression, and needs no labels. With `adapt`, each value of the series
    corrects the weights that forecast it, by recursive least squares; older examples fade with
    that time constant. What it has learned outlives gaps, and is in checkpoints.
    """

    accepts = ("frames",)
    emits = "frames"
    needs_labels = False
    example = "horizon: 14 ms, adapt: 1 s"

    horizon: Duration = parameter("How far ahead: a whole number of frames.")
    targets: Size = parameter("How many values at the end of a frame are forecast.", 1)
    components: Size = parameter("The most principal components to keep.", 128)
    adapt: Duration | None = parameter("The memory of learning while it streams.", None)

    def steps(self, source: Stream) -> int:
        """The horizon in frames."""
        if source.trigger is not None:
            raise ParameterError("in", "a forecast needs evenly spaced frames")
        if source.width <= self.targets:
            raise ParameterError("in", "needs features and then the series, as in [traces, now]")
        hop = source.spacing / source.rate
        if abs(self.horizon / hop - round(self.horizon / hop)) > 1e-3 or self.horizon < hop / 2:
            raise ParameterError("horizon", f"must be a multiple of the {hop:g} s between frames")
        return round(self.horizon / hop)

    def fit_examples(self, source: Stream, examples: Examples) -> Fitted:
        from ._fitting.forecast import fit_forecast

        return fit_forecast(
            source, examples.series(), self.steps(source), self.targets, self.components
        )

    def score(
        self, output: Stream, inputs: Series, answers: Sequence[Floats], after: float = 0
    ) -> dict[str, Any]:
        from ._fitting.forecast import forecast_scores

        series = [(times, values[:, -self.targets :]) for times, values in inputs]
        return forecast_scores(self.stored, output, series, answers, after)

    def build(self, source: Stream) -> Program:
        steps, model = self.steps(source), self.learned(source)
        if model.facts.get("steps") != steps:
            cause = (
                f"the model was trained for {model.facts.get('steps')} frames ahead, not {steps}"
            )
            raise ParameterError("horizon", f"{cause}; run `runtime train` again")
        features = source.width - self.targets
        size = model.shape("covariance")[0] or 1
        covariance = np.diag(model.array("covariance", size)).astype(np.float64)
        keep = math.exp(-source.spacing / source.rate / self.adapt) if self.adapt else 1.0
        if keep < 0.9:
            raise ParameterError("adapt", "must be ten frames or more")
        tables = Tables(
            model.array("centre", features),
            model.array("projection", features, size - 1),
            keep,
            float(size),
            float(model.array("follow", 1)[0]),
            model.array("most_error", self.targets),
        )
        adapted = size if self.adapt else 0
        state = State(
            np.ones(size, f32),
            model.array("weights", self.targets, size).astype(np.float64),
            covariance[:adapted, :adapted].copy(),
            np.zeros(adapted),
            zeros((steps, adapted), f32, blame="horizon"),
            np.zeros(2, np.int32),
            np.zeros(self.targets),
            np.zeros((steps if adapted else 0, self.targets)),
            np.zeros(1, np.int32),
        )
        names = (
            tuple(f"forecast {n + 1}" for n in range(self.targets))
            if self.targets > 1
            else ("forecast",)
        )
        output = source.with_values(self.targets, names=names)
        return Program(output, step, tables, state, kept=("weights", "covariance"))


@inline
def learn(t: Tables, s: State, source: FrameBuffer, frame: int, slot: int) -> None:
    """One step of recursive least squares, on the components in `slot` and this frame's series."""
    size = s.gain.size
    for i in range(size):
        s.gain[i] = 0.0
    for j in range(size):
        for i in range(size):
            s.gain[i] += s.covariance[j, i] * np.float64(s.past[slot, j])
    surprise = t.keep
    trace = 0.0
    for i in range(size):
        surprise += s.gain[i] * np.float64(s.past[slot, i])
        trace += s.covariance[i, i]
    for target in range(s.weights.shape[0]):
        error = np.float64(source.values[frame, t.centre.size + target])
        error -= s.past_levels[slot, target]
        for i in range(size):
            error -= s.weights[target, i] * np.float64(s.past[slot, i])
        most = np.float64(t.most_error[target])
        error = min(max(error, -most), most)
        for i in range(size):
            s.weights[target, i] += s.gain[i] * (error / surprise)
    # While nothing new comes, forgetting alone would blow the covariance up.
    growth = 1.0 / t.keep if trace < t.most_trace else 1.0
    share = 1.0 / surprise
    for j in range(size):
        for i in range(size):
            s.covariance[j, i] = (s.covariance[j, i] - s.gain[i] * s.gain[j] * share) * growth


def step(
    t: Tables, s: State, source: FrameBuffer, out: FrameBuffer, start: int, ticks: int
) -> None:
    components = t.projection.shape[1]
    for frame in range(source.used[0]):
        for j in range(components):
            s.z[j] = ZERO
        for i in range(t.centre.size):
            x = source.values[frame, i] - t.centre[i]
            for j in range(components):
                s.z[j] += x * t.projection[i, j]
        for j in range(components):
            s.z[j] = s.z[j] if abs(s.z[j]) < MOST_DEVIATIONS else ZERO
        s.z[components] = ONE
        if t.follow > 0.0:
            share = t.follow if s.started[0] > 0 else 1.0
            for target in range(s.level.size):
                now = np.float64(source.values[frame, t.centre.size + target])
                s.level[target] += share * (now - s.level[target])
            s.started[0] = 1
        if s.gain.size > 0:
            slot = s.ring[0]
            if s.ring[1] == s.past.shape[0]:
                learn(t, s, source, frame, slot)
            for j in range(s.z.size):
                s.past[slot, j] = s.z[j]
            for target in range(s.level.size):
                s.past_levels[slot, target] = s.level[target]
            s.ring[0] = (slot + 1) % s.past.shape[0]
            s.ring[1] = min(s.ring[1] + 1, s.past.shape[0])
        for target in range(s.weights.shape[0]):
            total = s.level[target]
            for j in range(s.z.size):
                total += s.weights[target, j] * np.float64(s.z[j])
            out.values[frame, target] = min(max(f32(total), -HUGE), HUGE)
        out.tick[frame] = source.tick[frame]
    out.used[0] = source.used[0]
