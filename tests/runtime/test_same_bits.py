"""Sleep, tiles and tallies only save work: each is compared with the plain kernels, bit for bit."""

import shutil
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from firmware_bridge.c_export.backend import CBackend
from nodes._lif.ticks import step_signal, step_spikes
from runtime.engine.backends import BackendRequest
from runtime.engine.engine import Engine
from runtime.engine.outputs import concatenate_all
from runtime.engine.schedule import Schedule
from runtime.graph.plan import fused, make_plan
from runtime.graph.validation import load_graph
from runtime.running.checkpoints import Checkpoint, restore, state_arrays
from tests.graph_builders import as_bytes, chain

TICKS, GAP = 4000, 3300
ADM = {"delta": 0.1, "max_spikes": 3}


def bursts(rng):
    """Two channels of noise, with silences from a few ticks to long enough for rest."""
    samples = np.zeros((TICKS, 2), np.float32)
    samples[2200:2800] = rng.normal(0, 0.02, (600, 2))  # under the encoders' thresholds
    for start in (20, 200, *rng.integers(1500, 1900, 2), *rng.integers(3100, 3800, 2)):
        samples[start : start + 90] = rng.normal(0, 1, (90, 2))
    return samples


def plainly(plan, samples):
    """One tick at a time, always awake, with every spike listed."""
    steps = list(plan.steps)
    if at := plan.position.get("lif"):
        from_signal = steps[steps[at].sources[0]].program.output.kind == "signal"
        program = replace(steps[at].program, kernel=step_signal if from_signal else step_spikes)
        steps[at] = replace(steps[at], program=program)
    return run(Engine(Schedule(replace(plan, steps=steps))), samples, range(TICKS))


def run(engine, samples, cuts, between=lambda engine: engine):
    parts, edges = [], sorted({0, *cuts, GAP, TICKS})
    for first, end in pairwise(edges):
        if first == GAP:
            parts.append(engine.skip(77))
        parts.append(engine.process(samples[first:end]))
        engine = between(engine)
    outputs = concatenate_all([*parts, engine.finish()])
    assert all(len(each) > 10 for each in outputs.values())
    return as_bytes(outputs), engine.counters


def resumed(engine):
    state = {name: array.tobytes() for name, array in state_arrays(engine._schedule).items()}
    fresh = Engine(Schedule(engine._plan))
    restore(Checkpoint.model_construct(state=state), fresh._schedule)
    fresh._tick = engine.tick
    return fresh


def check(graph, rng, *, in_c):
    plan, samples = make_plan(load_graph(graph)), bursts(rng)
    samples = samples[:, : plan.graph.input.channels]
    expected = plainly(plan, samples)
    for sizes in ([TICKS], [1], [1, 2, 3, 5, 31, 32, 33, 100, 700]):
        cuts = np.cumsum(rng.choice(sizes, TICKS))
        assert run(Engine(Schedule(fused(plan))), samples, cuts[cuts < TICKS]) == expected
    cuts = rng.integers(0, TICKS, 12)
    assert run(Engine(Schedule(fused(plan))), samples, cuts, resumed) == expected
    if in_c and shutil.which("cc"):
        with CBackend(BackendRequest()).open(plan) as c:
            assert run(c, samples, cuts) == expected
    return plan


def population(rng, inputs, extras):
    size = int(rng.choice([1, 7, 63, 64, 65, 130, 200]))
    options = {
        "bias": rng.uniform(-0.5, 0.9, size),
        "reset": rng.uniform(-0.5, 0.5, size),
        "refractory": rng.uniform(0, 0.05, size) * (rng.random(size) < 0.7),
        "inhibition": rng.uniform(0, 0.5, (inputs, size)),
        "recurrent": rng.normal(0, 0.3 / size, (size, size)),
        "once": 0.04,
        "bits": 8,
    }
    weights = rng.uniform(0.5, 4, (inputs, size))
    base = {"size": size, "weights": weights, "tau_mem": 0.005, "mismatch": 0.2}
    return base | {name: options[name] for name in extras}


