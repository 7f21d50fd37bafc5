"""`runtime export`."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from runtime.errors import InputError
from tools.api.arguments import address_of, positive
from tools.cli.options import (
    Core,
    Duration,
    Input,
    Settings,
    SourceOptions,
    flag,
    graph_with,
    option,
)

if TYPE_CHECKING:
    from firmware_bridge.sensors import Sensor
    from runtime.graph.validation import Graph
    from tools.exchange.stepping import Dynamics


def export(
    graph_name: Annotated[
        str | None,
        typer.Argument(metavar="[GRAPH]", help="Without one, a --sensor's sketch for recording."),
    ] = None,
    out: Annotated[Path | None, option("PATH", "A folder for C or Arduino, or a NIR file.")] = None,
    form: Annotated[Literal["c", "arduino", "nir"], typer.Option("--format")] = "c",
    sensor_name: Annotated[
        str | None,
        option(
            "NAME",
            "For Arduino: microphone, lsm9ds1, bmi270, lsm6ds3, lsm6dsox, seeed-lsm6ds3, "
            "mpu6050 or analog. By default, the first that fits the graph.",
            "--sensor",
        ),
    ] = None,
    channels: Annotated[
        int | None, typer.Option(min=1, help="Without a graph: how many the sensor records.")
    ] = None,
    prefix: Annotated[
        str, typer.Option(help="Starts every C name, so that graphs link together.")
    ] = "graph",
    verify: Annotated[bool, flag("--verify", "Run the C and numba, and compare.")] = False,
    dynamics: Annotated[
        Literal["euler", "continuous"] | None,
        typer.Option(help="For NIR: suit forward Euler at the graph's rate (the default), or not."),
    ] = None,
    core: Core = None,
    address: Input = None,
    duration: Duration = None,
    settings: Settings = None,
    *,
    reading: SourceOptions,
) -> None:
    """Write a graph as C99 or an Arduino library that gives the host's bits, or as NIR."""
    from firmware_bridge.cores import check_core
    from firmware_bridge.sensors import choose_sensor
    from runtime.graph.plan import checked_plan
    from runtime.graph.trained_input import trained_input

    core = check_core(core)
    if sensor_name and form != "arduino":
        raise InputError("--sensor is for --format arduino")
    if not graph_name:
        if not (sensor_name and out) or verify or address or settings:
            raise InputError("give a graph, or only --format arduino --sensor NAME --out DIR")
        rate = positive("--rate", reading.rate, "frequency")
        _write_recorder(sensor_name, rate, channels, out, prefix)
        return
    if channels:
        raise InputError("--channels is for a sensor with no graph")
    if form == "nir":
        if verify or not out:
            raise InputError("--format nir needs --out FILE.nir; --verify is for C")
        _write_nir(graph_with(graph_name, settings), out, dynamics or "euler")
        return
    if dynamics:
        raise InputError("--dynamics is for --format nir")
    if not (out or verify):
        raise InputError("give --out, --verify or both")
    graph = graph_with(graph_name, settings)
    plan, request = checked_plan(graph), reading.request(graph, duration)
    if out:
        from firmware_bridge.c_export.footprint import footprint
        from firmware_bridge.c_export.instructions import estimate
        from tools.exchange.c_folder import read_start, write_c

        # The self-test stores the user's signal only if asked, and leaves a stream to --verify.
        is_demo = (address or graph.input.source or "").startswith("demo:")
        recorded = None
        if is_demo or (address and (not verify or Path(address).is_file())):
            source, folder = address_of(graph, address)
            recorded = read_start(plan, source, request, folder)
        sensor = choose_sensor(trained_input(graph), sensor_name) if form == "arduino" else None
        write_c(plan, out, prefix, recorded, arduino=sensor or False)
        _report(out, prefix, sensor)
        print(f"it takes {footprint(plan)}", file=sys.stderr)
        is_own = address and recorded is not None and len(recorded)
        print(f"and {estimate(plan, core, recorded if is_own else None)}", file=sys.stderr)
    if verify:
        from tools.exchange.verification import verify_c

        address, folder = address_of(graph, address)
        print(verify_c(plan, address, request, folder))


def _write_nir(graph: "Graph", out: Path, dynamics: "Dynamics") -> None:
    from runtime.disk.files import write_file
    from runtime.io.overwriting import files_read
    from tools.exchange.nir_export import export_nir

    if out.is_dir():
        raise InputError(f"{out}: is a folder; --out takes a file, such as {out / 'graph.nir'}")
    inputs = files_read(graph, graph.input.source, graph.file.folder)
    write_file(out, export_nir(graph, dynamics), inputs)
    print(f"wrote {out}", file=sys.stderr)


def _write_recorder(
    name: str, rate: float | None, channels: int | None, out: Path, prefix: str
) -> None:
    from firmware_bridge.export import USUAL_BAUD, recording_baud
    from firmware_bridge.sensors import choose_sensor, own_input, sensor_named
    from runtime.graph.plan import make_plan
    from runtime.graph.validation import load_graph
    from tools.exchange.c_folder import write_c

    rows = own_input(sensor_named(name), rate, channels)
    graph = load_graph({"input": rows, "nodes": {}, "outputs": "input"})
    sensor, baud = choose_sensor(graph.input, name), recording_baud(graph.input)
    write_c(make_plan(graph), out, prefix, None, arduino=sensor)
    _report(out, prefix, sensor)
    address = "serial:PORT" if baud == USUAL_BAUD else f"'serial:PORT?baud={baud}'"
    print(
        f"upload it, and then: runtime record --input {address} --labels A,B --out DIR",
        file=sys.stderr,
    )


def _report(out: Path, prefix: str, sensor: "Sensor | None") -> None:
    from firmware_bridge.export import arduino_name

    how = f"build it with: make -C {shlex.quote(str(out))}"
    if sensor:
        archive = out / f"{arduino_name(prefix)}.zip"
        needs = f", and needs the library {sensor.library}" * bool(sensor.library)
        how = (
            f"in the Arduino IDE, add {archive} with Sketch > Include Library > Add .ZIP Library\n"
            f"its example Answers reads {sensor.what}{needs}; --sensor chooses another"
        )
    print(f"wrote {out}; {how}", file=sys.stderr)
