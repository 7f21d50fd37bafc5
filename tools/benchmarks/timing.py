"""Times rivals in turn, so that a busy moment on the machine slows them alike."""

import platform
import time
from collections.abc import Callable, Mapping
from pathlib import Path


def best_times(rivals: Mapping[str, Callable[[], object]], rounds: int = 9) -> dict[str, float]:
    """Each rival's shortest run, in seconds."""
    best = dict.fromkeys(rivals, float("inf"))
    for _ in range(rounds):
        for name, run in rivals.items():
            began = time.perf_counter()
            run()
            best[name] = min(best[name], time.perf_counter() - began)
    return best


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = f"{len(models)} × {models[0]}" if models else platform.machine()
    return f"{processor}, {platform.system()}, Python {platform.python_version()}"
