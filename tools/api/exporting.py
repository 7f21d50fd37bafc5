"""Writes a graph as a C project, an Arduino library or NIR, and says how to use it."""

import shlex
from pathlib import Path

from firmware_bridge.c_export.footprint import footprint
from firmware_bridge.c_export.instructions import estimate
from firmware_bridge.export import USUAL_BAUD, arduino_name, recording_baud
from firmware_bridge.sensors import Sensor, choose_sensor, own_input, sensor_named
from firmware_bridge.typical_signal import has_demo
from runtime.disk.files import write_file
from runtime.errors import InputError
from runtime.graph.plan import Plan, make_plan
from runtime.graph.validation import Graph, load_graph
from runtime.io.opening import input_address
from runtime.io.overwriting import files_read
from runtime.io.source import SourceRequest
from tools.exchange.c_folder import read_start, write_c
from tools.exchange.stepping import Dynamics
from tools.progress import SHOWN


def write_project(
    plan: Plan,
    out: Path,
    prefix: str,
    sensor: Sensor | None,
    core: str,
    address: str | None,
    request: SourceRequest | None,
) -> None:
    """With a `sensor`, an Arduino library.

    The self-test stores a user's signal only from `address`. With no `request`, nothing is read.
    """
    recorded = None
    if request and (address or has_demo(plan)):
        recorded = read_start(plan, input_address(plan.graph, address), request)
    write_c(plan, out, prefix, recorded, sensor)
    _report(out, prefix, sensor)
    SHOWN.say(f"it takes {footprint(plan, core)}")
    is_own = address and recorded is not None and len(recorded)
    SHOWN.say(f"and {estimate(plan, core, recorded if is_own else None)}")


def write_nir(graph: Graph, out: Path, dynamics: Dynamics) -> None:
    from tools.exchange.nir_export import export_nir

    if out.is_dir():
        raise InputError(f"{out}: is a folder; --out takes a file, such as {out / 'graph.nir'}")
    inputs = files_read(graph, graph.input.source and input_address(graph))
    write_file(out, export_nir(graph, dynamics), inputs)
    SHOWN.say(f"wrote {out}")


def write_recorder(
    name: str, rate: float | None, channels: int | None, out: Path, prefix: str
) -> None:
    rows = own_input(sensor_named(name), rate, channels)
    graph = load_graph({"input": rows, "nodes": {}, "outputs": "input"})
    sensor, baud = choose_sensor(graph.input, name), recording_baud(graph.input)
    write_c(make_plan(graph), out, prefix, None, sensor)
    _report(out, prefix, sensor)
    address = "serial:PORT" if baud == USUAL_BAUD else f"'serial:PORT?baud={baud}'"
    SHOWN.say(f"upload it, and then: runtime record --input {address} --labels A,B --out DIR")


def _report(out: Path, prefix: str, sensor: Sensor | None) -> None:
    how = f"build it with: make -C {shlex.quote(str(out))}"
    if sensor:
        archive = out / f"{arduino_name(prefix)}.zip"
        needs = f", and needs the library {sensor.library}" * bool(sensor.library)
        how = (
            f"in the Arduino IDE, add {archive} with Sketch > Include Library > Add .ZIP Library\n"
            f"its example Answers reads {sensor.what}{needs}; --sensor chooses another"
        )
    SHOWN.say(f"wrote {out}; {how}")
