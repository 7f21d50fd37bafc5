"""Every call into samna 0.17, as a program of its own. It has never met a board.

It must run under Python 3.8 with the standard library alone, as samna's interpreter may have no
more. A request is a line of JSON, [number, method, arguments], and its reply is REPLY and then
[number, result, fault]. The board is released when stdin ends.

The calls follow public copies of the Institute of Neuroinformatics' DYNAP-SE1 library
(code.ini.uzh.ch/ncs/libs/dynap-se1) and iniVation's libcaer, and take no code from either. No
source settles these, so look here first:
- whether samna's node works on 127.0.0.1 (the Institute binds all addresses);
- what samna raises for a busy or unplugged board (if it only logs it, `lost_markers` rises), and
  whether it lists a board that another process holds as free;
- whether route 0 of a fresh configuration leads to the host, and what its default biases do;
- whether `set_neurons` accepts an empty list;
- whether `stop` ends a batch at once, the first event's interval counts, and how short one may be;
- whether 50 ms is enough for old spikes to arrive after configuring.
"""

from __future__ import annotations

import contextlib
import importlib
import json
import os
import platform
import socket
from typing import Any

REPLY = b"\x1espikeline "
_KIT = "Dynapse1DevKit"


def address(neuron: int) -> tuple[int, int, int]:
    """Its chip, its core and its number there."""
    return neuron >> 10, neuron >> 8 & 3, neuron & 255


class Driver:
    def __init__(self) -> None:
        self._release = contextlib.ExitStack()
        self._modes_are_set = False

    def load(self) -> tuple[str, str]:
        """The versions of samna, if it states one, and of Python."""
        self._samna: Any = importlib.import_module("samna")
        return str(getattr(self._samna, "__version__", "")), platform.python_version()

    def start_node(self) -> None:
        with socket.socket() as first, socket.socket() as second:
            first.bind(("127.0.0.1", 0))
            second.bind(("127.0.0.1", 0))
            sender, receiver = (f"tcp://127.0.0.1:{s.getsockname()[1]}" for s in (first, second))
        self._node = self._samna.SamnaNode(sender, receiver, 1)  # must stay referenced
        self._samna.setup_local_node(receiver, sender, 2)
        self._samna.open_remote_node(1, "device_node")

    def free_boards(self) -> list[str]:
        self._free = _by_serial(self._samna.device.get_unopened_devices())
        return list(self._free)

    def opened_boards(self) -> list[str]:
        return list(_by_serial(self._samna.device.get_opened_devices()))

    def open(self, serial: str) -> None:
        self._model = self._samna.device.open_device(self._free[serial])
        self._release.callback(self._samna.device.close_device, self._model)

    def prepare(self) -> None:
        self._generator = self._model.get_fpga_spike_gen()
        self._release.callback(self._generator.stop)
        self._generator.stop()
        self._model.get_poisson_gen().stop()  # an earlier program may have left it on
        self._api = self._model.get_dynapse1_api()
        self._sink = self._samna.BasicSinkNode_dynapse1_dynapse1_event()
        graph = self._samna.graph.EventFilterGraph()
        chain = [self._model.get_source_node(), "Dynapse1NeuronSelect", self._sink]
        self._filter = graph.sequential(chain)[1]
        self.watch([])
        self._release.callback(graph.stop)
        graph.start()

    def watch(self, neurons: list[int]) -> None:
        self._filter.set_neurons([address(neuron) for neuron in neurons])

    def configure(self, synapses: list[Any], routes: list[Any], cores: list[Any]) -> None:
        dynapse1 = self._samna.dynapse1
        self._generator.stop()
        # This overwrites the biases too, so they come second.
        self._model.apply_configuration(connections(dynapse1, synapses, routes))
        for chip, core, biases in cores:
            self._model.update_parameter_group(parameter_group(dynapse1, biases), chip, core)
            self._api.reset_tau_1(chip, core)  # undoes `silence`

    def silence(self, neurons: list[int]) -> None:
        for neuron in neurons:
            self._api.set_tau_2(neuron >> 10, neuron & 1023)

    def play(
        self, tags: list[int], intervals: list[int], masks: list[int], chip: int, multiplier: int
    ) -> None:
        events = generator_events(self._samna.dynapse1, tags, intervals, masks, chip)
        self._generator.stop()  # it starts only on a change from off to on
        if not self._modes_are_set:  # samna complains when a mode is set again
            self._generator.set_variable_isi_mode(True)
        self._generator.preload_stimulus(events)
        self._generator.set_isi_multiplier(multiplier)
        if not self._modes_are_set:
            self._generator.set_repeat_mode(False)
        self._modes_are_set = True
        self._generator.start()

    def stop(self) -> None:
        self._generator.stop()

    def read(self, room: int) -> tuple[list[int], list[int], int]:
        """The stamps and ids of the spikes, and the number of events beyond `room`."""
        events = self._sink.get_events()
        stamps, ids = spike_lists(self._samna.dynapse1, events[:room])
        return stamps, ids, max(0, len(events) - room)

    def close(self) -> None:
        self._release.close()  # takes every step, also after one has failed

    def answer(self, request: bytes) -> bytes:
        number, method, arguments = json.loads(request)
        result = fault = None
        try:
            result = getattr(self, method)(*arguments)
        except (Exception, SystemExit) as error:  # samna's first import runs an installer
            fault = type(error).__name__, str(error)
        return json.dumps([number, result, fault], separators=(",", ":")).encode()


