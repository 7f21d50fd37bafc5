"""Judges a latency budget at the sensor's pace, and tells who is at fault when it is missed."""

from collections.abc import Callable
from typing import Any, NamedTuple

from runtime.quantities import counted
from tools.profiling.chunk_timing import ChunkTimes
from tools.profiling.durations import format_us
from tools.profiling.sweep import Trial, recommended

_ATTEMPTS = 3
_MARGIN = 1.5  # on the delay that one run showed, since the next run's differs


class Verdict(NamedTuple):
    chunk: int
    times: ChunkTimes  # paced, at that size
    report: dict[str, Any]


def _tail_us(times: ChunkTimes) -> float:
    return times.latency.summary()["p999_us"]


def _fits(times: ChunkTimes, budget_us: float) -> bool:
    """A size that cannot keep up falls ever further behind, however well a short run ends."""
    return times.period / 1e3 + _tail_us(times) <= budget_us and times.realtime_factor >= 1


def judge(
    budget_us: float,
    trials: list[Trial],
    paced: Callable[[int], ChunkTimes],
    undisturbed: Callable[[int], ChunkTimes],
    given: int | None = None,
) -> Verdict:
    """Runs the `given` size, or the best of the unpaced `trials`, at the sensor's pace.

    After a miss it tries only a size that leaves room for the delay just seen, so that a budget
    is never met by luck.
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
        own = undisturbed(size := given or nearest)
        report["at_fault"] = "machine" if _fits(own, budget_us) else "graph"
        report["undisturbed"] = {
            "chunk": size,
            "buffering_us": own.period / 1e3,
            "p999_us": _tail_us(own),
            "realtime_factor": own.realtime_factor,
        }
    return Verdict(chunk, times, report)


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
