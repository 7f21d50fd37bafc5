import numpy as np
import pytest

import runtime
from runtime.graph.file import SHIPPED
from runtime.graph.validation import load_graph
from runtime.models import Model
from runtime.quantities import parse_quantity

GOOD = """\
version: 1
input: {rate: 5 kHz, channels: 1}
nodes:
  adm:    {type: adm, in: input, delta: 0.1}
  lif:
    type: lif
    in: adm
    size: 4
    tau_mem: 20 ms
    weights: 0.5
  counts: {type: count, in: [adm, lif], window: 200 ms, hop: 50 ms}
outputs: [counts]
"""
READOUT = "  answer: {type: readout, in: counts%s}\noutputs"


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("type: lif", "type: lfi", 6, "did you mean 'lif'?"),
        ("tau_mem", "tau_men", 9, "did you mean 'tau_mem'?"),
        ("outputs", "output", 12, "did you mean 'outputs'?"),
        ("[counts]", "[count]", 12, "did you mean 'counts'?"),
        ("[adm, lif]", "input", 11, "count takes spikes, but 'input' gives signal"),
        ("in: adm\n", "in: [adm, input]\n", 7, "cannot be joined"),
        ("in: adm\n", "in: [adm, lif]\n", 7, "cycle: lif -> lif"),
        ("weights: 0.5", "weights: [[1, 2], [3, 4], [5, 6], [7, 8]]", 10, "[2, 4]; transpose it"),
        ("weights: 0.5", "weights: [[1, 2], [3]]", 10, "differ in length"),
        ("weights: 0.5", "weights: gone.npy", 10, "cannot read"),
        ("weights: 0.5", "weights: objects.npy", 10, "plain numbers"),
        ("weights: 0.5", "weights: .nan", 10, "finite"),
        ("    weights: 0.5\n", "", 5, "lif.weights: is required"),
        ("20 ms", "-20 ms", 9, "must be positive, not -20 ms"),
        ("20 ms", "20 Hz", 9, "expected a time"),
        ("20 ms", "2,5 ms", 9, "with a point"),
        ("delta: 0.1", "delta: 0,1", 4, "with a point"),
        ("size: 4", "size: 4.5", 8, "integer"),
        ("size: 4", "size: true", 8, "whole number"),
        ("200 ms, hop: 50 ms", "100 h, hop: 1 ms", 11, "too big for memory"),
        ("hop: 50 ms", "hop: 1 us", 11, "shorter than one tick"),
        ("outputs", READOUT % ", model: gone.npz", 12, "untrained"),
        ("outputs", READOUT % ", model: narrow.npz", 12, "trained on 3 inputs"),
        ("outputs", READOUT % ", model: hollow.npz", 12, "damaged"),
        ("outputs", READOUT % ", model: objects.npy", 12, "not a Spikeline model"),
        ("outputs", READOUT % f", model: {SHIPPED}/texture/adm.npz", 12, "type adm, not readout"),
        ("version: 1", "version: 2", 1, "reads version 1"),
        ("size: 4", "size: !!python/object/apply:os.getpid []", 8, "tags are not allowed"),
        ("size: 4", "size: 4\n    size: 5", 9, "duplicate key"),
        ("    size", "\tsize", 8, "tab"),
        ("size: 4", "size: " + "[" * 500, 8, "nested"),
    ],
)
def test_a_bad_graph_gives_one_message_with_file_line_and_cause(
    cli, tmp_path, old, new, line, cause
):
    np.save(tmp_path / "objects.npy", np.array([{}]), allow_pickle=True)
    (tmp_path / "narrow.npz").write_bytes(Model("readout", 3, {}).to_bytes())
    (tmp_path / "hollow.npz").write_bytes(Model("readout", 6, {}, {"labels": ["a"]}).to_bytes())
    path = tmp_path / "bad.yaml"
    path.write_text(GOOD.replace(old, new))
    for verb in ("check", "run"):
        status, out, err = cli(verb, path)
        assert (status, out, err.count("\n")) == (2, "", 1)
        assert f"{path}:{line}: " in err
        assert cause in err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_graph_saved_on_windows_reads_like_a_clean_one(tmp_path, encoding):
    text = GOOD.replace("20 ms", "20000\N{NO-BREAK SPACE}µs").replace("0.5", r"data\w.npy")
    (tmp_path / "data").mkdir()
    np.save(tmp_path / "data" / "w.npy", np.full((2, 4), 3))
    (tmp_path / "g.yaml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    lif = load_graph(tmp_path / "g.yaml").nodes["lif"].node
    assert (lif.tau_mem, lif.weights.sum()) == (0.02, 24)


def test_nodes_may_be_written_in_any_order():
    nodes = {
        "b": {"type": "count", "in": "a", "window": 1},
        "a": {"type": "adm", "in": "input", "delta": 1},
    }
    graph = load_graph({"version": 1, "input": {"rate": 10}, "nodes": nodes, "outputs": ["b"]})
    assert list(graph.nodes) == ["a", "b"]


def test_aliases_cannot_blow_up(tmp_path):
    levels = [f"k{n + 1}: &k{n + 1} [{', '.join([f'*k{n}'] * 10)}]" for n in range(12)]
    (tmp_path / "g.yaml").write_text("\n".join(["k0: &k0 [1]", *levels]))
    with pytest.raises(runtime.InputError, match="expand to too much"):
        runtime.load(tmp_path / "g.yaml")


@pytest.mark.parametrize(
    ("text", "dimension", "value"),
    [
        ("20 ms", "time", 0.02),
        ("5kHz", "frequency", 5000),
        ("1e-3", "time", 0.001),
        ("20 %", "number", 0.2),
    ],
)
def test_quantities(text, dimension, value):
    assert parse_quantity(text, dimension) == value
