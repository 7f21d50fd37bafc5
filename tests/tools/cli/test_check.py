"""`runtime check` before training."""

import json

import pytest

from runtime.graph.file import shipped_names
from runtime.graph.plan import make_plan
from runtime.graph.untrained import provisional_plan
from runtime.graph.validation import load_graph
from runtime.node import Predictor
from tests.graph_builders import chain, write_tones

NODES = {
    "adm": {"delta": "auto"},
    "lif": {"size": 3, "tau_mem": 0.02, "weights": 4},
    "count": {"window": 0.2, "hop": 0.1},
    "expansion": {"size": 20},
    "readout": {},
}


@pytest.fixture
def graph(tmp_path):
    (tmp_path / "g.yaml").write_text(json.dumps(chain(2200, **NODES)))
    return tmp_path / "g.yaml"


def test_an_untrained_graph_is_valid_and_has_about_its_trained_size(cli, graph, tmp_path):
    status, out, _ = cli("check", graph)
    assert status == 0 and "untrained: adm, expansion, readout" in out and "of flash" in out
    (before,) = cli("check", graph, "--json").records
    data = write_tones(tmp_path / "data", {"low": 40, "high": 400})
    assert "untrained" in cli("run", graph, "--input", data / "low/0.wav").err
    assert cli("train", graph, "--data", data, "--out", tmp_path / "out").status == 0
    (after,) = cli("check", tmp_path / "out", "--json").records
    assert after["untrained"] == []
    for key in ("flash_bytes", "ram_bytes"):
        assert before[key] == pytest.approx(after[key], rel=0.1)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("lif.weights=[[1, 2, 3]]", "[2, 3]"),
        ("count.hop=1us", "shorter than one tick"),
        ("readout.in=lif", "takes frames"),
    ],
)
def test_wrong_wiring_behind_an_untrained_node_is_found(cli, graph, setting, cause):
    status, _, err = cli("check", graph, "--set", setting)
    assert status == 2 and cause in err


@pytest.mark.parametrize("name", shipped_names())
def test_stand_ins_give_the_widths_of_training(name):
    graph = load_graph(name)
    trained = make_plan(graph)
    plan = provisional_plan(graph.changed({f"{each}.model": None for each in graph.learners()}))
    for each, entry in graph.nodes.items():
        if not isinstance(entry.node, Predictor):
            assert plan.stream(each).width == trained.stream(each).width
