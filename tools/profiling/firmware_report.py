"""What a graph costs on a microcontroller: counted on an emulated core, or timed by a board."""

from typing import cast

import numpy as np

from firmware_bridge.cores import CORES, USUAL_CORE, check_core
from firmware_bridge.mcu.counting import count_graph
from firmware_bridge.mcu.remote_engine import RemoteEngine
from runtime.engine.backends import Backend
from runtime.engine.engine import make_engine
from runtime.errors import InputError, notice
from runtime.graph.plan import Plan
from runtime.memory import format_bytes
from runtime.quantities import counted
from tools.profiling import neurobench
from tools.profiling.report import Report
from tools.profiling.spool import Spool
from tools.tables import printable, table

_SIZES = ("flash_bytes", "ram_bytes", "stack_bytes")


def measure(
    backend: Backend, plan: Plan, spool: Spool, chunk: int, clock: float, core: str | None
) -> Report:
    """The reference firmware is for one core. On the others, the sizes are the graph's alone."""
    is_emulated = not backend.is_exclusive
    if core and not is_emulated:
        raise InputError("--core chooses what --device qemu emulates; a board has its own")
    core = check_core(core)
    samples = np.concatenate([*spool.batches(chunk)]).reshape(-1, spool.channels)
    report: Report = {"samples": len(samples), "cycles_per_sample": None, "overruns": 0}
    if core == USUAL_CORE:
        with backend.open(plan) as opened:
            board = cast(RemoteEngine, opened)
            # One request at a time, or the interrupts of the next would count as the graph's work.
            size = min(chunk, board.request_rows)
            for at in range(0, len(samples), size):
                board.process(samples[at : at + size])
            report, counters = board.usage(), board.counters
    else:
        notice("the microcontroller is emulated: no board is in use")
        (host := make_engine(plan)).process(samples)
        counters = host.counters
    for fault in plan.warnings(counters):
        notice(fault)
    report |= {"core": core if is_emulated else None, "instructions_by_node": {}}
    if is_emulated:
        count = count_graph(plan, samples, core, chunk, by_node=True)
        report = {key: getattr(count, key) for key in _SIZES} | report
        report["instructions_per_sample"] = count.per_sample
        report["instructions_by_node"] = count.by_node
    each = report["cycles_per_sample"] or report["instructions_per_sample"]
    return report | {"clock_hz": clock, "duty_cycle": each and each * spool.rate / clock}


def as_text(report: Report) -> str:
    lines = [
        printable(
            f"{report['graph']} ← {report['input']}: {counted(report['samples'], 'samples')} "
            f"in chunks of {report['chunk']:,} at {report['rate']:g} Hz"
        ),
        "",
        f"flash: {format_bytes(report['flash_bytes'])}",
        f"RAM: {format_bytes(report['ram_bytes'])}, "
        f"of which {format_bytes(report['stack_bytes'])} is the deepest stack seen",
    ]
    if (cycles := report["cycles_per_sample"]) is not None:
        lines.append(
            f"cycles per sample: {cycles:,.0f}; "
            f"real time takes {cycles * report['rate'] / 1e6:,.1f} MHz"
        )
    elif (instructions := report["instructions_per_sample"]) is not None:
        core = CORES.get(report["core"])
        how = f"emulated {core}" if core else "by SysTick, exact only if emulated"
        lines.append(
            f"instructions per sample ({how}): {instructions:,.0f}, or "
            f"{instructions * report['rate'] / 1e6:,.1f} million a second\n"
            "A real core takes more cycles than instructions."
        )
    if (duty := report["duty_cycle"]) is not None:
        lines.append(
            f"duty cycle at {report['clock_hz'] / 1e6:g} MHz: {100 * duty:.3g} %"
            + (", if each instruction took one cycle" if cycles is None else "")
            + ("; it cannot keep up" if duty > 1 else "")
        )
    if report["overruns"]:
        lines.append(
            f"the board's UART lost bytes {counted(report['overruns'], 'times')} since it started"
        )
    lines.append(
        "The work is the graph's alone. The sizes include the reference firmware's serial link."
        if report["core"] in (None, USUAL_CORE)
        else "The work and the sizes are the graph's alone, with the library routines it calls."
    )
    lines += ["", neurobench.as_text(report["neurobench"])]
    if parts := report["instructions_by_node"]:
        rows = [[name, f"{each:,.0f}"] for name, each in parts.items() if each >= 0.5]
        lines += ["", table([["node", "instructions per sample"], *rows])]
    return "\n".join(lines)
