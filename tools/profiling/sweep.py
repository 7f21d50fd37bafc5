"""Tries chunk sizes, and finds the largest that meets a latency budget."""

from collections.abc import Callable
from typing import Any

from runtime.engine.backends import Processor
from tools.profiling.chunk_timing import time_chunks, warm_up
from tools.profiling.spool import Spool

Trial = dict[str, Any]
CHUNKS = 3000  # at each size, so that p99.9 is not simply the maximum
LARGEST_UNASKED = 1024


def try_size(engine: Processor, spool: Spool, chunk: int) -> Trial:
    warm_up(engine, spool, chunk)
    count = max(CHUNKS, spool.ticks // chunk)
    times = time_chunks(engine, spool.batches(chunk, count), 1e9 * chunk / spool.rate)
    compute = times.compute.summary()
    return {
        "chunk": chunk,
        **compute,
        "buffering_us": times.period / 1e3,
        "total_us": times.period / 1e3 + compute["p999_us"],
        "realtime_factor": times.realtime_factor,
    }


def sweep(measure: Callable[[int], Trial], largest: int, budget_us: float | None) -> list[Trial]:
    """Powers of two; with a budget, also a bisection above the last one within it."""
    trials: dict[int, Trial] = {}
    if budget_us is None:
        return [measure(1 << n) for n in range(min(largest, LARGEST_UNASKED).bit_length())]

    def in_time(chunk: int) -> bool:
        trial = trials[chunk] = measure(chunk)
        # A size that cannot keep up falls ever further behind, whatever one chunk costs.
        trial["fits"] = trial["total_us"] <= budget_us and trial["realtime_factor"] >= 1
        return trial["total_us"] <= budget_us

    low = 0
    for chunk in (1 << n for n in range(largest.bit_length())):
        low = chunk if in_time(chunk) else low
        if trials[chunk]["buffering_us"] > budget_us:
            break
    high = min(2 * low, largest + 1)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if in_time(middle) else (low, middle)
    return [trials[chunk] for chunk in sorted(trials)]


def recommended(trials: list[Trial]) -> int | None:
    return max((trial["chunk"] for trial in trials if trial.get("fits")), default=None)
