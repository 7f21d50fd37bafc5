"""A DYNAP-SE1 through samna. It has never met a board: docs/dynapse-driver.md lists each call."""

import atexit
import contextlib
import functools
import socket
import time
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from firmware_bridge.dynapse import samna_objects
from firmware_bridge.dynapse.biases import QUIET
from firmware_bridge.dynapse.board import (
    CHIP_NEURONS,
    CHIPS,
    CORE_NEURONS,
    CORES,
    Batch,
    Board,
    Configuration,
    Events,
)
from runtime.errors import InputError, SpikelineError, notice
from runtime.extras import import_extra

MOST_HELD = 1 << 20  # spikes between two reads
_DRAIN_SECONDS = 0.02  # samna's own buffer has no known bound
_SETTLE_SECONDS = 0.05  # for spikes that are still on their way over USB
_KIT = "Dynapse1DevKit"
_EMULATOR = "without a board, use --device emulator"


def open_board(serial: str | None = None) -> Board:
    """The board with that serial number, or else the only free one."""
    try:
        samna = import_extra("samna", "dynapse", "a DYNAP-SE board")
    except InputError as error:
        raise InputError(f"{error}; {_EMULATOR}") from None
    except (Exception, SystemExit) as error:  # its first import runs an installer
        raise InputError(f"samna does not load ({_cause(error)}); {_EMULATOR}") from None
    with _faults("DYNAP-SE: cannot look for boards", _EMULATOR):
        _start_node(samna)
        entry = _choose(samna, serial)
    return _SamnaBoard(samna, entry)


def _cause(error: BaseException) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0]


@contextlib.contextmanager
def _faults(what: str, advice: str) -> Iterator[None]:
    """samna documents no exception types."""
    try:
        yield
    except SpikelineError:
        raise
    except (AttributeError, TypeError) as error:
        raise SpikelineError(
            f"{what}: this samna differs from the API in docs/dynapse-driver.md ({_cause(error)})"
        ) from error
    except Exception as error:
        raise SpikelineError(f"{what} ({_cause(error)}); {advice}") from error


@functools.cache  # a process has one node, which must stay referenced
def _start_node(samna: Any) -> object:
    if not (hasattr(samna, "SamnaNode") and hasattr(samna, "setup_local_node")):
        return None  # init_samna() is left alone, as it would choose its own addresses
    with socket.socket() as first, socket.socket() as second:
        first.bind(("127.0.0.1", 0))
        second.bind(("127.0.0.1", 0))
        sender, receiver = (f"tcp://127.0.0.1:{s.getsockname()[1]}" for s in (first, second))
    node = samna.SamnaNode(sender, receiver, 1)
    samna.setup_local_node(receiver, sender, 2)
    samna.open_remote_node(1, "device_node")
    return node


def _kits(entries: Any) -> list[Any]:
    return [entry for entry in entries if entry.device_type_name == _KIT]


def _serials(entries: Any) -> list[str]:
    return [str(entry.serial_number) for entry in _kits(entries)]


def _choose(samna: Any, serial: str | None) -> Any:
    free = _kits(samna.device.get_unopened_devices())
    wanted = [entry for entry in free if serial in (None, str(entry.serial_number))]
    if len(wanted) == 1:
        return wanted[0]
    listed = ", ".join(_serials(free))
    if wanted:
        raise InputError(f"several DYNAP-SE boards ({listed}): choose with --device samna:SERIAL")
    for taken in _serials(samna.device.get_opened_devices()):
        if serial in (None, taken):
            raise SpikelineError(f"DYNAP-SE {taken} is busy: it is open already")
    if free:
        raise InputError(f"no free DYNAP-SE board has the serial number {serial}; found {listed}")
    raise InputError(
        "no free DYNAP-SE board found: check the cable, that no other program has it open and, "
        f"on Linux, the udev rule for USB vendor 152a; {_EMULATOR}"
    )


