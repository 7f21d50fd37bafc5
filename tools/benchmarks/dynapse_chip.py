"""Costa and De Luca's chip experiment, through the mapper and the EMULATED DYNAP-SE."""

import numpy as np

from runtime.engine.backends import HOST, Backend, backend_of
from runtime.errors import no_notices
from runtime.graph.validation import load_graph
from runtime.parallel import thread_map
from tools.stimuli.demo import Demo
from tools.stimuli.event_demos import recordings
from tools.stimuli.families import CHIP_FAMILIES
from tools.tables import table
from tools.training.evaluation import evaluate
from tools.training.trainer import train

SEEDS, TRAINING, TEST = 5, 300, 100
# Each family's step and threshold, by validation on a board that is not scored.
SETTINGS = {
    "sinusoid": (0.4, 40),
    "gabor": (0.1, 12),
    "gauss": (0.05, 5),
    "double_gauss": (0.04, 3),
}


def board(seed: int | None) -> Backend:
    return HOST if seed is None else backend_of("dynapse", f"emulator?seed={seed}")


def kendall(family: str, trained_on: int | None, *tested_on: int | None) -> list[float]:
    delta, threshold = SETTINGS[family.removeprefix("chip_")]
    graph = load_graph("one_spike_chip", {"adm.delta": delta, "lif.threshold": threshold})
    rate = graph.input.rate
    graph = train(
        graph, recordings(Demo(family, count=TRAINING), rate, "train"), backend=board(trained_on)
    )
    test = recordings(Demo(family, count=TEST), rate, "test")
    scores = [evaluate(graph, "answer", test, backend=board(seed)) for seed in tested_on]
    return [(each["kendall"] or 0) * each["found_once"] for each in scores]  # a miss counts


def main() -> None:
    print("Kendall's τ on an EMULATED board; the paper has 0.86 ± 0.04 on real ones")
    rows: list[list[str]] = [["board", *CHIP_FAMILIES, "mean", "on another board"]]
    with no_notices():
        for seed in (*range(SEEDS), None):
            other = 0 if seed is None else (seed + 1) % SEEDS
            jobs = [(family, seed, seed, other) for family in CHIP_FAMILIES]
            own, moved = np.transpose(list(thread_map(kendall, *zip(*jobs, strict=True))))
            name = "host" if seed is None else f"seed {seed}"
            rows.append([name, *(f"{tau:.3f}" for tau in (*own, own.mean(), moved.mean()))])
    print(table(rows))


if __name__ == "__main__":
    main()
