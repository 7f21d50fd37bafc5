"""Writes the population of graphs/heartbeat.yaml: `python -m ... FOLDER`."""

from pathlib import Path

import numpy as np
import typer

from tools.design.burst_wiring import wiring


def main(folder: Path) -> None:
    for name, array in wiring().items():
        np.save(folder / f"lif_{name}.npy", array)


if __name__ == "__main__":
    typer.run(main)
