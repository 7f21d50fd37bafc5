"""The memory that this process holds."""

import mmap
from pathlib import Path


def resident_bytes() -> int | None:
    """None on a system without Linux's /proc."""
    try:
        return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE
    except OSError:
        return None
