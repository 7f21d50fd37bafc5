import numpy as np
import pytest
import soundfile

from tools.stimuli.demo import Demo
from tools.stimuli.event_demos import recordings


@pytest.fixture
def data(tmp_path):
    """Writes a stream of 80 bumps, and a labels table with the given columns."""
    (stream,) = recordings(Demo("gauss", count=80), 5000, "train")
    soundfile.write(tmp_path / "long.wav", next(stream.open().blocks()), 5000, "FLOAT")
    labels = stream.labels

    def write(header, cells, name="long.labels.csv", more=""):
        spans = zip(labels.starts, labels.ends, labels.targets, strict=True)
        rows = "".join(f"{start},{end},{cells(*row)}\n" for start, end, row in spans)
        (tmp_path / name).write_text(f"start,end,{header}\n{rows}{more}")
        return ["--data", tmp_path, "--out", tmp_path / ".out"]

    return write


@pytest.mark.parametrize("name", ["long.labels.csv", "long.csv", "labels.csv"])
def test_numbers_train_a_regression(cli, data, name):
    arguments = data("height,width", lambda a, w: f"{a},{w}", name)
    assert cli("train", "one_spike", *arguments).status == 0
    (scores,) = cli("eval", arguments[3], *arguments[:2], "--json").records
    assert list(scores["targets"]) == ["height", "width"]
    assert scores["kendall"] > 0.8


@pytest.mark.parametrize("names", [("thin", "wide"), ("0", "1")])
def test_words_and_whole_numbers_train_a_classifier(cli, data, names):
    arguments = data("label,file", lambda a, w: f"{names[int(w > 0.02)]},long.wav", "labels.csv")
    assert cli("train", "one_spike", *arguments).status == 0
    (scores,) = cli("eval", arguments[3], *arguments[:2], "--json").records
    assert list(scores["f1"]) == list(names)
    assert min(scores["f1"].values()) > 0.8


def test_a_constant_target(cli, data):
    result = cli("train", "one_spike", *data("level", lambda a, w: 2.5))
    assert result.status == 2 and "'level' is constant" in result.err

    arguments = data("level,height", lambda a, w: f"2.5,{a}")
    assert "'level' is constant" in cli("train", "one_spike", *arguments).err
    (scores,) = cli("eval", arguments[3], *arguments[:2], "--json").records
    assert scores["targets"]["level"] == {"kendall": None, "pearson": None, "r2": None, "rmse": 0}


def test_a_label_outside_the_recording_is_named(cli, data):
    result = cli("train", "one_spike", *data("height", lambda a, w: a, more="900,901,1.5\n"))
    assert result.status == 2
    assert "long.labels.csv:82" in result.err and "outside" in result.err


def test_no_neuron_firing_is_explained(cli, data):
    result = cli(
        "train", "one_spike", *data("height", lambda a, w: a), "--set", "lif.threshold=1e6"
    )
    assert result.status == 2 and "too weak to make a neuron fire" in result.err


def test_windows_take_the_label_of_the_span_around_them(cli, tmp_path):
    tone = np.sin(2 * np.pi * np.cumsum(np.repeat([40, 300] * 3, 4 * 2200)) / 2200)
    soundfile.write(tmp_path / "x.wav", 0.5 * tone, 2200)
    rows = [f"{4 * n + 0.5},{4 * n + 3.5},{['low', 'high'][n % 2]}" for n in range(6)]
    (tmp_path / "x.labels.csv").write_text("\n".join(rows))
    assert cli("train", "texture", "--data", tmp_path, "--out", tmp_path / ".out").status == 0
    (scores,) = cli("eval", tmp_path / ".out", "--data", tmp_path, "--json").records
    assert scores["windows"] == pytest.approx(180, abs=6)
    assert scores["single_window_accuracy"] == scores["baseline"]["single_window_accuracy"] == 1
