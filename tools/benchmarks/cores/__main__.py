"""python -m tools.benchmarks.cores [GRAPH...]: flash, RAM and instructions on each core."""

import sys
import tempfile
from pathlib import Path

from firmware_bridge.cores import CORES
from firmware_bridge.sensors import SENSORS
from runtime.graph.plan import make_plan
from runtime.graph.validation import load_graph
from runtime.io.opening import input_address
from runtime.io.source import SourceRequest
from runtime.memory import format_bytes
from tools.benchmarks.cores.emulators import on_qemu, on_uno
from tools.benchmarks.cores.small_graph import small_plan
from tools.exchange.c_folder import read_start, write_c
from tools.tables import table


def main(names: list[str]) -> int:
    rows: list[list[object]] = []
    for name in names or ["small", "texture", "one_spike", "heartbeat"]:
        plan = small_plan() if name == "small" else make_plan(load_graph(name))
        graph, recorded = plan.graph, None
        if graph.input.source:
            request = SourceRequest(graph.input.rate, graph.input.channels, kind=graph.input.kind)
            recorded = read_start(plan, input_address(graph), request)
        with tempfile.TemporaryDirectory() as folder:
            work, library = Path(folder), Path(folder, "library")
            write_c(plan, library, "graph", recorded, SENSORS["analog"])
            results = {CORES[core]: on_qemu(core, library) for core in CORES}
            if name == "small":
                results["ATmega328P"] = on_uno(library, work)
        for core, result in results.items():
            sizes = map(format_bytes, (result.flash_bytes, result.ram_bytes))
            each, cycles = result.instructions, f"{result.cycles:,.0f}" if result.cycles else ""
            counts = f"{each:,.0f}", f"{each * graph.input.rate / 1e6:,.1f}", cycles
            rows.append([name, core, result.passed, *sizes, *counts])
    head = ["graph", "core", "same bits", "flash", "RAM", "instructions", "million/s", "cycles"]
    print(table([head, *rows], left=2))
    return 0 if all(row[2] for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
