"""`readout` and `network` behind int16 frames."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from nodes.network import Network
from nodes.readout import Readout
from runtime.errors import ParameterError
from runtime.examples import Examples
from runtime.kernels import bind
from runtime.models import Model
from runtime.streams import Stream
from tests.exact_integers import run_exactly

CASES = {
    "classes": Readout(),
    "memory": Readout(memory=2, axes=4),
    "derived": Readout(),
    "regression": Readout(task="regress"),
    "detector": Readout(memory=0.5),
    "events": Readout(adapt=8),
    "network": Network(size=10, memory=1, axes=5),
    "network of events": Network(size=6),
    "network regression": Network(size=7, task="regress"),
}


def frames(rng, kinds, apart=1.5):
    centres = np.random.default_rng(0).normal(0, apart, (5, 9))
    counts = (centres[kinds] + rng.normal(size=(len(kinds), 9))) * np.geomspace(1, 2000, 9)
    return np.rint(counts + np.linspace(-30000, 5000, 9)).clip(-32768, 32767).astype(np.int16)


def trained(case, apart=1.5):
    """The node, and its input in integers and in floats."""
    rng, of_events = np.random.default_rng(1), "events" in case
    scale, offset = tuple(np.geomspace(1e3, 1e-6, 9)), tuple(np.linspace(0, 0.2, 9))
    floats = Stream("frames", 9, 10, trigger="events" if of_events else None)
    floats = replace(floats, derived=(6, 7, 8) if case == "derived" else ())
    source = replace(floats, type="int16", scale=scale, offset=offset)
    span = np.arange(500) // (1 if of_events else 10)
    kinds = np.unique(span) % (1 if case == "detector" else 5)
    examples = Examples(
        source.real(frames(rng, kinds[span], apart)),
        np.arange(500) / 10,
        span,
        np.arange(len(kinds)),
        ["take"] * len(kinds),
        kinds.astype(str).astype(object),
        {"far from 0": 1000 + kinds / 10, "small": kinds**2 * 1e-9},
        are_whole=True,
        of_events=of_events,
        decoys=[source.real(frames(rng, [0] * 60, 0) // 2 * 2) for _ in range(2 * of_events)],
    )
    arrays, facts = CASES[case].fit_examples(source, examples)
    node = CASES[case].model_copy(update={"model": Model("readout", 9, arrays, facts)})
    return node, source, floats


def run(node, source, rows, *, exactly=False):
    program = node.build(source)
    given, out = source.buffer(len(rows)), program.output.buffer(len(rows))
    given.values[: len(rows)], given.used[0] = rows, len(rows)
    sources = (given, replace(source, width=1).buffer(len(rows)))
    arguments = program.tables, copy.deepcopy(program.state), sources, out
    if exactly:
        run_exactly(program.kernel, *arguments, 0, 0)
    else:
        bind(program.kernel, *arguments)(0, 0)
    return [each[: len(rows)] for each in (out.values, out.reason, out.score)]


@pytest.mark.parametrize("case", CASES)
def test_integers_answer_as_floats_do(case):
    node, source, floats = trained(case)
    rng = np.random.default_rng(2)
    known = frames(rng, np.repeat(np.arange(1 if case == "detector" else 5), 60))
    rows = np.vstack([known, frames(rng, [1] * 20, 5), frames(rng, [0] * 20, 0)])
    values, reasons, scores = run(node, source, rows)
    expected = run(node.model_copy(update={"bits": 32}), floats, source.real(rows))
    assert np.mean(reasons == expected[1]) > 0.98 and 10 < np.count_nonzero(reasons) < 70
    assert np.quantile(abs(scores / expected[2] - 1), 0.9) < 0.06
    errors = (values - expected[0])[: len(known)]
    if "regression" in case:
        errors /= expected[0][: len(known)].std(axis=0)
    assert np.quantile(abs(errors), 0.98) < 0.06


@pytest.mark.parametrize("apart", [1.5, 1e4])
@pytest.mark.parametrize("case", CASES)
def test_no_input_overflows(case, apart):
    node, source, _ = trained(case, apart)
    rng, weights = np.random.default_rng(3), node.stored.arrays.get("weights", np.ones((9, 1)))
    worst = np.sign(node.stored.arrays.get("hidden_weights", weights).T) * 32767
    wild = [rng.choice([-32768, 32767, 0], (25, 9)), rng.integers(-32768, 32768, (10, 9))]
    rows = np.vstack([worst, -worst, *wild, frames(rng, np.arange(25) % 5, apart)])
    # With the widest limits, wild frames reach the evidence too.
    arrays = node.stored.arrays | {"limits": np.full(38, 1e9), "outlier": np.array([1e9])}
    trusting = CASES[case].model_copy(update={"model": replace(node.stored, arrays=arrays)})
    for each in (node, trusting):
        exact, compiled = run(each, source, rows, exactly=True), run(each, source, rows)
        assert all(map(np.array_equal, exact, compiled)) and np.isfinite(exact[0]).all()


def test_the_widest_layer_does_not_overflow():
    width = 3000
    weights = np.outer(np.ones(width), [1, -1])
    arrays = {"centre": np.zeros(width), "reach": np.ones(width), "weights": weights}
    arrays |= {"bias": np.zeros(2), "overlap": np.ones(1)}
    node = Readout(model=Model("readout", width, arrays, {"labels": ["up", "down"]}))
    source = Stream("frames", width, 10, type="int16")
    program, given = node.build(source), source.buffer(2)
    given.values[:2], given.used[0], out = [[32767], [-32768]], 2, program.output.buffer(2)
    run_exactly(program.kernel, program.tables, program.state, given, out, 0, 0)
    assert out.values[:2].tolist() == [[1, 0], [0, 1]]


def test_what_integers_cannot_do_is_refused():
    node, source, _ = trained("classes")
    with pytest.raises(ParameterError, match="under 15,000 frames"):
        node.model_copy(update={"memory": 2000}).build(source)
    arrays = {key: each for key, each in node.stored.arrays.items() if key != "reach"}
    with pytest.raises(ParameterError, match="no scales for integers"):
        Readout(model=replace(node.stored, arrays=arrays)).build(source)


def test_a_network_refuses_decoys_that_no_plane_parts_from_its_classes():
    """Each class is a line through the middle, where the decoys lie."""
    rng, source = np.random.default_rng(0), Stream("frames", 4, 10, trigger="events")
    source, kinds = replace(source, type="int16", scale=1e-3), np.arange(600) % 4

    def events():
        return np.eye(4)[kinds] * rng.choice([-1, 1], (600, 1)) * rng.uniform(1.2, 8, (600, 1))

    def counts(x):
        return np.rint(1000 * (x + rng.normal(0, 0.2, (600, 4)))).astype(np.int16)

    spans, labels = np.arange(600), kinds.astype(str).astype(object)
    examples = Examples(
        source.real(counts(events())), spans / 10, spans, spans, ["a"] * 600, labels, {}
    )
    examples = replace(examples, are_whole=True, of_events=True, decoys=[source.real(counts(0))])
    model = Model("readout", 4, *Network(size=16).fit_examples(source, examples))
    node = Network(size=16, model=model)
    assert np.mean(run(node, source, counts(0))[1] != 0) > 0.95
    assert np.mean(run(node, source, counts(events()))[1] != 0) < 0.05
