import shutil

import numpy as np
import pytest

import runtime
from tests.graph_builders import as_bytes, chain, run_whole

NOISE = np.random.default_rng(0).normal(size=30_000)
ADM, LIF = {"delta": 0.3}, {"size": 8, "weights": 0.3, "mismatch": 0.2}


def everything():
    count = {"in": ["adm", "lif"], "window": 0.05, "hop": 0.02}
    return chain(adm=ADM, lif=LIF, count=count, outputs=["input", "adm", "lif", "count"])


def test_input_longer_than_the_buffers_is_cut_up_inside():
    cuts = range(0, len(NOISE), 999)
    assert as_bytes(run_whole(everything(), NOISE)) == as_bytes(
        run_whole(everything(), NOISE, cuts)
    )


def test_results_are_the_callers_to_keep():
    engine = runtime.load(everything())
    kept = engine.process(NOISE[:500])
    engine.process(NOISE[500:1000])
    assert as_bytes(kept) == as_bytes(run_whole(everything(), NOISE[:500]))


@pytest.mark.parametrize("size", [0, 1, 300, 20_000])
def test_the_view_shows_what_the_copy_holds(size):
    copying, viewing = runtime.load(everything()), runtime.load(everything())
    for piece in (NOISE[:100], NOISE[100 : 100 + size]):
        assert as_bytes(viewing.process_view(piece)) == as_bytes(copying.process(piece))


def test_joined_streams_stand_side_by_side():
    out = run_whole(everything(), NOISE[:50])
    expected = [*np.bincount(out["adm"].units), *np.bincount(out["lif"].units, minlength=8)]
    assert out["count"].values.tolist() == [expected]

    graph = chain(adm={"in": ["input", "input"], "delta": [1, 2]})
    assert np.bincount(run_whole(graph, [0, 4])["adm"].units).tolist() == [4, 0, 2]


def test_listing_an_output_changes_no_other():
    alone = run_whole({**everything(), "outputs": ["lif"]}, NOISE)
    assert as_bytes(alone)["lif"] == as_bytes(run_whole(everything(), NOISE))["lif"]


def test_bad_samples_are_held_and_counted():
    dirty, held = NOISE[:200].copy(), NOISE[:200].copy()
    dirty[[50, 51, 120]] = np.nan, np.inf, -np.inf
    held[[50, 51, 120]] = held[[49, 49, 119]]
    engine = runtime.load(everything())
    assert as_bytes(run_whole(engine, dirty)) == as_bytes(run_whole(everything(), held))
    assert engine.counters["input.invalid"] == 3


def test_a_skip_moves_the_clock_past_32_bits_and_starts_afresh():
    engine = runtime.load(everything())
    engine.process(NOISE[:77])
    engine.skip(2**40 - 77)
    after, fresh = engine.process(NOISE[:500]), run_whole(everything(), NOISE[:500])
    for name in ("lif", "count"):
        assert np.array_equal(after[name].ticks, fresh[name].ticks + 2**40)


@pytest.mark.parametrize(
    "samples", [np.zeros((3, 2)), np.zeros((2, 1, 1)), 1.0, ["a"], [1j], [None]]
)
def test_samples_of_the_wrong_shape_or_type_are_refused(samples):
    with pytest.raises(runtime.InputError, match="samples"):
        runtime.load(everything()).process(samples)


def test_spike_counts_out_of_range_are_clipped_and_counted():
    engine = runtime.load(chain(kind="spikes", count={"window": 0.005}))
    assert engine.process([2, -1, np.nan, 100, 0.5])["count"].values.tolist() == [[18]]
    assert engine.counters["input.invalid"] == 4


@pytest.mark.parametrize("numbers", [{}, {"type": "int16", "scale": 0.5}])
@pytest.mark.parametrize(
    ("stated", "held"), [({}, 50), ({"range": [-9, 9]}, 3), ({"kind": "frames"}, 50)]
)
def test_a_short_gap_holds_the_last_good_row(numbers, stated, held):
    graph = {"input": {"rate": 100, **numbers, **stated}, "nodes": {}, "outputs": "input"}
    engine = runtime.load(graph)
    engine.process([1, 3, 50, np.nan])
    assert engine.skip(2, hold=True)["input"].values.tolist() == [[held], [held]]


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_back_ends_engine_keeps_its_own_methods():
    with runtime.load(chain(adm=ADM), backend="c") as engine:
        assert len(engine.process(NOISE[:100])["adm"]) and engine.tick == 100
        with pytest.raises(runtime.InputError, match="only a detector learns"):
            engine.learn(True)