@pytest.mark.parametrize(
    "extras",
    [
        (),
        ("bias", "reset"),
        ("refractory", "inhibition"),
        ("bits", "inhibition", "bias"),
        ("recurrent", "refractory"),
        ("once", "inhibition"),
    ],
    ids="+".join,
)
def test_lif_behind_spikes(extras):
    for seed in range(4):
        rng = np.random.default_rng([seed, len("".join(extras))])
        check(chain(channels=2, adm=ADM, lif=population(rng, 4, extras)), rng, in_c=seed == 0)


def test_lif_behind_a_signal():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        lif = population(rng, 2, ("bias", "reset", "refractory")[:seed])
        lif["weights"] = 4 * lif["weights"]
        check(chain(channels=2, lif=lif), rng, in_c=seed == 3)


@pytest.mark.parametrize(
    "front",
    [
        {"adm": ADM},
        {"crossings": {"hysteresis": 0.2}},
        {"crossings": {"hysteresis": 0.2}, "spll": {"frequencies": [25, 60, 140]}},
    ],
    ids="+".join,
)
def test_counting_without_a_list(front):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        count = {"window": rng.integers(1, 90) / 1000, "hop": rng.integers(1, 60) / 1000}
        plan = check(chain(channels=2, **front, count=count), rng, in_c=seed == 0)
        assert fused(plan).steps[-1].tallies


@pytest.mark.parametrize("limits", ["none", [-2, 2]], ids=str)
def test_one_channel_passes_over_quiet_stretches(limits):
    for seed in range(4):
        graph = chain(adm=ADM)
        graph["input"]["range"] = limits
        check(graph, np.random.default_rng(seed), in_c=seed == 0)


@pytest.mark.parametrize("loops", [1, 3, 16, 70])
@pytest.mark.parametrize("front", [{"crossings": {"hysteresis": 0.2}}, {"adm": ADM}], ids="+".join)
def test_loops_in_tiles(front, loops):
    """A modulator's unit may spike twice in a tick."""
    rng, bank = np.random.default_rng(loops), {"frequencies": np.linspace(140, 25, loops)}
    check(chain(channels=2, **front, spll=bank), rng, in_c=False)
    check(chain(channels=2, **front, spll=bank, count={"window": 0.07}), rng, in_c=False)


@pytest.mark.parametrize(("bands", "order"), [(3, 1), (37, 3)])
def test_channels_in_tiles(bands, order):
    """The C has the plain loops."""
    front = {"filter_bank": {"bands": bands, "order": order, "low": 5, "high": 400}}
    for node in (
        {"adm": ADM | {"delta": 0.02}, "count": {"window": 0.05}},
        {"crossings": {"hysteresis": 0.01}},
    ):
        check(chain(channels=2, **front, **node), np.random.default_rng(bands), in_c=True)


@pytest.mark.parametrize(
    "front",
    [
        {"poisson": {"size": 70, "low": 0, "high": 2}},
        {"filter_bank": {"bands": 20, "low": 5, "high": 400}, "adm": ADM},
    ],
    ids="+".join,
)
def test_a_reservoir_counts_busy_ticks_by_masks(front):
    """The C delivers every spike. A modulator's unit may spike twice in a tick."""
    neurons = {"excitatory": 130, "inhibitory": 20, "input_fan_out": 40, "input_gain": 3}
    plan = check(chain(channels=2, **front, reservoir=neurons), np.random.default_rng(0), in_c=True)
    masks = plan.steps[-1].program.tables.masks
    assert masks.worth < 10
    assert len(masks.repeats)


def test_spikes_that_another_reads_stay_listed():
    graph = chain(adm=ADM, count={"window": 0.01}, outputs=["adm", "count"])
    assert not fused(make_plan(load_graph(graph))).steps[-1].tallies


@pytest.mark.parametrize(("bias", "sleeps"), [(0, 1), (0.5, 1), (1.5, 0)])
def test_lif_sleeps_in_silence_unless_it_fires_by_itself(bias, sleeps):
    graph = chain(adm=ADM, lif={"size": 3, "weights": 2, "bias": bias})
    schedule = Schedule(make_plan(load_graph(graph)))
    engine, asleep = Engine(schedule), schedule.steps[-1].state.asleep
    engine.process([0, 1])
    for _ in range(40):
        engine.process(np.ones(50))
    assert asleep[0] == sleeps
    engine.process([0])
    assert asleep[0] == 0
