"""`runtime train` with no graph, on small simulated jobs."""

import itertools
import json
import shutil

import numpy as np
import pytest
import soundfile

import runtime
from runtime.parallel import one_core
from tests.conftest import ROOT
from tests.graph_builders import recording, write_tones
from tools.design import journal, trials
from tools.design.limits import Limits
from tools.design.pruning import Pruning
from tools.design.search import Candidate, Request, _Search
from tools.design.survey import survey
from tools.design.training_sets import TrainingSets
from tools.design.window_recipes import Levels
from tools.progress import SILENT

TONES = {"low": 60, "high": 400}


def write(folder, label, name, samples, rate):
    (folder / label).mkdir(parents=True, exist_ok=True)
    soundfile.write(folder / label / f"{name}.wav", samples, rate, "FLOAT")


def write_bumps(folder, count, seed=0):
    """Noise with a bump that comes early or late, so that only its time tells the class."""
    rng, ticks = np.random.default_rng(seed), np.arange(200)
    for n in range(count):
        bump = np.exp(-(((ticks - (50, 150)[n % 2] - rng.normal(0, 8)) / 6) ** 2))
        write(folder, ("early", "late")[n % 2], n, 0.5 * bump + rng.normal(0, 0.1, 200), 100)


def files_of(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[a-z]*.*")}


@pytest.fixture
def design(cli, tmp_path):
    def run(*flags, time="1s"):
        out = tmp_path / "out"
        return cli("train", "--data", tmp_path / "train", "--out", out, "--time", time, *flags)

    return run


@pytest.fixture
def scores(cli, tmp_path):
    def run():
        test = ("--data", tmp_path / "test", "--json", "--set", "answer.refuse=0")
        return cli("eval", tmp_path / "out", *test).records[0]

    return run


def test_steady_tones_give_a_commented_graph_that_exports_and_retrains(
    cli, design, scores, tmp_path
):
    write_tones(tmp_path / "train", TONES, count=3, seconds=4)
    write_tones(tmp_path / "test", TONES, count=2, seconds=4, seed=1)
    result, out = design(), tmp_path / "out"
    assert "6 recordings of about 4 s, 1 channel at 2200 Hz; 2 classes" in result.err
    assert "→  levels" in result.out and "baseline" in result.out
    assert "type: int16" in (out / "graph.yaml").read_text()
    assert "# The level in each band" in (out / "graph.yaml").read_text()
    assert scores()["single_window_accuracy"] == 1
    assert cli("run", out / "baseline", "--input", tmp_path / "test/low/0.wav").status == 0
    again = ("--data", tmp_path / "train", "--out", tmp_path / "again", "--set", "bands.bands=2")
    assert cli("train", out, *again).status == 0
    if shutil.which("cc"):
        verify = ("--verify", "--input", tmp_path / "test/low/0.wav")
        assert cli("export", out, "--format", "c", "--out", tmp_path / "c", *verify).status == 0


def sweep(rng, is_rising):
    phase = np.linspace(0, 1, rng.integers(900, 1500))
    pitch = 200 * 6 ** (phase if is_rising else 1 - phase)
    return rng.uniform(0.05, 0.3) * np.sin(np.cumsum(pitch) * np.pi / 2000) * np.hanning(len(phase))


def test_trimmed_clips_give_a_graph_that_names_each_once_in_noise(cli, design, tmp_path):
    rng = np.random.default_rng(0)
    for n in range(20):
        write(tmp_path / "train", ("down", "up")[n % 2], n, sweep(rng, n % 2), 4000)
    assert "→  bursts" in design("--no-events").out
    parts = [part for n in range(10) for part in (np.zeros(3000), sweep(rng, n % 2))]
    stream = np.concatenate([*parts, np.zeros(40000)])
    write(tmp_path, "", "stream", stream + rng.normal(0, 0.003, len(stream)), 4000)

    def labels(file):
        played = cli("run", tmp_path / "out", "--input", file, "--set", "answer.refuse=0")
        return [record["label"] for record in played.records]

    assert labels(tmp_path / "stream.wav") == ["down", "up"] * 5
    assert labels(tmp_path / "train/up/1.wav") == ["up"]


def test_a_mislabelled_take_is_named_and_the_time_of_a_bump_is_learned(
    cli, design, scores, tmp_path
):
    write_bumps(tmp_path / "train", 40)
    write_bumps(tmp_path / "test", 40, seed=1)
    for part in ("train", "test"):
        (tmp_path / part / "late/7.wav").rename(tmp_path / part / "early/7.wav")
    named = "early/7.wav at 2 s: 'early' was taken for 'late'"
    result = design("--no-events")
    assert "luck" not in result.err
    assert "→  patterns" in result.out and f"failed validation:\n  {named}" in result.err
    assert "<th>early/7.wav</th>" in (tmp_path / "out/report.html").read_text()
    assert [each["recording"] for each in scores()["mistakes"]] == ["early/7.wav"]
    lenient = ("--data", tmp_path / "test", "--set", "answer.refuse=0")
    assert named in cli("eval", tmp_path / "out", *lenient).out
    if shutil.which("cc"):
        verify = ("--verify", "--input", tmp_path / "test/late/1.wav", "--out", tmp_path / "c")
        assert cli("export", tmp_path / "out", "--format", "c", *verify).status == 0


def test_a_score_on_a_little_noise_is_called_luck(design, tmp_path):
    rng = np.random.default_rng(0)
    for n in range(16):
        write(tmp_path / "train", "ab"[n % 2], n, rng.normal(0, 0.1, 200), 100)
    assert "may be luck, since guessing gives 0.50" in design().err


def test_pruning_inside_each_fold_finds_nothing_in_noise_and_keeps_what_tells():
    rng, folds, rows = np.random.default_rng(0), np.arange(100) % 5, np.arange(100)
    values, y = rng.normal(size=(100, 600)), rng.normal(size=(100, 1))
    scored, every = rows >= 0, np.arange(600)
    _, noise = Pruning(values, y, folds, scored, rows, [every], [20], False).fit(20)
    assert np.corrcoef(noise.held_out[:, 0], y[:, 0])[0, 1] < 0.3
    y = 5 + values[:, [3, 400]].sum(axis=1, keepdims=True)
    pruning = Pruning(values, y, folds, scored, rows, [every[4:400], every], [600, 2], False)
    (_, wide), (columns, small) = pruning.fit(600), pruning.fit(2)
    assert columns.tolist() == [3, 400] and np.allclose(small.held_out, y, atol=0.3)
    standard = (values - values.mean(axis=0)) / values.std(axis=0)
    ridge = 600 * max(wide.shrinkage, 0.1 / 6) * np.eye(600)
    exact = np.linalg.solve(standard.T @ standard + ridge, standard.T @ (y - y.mean()))
    assert np.allclose(wide.weights * values.std(axis=0)[:, None], exact)


def test_a_detector_is_judged_on_altered_copies(cli, design, tmp_path):
    write_tones(tmp_path / "train", {"normal": 60}, count=12)
    write_tones(tmp_path / "test", {"normal": 60, "fault": 75}, seed=1)
    assert design().status == 0
    found = [each[0] for each in journal.read_trials(tmp_path / "out/design.json").values()]
    assert len(found) == 2 and all(0.3 < each.score < 1 for each in found)
    assert "ROC curve" in (tmp_path / "out/report.html").read_text()
    (scores,) = cli("eval", tmp_path / "out", "--data", tmp_path / "test", "--json").records
    assert scores["auc"] > 0.99 and "ROC curve" in (tmp_path / "out/eval.html").read_text()


@pytest.mark.parametrize(
    ("found", "by_class", "score"), [(0, 0, 0), (0.8, 0.4, 0.4), (0.8, 1, 0.8)]
)
def test_missed_events_lower_a_score_most_where_they_are_rare(found, by_class, score):
    events = {"sensitivity": found, "found_once": found, "balanced_sensitivity": by_class}
    assert trials.Trial("", {"accuracy": 1, **events}).score == pytest.approx(score)


def test_a_gesture_is_found_anywhere_in_a_clip_of_any_length(design, scores, tmp_path):
    rng = np.random.default_rng(0)
    for part, n in ((part, n) for part in ("train", "test") for n in range(45)):
        x = rng.normal([0, 0, 1], 0.01, (rng.integers(120, 300), 3))
        turn, first = np.linspace(0, 2 * np.pi, 80), rng.integers(10, len(x) - 90)
        circle = (
            np.column_stack([np.sin(turn), (n % 3 - 1) * np.cos(turn)]) * np.hanning(80)[:, None]
        )
        x[first : first + 80, :2] += circle * (n % 3 != 1)
        write(tmp_path / part, ("left", "idle", "right")[n % 3], n, x, 100)
    assert "→  patterns" in design("--no-events").out
    assert scores()["recording_accuracy"] > 0.9


def test_numeric_targets_at_mixed_rates_with_a_dead_channel(design, scores, tmp_path):
    rng = np.random.default_rng(0)
    for part, n in ((part, n) for part in ("train", "test") for n in range(30)):
        rate, speed = (500, 1000)[n % 2], round(rng.uniform(20, 80), 2)
        hum = np.sin(2 * np.pi * speed * np.arange(3 * rate) / rate) + rng.normal(0, 0.2, 3 * rate)
        write(tmp_path / part, str(speed), n, np.column_stack([hum, 0 * hum]), rate)
    assert "at 400 Hz; numeric targets" in design("--set", "input.rate=400Hz").err
    assert "numeric targets" in design().err
    assert scores()["r2"] > 0.9


def test_the_memory_limits_hold_or_are_named(cli, design, tmp_path):
    write_tones(tmp_path / "train", TONES, count=9)
    refused = design("--ram", "1KB")
    assert refused.status == 2 and "raise --flash or --ram" in refused.err
    assert not (tmp_path / "out/graph.yaml").exists()
    assert design("--flash", "18KB", "--ram", "8KB").status == 0
    (size,) = cli("check", tmp_path / "out", "--json").records
    assert size["flash_bytes"] <= 18 << 10 and size["ram_bytes"] <= 8 << 10


def test_a_budget_of_instructions_holds_or_is_named(cli, design, tmp_path):
    write_tones(tmp_path / "train", TONES, count=9)
    assert "raise --instructions" in design("--core", "m0plus", "--instructions", "5").err
    assert design("--core", "m0plus", "--instructions", "100").status == 0
    assert cli("run", tmp_path / "out", "--input", tmp_path / "train/low/0.wav").status == 0
    (cost,) = cli("check", tmp_path / "out", "--core", "m0plus", "--json").records
    assert cost["instructions_per_sample"] <= 100


def test_ctrl_c_keeps_the_best_and_a_later_search_goes_on(design, tmp_path, monkeypatch):
    write_tones(tmp_path / "train", TONES, count=9)
    real, asked = trials.Trials.scores, []

    def interrupted(self, recipes):
        asked.append(recipes)
        if len(asked) == 3:
            raise KeyboardInterrupt
        return real(self, recipes)

    monkeypatch.setattr(trials.Trials, "scores", interrupted)
    assert design(time="10min").status == 0 and (tmp_path / "out/graph.yaml").exists()
    assert design(time="10min").err.count("(from before)") == 2
    resumed = files_of(tmp_path / "out")
    shutil.rmtree(tmp_path / "out")
    assert design(time="10min").status == 0 and files_of(tmp_path / "out") == resumed


def test_the_stored_sample_opens_and_a_damaged_one_is_named(design, tmp_path):
    for version in (2, 1):
        stored = journal.read_trials(sample := ROOT / f"tests/samples/design_v{version}.json")
        assert {trial.validation["accuracy"] for found in stored.values() for trial in found} == {1}
    write_tones(tmp_path / "train", TONES)
    (tmp_path / "out").mkdir()
    shutil.copy(sample, tmp_path / "out/design.json")
    assert design().status == 0
    (tmp_path / "out/design.json").write_text(json.dumps({"version": 1, "trials": {"a": 1}}))
    assert "design.json is damaged" in design().err


def test_groups_are_found_and_kept_apart(design, tmp_path):
    """Each speaker has its own pitches, so only a fold that mixes speakers can do well."""
    rng, times = np.random.default_rng(0), np.arange(1000) / 1000
    for (n, pitch), take in itertools.product(enumerate(np.geomspace(20, 450, 24)), range(3)):
        tone = np.sin(2 * np.pi * pitch * times) + rng.normal(0, 0.1, 1000)
        name = ("ann", "bob", "cy", "di")[n // 2 % 4]
        write(tmp_path / "train", "ab"[n % 2], f"{name}_{3 * n + take}", tone, 1000)
    assert "validation: accuracy 1.000" in design("--group", "none").err
    apart = design().err
    assert "found 4 groups (ann, bob, cy, di)" in apart and "best validation score is only" in apart
    assert "no match for --group" in design("--group", "user").err


@pytest.mark.parametrize(
    ("samples", "flags", "cause"),
    [
        (np.zeros(500), (), "every recording is constant"),
        (np.arange(3.0), (), "under four samples"),
        (np.arange(500.0) % 7, ("--window", "1ms"), "under four samples"),
        (np.arange(500.0) % 7, ("--flash", "much"), "expected a size"),
        (np.arange(500.0) % 7, ("--set", "lif.size=3"), "design it first"),
    ],
)
def test_what_cannot_work_has_a_cause(design, tmp_path, samples, flags, cause):
    for n in range(6):
        write(tmp_path / "train", "ab"[n % 2], n, samples, 1000)
    result = design(*flags)
    assert result.status == 2 and cause in result.err


def test_a_fault_of_every_file_is_told_a_few_times(design, tmp_path):
    for n in range(12):
        (folder := tmp_path / "train" / "ab"[n % 2]).mkdir(parents=True, exist_ok=True)
        rows = np.column_stack([np.arange(200) / 100, np.sin(np.arange(200) * (1 + n % 2))])
        rows[50 + n, 1] = np.nan
        np.savetxt(
            folder / f"{n}.csv",
            np.delete(rows, range(90, 99), 0),
            "%g",
            ",",
            header="time (s),x",
            comments="",
        )
    told = design().err
    assert "more files like this" in told and told.count("200 samples are missing") == 4


def test_only_the_channels_that_every_recording_has_are_used(design, tmp_path):
    rng = np.random.default_rng(0)
    for n in range(8):
        (folder := tmp_path / "train" / "ab"[n % 2]).mkdir(parents=True, exist_ok=True)
        columns = {"lead": np.sin(np.arange(300) * (1 + n % 2)), f"other{n % 3}": rng.random(300)}
        names = sorted(columns, reverse=n > 4)
        table = np.column_stack([columns[name] for name in names])
        np.savetxt(folder / f"{n}.csv", table, "%g", ",", header=",".join(names), comments="")
    assert "using lead, since not every recording has other0" in design("--rate", "100").err
    assert "channels: 1, names: [lead]" in (tmp_path / "out/graph.yaml").read_text()


def test_the_shared_channels_are_those_of_the_sheet_that_is_read(cli, tmp_path):
    openpyxl, rng = pytest.importorskip("openpyxl"), np.random.default_rng(0)
    for n in range(8):
        book = openpyxl.Workbook()
        for sheet, name in ((book.active, "spare"), (book.create_sheet("log"), "lead")):
            sheet.append([name, f"other{n % 3}"])
            for tick in range(300):
                sheet.append([np.sin(tick * (1 + n % 2)), rng.random()])
        (folder := tmp_path / "train" / "ab"[n % 2]).mkdir(parents=True, exist_ok=True)
        book.save(folder / f"{n}.xlsx")
    flags = ("--out", tmp_path / "out", "--time", "1s", "--rate", "100")
    assert cli("train", "--data", tmp_path / "train?sheet=log", *flags).status == 0
    assert "channels: 1, names: [lead]" in (tmp_path / "out/graph.yaml").read_text()


def test_a_dask_cluster_gives_the_same_files_as_one_core(design, tmp_path):
    distributed = pytest.importorskip("distributed")
    write_bumps(tmp_path / "train", 24)
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        result = design("--dask", cluster.scheduler_address, time="10min")
        assert cluster.scheduler.n_tasks > 0
    assert result.status == 0
    there = files_of(tmp_path / "out")
    shutil.rmtree(tmp_path / "out")
    with one_core():
        design(time="10min")
    assert files_of(tmp_path / "out") == there


@pytest.mark.parametrize("kind", ["float32", "int16"])
def test_a_detector_that_met_only_clips_finds_the_same_hum_normal_live(design, tmp_path, kind):
    rng = np.random.default_rng(0)

    def hum(ticks):
        phases = 2 * np.pi * np.outer(np.arange(ticks) / 200, [3.1, 11.3]) + rng.uniform(0, 7, 2)
        return 0.3 * np.sin(phases).sum(axis=1) + rng.normal(0, 0.01, ticks)

    for n in range(100):
        write(tmp_path / "train", "normal", n, hum(200), 200)
    design("--set", f"input.type={kind}")
    live = hum(200 * 60)
    assert runtime.load(tmp_path / "out").process(live)["answer"].unknown.mean() < 0.1
    assert runtime.load(tmp_path / "out").process(live / 3)["answer"].unknown.mean() > 0.9


def test_with_many_rows_a_class_between_two_others_is_not_masked():
    kinds, rows = np.arange(600) % 3, np.arange(600)
    values = kinds[:, None] + np.random.default_rng(0).normal(0, 0.15, (600, 2))
    y = np.eye(3)[kinds] - 1 / 3
    _, fit = Pruning(values, y, rows % 5, rows >= 0, rows, [rows[:2]], [2], True).fit(2)
    assert np.mean(fit.held_out.argmax(axis=1) == kinds) > 0.98


def test_a_steady_level_just_beside_those_of_training_keeps_its_class(design, tmp_path):
    rng, levels = np.random.default_rng(0), {"empty": 0.1, "half": 0.3, "full": 0.5}
    for (label, level), n in itertools.product(levels.items(), range(12)):
        write(tmp_path / "train", label, n, rng.normal(level + rng.normal(0, 1e-3), 1e-4, 200), 80)
    design()
    for (label, level), drift in itertools.product(levels.items(), (-0.005, 0.005)):
        engine = runtime.load(tmp_path / "out", {"answer.refuse": 0})
        assert set(engine.process(rng.normal(level + drift, 1e-4, 800))["answer"].labels) == {label}


def test_a_detector_does_not_take_each_of_a_few_long_takes_as_one_window(design, tmp_path):
    rng = np.random.default_rng(0)
    for n in range(3):
        write(tmp_path / "train", "normal", n, rng.normal(0, 0.1, 4800), 80)
    design(time="60s")
    answers = runtime.load(tmp_path / "out").process(rng.normal(0, 0.1, 48_000))["answer"]
    assert len(answers) > 200 and answers.unknown.mean() < 0.1


def test_clips_from_a_train_of_strikes_are_no_events(design, tmp_path):
    rng = np.random.default_rng(0)

    def strikes(ticks):
        since = (np.arange(ticks) + rng.integers(400)) % 400
        return 0.5 * np.exp(-since / 15) * np.sin(1.3 * since) + rng.normal(0, 0.002, ticks)

    for n in range(40):
        write(tmp_path / "train", "normal", n, strikes(1000), 1000)
    design()
    answers = runtime.load(tmp_path / "out").process(strikes(60_000))["answer"]
    assert len(answers) >= 60 and answers.unknown.mean() < 0.15


def test_a_spectrum_of_clips_does_not_learn_the_filters_start(design, tmp_path):
    rng, rows = np.random.default_rng(0), ["file,watts"]

    def current(watts, ticks):
        phases = 2 * np.pi * 50 * np.arange(ticks) / 4000 + rng.uniform(0, 7)
        return watts / 4000 * np.sin(phases) + rng.normal(0, 3e-4, ticks)

    for n, watts in enumerate(rng.uniform(100, 2000, 50)):
        write(tmp_path, "train", n, current(watts, 4000), 4000)
        rows.append(f"{n}.wav,{watts:.1f}")
    (tmp_path / "train/labels.csv").write_text("\n".join(rows))
    design()
    answers = runtime.load(tmp_path / "out").process(current(1000, 240_000))["answer"]
    assert answers.unknown.mean() < 0.15
    assert np.median(answers.values) == pytest.approx(1000, rel=0.05)


def test_one_take_of_each_class_is_not_told_by_its_offset(design, scores, tmp_path):
    rng, time = np.random.default_rng(0), np.arange(6000) / 200
    for part, offsets in (("train", (0.5, 0.56)), ("test", (0.56, 0.5))):
        for label, size, offset in zip(("still", "hum"), (0, 0.007), offsets, strict=True):
            samples = offset + size * np.sin(80 * time) + rng.normal(0, 0.01, len(time))
            write(tmp_path / part, label, 0, samples, 200)
    assert design().status == 0
    assert scores()["window_accuracy"] > 0.9


@pytest.mark.parametrize(("rate", "chosen"), [(100, "dear"), (2000, "cheap")])
def test_a_graph_that_the_core_cannot_keep_up_with_must_score_far_better(rate, chosen):
    noise = np.random.default_rng(0).normal(size=(4, 1000)).astype(np.float32)
    data, *_ = survey(
        [recording(x, "ab"[n % 2], rate) for n, x in enumerate(noise)], "auto", SILENT
    )
    request = Request(1, Limits(1e6, 1e6))
    found = _Search(
        data, request, trials.Trials(TrainingSets(data, []), request.limits, {}), SILENT
    )
    for name, accuracy, instructions in (("cheap", 0.98, 300), ("dear", 0.99, 30_000)):
        trial = trials.Trial("", {"accuracy": accuracy}, instructions=instructions)
        found._done[name] = [Candidate(Levels(data, False, 128, (128,)), trials.Outcome(trial))]
    assert found.choice() is found._done[chosen][0]
