"""`runtime board`."""

from pathlib import Path
from typing import Annotated

import typer

from runtime.disk.files import check_file, unused_name, write_file
from runtime.errors import InputError, SpikelineError, suggest
from runtime.quantities import counted
from tools.cli.options import option
from tools.tables import printable, table


def board(
    action: Annotated[str, typer.Argument(metavar="ACTION", help="`test` or `calibrate`.")],
    device: Annotated[
        str, option("DEVICE", "samna[:SERIAL][?python=PATH] or emulator.", "--device")
    ] = "samna",
    out: Annotated[
        Path | None,
        option("FILE", "By default board-report.txt or board-calibration.json, numbered."),
    ] = None,
    graph: Annotated[
        str | None, option("GRAPH", "Calibrate near its time constants.", "--graph")
    ] = None,
) -> None:
    """Test a DYNAP-SE, or calibrate its bias currents.

    Neither has run on a real board yet: please send us the report that `test` writes.
    """
    if out:
        check_file(out)
    if action == "test":
        if graph:
            raise InputError("--graph is for `board calibrate`")
        _test(device, out or unused_name(Path("board-report.txt")))
    elif action == "calibrate":
        _calibrate(device, out or unused_name(Path("board-calibration.json")), graph)
    else:
        raise InputError(f"unknown action '{action}'; {suggest(action, ('test', 'calibrate'))}")


def _test(device: str, out: Path) -> None:
    from firmware_bridge.dynapse.backend import open_device
    from tools.board.bring_up import Result, bring_up, diagnosis, report

    results: list[Result] = []
    for result in bring_up(lambda: open_device(device)):
        results.append(result)
        print(printable(str(result)), flush=True)
        # After every step, in case the user gives up on a board that hangs.
        text = report(results, device, device.startswith("emulator"))
        write_file(out, text.encode(errors="backslashreplace"))
    print(f"\nwrote {out}")
    if failed := [result.step for result in results if result.outcome == "FAIL"]:
        raise SpikelineError(f"the board test failed at: {', '.join(failed)}. {diagnosis(results)}")


def _calibrate(device: str, out: Path, graph: str | None) -> None:
    from firmware_bridge.dynapse.backend import open_device
    from runtime.graph.plan import make_plan
    from runtime.graph.validation import load_graph
    from tools.board.calibrating import USUAL, calibrate, needs

    near = needs(make_plan(load_graph(graph))) if graph else USUAL
    with open_device(device) as opened:
        print(f"measuring {printable(opened.name)}; a real board takes some minutes", flush=True)
        calibration = calibrate(opened, near=near)
    write_file(out, calibration.to_bytes())
    cores = list(calibration.factors.values())
    rows = [("true / modelled current", "least", "median", "most")]
    for name in cores[0]:
        factors = sorted(core[name] for core in cores)
        least, median, most = (f"{factors[at]:.3g}" for at in (0, len(factors) // 2, -1))
        rows.append((name, least, median, most))
    print(
        f"{table(rows)}\n\nwrote {out} for {counted(len(cores), 'cores')}; pass it as --calibration"
    )