def _by_serial(entries: Any) -> dict[str, Any]:
    return {str(each.serial_number): each for each in entries if each.device_type_name == _KIT}


def parameter_group(dynapse1: Any, biases: Any) -> Any:
    group = dynapse1.Dynapse1ParameterGroup()
    for name, (coarse, fine) in biases.items():
        parameter = group.param_map[name]  # samna ignores an assignment to the map itself
        parameter.coarse_value, parameter.fine_value = int(coarse), int(fine)
    return group


def generator_events(
    dynapse1: Any, tags: list[int], intervals: list[int], masks: list[int], chip: int
) -> list[Any]:
    new, events = dynapse1.FpgaSpikeEvent, []
    for tag, interval, mask in zip(tags, intervals, masks):  # noqa: B905
        event = new()
        event.neuron_id = tag
        event.isi = interval
        event.core_mask = mask
        event.target_chip = chip
        events.append(event)
    return events


def spike_lists(dynapse1: Any, events: Any) -> tuple[list[int], list[int]]:
    """The stamps and the ids. Leaves out what is no spike, such as a TimestampWrapEvent."""
    kind = dynapse1.Spike
    spikes = [event for event in events if isinstance(event, kind)]
    ids = [s.chip_id << 10 | s.core_id << 8 | s.neuron_id for s in spikes]
    return [spike.timestamp for spike in spikes], ids


def connections(dynapse1: Any, synapses: list[Any], routes: list[Any]) -> Any:
    """A fresh Dynapse1Configuration with the CAMs and the SRAM routes filled in."""
    fresh = dynapse1.Dynapse1Configuration()

    def cell(neuron: int) -> Any:
        chip, core, number = address(neuron)
        return fresh.chips[chip].cores[core].neurons[number]

    for neuron, listened in synapses:
        cams = cell(neuron).synapses
        for slot, (tag, kind) in enumerate(listened):
            _, cams[slot].listen_core_id, cams[slot].listen_neuron_id = address(tag)
            cams[slot].syn_type = getattr(dynapse1.Dynapse1SynType, kind)
    for neuron, targets in routes:
        entries = cell(neuron).destinations
        for slot, (chip, mask) in enumerate(targets, 1):  # entry 0 leads to the host
            _route(entries[slot], neuron, chip, mask)
    return fresh


def _route(entry: Any, sender: int, target: int, mask: int) -> None:
    chip, core, _ = address(sender)
    across, down = target % 2 - chip % 2, target // 2 - chip // 2
    entry.target_chip_id, entry.core_mask, entry.virtual_core_id = target, mask, core
    entry.dx, entry.sx = abs(across), across < 0
    entry.dy, entry.sy = abs(down), down >= 0  # the two signs have opposite senses
    entry.in_use = True


def main() -> None:
    # samna prints from C++ and starts an installer, so it gets neither of our two pipes.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    with contextlib.closing(Driver()) as driver:
        for request in requests:
            replies.write(b"\n" + REPLY + driver.answer(request) + b"\n")
            replies.flush()


if __name__ == "__main__":
    main()
