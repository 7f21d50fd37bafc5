from pathlib import Path

import numpy as np
import pytest

import runtime
from runtime.errors import InputError
from runtime.graph.validation import load_graph
from tools.exchange.nir_export import export_nir
from tools.exchange.nir_import import import_nir

nir = pytest.importorskip("nir")
SAMPLE = Path(__file__).parents[2] / "samples" / "export_v1.nir"
ONE = np.ones(1)


def raster(graph, samples, size):
    spikes = next(iter(runtime.load(graph).process(samples).values()))
    grid = np.zeros((len(samples), size))
    grid[spikes.ticks, spikes.units] = 1
    return grid


def samples_of(kind, channels=3):
    rng = np.random.default_rng(1)
    return rng.poisson(0.2, (600, channels)) if kind == "spikes" else rng.random((600, channels))


def write(path, nodes, more=(), width=1):
    nodes = {"input": nir.Input(np.array([width])), **nodes, "output": nir.Output(np.array([1]))}
    chain = [name for name in nodes if name != "back"]
    edges = [*zip(chain, chain[1:], strict=False), *more]  # noqa: RUF007
    nir.write(path, nir.NIRGraph(nodes, edges, metadata={}, type_check=False))
    return path


def plain_lif(tau=0.01):
    return nir.LIF(tau * ONE, ONE, 0 * ONE, ONE)


@pytest.mark.parametrize("rate", [1000, 10_000])
@pytest.mark.parametrize("kind", ["signal", "spikes"])
@pytest.mark.parametrize("synapse", ["none", "shared", "each"])
def test_import_steps_as_forward_euler(tmp_path, rate, kind, synapse):
    rng, n, x = np.random.default_rng(0), 6, samples_of(kind)
    w, b, back = rng.uniform(0, 3, (n, 3)), rng.uniform(0, 1, n), rng.normal(0, 1, (n, n))
    tau, r, rest = rng.uniform(0.002, 0.006, n), rng.uniform(1, 2, n), rng.uniform(0, 0.3, n)
    slow = rng.uniform(0.002, 0.005, n) if synapse == "each" else np.full(n, 0.003)
    rest_of = r, rest, np.ones(n), np.full(n, -0.1)
    cuba = nir.CubaLIF(slow, tau, *rest_of, w_in=0.9)
    nodes = {"scale": nir.Scale(np.full(3, 0.8)), "w": nir.Affine(w, b), "back": nir.Linear(back)}
    nodes["lif"] = nir.LIF(tau, *rest_of) if synapse == "none" else cuba
    path = write(tmp_path / "n.nir", nodes, [("lif", "back"), ("back", "lif")], 3)
    (v, i, s), expected = np.zeros((3, n)), []
    for row in x:
        drive = w @ (0.8 * row) + b + back @ s
        i = drive if synapse == "none" else i + (0.9 * drive - i) / (slow * rate)
        v = v + (rest - v + r * i) / (tau * rate)
        s = v > 1
        v = np.where(s, -0.1, v)
        expected.append(s)
    assert np.sum(expected) > 30
    graph = import_nir(path, rate, kind=kind)
    assert np.array_equal(raster(graph.file.data, x, n), expected)
    path.write_bytes(export_nir(graph))
    assert np.array_equal(raster(import_nir(path).file.data, x, n), expected)


@pytest.mark.parametrize("rate", [1000, 10_000])
def test_continuous_import_meets_closed_forms(tmp_path, rate):
    path = write(tmp_path / "n.nir", {"lif": plain_lif()})
    graph = import_nir(path, rate, dynamics="continuous").file.data
    first = raster(graph, np.full(200, 2.0), 1).argmax()
    assert first + 1 == np.ceil(0.01 * np.log(2) * rate)
    # One spike of area w peaks at w / (e tau) where both time constants are tau.
    for share, count in ((0.99, 0), (1.01, 1)):
        cuba = nir.CubaLIF(0.01 * ONE, 0.01 * ONE, ONE, 0 * ONE, ONE)
        write(path, {"w": nir.Scale(share * np.e * 0.01 * ONE), "lif": cuba})
        graph = import_nir(path, rate, "spikes", dynamics="continuous").file.data
        assert raster(graph, np.eye(1, 300)[0], 1).sum() == count


def layers(kind, rate=1000, **more):
    rng = np.random.default_rng(2)
    spread = {"type": "lif", "size": 8, "mismatch": 0.2, "gain_mismatch": 0.2, "bias": 0.7}
    nodes = {"m": {"type": "mix", "in": "input", "weights": rng.uniform(0, 1, (3, 3))}}
    first = "m" if kind == "signal" else "input"
    back = rng.normal(0, 0.5, (8, 8))
    nodes["a"] = {**spread, "in": first, "weights": rng.uniform(0, 3, (3, 8)), "recurrent": back}
    nodes["b"] = {**spread, "in": "a", "weights": rng.uniform(0, 3, (8, 8)), "seed": 3, **more}
    return {"input": {"rate": rate, "channels": 3, "kind": kind}, "nodes": nodes, "outputs": ["b"]}


