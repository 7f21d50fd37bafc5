"""Rockpool's LIF module on each installed back end; the fastest counts."""

from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from rockpool.nn import modules

from tools.benchmarks.peers.stopwatch import Network, Result, Rival, answer, measure, pieces, raster


def _parameters(n: Network) -> tuple[dict[str, Any], Any]:
    """Rockpool lets a current decay before it is felt, so the weights make up for that."""
    dt = 1 / float(n["rate"])
    taus = {"tau_mem": -dt / np.log1p(-n["leak"]), "tau_syn": -dt / np.log1p(-n["decay"])[:, None]}
    return taus | {"dt": dt}, n["weights"] * n["gain"] / (1 - n["decay"])


def on_numpy(n: Network) -> Rival:
    parameters, weights = _parameters(n)
    cells = modules.LIF(int(n["size"]), **parameters)
    cut = partial(pieces, raster(n))
    return Rival(cells.reset_state, cut, lambda x: cells(x @ weights)[0], np.sum)


def on_torch(n: Network) -> Rival:
    import torch

    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    parameters, weights = _parameters(n)
    parameters |= {name: torch.tensor(parameters[name]) for name in ("tau_mem", "tau_syn")}
    cells, weights = modules.LIFTorch(int(n["size"]), **parameters), torch.tensor(weights)
    cut = partial(pieces, torch.tensor(raster(n)))
    return Rival(cells.reset_state, cut, lambda x: cells(x @ weights)[0], torch.sum)


def on_jax(n: Network) -> Rival:
    import jax

    parameters, weights = _parameters(n)
    cells = modules.LIFJax(int(n["size"]), **parameters)
    fresh, state = cells.state(), [None]

    @jax.jit  # over the state alone: passing the module would rebuild it in every call
    def evolve(before: Any, chunk: Any) -> tuple[Any, Any]:
        return cells.set_attributes(before)(chunk @ weights)[:2]

    def reset() -> None:
        state[0] = fresh

    def process(chunk: Any) -> Any:
        spikes, state[0] = evolve(state[0], chunk)
        return spikes.block_until_ready()

    reset()
    process(raster(n)[:1])  # the state that comes back may be typed otherwise: compile for it too
    fresh = jax.tree.map(jax.numpy.zeros_like, state[0])
    return Rival(reset, partial(pieces, raster(n)), process, np.sum)


def run(n: Network, build: Path) -> Result:
    back_ends = {"numpy": on_numpy, "torch": on_torch, "jax": on_jax}
    if find_spec("jax"):
        import jax

        jax.config.update("jax_cpu_enable_async_dispatch", False)
    return measure({name: make(n) for name, make in back_ends.items() if find_spec(name)})


if __name__ == "__main__":
    answer(run)
