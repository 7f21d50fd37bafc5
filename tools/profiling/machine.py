"""The machine that a figure is measured on, and the memory that a process holds there."""

import mmap
import platform
from pathlib import Path

_VECTORS = {"avx512f": "AVX-512", "avx2": "AVX2", "asimd": "NEON"}  # the widest first


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = f"{len(models)} × {models[0]}" if models else platform.machine()
    flags = {
        flag for line in lines if line.startswith(("flags", "Features")) for flag in line.split()
    }
    processor += next((f" with {name}" for flag, name in _VECTORS.items() if flag in flags), "")
    return f"{processor}, {platform.system()}, Python {platform.python_version()}"


def resident_bytes(process: int | str = "self") -> int | None:
    """None on a system without Linux's /proc."""
    try:
        return int(Path(f"/proc/{process}/statm").read_text().split()[1]) * mmap.PAGESIZE
    except OSError:
        return None