@pytest.mark.parametrize("rate", [1000, 10_000])
@pytest.mark.parametrize("kind", ["signal", "spikes"])
@pytest.mark.parametrize("dynamics", ["euler", "continuous"])
def test_export_then_import_gives_identical_spikes(cli, tmp_path, rate, kind, dynamics):
    path, x = tmp_path / "n.nir", samples_of(kind)
    path.write_bytes(export_nir(load_graph(layers(kind, rate)), dynamics))
    nir.read(path)  # with NIR's own check of shapes
    assert cli("import", path, "--rate", rate, "--out", tmp_path / "g").status == 0
    expected = raster(layers(kind, rate), x, 8)
    assert expected.sum() > 30
    assert np.array_equal(raster(tmp_path / "g", x, 8), expected)
    written = tmp_path / "g" / "graph.yaml"
    written.write_text(edited := f"{written.read_text()}# mine")
    assert (
        cli("import", path, "--out", tmp_path / "g").status == 2 and written.read_text() == edited
    )


def test_a_leaky_readout_comes_back(tmp_path):
    graph, x = layers("spikes"), samples_of("spikes")
    graph["nodes"]["y"] = {"type": "mix", "in": ["a", "b"], "weights": 0.3, "size": 2}
    graph["outputs"] = ["y"]
    (tmp_path / "n.nir").write_bytes(export_nir(load_graph(graph)))
    ours, back = (runtime.load(g) for g in (graph, import_nir(tmp_path / "n.nir").file.data))
    assert np.array_equal(ours.process(x)["y"].values, back.process(x)["y"].values)


def test_the_stored_sample_still_reads():
    x = samples_of("spikes")
    assert np.array_equal(
        raster(import_nir(SAMPLE).file.data, x, 8), raster(layers("spikes"), x, 8)
    )


@pytest.mark.parametrize(
    "more",
    [
        {"refractory": "2 ms"},
        {"once": "9 ms"},
        {"inhibition": 1, "tau_inh": "9 ms"},
        {"reset_by": "subtract"},
        {"leak": False},
    ],
)
def test_export_refuses_by_name(more):
    with pytest.raises(InputError, match=f"b.{next(iter(more))}: NIR has no"):
        export_nir(load_graph(layers("spikes", **more)))


def test_export_says_what_it_left_out(cli, tmp_path):
    (tmp_path / "g.yaml").write_text("""
input: {rate: 1 kHz}
nodes:
  adm: {type: adm, in: input, delta: 0.1}
  lif: {type: lif, in: adm, size: 4, weights: 1}
  counts: {type: count, in: lif, window: 1 s, hop: 1 s}
  answer: {type: readout, in: counts}
outputs: [answer]""")
    to_nir = "--format", "nir", "--out", tmp_path / "n.nir"
    assert (
        "adm (adm), counts (count), answer (readout)"
        in cli("export", tmp_path / "g.yaml", *to_nir).err
    )
    assert import_nir(tmp_path / "n.nir").input.channels == 2
    refused = cli("export", "texture", *to_nir)
    assert refused.status == 2 and "no lif node" in refused.err


@pytest.mark.parametrize(
    ("nodes", "more", "words"),
    [
        ({"d": nir.Delay(0.0015 * ONE)}, [], "no whole number of steps"),
        ({"p": nir.SumPool2d(*np.ones((3, 2), int))}, [], "cannot carry 'p' (SumPool2d)"),
        ({"c": nir.Conv2d((4, 4), np.ones((1, 1, 2, 2)), 1, 0, 1, 1, ONE)}, [], "'c' (Conv2d)"),
        ({"c": nir.Conv1d(4, np.ones((1, 1, 2)), 1, 0, 1, 1, ONE)}, [], "'c' (Conv1d)"),
        ({"a": plain_lif(), "b": plain_lif()}, [("b", "a")], "a loop through"),
        ({"a": nir.Scale(ONE), "b": nir.Scale(ONE)}, [("b", "a")], "a loop through"),
        ({"a": plain_lif(1e-4)}, [], "overshoots"),
        ({"a": plain_lif(np.inf)}, [], "tau must be finite"),
        ({"w": nir.Linear(np.ones((1, 2)))}, [], "takes 2 values"),
        ({"a": plain_lif()}, [("a", "lost")], "'lost'"),
    ],
)
def test_import_refuses_by_name(cli, tmp_path, nodes, more, words):
    path = write(tmp_path / "n.nir", nodes, more)
    result = cli("import", path, "--rate", "1kHz", "--dynamics", "euler", "--out", tmp_path / "g")
    assert result.status == 2 and words in result.err
    assert not (tmp_path / "g").exists()


def test_import_needs_a_rate_and_a_whole_file(tmp_path):
    path = write(tmp_path / "n.nir", {"lif": plain_lif()})
    with pytest.raises(InputError, match="--rate"):
        import_nir(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="not a NIR graph"):
        import_nir(path, 1000)