class _SamnaBoard(Board):
    def __init__(self, samna: Any, entry: Any) -> None:
        self.name = f"DYNAP-SE {entry.serial_number}"
        self.dropped = 0
        self._dynapse1: Any = None
        self._held: list[Events] = []
        self._room = MOST_HELD
        self._watched: set[int] = set()
        self._closed = False
        self._release = contextlib.ExitStack()
        atexit.register(self.close)
        try:
            with _faults(f"{self.name}: cannot open it", "is it busy in another program?"):
                self._open(samna, entry)
        except BaseException:
            self.close()
            raise

    def _open(self, samna: Any, entry: Any) -> None:
        self._dynapse1 = samna.dynapse1
        device = samna.device.open_device(entry)
        self._release.callback(samna.device.close_device, device)
        opened = _serials(samna.device.get_opened_devices())
        if str(entry.serial_number) not in opened:
            raise SpikelineError(
                f"{self.name}: samna opened {', '.join(opened) or 'nothing'} instead; "
                "unplug the other boards"
            )
        self._model = device.get_model() if hasattr(device, "get_model") else device
        self._generator = self._model.get_fpga_spike_gen()
        self._release.callback(self._generator.stop)
        self._generator.stop()
        self._model.get_poisson_gen().stop()  # an earlier program may have left it on
        self._api = self._model.get_dynapse1_api()
        sink = getattr(samna, "BasicSinkNode_dynapse1_dynapse1_event", None)
        self._sink = (sink or samna.BufferSinkNode_dynapse1_dynapse1_event)()
        self._graph = samna.graph.EventFilterGraph()
        chain = [self._model.get_source_node(), "Dynapse1NeuronSelect", self._sink]
        self._filter = self._graph.sequential(chain)[1]
        self._watch(set())
        self._release.callback(self._graph.stop)
        self._graph.start()

    def _doing(self, action: str) -> contextlib.AbstractContextManager[None]:
        if self._closed:
            raise SpikelineError(f"{self.name}: cannot {action}, as it is closed")
        return _faults(f"{self.name}: cannot {action}", "was it unplugged?")

    def _watch(self, neurons: set[int]) -> None:
        self._watched = neurons
        self._filter.set_neurons([samna_objects.address(neuron) for neuron in sorted(neurons)])

    def configure(self, configuration: Configuration) -> None:
        samna_objects.check_configuration(configuration)
        with self._doing("configure it"):
            self._generator.stop()
            # This overwrites the biases too, so they come second.
            self._model.apply_configuration(
                samna_objects.connections(self._dynapse1, configuration)
            )
            for chip, core in product(range(CHIPS), range(CORES)):
                biases = configuration.biases.get((chip, core), QUIET)
                group = samna_objects.parameter_group(self._dynapse1, biases)
                self._model.update_parameter_group(group, chip, core)
                self._api.reset_tau_1(chip, core)  # undoes `silence`
            firsts = [c * CHIP_NEURONS + k * CORE_NEURONS for c, k in configuration.biases]
            self._watch({first + number for first in firsts for number in range(CORE_NEURONS)})
            time.sleep(_SETTLE_SECONDS)
            self._sink.get_events()
        self._held, self._room = [], MOST_HELD

    def silence(self, neurons: list[int]) -> None:
        samna_objects.check_neurons(neurons)
        with self._doing("silence neurons"):
            for neuron in neurons:
                self._api.set_tau_2(*divmod(int(neuron), CHIP_NEURONS))
            self._watch(self._watched.difference(neurons))

    def play(self, batch: Batch) -> None:
        samna_objects.check_batch(batch)
        with self._doing("play events"):
            self._generator.stop()  # it starts only on a change from off to on
            self._generator.set_variable_isi_mode(True)
            self._generator.preload_stimulus(samna_objects.generator_events(self._dynapse1, batch))
            self._generator.set_isi_multiplier(int(batch.multiplier))
            self._generator.set_repeat_mode(False)
            self._generator.start()

    def stop(self) -> None:
        with self._doing("stop its generator"):
            self._generator.stop()

    def now(self) -> float:
        return time.perf_counter()

    def wait(self, seconds: float) -> None:
        end = self.now() + seconds
        while end - self.now() > 2 * _DRAIN_SECONDS:
            time.sleep(_DRAIN_SECONDS)
            self._drain()
        time.sleep(max(0.0, end - self.now()))

    def _drain(self) -> None:
        with self._doing("read spikes"):
            events = self._sink.get_events()
            spikes = samna_objects.spike_arrays(self._dynapse1, events[: self._room])
        excess = max(0, len(events) - self._room)
        if excess and not self.dropped:
            notice(f"{self.name}: a flood of spikes; those past {MOST_HELD} in a read are dropped")
        self.dropped += excess
        if len(spikes.stamps):
            self._held.append(spikes)
            self._room -= len(spikes.stamps)

    def read(self) -> Events:
        self._drain()
        held = self._held or [Events(np.empty(0, np.int64), np.empty(0, np.int64))]
        self._held, self._room = [], MOST_HELD
        return Events(*map(np.concatenate, zip(*held, strict=True)))

    def close(self) -> None:
        self._closed = True
        atexit.unregister(self.close)
        try:
            self._release.close()  # takes every step, also after one has failed
        except Exception as error:
            notice(f"{self.name} did not close cleanly ({_cause(error)}); replug it")
