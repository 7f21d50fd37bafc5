"""Records labelled takes from one open source, into folders that `train` and `eval` read."""

import math
import re
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from runtime.disk.files import check_file, write_file
from runtime.errors import InputError, notice
from runtime.graph.input import GraphInput
from runtime.graph.validation import Graph
from runtime.io.feed import at_graph_rate
from runtime.io.opening import open_source
from runtime.io.source import (
    Gap,
    Items,
    Samples,
    Source,
    SourceRequest,
    samples_in,
    ticks_in,
    timed_out,
)
from runtime.io.spk.writer import whole_input
from runtime.quantities import counted, format_time
from runtime.running.session import USUAL_TIMEOUT
from tools.data.held import cut_at
from tools.data.listening import input_to_record

_FEWEST_LEVELS = 8  # with fewer, a signal is only coarse
_FEWEST_CLIPPED, _CLIPPED_SHARE = 4, 0.001
_PILE = 3  # times as many samples lie at a limit as at the level beside it


@dataclass(frozen=True)
class Takes:
    folder: Path
    labels: Sequence[str]
    count: int  # of each label
    seconds: float
    countdown: int  # seconds
    test_share: float

    def __post_init__(self) -> None:
        for label in self.labels:
            if not re.fullmatch(r'[^./\\:*?"<>|\0-\x1f][^/\\:*?"<>|\0-\x1f]{0,99}', label):
                raise InputError(f"--labels: '{label}' cannot be the name of a folder")
            check_file(self.next_path(label))

    def next_path(self, label: str) -> Path:
        """The numbers go on from an earlier run's, and those for testing are spread evenly."""
        found = (p for part in ("train", "test") for p in (self.folder / part / label).glob("*"))
        number = 1 + max((int(p.stem) for p in found if p.stem.isdecimal()), default=0)
        before, after = (math.floor(n * self.test_share + 0.5) for n in (number - 1, number))
        return self.folder / ("test" if after > before else "train") / label / f"{number:03}.spk"


class _Stream:
    """A device is read all the time, so that a take holds nothing from before its start."""

    def __init__(self, source: Source, rows: GraphInput, timeout: float) -> None:
        self._source, self._rate, self._timeout = source, rows.rate, timeout
        self._blocks = at_graph_rate(source, rows)
        self._rest = Items()

    def next(self, seconds: float) -> Items:
        found, left, heard = Items(), max(round(seconds * self._rate), 1), time.monotonic()
        while left:
            block = self._rest.pop() if self._rest else next(self._blocks, None)
            if block is None:
                raise InputError(f"{self._source.name}: it ended before the last take")
            if isinstance(block, Gap) or len(block):
                heard = time.monotonic()
                if ticks_in(block) > left:
                    block, rest = cut_at(block, left)
                    self._rest.append(rest)
                found.append(block)
                left -= ticks_in(block)
            elif time.monotonic() - heard > self._timeout:
                raise timed_out(self._source.name, "fell silent", self._timeout)
        return found

    def until_enter(self) -> None:
        waiting = threading.Thread(target=sys.stdin.readline, daemon=True)
        waiting.start()
        while waiting.is_alive() and self._source.live:
            self.next(0.05)
        waiting.join()


def record_takes(
    takes: Takes, graph: Graph | None, address: str | None, request: SourceRequest
) -> None:
    in_all = len(takes.labels) * takes.count * (takes.seconds + takes.countdown + 1)
    request = replace(request, duration=in_all)  # for a simulation
    with input_to_record(graph, address, request) as (graph, options):
        heard = options.opened and nullcontext(options.opened)
        with heard or open_source(options.address, options.request) as source:
            _record(source, graph.input, takes, request.timeout or USUAL_TIMEOUT)


def _record(source: Source, rows: GraphInput, takes: Takes, timeout: float) -> None:
    """The labels take turns, so that a slow drift of the sensor tells nothing about them."""
    stream, asks = _Stream(source, rows, timeout), sys.stdin.isatty()
    _say(f"{source.name}: {counted(rows.channels, 'channels')} at {rows.rate:g} Hz\n")
    for turn in range(takes.count):
        for label in takes.labels:
            _say(f"{label}, take {turn + 1} of {takes.count}: {'press Enter ' * asks}")
            if asks:
                stream.until_enter()
            for left in range(takes.countdown, 0, -1):
                _say(f"{left}... ")
                stream.next(1)
            _say(f"recording {format_time(takes.seconds)}... ")
            blocks, path = stream.next(takes.seconds), takes.next_path(label)
            texts = {"names": list(source.names), "units": list(source.units)}
            write_file(path, whole_input(blocks, rows.rate, rows.channels, rows.kind, texts))
            _say(f"wrote {path}\n")
            if faults := "; ".join(faults_of(blocks, source.names)):
                notice(f"{path}: {faults}; delete the file if that is a fault")


def _say(text: str) -> None:
    print(text, end="", file=sys.stderr, flush=True)


def faults_of(blocks: Items, names: Sequence[str]) -> Iterator[str]:
    if missing := sum(block.ticks for block in blocks if isinstance(block, Gap)):
        yield counted(missing, "samples were lost")
    rows = list(samples_in(blocks))
    found: dict[str, list[str]] = {}
    for c, values in enumerate(np.concatenate(rows).T if rows else ()):
        found.setdefault(_fault(values), []).append("".join(names[c : c + 1]) or f"channel {c + 1}")
    yield from (f"{fault} in {', '.join(where[:8])}" for fault, where in found.items() if fault)


def _fault(values: Samples) -> str:
    levels, counts = np.unique(values, return_counts=True)
    if len(counts) == 1:
        return "flat"
    least = max(_FEWEST_CLIPPED, _CLIPPED_SHARE * len(values))
    is_piled = counts[[0, -1]] >= np.maximum(least, _PILE * counts[[1, -2]])
    # A one-sided sensor, as of force or light, rests at the limit that is nearer to 0.
    nearer = 0 if abs(levels[0]) < abs(levels[-1]) else -1
    if levels[nearer] == np.median(values) or levels[nearer] == values[0] == values[-1]:
        is_piled[nearer] = False
    return "clipped" if is_piled.any() and len(counts) >= _FEWEST_LEVELS else ""
