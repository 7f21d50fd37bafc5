from functools import partial

import numpy as np
import pytest

import runtime
from nodes import _pool
from nodes.patterns import SPREAD
from runtime.engine.engine import make_engine
from runtime.graph.validation import load_graph
from runtime.io.array_source import ArraySource
from tools.data.labels import Labels
from tools.data.recordings import Recording
from tools.training.trainer import train

ROWS = 3


def trained(samples, **fields):
    rows = {"rate": 100, "channels": ROWS, "kind": "frames", "type": "int16", "scale": 1}
    nodes = {"pool": {"type": "patterns", "in": "input", "units": 120, **fields}}
    graph = load_graph({"input": rows, "nodes": nodes, "outputs": ["pool"]})
    return train(
        graph, [Recording("a", partial(ArraySource, "a", 100, samples), Labels.whole("a"))]
    )


def frames_of(graph, samples):
    engine = make_engine(graph)
    return np.vstack([engine.process(samples)["pool"].values, engine.finish()["pool"].values])


def by_definition(node, window):
    """In 64 bits, from `[steps, ROWS]` of standardised counts."""
    steps, found = len(window), []
    pool = _pool.draw_pool(ROWS, steps, node.units, node.seed)
    for at in node.order(ROWS):
        *mix, dilation, sees = pool.lines[at]
        line = sum(np.sign(row) * window[:, abs(row) - 1] for row in mix)
        line = np.diff(line, prepend=line[0]) if sees == _pool.CHANGE else line
        mean = line.sum() // steps
        if sees == _pool.STATISTICS:
            sums = np.abs(line - mean).sum(), np.abs(np.diff(line)).sum()
            deviation, change = 256 * np.log2(np.maximum(sums, 1))
            found.append([mean, deviation, line.min(), line.max(), change][pool.taps[at, 0]])
            continue
        weights = np.zeros(8 * dilation + 1, np.int64)
        weights[::dilation] = 3 * np.isin(range(9), pool.taps[at]) - (sees != _pool.LEVEL)
        drive = np.correlate(np.pad(line, 4 * dilation, constant_values=mean), weights)
        first, end = _pool.part_edges(steps)[pool.parts[at]]
        inset = 4 * dilation * (pool.parts[at] == _pool.UNPADDED)
        found.append(
            np.sum(drive[first + inset : end - inset] > node.stored.arrays["thresholds"][at])
        )
    return np.array(found)


@pytest.mark.parametrize(("steps", "depth"), [(3, None), (50, None), (50, 1500), (2048, None)])
@pytest.mark.parametrize("is_full_scale", [False, True])
def test_each_value_is_what_its_definition_gives(steps, depth, is_full_scale):
    rng = np.random.default_rng(0)
    graph = trained(rng.normal(0, 1000, (2 * steps, ROWS)), frames=steps, range=depth)
    node = graph.nodes["pool"].node
    unit = {"mean": np.zeros(ROWS), "gain": np.ones(ROWS)}
    node.stored.arrays.update(unit)  # so that the samples are the standardised counts
    window = rng.integers(-2 * SPREAD, 2 * SPREAD, (steps, ROWS))
    if is_full_scale:
        window = np.repeat(rng.choice([-32768, 32767], (steps, 1)), ROWS, axis=1)
    (found,) = frames_of(graph, window)
    window = np.maximum(window - window.max(), -depth) if depth else window
    logs = np.isin(node.order(ROWS), [5 * row + n for row in range(ROWS) for n in (1, 4)])
    assert np.all(np.abs(found - by_definition(node, window)) <= logs)


def test_the_thresholds_lie_among_the_drives():
    samples = np.random.default_rng(0).normal([0, 900, -4000], [3000, 40, 500], (200, ROWS))
    graph = trained(samples.round(), frames=200)
    node = graph.nodes["pool"].node
    whole = _pool.draw_pool(ROWS, 200, node.units, 0).parts[node.order(ROWS)] == _pool.WHOLE
    shares = frames_of(graph, samples.round())[0, whole][5 * ROWS :] / 200
    assert shares.min() < 0.2 and 0.35 < shares.mean() < 0.65 and shares.max() > 0.8


@pytest.mark.parametrize("hop", [7, 30, 45])
def test_a_frame_depends_on_its_window_alone_and_keep_picks_values(hop):
    samples = np.random.default_rng(0).integers(-999, 999, (200, ROWS))
    graph = trained(samples, frames=30, hop=hop)
    frames = frames_of(graph, samples)
    assert len(frames) == 1 + 170 // hop
    assert np.array_equal(frames[2], frames_of(graph, samples[2 * hop :][:30])[0])
    kept = [2, 16, 17, 90, 134]
    among = np.isin(graph.nodes["pool"].node.order(ROWS), kept)
    assert np.array_equal(frames_of(graph.changed({"pool.keep": kept}), samples), frames[:, among])
    with pytest.raises(runtime.InputError, match="under 135"):
        make_engine(graph.changed({"pool.keep": [135]}))


def test_a_short_stream_repeats_its_last_frame():
    samples = np.random.default_rng(0).integers(-999, 999, (60, ROWS))
    graph = trained(samples, frames=30, partial=True)
    padded = np.pad(samples[:11], ((0, 19), (0, 0)), "edge")
    assert np.array_equal(frames_of(graph, samples[:11]), frames_of(graph, padded))


def test_skip_passes_over_the_first_frames():
    samples = np.random.default_rng(0).integers(-900, 900, (90, ROWS))
    plain, skipping = (trained(samples, frames=20, hop=7, skip=n) for n in (0, 5))
    np.testing.assert_array_equal(frames_of(skipping, samples), frames_of(plain, samples[5:]))
