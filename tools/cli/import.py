"""`runtime import`."""

import math
import shlex
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from runtime.errors import InputError
from tools.cli.options import option, quantity


@dataclass(frozen=True)
class Unrecorded:
    """What a NIR file cannot record."""

    framework: Annotated[
        Literal["snntorch", "norse", "rockpool", "sinabs"] | None,
        option(None, "Step, fire and reset as it does; by default the file tells.", "--from"),
    ] = None
    step: Annotated[
        float | None, quantity("time", "One tick, as the file's time constants count it.")
    ] = None
    dynamics: Annotated[
        Literal["euler", "continuous"] | None,
        typer.Option(help="For a file from no framework: forward Euler, or NIR's equations."),
    ] = None
    reset: Annotated[
        str | None, option("A,B", "zero, subtract or none; or one for each layer.")
    ] = None
    reset_delay: Annotated[
        bool | None, typer.Option(help="Reset one tick after the spike, as snnTorch does.")
    ] = None
    strict: Annotated[
        bool | None, typer.Option(help="Spike at v > threshold, not at v >= threshold.")
    ] = None
    max_spikes: Annotated[int | None, option("N", "The most spikes of a neuron in a tick.")] = None
    min_voltage: Annotated[float | None, option("V", "Sinabs's min_v_mem.")] = None
    norm_input: Annotated[bool | None, typer.Option(help="Sinabs's, of its LIF layers.")] = None
    voltage: Annotated[
        bool | None, typer.Option(help="Give the last layer's voltage, not its spikes.")
    ] = None

    def flags(self) -> dict[str, Any]:
        if self.max_spikes is not None and self.max_spikes < 1:
            raise InputError(f"--max-spikes: must be 1 or more, not {self.max_spikes}")
        if self.min_voltage is not None and not math.isfinite(self.min_voltage):
            raise InputError(f"--min-voltage: must be a finite number, not {self.min_voltage}")
        words = None if self.reset is None else tuple(map(str.strip, self.reset.split(",")))
        return vars(self) | {"reset": words}


@dataclass(frozen=True)
class Deciding:
    labels: Annotated[
        str | None, option("A,B", "The output units' classes, or a file of one a line.")
    ] = None
    window: Annotated[
        float | None, quantity("time", "What a decision covers; by default an example of --check.")
    ] = None
    hop: Annotated[
        float | None, quantity("time", "The time between decisions; by default a window.")
    ] = None
    score: Annotated[
        Literal["peak", "mean", "last"] | None,
        typer.Option(help="Which of its voltages counts for a unit; by default the peak."),
    ] = None

    def winner(self) -> dict[str, Any]:
        """The parameters of the node that decides; none if no decisions are asked for."""
        from runtime.decoding import read_text

        given = {key: value for key, value in vars(self).items() if value is not None}
        if self.labels is not None:
            names = self.labels.split(",")
            if len(names) == 1:  # one class would be no decision
                names = read_text(Path(self.labels)).strip().splitlines()
            given["labels"] = [name.strip() for name in names]
        return given


def import_(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A NIR file.")],
    out: Annotated[Path, option("DIR", "A folder for the graph.")],
    rate: Annotated[
        float | None, quantity("frequency", "Ticks per second; NIR does not say.")
    ] = None,
    input_kind: Annotated[
        Literal["signal", "spikes"] | None,
        typer.Option(help="What the network reads; by default a signal."),
    ] = None,
    check: Annotated[
        tuple[Path, Path] | None,
        option(
            "INPUT.npy OUTPUT.npy",
            "Compare with the framework's output; without --from, find what fits it.",
        ),
    ] = None,
    behind: Annotated[
        str | None, option("GRAPH", "Put the network behind this graph's outputs.")
    ] = None,
    bits: Annotated[int, option("32|8", "The size of a weight.")] = 32,
    *,
    unrecorded: Unrecorded,
    deciding: Deciding,
) -> None:
    """Turn a network that was trained elsewhere, as a NIR file, into a graph."""
    from tools.api.importing import import_network

    if bits not in (8, 32):
        raise InputError(f"--bits: must be 32 or 8, not {bits}")
    flags, winner = unrecorded.flags(), deciding.winner()
    path = import_network(
        file, out, rate, input_kind, flags, winner, check=check, behind=behind, bits=bits
    )
    command = f"runtime run {shlex.quote(str(out))} --input SOURCE"
    print(f"wrote {path}; run it with: {command}", file=sys.stderr)
