"""A day of stream time: memory stays flat, time stamps stay exact, and silence is not slow."""

import argparse
import json
import sys
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from firmware_bridge.typical_signal import first_samples
from runtime.engine.engine import Engine, make_engine
from runtime.graph.plan import Plan, make_plan
from runtime.graph.validation import Graph, load_graph
from runtime.io.sink import SinkRequest
from runtime.io.sinks.json_lines import JsonFormat
from runtime.io.source import Samples, SourceRequest
from tools.profiling.machine import machine, resident_bytes
from tools.tables import table

RATE, HOP = 50_000, 5_000
UP, DOWN = 12_345, 34_567  # the ticks of each second at which the input steps
SMALL = {
    "version": 1,
    "input": {"rate": RATE},
    "nodes": {
        "adm": {"type": "adm", "in": "input", "delta": 1},
        "lif": {
            "type": "lif",
            "in": "adm",
            "size": 4,
            "weights": 10,
            "tau_mem": "20 ms",
            "tau_syn": "5 ms",
        },
        "counts": {"type": "count", "in": ["adm", "lif"], "window": 0.1, "hop": 0.1},
    },
    "outputs": ["adm", "counts"],
}
SETTLING_SECONDS = 10  # buffers are first touched in this time
MOST_GROWTH = 1_000_000
MOST_SILENCE_RATIO = 1.1  # equal work, timed twice, differs by up to a tenth
WINDOW_SECONDS, WINDOWS, ROUNDS = 30, 20, 10


def one_second() -> Samples:
    samples = np.zeros(RATE, np.float32)
    samples[UP:DOWN], samples[DOWN : DOWN + 10] = 1.5, -0.5
    return samples


def stamps_are_exact(second: int, outputs: Mapping[str, Any], lines: list[bytes]) -> bool:
    """Against Python's integers, whose quotients are correctly rounded at any size."""
    start = second * RATE
    frames = range(start + HOP, start + RATE + 1, HOP)
    spikes = [start + UP, start + DOWN]
    spike_times = outputs["adm"].times.tolist()
    records = json.loads(b"[%b]" % b",".join(lines))
    written = {name: [r["t"] for r in records if r["node"] == name] for name in outputs}
    return (
        outputs["counts"].ticks.tolist() == list(frames)
        and outputs["counts"].times.tolist() == written["counts"] == [k / RATE for k in frames]
        and outputs["adm"].ticks.tolist() == spikes
        and spike_times == written["adm"]
        and all((k - 1) / RATE < t <= k / RATE for k, t in zip(spikes, spike_times, strict=True))
    )


def soak(seconds: int) -> tuple[int, int, int]:
    """The ticks processed, the seconds with a wrong stamp, and the range of resident bytes."""
    plan = make_plan(load_graph(SMALL))
    engine, samples = make_engine(plan), one_second()
    form = JsonFormat(SinkRequest({name: plan.stream(name) for name in plan.graph.outputs}))
    wrong, least, most = 0, sys.maxsize, 0
    for second in range(seconds):
        outputs = engine.process(samples)
        wrong += not stamps_are_exact(second, outputs, form.lines(outputs))
        if second % 60 == SETTLING_SECONDS or second == seconds - 1:
            if (resident := resident_bytes()) is None:
                sys.exit("the soak reads resident memory from /proc, which needs Linux")
            least, most = min(least, resident), max(most, resident)
    return engine.tick, wrong, most - least


def _signal(plan: Plan) -> Samples:
    if not (rows := plan.graph.input).source:
        return np.tile(one_second(), WINDOW_SECONDS)
    request = SourceRequest(rows.rate, rows.channels, duration=WINDOW_SECONDS)
    return first_samples(plan, rows.source, request, round(WINDOW_SECONDS * rows.rate))


def silence_ratios(graph: Graph) -> tuple[float, float]:
    """CPU time over that of signal: silence from the start, and the worst window after a burst."""
    plan = make_plan(graph)
    quiet, busy, signal = make_engine(plan), make_engine(plan), _signal(plan)
    silence = np.zeros_like(signal)

    def cost(engine: Engine, samples: Samples) -> int:
        began = time.thread_time_ns()
        for start in range(0, len(samples), plan.block):
            engine.process_view(samples[start : start + plan.block])
        return time.thread_time_ns() - began

    def ratio() -> float:
        # Back to back: even CPU time drifts by a fifth with what else the machine is doing.
        return cost(quiet, silence) / cost(busy, signal)

    rounds = []
    for _ in range(ROUNDS):
        quiet.reset()
        fresh = ratio()
        cost(quiet, signal)
        rounds.append([fresh, *(ratio() for _ in range(WINDOWS))])
        quiet, busy = busy, quiet  # where its buffers lie in memory favours one engine
    fresh, *after = np.median(rounds, axis=0)
    return fresh, max(after)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24, help="of stream time (default 24)")
    seconds = max(round(parser.parse_args().hours * 3600), 2 * SETTLING_SECONDS)
    print(machine(), flush=True)
    began = time.process_time()
    ticks, wrong, growth = soak(seconds)
    print(f"{ticks:,} ticks ({ticks / 2**32:.3f} × 2³²) in {time.process_time() - began:.0f} CPU s")
    rows: list[tuple[str, object, bool]] = [
        ("ticks missing", seconds * RATE - ticks, ticks == seconds * RATE),
        ("seconds with a wrong time stamp", wrong, not wrong),
        ("range of resident memory, bytes", growth, growth <= MOST_GROWTH),
    ]
    for name in ("small", "texture", "one_spike", "heartbeat"):
        ratios = silence_ratios(load_graph(SMALL if name == "small" else name))
        for when, ratio in zip(("from the start", "after a burst"), ratios, strict=True):
            fits = ratio <= MOST_SILENCE_RATIO
            rows.append((f"{name}: silence {when} ÷ signal", f"{ratio:.2f}", fits))
    print(table([(what, value, "ok" if fits else "FAILED") for what, value, fits in rows]))
    return 0 if all(fits for *_, fits in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
