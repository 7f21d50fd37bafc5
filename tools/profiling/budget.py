"""Tries chunk sizes, judges a latency budget, and tells who is at fault when it is missed."""

from collections.abc import Callable
from typing import Any

from runtime.quantities import counted
from tools.profiling.chunk_timing import ChunkTimes
from tools.profiling.durations import format_us

CHUNKS = 3000  # at each size, so that p99.9 is not simply the maximum
_LARGEST_UNASKED = 1024
_ATTEMPTS = 3
_MARGIN = 1.5  # on the delay that one run showed, since the next run's differs
Timing = Callable[[int], ChunkTimes]  # at a chunk size
Trial = dict[str, Any]


def _trial(timing: Timing, chunk: int) -> Trial:
    times = timing(chunk)
    compute = times.compute.summary()
    return {
        "chunk": chunk,
        **compute,
        "buffering_us": times.period / 1e3,
        "total_us": times.period / 1e3 + compute["p999_us"],
        "realtime_factor": times.realtime_factor,
    }


def _meets(total_us: float, realtime_factor: float, budget_us: float) -> bool:
    """A size that cannot keep up falls ever further behind, however well a short run ends."""
    return total_us <= budget_us and realtime_factor >= 1


def sweep(unpaced: Timing, largest: int, budget_us: float | None) -> list[Trial]:
    """Powers of two; with a budget, also a bisection above the last one within it."""
    if budget_us is None:
        return [_trial(unpaced, 1 << n) for n in range(min(largest, _LARGEST_UNASKED).bit_length())]
    trials: dict[int, Trial] = {}

    def in_time(chunk: int) -> bool:
        trial = trials[chunk] = _trial(unpaced, chunk)
        trial["fits"] = _meets(trial["total_us"], trial["realtime_factor"], budget_us)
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
    return max((trial["chunk"] for trial in trials if trial["fits"]), default=None)


def _tail_us(times: ChunkTimes) -> float:
    return times.latency.summary()["p999_us"]


def _fits(times: ChunkTimes, budget_us: float) -> bool:
    return _meets(times.period / 1e3 + _tail_us(times), times.realtime_factor, budget_us)


def judge(
    budget_us: float, trials: list[Trial], paced: Timing, undisturbed: Timing, given: int | None
) -> tuple[int, ChunkTimes, dict[str, Any]]:
    """Runs the `given` size, or the best of the unpaced `trials`, at the sensor's pace.

    After a miss it tries only a size that leaves room for the delay just seen, so that a budget
    is never met by luck. Returns the size, its times and the verdict.
    """
    nearest = min(trials, key=lambda t: (max(1 / t["realtime_factor"], 1), t["total_us"]))["chunk"]
    chunk = given or recommended(trials) or nearest
    times = paced(chunk)
    for _ in range(0 if given else _ATTEMPTS - 1):
        tick_us, tail = times.period / 1e3 / chunk, _tail_us(times)
        smaller = max(int((budget_us - _MARGIN * tail) / tick_us), nearest)
        if _fits(times, budget_us) or smaller >= chunk or smaller * tick_us + tail > budget_us:
            break
        chunk, times = smaller, paced(smaller)
    met = _fits(times, budget_us)
    for trial in trials:
        trial["fits"] = met and trial["chunk"] == chunk
    report = {"budget_us": budget_us, "recommended_chunk": chunk if met else None, "at_fault": None}
    if not met:
        own = report["undisturbed"] = _trial(undisturbed, given or nearest)
        is_able = _meets(own["total_us"], own["realtime_factor"], budget_us)
        report["at_fault"] = "machine" if is_able else "graph"
    return chunk, times, report


def as_text(report: dict[str, Any]) -> str:
    budget, chunk, delay = format_us(report["budget_us"]), report["chunk"], report["delay"]
    measured = (
        f"at the sensor's pace, chunks of {chunk:,} took {format_us(delay['buffering_us'])} "
        f"to fill and {format_us(report['p999_us'])} from due to done (p99.9)"
    )
    if not report["at_fault"]:
        return (
            f"--chunk {chunk} fits the budget of {budget}: {measured}.\nThe graph's algorithmic "
            f"delay, up to {format_us(delay['algorithm_us'])}, comes on top: no chunk size "
            "changes it."
        )
    own = report["undisturbed"]
    alone = (
        f"undisturbed, a chunk of {counted(own['chunk'], 'samples')} takes "
        f"{format_us(own['buffering_us'])} to fill and {format_us(own['p999_us'])} to compute"
    )
    if report["at_fault"] == "machine":
        remedy = "The rest is late wake-ups and other programs; try --cpu and --priority"
    elif own["buffering_us"] >= report["budget_us"]:
        remedy = "Lower --chunk" if own["chunk"] > 1 else "Raise the input's rate, or the budget"
    else:
        slow = "That is slower than real time. " * (own["realtime_factor"] < 1)
        remedy = f"{slow}Make its slowest nodes smaller, or use a faster processor"
    return (
        f"the budget of {budget} is missed: {measured}. "
        f"The {report['at_fault']} is at fault: {alone}. {remedy}"
    )
