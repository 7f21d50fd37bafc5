"""Counts the instructions of a graph, or of any C, on an emulated core."""

import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_bridge.c_export.library import write_library
from firmware_bridge.cores import CALL, as_given, check_core
from firmware_bridge.mcu.toolchain import COMPILER, EMULATOR, OPTIONS, compile_with, find_tool
from runtime.errors import InputError, SpikelineError
from runtime.graph.plan import Plan

HARNESS = Path(__file__).with_name("harness")
OUTSIDE_NODES = "(reporting)"


class Tools(NamedTuple):
    compiler: str
    emulator: str
    instructions_per_count: float  # of the harness's clock


# An M4 runs the M0+'s code instruction for instruction. At 128 ns each, a 25 MHz timer tells all.
_ARM = "-mthumb --specs=nano.specs -Wl,--defsym=FLASH_AT=0,--defsym=RAM_AT=0x20000000"
_MPS2 = f"{EMULATOR} -M mps2-an386 -nic none -icount shift=7", 40 / 128
TOOLS = {
    "m0plus": Tools(f"{COMPILER} -mcpu=cortex-m0plus {_ARM}", *_MPS2),
    "m4f": Tools(f"{COMPILER} -mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard {_ARM}", *_MPS2),
    "rv32": Tools(
        "riscv64-unknown-elf-gcc -march=rv32imac -mabi=ilp32 --specs=picolibc.specs "
        "-Wl,--defsym=FLASH_AT=0x80000000,--defsym=RAM_AT=0x80400000",
        "qemu-system-riscv32 -M virt -cpu rv32,a=off,f=off,d=off -bios none -icount shift=0",
        1,
    ),
}


@dataclass(frozen=True)
class Count:
    instructions: NDArray[np.float64]  # for each sample: the mean of its call
    labels: NDArray[np.int64]  # the last answer of each call that gave one
    flash_bytes: int
    ram_bytes: int  # with the stack
    stack_bytes: int
    by_step: NDArray[np.float64]  # instructions for each sample, before each mark
    by_node: dict[str, float] = field(default_factory=dict)

    @property
    def per_sample(self) -> float:
        return float(self.instructions.mean())


def count_pipeline(
    arguments: Sequence[str | Path], rows: NDArray[Any], core: str, call: int = CALL, steps: int = 0
) -> Count:
    """`arguments` are sources and flags. `rows` are given as they are, `call` at a time.

    The C defines `pipeline_init()` and `pipeline_process(rows, count)`, and calls `answer(label)`.
    """
    tools = TOOLS[check_core(core)]
    if not len(rows):
        raise InputError("there are no samples to count instructions on")
    emulator, *machine = tools.emulator.split()
    sizes = f"-DCALL_ROWS={call}", f"-DROW_BYTES={rows[:1].nbytes}", f"-DSTEPS={steps}"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        places = "-T", HARNESS / "count.ld", "-o", folder / "count.elf", HARNESS / "count.c"
        compile_with(*tools.compiler.split(), *OPTIONS.split(), *sizes, *places, *arguments)
        rows.tofile(folder / "rows")
        machine += ["-nodefaults", "-display", "none", "-semihosting", "-kernel", "count.elf"]
        done = subprocess.run([find_tool(emulator), *machine], cwd=folder, capture_output=True)
        if done.returncode:
            said = done.stderr.decode(errors="replace")[-1000:]
            raise SpikelineError(f"the code stopped with a fault on the emulated {core}\n{said}")
        numbers = np.fromfile(folder / "counts", "<i8")
    flash, static, stack = numbers[-3:].tolist()
    pairs = numbers[:-3].reshape(-1, 2)
    (times, labels), (spent, marks) = pairs[: -steps - 1].T, pairs[-steps - 1 :].T
    lengths = np.diff([*range(0, len(rows), call), len(rows)])
    each = np.repeat(np.round(times * tools.instructions_per_count) / lengths, lengths)
    by_step = np.maximum(spent - marks * spent[-1], 0)[:-1] * tools.instructions_per_count
    return Count(each, labels[labels >= 0], flash, static + stack, stack, by_step / len(rows))


def count_graph(
    plan: Plan, samples: ArrayLike, core: str, call: int = CALL, *, by_node: bool = False
) -> Count:
    rows = as_given(plan, samples)
    with tempfile.TemporaryDirectory() as folder:
        write_library(plan, Path(folder))
        sources = "-I", folder, HARNESS / "graph_pipeline.c", Path(folder, "graph.c")
        count = count_pipeline(sources, rows, core, call)
        if not by_node:
            return count
        # Marks disturb the compiler a little, so they only share out what the plain build took.
        names = [*(step.node for step in plan.steps), OUTSIDE_NODES]
        marked = count_pipeline(["-DGRAPH_MARK=mark", *sources], rows, core, call, len(names))
    by_step = marked.by_step * count.per_sample / marked.by_step.sum()
    shares: dict[str, float] = defaultdict(float)
    for name, each in zip(names, by_step.tolist(), strict=True):
        shares[name] += each
    largest_first = dict(sorted(shares.items(), key=lambda share: -share[1]))
    return replace(count, by_step=by_step, by_node=largest_first)
