"""`runtime export`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from runtime.errors import InputError
from tools.api.arguments import positive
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
    from runtime.io.opening import input_address
    from tools.api.exporting import write_nir, write_project, write_recorder

    core = check_core(core)
    if sensor_name and form != "arduino":
        raise InputError("--sensor is for --format arduino")
    if not graph_name:
        if not (sensor_name and out) or verify or address or settings:
            raise InputError("give a graph, or only --format arduino --sensor NAME --out DIR")
        rate = positive("--rate", reading.rate, "frequency")
        write_recorder(sensor_name, rate, channels, out, prefix)
        return
    if channels:
        raise InputError("--channels is for a sensor with no graph")
    if form == "nir":
        if verify or not out:
            raise InputError("--format nir needs --out FILE.nir; --verify is for C")
        write_nir(graph_with(graph_name, settings), out, dynamics or "euler")
        return
    if dynamics:
        raise InputError("--dynamics is for --format nir")
    if not (out or verify):
        raise InputError("give --out, --verify or both")
    graph = graph_with(graph_name, settings)
    plan, request = checked_plan(graph), reading.request(graph, duration)
    verified = input_address(graph, address) if verify else None  # before anything is written
    if out:
        sensor = choose_sensor(trained_input(graph), sensor_name) if form == "arduino" else None
        # A stream comes only once, so it is left to --verify.
        is_stream = address and not (address.startswith("demo:") or Path(address).is_file())
        for_self_test = None if verify and is_stream else request
        write_project(plan, out, prefix, sensor, core, address, for_self_test)
    if verified:
        from tools.exchange.verification import verify_c

        print(verify_c(plan, verified, request))
