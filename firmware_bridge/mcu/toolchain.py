"""The cross-compiler and the emulator."""

import contextlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from firmware_bridge.c_export.library import write_library
from runtime.errors import InputError, SpikelineError
from runtime.graph.plan import Plan

SOURCES = Path(__file__).parents[1] / "firmware"
FIRMWARE_FILES = ("main.c", "frames.c", "frames.h", "board.h", "board_mps2.c", "mps2.ld")
COMPILER, EMULATOR = "arm-none-eabi-gcc", "qemu-system-arm"
OPTIONS = (
    "-std=c99 -O2 -ffp-contract=off -fno-math-errno -ffunction-sections -fdata-sections "
    "-nostartfiles -Wl,--gc-sections"
)
FLAGS = f"-mcpu=cortex-m4 -mthumb -mfpu=fpv4-sp-d16 -mfloat-abi=hard --specs=nano.specs {OPTIONS}"
MACHINE = "-M mps2-an386 -icount shift=0 -nodefaults -display none -nic none"
_PACKAGES = {
    COMPILER: "gcc-arm-none-eabi libnewlib-arm-none-eabi",
    EMULATOR: "qemu-system-arm",
    "riscv64-unknown-elf-gcc": "gcc-riscv64-unknown-elf picolibc-riscv64-unknown-elf",
    "qemu-system-riscv32": "qemu-system-misc",
}
# Our end of the pipe closes however this process ends, even if it is killed.
_UNTIL_STDIN_ENDS = '"$@" </dev/null & read line; kill -9 $!; wait'


def find_tool(name: str) -> str:
    if path := shutil.which(name):
        return path
    raise InputError(f"{name} was not found; on Debian or Ubuntu: apt install {_PACKAGES[name]}")


def build(plan: Plan, folder: Path) -> Path:
    """The reference firmware."""
    write_library(plan, folder)
    sources = [SOURCES / name for name in FIRMWARE_FILES if name.endswith(".c")]
    places = "-I", folder, "-I", SOURCES, "-T", SOURCES / "mps2.ld", "-o", folder / "main.elf"
    compile_with(COMPILER, *FLAGS.split(), *places, *sources, folder / "graph.c")
    return folder / "main.elf"


def compile_with(compiler: str, *arguments: str | Path) -> None:
    command = [find_tool(compiler), *map(str, arguments), "-lm"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if "overflowed" in done.stderr or "will not fit" in done.stderr:
        raise InputError("the graph does not fit the board's 4 MB of flash and 4 MB of RAM")
    if done.returncode:
        raise SpikelineError(f"{compiler} failed:\n{done.stderr.strip()[-2000:]}")


def require_emulator() -> str:
    try:
        import tty  # noqa: F401
    except ImportError:
        raise InputError(
            "--device qemu needs a pseudo-terminal, which this system does not have; on Windows, "
            "use WSL, or --backend c to run the same C on the host"
        ) from None
    return find_tool(EMULATOR)


@contextlib.contextmanager
def start_qemu(elf: Path) -> Iterator[str]:
    """Gives the path of a pseudo-terminal that is wired to the board's UART."""
    command = ["/bin/sh", "-c", _UNTIL_STDIN_ENDS, "sh", require_emulator(), *MACHINE.split()]
    import tty

    with contextlib.ExitStack() as stack:
        board_end, host_end = os.openpty()
        stack.callback(os.close, board_end)
        stack.callback(os.close, host_end)
        tty.setraw(host_end)
        command += ["-add-fd", f"fd={board_end},set=1", "-kernel", str(elf)]
        command += ["-chardev", "serial,id=uart,path=/dev/fdset/1", "-serial", "chardev:uart"]
        log = stack.enter_context(tempfile.TemporaryFile("w+", errors="replace"))
        guard = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            pass_fds=[board_end],
            start_new_session=True,  # after Ctrl-C, the stream is still to be finished
        )
        stack.callback(guard.communicate, b"\n")
        try:
            yield os.ttyname(host_end)
        except SpikelineError as error:
            log.seek(0)
            if said := "".join(line for line in log if "warning:" not in line).strip():
                raise SpikelineError(f"{error}\n{EMULATOR} said: {said[:1000]}") from None
            raise
