"""The live score tells a classifier that works on a stream from one that needs the clips' cuts."""

from dataclasses import replace

import numpy as np
import pytest

from runtime.graph.validation import load_graph
from tests.graph_builders import chain, recording, write_tones
from tools.data.labels import Labels
from tools.design.live_score import is_scored_on_clips, live_scores
from tools.training.trained import train_and_score


def trained_on(make, count=20, **nodes):
    rng = np.random.default_rng(0)
    clips = [
        replace(recording(make(rng, side), name), name=f"{name}/{n}")
        for side, name in enumerate("ab")
        for n in range(count)
    ]
    return train_and_score(load_graph(chain(**nodes, readout={"refuse": 0})), clips)


def test_steady_classes_lose_only_the_windows_at_a_change():
    level = {"window": 0.05, "of": "log_energy"}
    trained = trained_on(lambda rng, side: rng.normal(0, 1 + 9 * side, 1000), mean=level)
    assert is_scored_on_clips(trained) and trained.validation["accuracy"] == 1
    assert 0.95 < live_scores(trained)["live_accuracy"] < 1


def test_windows_within_a_clip_are_scored_apart_from_those_across_a_join():
    level = {"window": 0.1, "hop": 0.03, "of": "log_energy"}
    trained = trained_on(lambda rng, side: rng.normal(0, 1 + 99 * side, 100), mean=level)
    scores = live_scores(trained)
    assert scores["live_within_clips"] == 1 and scores["live_accuracy"] < 0.95


def test_classes_that_differ_only_in_where_the_clip_was_cut_fail_live():
    def wave(rng, side):
        return np.sin(2 * np.pi * np.arange(100) / 50 + np.pi * side) + rng.normal(0, 0.1, 100)

    trained = trained_on(wave, 30, mean={"window": 0.025, "hop": 0.1})
    assert trained.validation["accuracy"] == 1
    assert live_scores(trained)["live_accuracy"] < 0.75


def test_the_clips_are_new_to_the_readout():
    """Each clip of noise has its own offset, which a readout can learn by heart."""

    def offset(rng, side):
        return rng.normal(size=60) + rng.normal(0, 0.01, (200, 60))

    trained = trained_on(offset, channels=60, mean={"window": 0.02})
    assert live_scores(trained)["live_accuracy"] == pytest.approx(0.5, abs=0.22)


def test_spans_of_long_recordings_were_validated_on_streams_already():
    rng, spans = np.random.default_rng(0), Labels(np.arange(10.0), np.arange(1.0, 11), [*"ab"] * 5)
    x = rng.normal(np.repeat([0, 1] * 5, 1000), 0.1)
    graph = load_graph(chain(mean={"window": 0.1}, readout={}))
    trained = train_and_score(graph, [replace(recording(x, "day"), labels=spans)])
    assert not is_scored_on_clips(trained) and live_scores(trained) == {}


def test_train_names_the_score_on_clips_and_stores_the_live_one(cli, tmp_path):
    takes = write_tones(tmp_path / "takes", {"low": 100, "high": 700}, count=5, seconds=0.2)
    flags = "--data", takes, "--out", tmp_path / "m", "--time", "1s"
    lines = cli("train", *flags).err.splitlines()
    assert next(each for each in lines if each.startswith("validation")).endswith(", on clips")
    stored = load_graph(tmp_path / "m").nodes["answer"].node.stored.facts["validation"]
    assert f"{stored['live_accuracy']:.3f} of" in next(e for e in lines if e.startswith("live"))
