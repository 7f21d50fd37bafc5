"""A network trained in snnTorch, written by snnTorch's own exporter, and streamed here."""

import shutil

import numpy as np
import pytest

import runtime

nir, torch, snn, _ = map(pytest.importorskip, ("nir", "torch", "snntorch", "nirtorch"))


def examples(count, rng):
    """Three classes of noisy spike rates."""
    rates = np.random.default_rng(0).uniform(0.05, 0.4, (3, 12))
    y = rng.integers(3, size=count)
    return (rng.random((count, 25, 12)) < rates[y, None]).astype(np.float32), y


def network(hidden):
    def neurons(size):
        each = {"beta": torch.linspace(0.7, 0.9, size), "threshold": torch.ones(size)}
        return {**each, "reset_mechanism": "zero", "reset_delay": False, "init_hidden": True}

    if hidden == "Synaptic":
        layer = snn.Synaptic(alpha=torch.linspace(0.4, 0.7, 24), **neurons(24))
    else:
        layer = snn.RLeaky(linear_features=24, **neurons(24))
    last = snn.Leaky(**neurons(3), output=True)
    return torch.nn.Sequential(torch.nn.Linear(12, 24), layer, torch.nn.Linear(24, 3), last)


def counts(net, x):
    for layer in (net[1], net[3]):
        layer.reset_mem()
    return sum(net(step)[0] for step in torch.from_numpy(x).unbind(1))


@pytest.mark.parametrize("hidden", ["Synaptic", "RLeaky"])
def test_same_predictions(cli, tmp_path, hidden):
    from snntorch.export_nir import export_to_nir

    torch.manual_seed(0)
    rng, net = np.random.default_rng(1), network(hidden)
    optimiser = torch.optim.Adam(net.parameters(), 0.01)
    for _ in range(50):
        x, y = examples(64, rng)
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(counts(net, x), torch.from_numpy(y)).backward()
        optimiser.step()
    x, y = examples(1000, rng)
    with torch.no_grad():
        theirs = counts(net, x).numpy()
        counts(net, x[:1])
        nir.write(tmp_path / "n.nir", export_to_nir(net, torch.zeros(1, 12), ignore_dims=[0]))
    assert np.mean(theirs.argmax(1) == y) > 0.85
    np.save(tmp_path / "x.npy", x.reshape(-1, 12))
    for kind, *timing in (("spikes", "10kHz"), ("signal", "1kHz", "--step", "0.1ms")):
        out = tmp_path / kind
        done = cli(
            "import", tmp_path / "n.nir", "--out", out, "--input-kind", kind, "--rate", *timing
        )
        assert done.status == 0, done.err
        engine, ours = runtime.load(out), []
        for example in x:
            engine.reset()
            (spikes,) = engine.process(example).values()
            ours.append(np.bincount(spikes.units, minlength=3))
        assert np.mean(np.argmax(ours, 1) == theirs.argmax(1)) >= 0.99
        assert np.mean(np.all(ours == theirs, axis=1)) >= 0.99
        if shutil.which("cc"):
            verified = cli("export", out, "--verify", "--input", tmp_path / "x.npy")
            assert verified.status == 0, verified.err
