import numpy as np
import pytest

pytest.importorskip("matplotlib")

GRAPH = """\
input: {rate: 1 kHz}
nodes:
  $x^$: {type: adm, in: input, delta: %s}
  loops: {type: spll, in: $x^$, frequencies: [50 Hz, 20 Hz], emit: cco}
outputs: [loops]
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", np.sin(np.arange(3000) / 8))


def test_the_picture_counts_what_a_run_gives(cli, tmp_path):
    records = cli("run", "texture", "--duration", "8s").records
    right = sum(record["label"] == record["truth"] for record in records)
    assert cli("plot", "texture", "--duration", "8s", "--out", "t.svg").status == 0
    picture = (tmp_path / "t.svg").read_text(encoding="utf-8")
    assert f"{right} of {len(records)} right" in picture and "loops: lock map" in picture


@pytest.mark.parametrize("graph", ["codec", "forecast", "one_spike"])
def test_the_default_name_replaces_nothing(cli, tmp_path, graph):
    (tmp_path / f"{graph}.png").write_text("mine")
    assert cli("plot", graph, "--duration", "200ms").status == 0
    assert (tmp_path / f"{graph}.png").read_text() == "mine"
    assert (tmp_path / f"{graph}-2.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("delta", "runs"), [("0.5", True), ("auto", False)])
def test_what_is_trained_runs_and_names_are_not_formulas(cli, tmp_path, delta, runs):
    (tmp_path / "g.yaml").write_text(GRAPH % delta)
    result = cli("plot", "g.yaml", "--input", "in.npy", "--rate", "1kHz", "--out", "g.svg")
    picture = (tmp_path / "g.svg").read_text(encoding="utf-8")
    assert "$x^$" in picture and "time (s)" in picture
    assert ("lock map" in picture) == runs == ("untrained" not in result.err)
    assert cli("plot", "g.yaml", "--out", "g.pdf").status == 0
    assert (tmp_path / "g.pdf").read_bytes().startswith(b"%PDF")


def test_an_input_is_never_overwritten(cli, tmp_path):
    (tmp_path / "link.png").symlink_to("in.npy")
    assert "overwrite" in cli("plot", "codec", "--input", "in.npy", "--out", "link.png").err
    assert ".png, .svg or .pdf" in cli("plot", "codec", "--out", "in.npy").err
    assert len(np.load("in.npy")) == 3000
