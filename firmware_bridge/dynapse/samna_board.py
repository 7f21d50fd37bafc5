"""A DYNAP-SE1 through samna, which runs in a child process. It has never met a board."""

import atexit
import time
from itertools import product
from typing import Any

import numpy as np

from firmware_bridge.dynapse import limits
from firmware_bridge.dynapse.biases import QUIET
from firmware_bridge.dynapse.board import (
    CHIPS,
    CORES,
    STAMP_WRAP,
    Batch,
    Board,
    Configuration,
    Events,
    neurons_of,
)
from firmware_bridge.dynapse.samna_process import SamnaError, SamnaProcess
from runtime.errors import InputError, SpikelineError, notice

MOST_HELD = 1 << 20  # spikes between two reads
# How long samna may take. Opening is known to take 100 s, and its first import is a download.
SLOW_SECONDS, CALL_SECONDS, CLOSE_SECONDS = 600, 60, 20
_DRAIN_SECONDS = 0.02  # samna's own buffer has no known bound
_SETTLE_SECONDS = 0.05  # for spikes that are still on their way over USB
_EMULATOR = "without a board, use --device emulator"
_INSTALL = (
    "pip install '.[dynapse]', or name a Python that has samna 0.17.0 (0.17.4 on macOS) "
    f"with --device 'samna?python=PATH'; {_EMULATOR}"
)


def open_board(serial: str | None = None, python: str | None = None) -> Board:
    """The board with that serial number, or else the only free one. `python` runs samna."""
    board = _SamnaBoard(SamnaProcess(python))
    try:
        board.open(serial)
    except BaseException:
        board.close()
        raise
    return board


def _choose(serial: str | None, free: list[str], opened: list[str]) -> str:
    wanted, listed = [each for each in free if serial in (None, each)], ", ".join(free)
    if len(wanted) == 1:
        return wanted[0]
    if wanted:
        raise InputError(f"several DYNAP-SE boards ({listed}): choose with --device samna:SERIAL")
    for taken in opened:
        if serial in (None, taken):
            raise SpikelineError(f"DYNAP-SE {taken} is busy: it is open already")
    if free:
        raise InputError(f"no free DYNAP-SE board has the serial number {serial}; found {listed}")
    raise InputError(
        "no free DYNAP-SE board found: check the cable, that no other program has it open and, "
        f"on Linux, the udev rule for USB vendor 152a; {_EMULATOR}"
    )


def as_events(stamps: list[int], neurons: list[int]) -> Events:
    return Events(np.array(stamps, np.int64) % STAMP_WRAP, np.array(neurons, np.int64))


class _SamnaBoard(Board):
    def __init__(self, process: SamnaProcess) -> None:
        self.name = "DYNAP-SE"
        self._process = process
        self._held: list[Events] = []
        self._room = MOST_HELD
        self._watched: set[int] = set()
        self._closed = False
        atexit.register(self.close)

    def open(self, serial: str | None) -> None:
        self._load()
        self._call("look for boards", "start_node", advice=_EMULATOR)
        free = self._call("look for boards", "free_boards", advice=_EMULATOR)
        serial = _choose(serial, free, self._call("look for boards", "opened_boards"))
        self.name = f"DYNAP-SE {serial}"
        notice(f"opening {self.name}, which can take two minutes")
        busy = "is it busy in another program?"
        self._call("open it", "open", serial, advice=busy, seconds=SLOW_SECONDS)
        if serial not in (opened := self._call("open it", "opened_boards")):
            raise SpikelineError(
                f"{self.name}: samna opened {', '.join(opened) or 'nothing'} instead; "
                "unplug the other boards"
            )
        self._call("open it", "prepare", advice=busy)

    def _load(self) -> None:
        python = self._process.python
        try:
            version, python_version = self._process.call("load", seconds=SLOW_SECONDS)
        except (SamnaError, SpikelineError) as error:
            raise InputError(f"samna does not load in {python} ({error}): {_INSTALL}") from None
        if version and version.split(".")[:2] != ["0", "17"]:
            raise InputError(
                f"{python} has samna {version}, and only 0.17 is known to drive a DYNAP-SE1: "
                f"{_INSTALL}"
            )
        self.driver = f"samna {version or 'of unknown version'} in Python {python_version}"

    def _call(
        self,
        action: str,
        method: str,
        *arguments: Any,
        advice: str = "was it unplugged?",
        seconds: float | None = None,
    ) -> Any:
        what = f"{self.name}: cannot {action}"
        if self._closed:
            raise SpikelineError(f"{what}, as it is closed")
        try:
            return self._process.call(method, *arguments, seconds=seconds or CALL_SECONDS)
        except SamnaError as error:
            if error.kind in ("AttributeError", "TypeError"):
                advice = "this samna differs from 0.17 as we know it"
            raise SpikelineError(f"{what} ({error}); {advice}") from None
        except SpikelineError as error:
            raise SpikelineError(f"{self.name}: {error}; replug the board") from None

    def _watch(self, neurons: set[int]) -> None:
        self._watched = neurons
        self._call("select neurons", "watch", sorted(neurons))

    def configure(self, configuration: Configuration) -> None:
        limits.check_configuration(configuration)
        limits.check_senders(configuration)
        synapses = [
            (neuron, [(tag, kind.name) for tag, kind in listened])
            for neuron, listened in configuration.synapses.items()
        ]
        routes = [*configuration.routes.items()]
        cores = [
            (*core, configuration.biases.get(core, QUIET))
            for core in product(range(CHIPS), range(CORES))
        ]
        self._call("configure it", "configure", synapses, routes, cores, seconds=SLOW_SECONDS)
        self._watch({neuron for core in configuration.biases for neuron in neurons_of(core)})
        time.sleep(_SETTLE_SECONDS)
        self._call("read spikes", "read", 0)
        self._held, self._room = [], MOST_HELD

    def silence(self, neurons: list[int]) -> None:
        limits.check_neurons(neurons)
        self._call("silence neurons", "silence", neurons)
        self._watch(self._watched.difference(neurons))

    def play(self, batch: Batch) -> None:
        limits.check_batch(batch)
        self._call("play events", "play", *batch)

    def stop(self) -> None:
        self._call("stop its generator", "stop")

    def now(self) -> float:
        return time.perf_counter()

    def wait(self, seconds: float) -> None:
        end = self.now() + seconds
        while end - self.now() > 2 * _DRAIN_SECONDS:
            time.sleep(_DRAIN_SECONDS)
            self._drain()
        time.sleep(max(0.0, end - self.now()))

    def _drain(self) -> None:
        stamps, neurons, excess = self._call("read spikes", "read", self._room)
        if excess and not self.dropped:
            notice(f"{self.name}: a flood of spikes; those past {MOST_HELD} in a read are dropped")
        self.dropped += excess
        if stamps:
            self._held.append(as_events(stamps, neurons))
            self._room -= len(stamps)

    def read(self) -> Events:
        self._drain()
        held = self._held or [as_events([], [])]
        self._held, self._room = [], MOST_HELD
        return Events(*map(np.concatenate, zip(*held, strict=True)))

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        atexit.unregister(self.close)
        try:
            if not self._process.lost:
                self._process.call("close", seconds=CLOSE_SECONDS)
        except (SamnaError, SpikelineError) as error:
            notice(f"{self.name} did not close cleanly ({error}); replug it")
        finally:
            self._process.end()
