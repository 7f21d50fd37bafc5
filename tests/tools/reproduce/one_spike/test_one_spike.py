import json
from dataclasses import replace

import numpy as np
import pytest
from joblib import parallel_config

from runtime.errors import InputError
from tools.data.labels import UNLABELLED, Labels
from tools.reproduce import one_spike, output
from tools.reproduce.one_spike import decoding, networks, perturbation, rival
from tools.reproduce.one_spike.streaming import score_stream, stimulus_at
from tools.reproduce.one_spike.study import QUICK, Study, Use
from tools.reproduce.one_spike.trials import (
    RATE,
    SILENT,
    cut_out,
    draw_stream,
    frames,
    spike_ticks,
)
from tools.reproduce.report import Settings
from tools.stimuli.families import FAMILIES
from tools.training.trainer import train

SIZE = 32


@pytest.fixture(scope="module")
def graph():
    weights, inhibition = np.random.default_rng(0).integers(0, 9, (2, 2, SIZE)).astype(float)
    drawn = networks.untuned(SIZE, 0).changed(
        {"lif.weights": weights, "lif.inhibition": inhibition}
    )
    return train(drawn, [draw_stream(["gauss"], 200, [0])])


@pytest.fixture(scope="module")
def trials():
    return cut_out(draw_stream(["gauss"], 40, [1]))


def test_a_trial_holds_its_own_stimulus(trials):
    expected = [
        FAMILIES["gauss"].samples(row, RATE)[:: decoding.RAW_STEP] for row in trials.targets
    ]
    np.testing.assert_allclose(decoding.raw_samples(trials), expected, atol=1e-6)


def test_no_two_uses_share_a_stimulus():
    study = Study("gauss", 0, QUICK)
    targets = np.concatenate([study._streams(use, 10)[0].labels.targets for use in Use])
    assert len(np.unique(targets, axis=0)) == 10 * len(Use)


def test_replayed_spikes_give_the_graphs_own_code(graph, trials):
    ticks, most = spike_ticks(graph, trials)
    assert most == 1
    np.testing.assert_array_equal(
        perturbation.marked_codes(ticks)[:, :SIZE], frames(graph, "code", trials)
    )


def test_a_deleted_spike_moves_the_median():
    ticks = np.array([[0, 10, 50], [SILENT, 10, 50], [SILENT] * 3])
    expected = np.array([[-10, 0, 40], [0, -20, 20], [0, 0, 0]]) / RATE
    np.testing.assert_allclose(perturbation.marked_codes(ticks)[:, :3], expected, rtol=1e-6)


def test_perturbations_have_their_stated_size():
    rng, ticks = np.random.default_rng(0), np.tile([0, SILENT], (20_000, 1))
    moved = perturbation.jittered(ticks, 1, rng)
    assert moved[:, 0].std() == pytest.approx(RATE / 1000, rel=0.02)
    assert moved[:, 0].min() >= 0 and np.all(moved[:, 1] == SILENT)
    kept = perturbation.thinned(ticks, 20, rng) != SILENT
    assert kept.mean(axis=0) == pytest.approx([0.8, 0], abs=0.01)


def test_a_second_spike_is_noticed(graph, trials):
    repeating = graph.changed({"lif.once": "20 ms"})
    assert spike_ticks(repeating, trials)[1] > 1
    assert score_stream(repeating, trials).most_spikes > 1


def test_homogenising_none_changes_nothing_and_all_leaves_no_code(graph, trials):
    rng = np.random.default_rng(0)
    same, uniform = (networks.homogenised(graph, share, share, rng) for share in (0, 1))
    np.testing.assert_array_equal(frames(same, "code", trials), frames(graph, "code", trials))
    assert not frames(uniform, "code", trials).any()


def test_the_rival_needs_no_onset_without_noise(trials):
    assert min(rival.scores(cut_out(draw_stream(["gauss"], 300, [0])), trials, 0)) > 0.95


def test_imputing_undoes_deletion(graph, trials):
    rng, seen = np.random.default_rng(0), cut_out(draw_stream(["gauss"], 300, [2]))
    ticks = (perturbation.thinned(spike_ticks(graph, t)[0], 5, rng) for t in (seen, trials))
    marked = [perturbation.marked_codes(each) for each in ticks]
    plain, whole = (
        decoding.kendall(trials.targets, decoding.decode(seen, *codes))
        for codes in ([each[:, :SIZE] for each in marked], perturbation.imputed(*marked))
    )
    assert whole > plain + 0.03


def test_similarity_ignores_size_and_scale():
    skewed = np.linspace(0, 1, 50) ** 3
    assert decoding.similarity([skewed, np.repeat(4 * skewed, 3)]) == pytest.approx(1)
    assert decoding.similarity([skewed, -skewed]) < 0


def test_the_papers_measures():
    truth = np.array([[1.0], [2], [3], [4]])
    assert decoding.outlier_percent(truth, np.array([[0.4], [0.6], [7.9], [8.1]])) == 50
    ticks = np.array([[1, 2, 3, 4], [5, SILENT, 6, 7], [4, 3, 2, 1]])
    assert decoding.mutation_index(np.arange(4.0), ticks) == pytest.approx(1 / 3)


def test_a_burst_belongs_to_the_stimulus_in_which_it_opened():
    labels = Labels(np.array([1.0, 2.0]), np.array([1.2, 2.2]))
    owners = stimulus_at(labels, np.array([0.9, 1.0, 1.19, 1.2, 1.99, 2.1, 3]))
    assert owners.tolist() == [UNLABELLED, 0, 0, UNLABELLED, UNLABELLED, 1, UNLABELLED]


def test_a_clean_stream_scores_as_its_trials_do(graph, trials):
    stream = score_stream(graph, trials)
    assert (stream.found_once, stream.in_silence, stream.most_spikes) == (1, 0, 1)
    assert stream.kendall == pytest.approx(stream.cut_out_kendall, abs=0.02)
    assert stream.kendall > 0.85
    assert 0 < stream.longest_wait <= stream.stated_delay


def test_noise_and_deafness_show_in_the_streams_score(graph, trials):
    assert score_stream(graph, cut_out(draw_stream(["gauss"], 40, [1], snr=20))).in_silence > 20
    deaf = score_stream(graph.changed({"lif.threshold": 1e6}), trials)
    assert (deaf.found_once, deaf.kendall, deaf.longest_wait) == (0, 0, None)


def test_a_small_run_gives_its_json_and_figures(monkeypatch, tmp_path):
    pytest.importorskip("matplotlib")
    counts = {"tuning": 30, "training": 200, "test": 30, "noisy_test": 30, "probe": 40}
    small = replace(
        QUICK,
        size=SIZE,
        sizes=(8,),
        fresh_sizes=(8, 16),
        generations=0,
        noise_generations=0,
        **counts,
    )
    monkeypatch.setattr(one_spike, "QUICK", small)
    with parallel_config("sequential"):
        report = one_spike.run(Settings(quick=True))
    text = output.as_json("one-spike", 0, True, report)
    document = json.loads(text)
    families = document["tables"]["decoding"][: len(FAMILIES)]
    assert document["kendall"] == pytest.approx(np.mean([row["kendall"] for row in families]))
    assert min(document[key] for key in ("kendall", "pearson", "streaming_kendall")) > 0.7
    assert document["most_spikes_per_neuron"] == 1
    output.write_files(tmp_path, "one-spike", text, report)
    assert len(list(tmp_path.glob("*.png"))) == 2


def test_recordings_are_refused(tmp_path):
    with pytest.raises(InputError, match="--data"):
        one_spike.run(Settings(data=tmp_path))
