from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from runtime.engine.engine import make_engine
from runtime.graph.validation import load_graph
from runtime.io.array_source import ArraySource
from runtime.io.source import Gap
from tests.graph_builders import chain, recording
from tools.training.baseline import Windows, make_baseline
from tools.training.evaluation import evaluate
from tools.training.fft_baseline import Spectra
from tools.training.saving import save_graph
from tools.training.trained import train_and_score


def blocks_of(features, *blocks):
    whole = replace(recording([], "a"), open=partial(ArraySource, "a", features.rate, *blocks))
    return features.recordings([whole])[0].open().blocks()


def rows_of(features, *blocks):
    return np.concatenate(list(blocks_of(features, *blocks)))


def noises(rate, channels, ticks, seed=0):
    """Two classes that differ in one channel's mean, and a third in its level."""
    rng = np.random.default_rng(seed)
    last = np.arange(channels) == channels - 1
    kinds = {"a": (0, 1), "b": (3 * last, 1), "c": (0, 1 + 9 * last)}
    return [
        recording(rng.normal(*kind, (ticks, channels)), label, rate)
        for label, kind in kinds.items()
        for _ in range(5)
    ]


@pytest.mark.parametrize(("window", "hop"), [(100, 30), (40, 40), (20, 55), (50, 1)])
def test_features_are_those_of_scipys_filters_however_the_signal_is_cut(window, hop):
    x = np.random.default_rng(0).normal([5, -1], 1, (700, 2)).astype(np.float32)
    edges = np.geomspace(1300 / window, 480, 4)
    filters = [butter(2, edges[b : b + 2], "band", fs=1000, output="sos") for b in range(3)]
    bands = np.column_stack([sosfilt(sos, c - c[0]) for c in x.T for sos in filters])
    expected = [
        [*np.log(np.mean(bands[k : k + window] ** 2, 0)), *x[k : k + window].mean(0)]
        for k in range(0, len(x) - window + 1, hop)
    ]
    pieces = np.split(x, [1, 1, 37, 99, 100, 450])
    engine = make_engine(
        make_baseline(Windows(1000, 2, window, hop), 3).only(["energies", "means"])
    )
    outputs = [engine.process(piece) for piece in pieces]
    found = np.vstack([np.hstack([frames.values for frames in out.values()]) for out in outputs])
    np.testing.assert_allclose(found, expected, atol=1e-3)
    spectra = Spectra(1000, 2, window, hop)
    assert len(rows_of(spectra, x)) == len(expected)
    np.testing.assert_allclose(rows_of(spectra, *pieces), rows_of(spectra, x), atol=1e-3)


def test_spectra_keep_their_times_after_a_gap():
    x, spectra = np.random.default_rng(0).normal(size=2000), Spectra(1000, 1, 100, 30)
    whole, row = rows_of(spectra, x), 0
    for block in blocks_of(spectra, x[:500], Gap(707), x[1207:]):
        if not isinstance(block, Gap):
            np.testing.assert_allclose(block, whole[row : row + len(block)], atol=1e-3)
        row += block.ticks if isinstance(block, Gap) else len(block)
    assert row == 64


@pytest.mark.parametrize(
    ("rate", "channels", "window"), [(10, 64, 20), (48_000, 1, 960), (5, 2, 4)]
)
def test_it_learns_from_a_shape_alone(rate, channels, window):
    baseline = make_baseline(Windows(rate, channels, window, window), None, {"features.size": 32})
    trained = train_and_score(baseline, noises(rate, channels, 40 * window))
    assert trained.validation["accuracy"] > 0.8
    test = noises(rate, channels, 10 * window, 1)
    assert evaluate(trained.graph, "answer", test)["recording_accuracy"] == 1


def test_one_call_gives_the_model_its_score_its_cost_and_its_baseline():
    count = {"window": "50 ms", "hop": "20 ms"}
    graph = load_graph(chain(adm={"delta": 1}, count=count, readout={"memory": 2}))
    recordings = noises(1000, 1, 500)
    trained = train_and_score(graph, recordings)
    assert trained.facts["labels"] == ["a", "b", "c"] and 0.5 < trained.score < 0.9
    assert trained.footprint().flash_bytes > 5000
    spikes = [
        len(make_engine(graph.only(["adm"])).process(next(each.open().blocks()))["adm"])
        for each in recordings[::2]
    ]
    assert trained.spikes_per_second == pytest.approx(np.mean(spikes) / 0.5)
    plain = trained.baseline.graph.nodes
    assert (plain["means"].node.window, plain["means"].node.hop) == (0.05, 0.02)
    assert plain["answer"].node.memory == 2
    assert trained.baseline.score > 0.95  # it sees the mean, which the modulator loses


def test_the_stored_baseline_runs_and_exports(cli, tmp_path):
    for n, each in enumerate(noises(1000, 1, 500)):
        (folder := tmp_path / "data" / each.labels.classes[0]).mkdir(parents=True, exist_ok=True)
        np.save(folder / f"{n}.npy", next(each.open().blocks()))
    graph = load_graph(chain(adm={"delta": 1}, count={"window": "50 ms"}, readout={}))
    path = save_graph(graph, tmp_path / "graph")
    cli("train", path, "--data", tmp_path / "data", "--rate", 1000, "--out", tmp_path / "t")
    np.save(tmp_path / "x.npy", np.random.default_rng(5).normal(3, 1, 500))
    answers = cli("run", tmp_path / "t/baseline", "--input", tmp_path / "x.npy").records
    assert [each["label"] for each in answers] == ["b"] * 10
    assert (
        cli("export", tmp_path / "t/baseline", "--format", "c", "--out", tmp_path / "c").status == 0
    )
