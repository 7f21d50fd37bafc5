"""`--backend mcu`."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from typing import Any

from firmware_bridge.c_export.library import c_library, graph_id
from firmware_bridge.mcu.build_cache import built_firmware
from firmware_bridge.mcu.link import Link
from firmware_bridge.mcu.remote_engine import RemoteEngine
from firmware_bridge.mcu.toolchain import require_emulator, start_qemu
from firmware_bridge.serial.port import Port, parse_address
from firmware_bridge.serial.protocol import MOST_DATA
from runtime.engine.backends import Backend, BackendRequest
from runtime.errors import InputError, notice
from runtime.graph.plan import Plan

PATIENCE = 10.0  # seconds that the board may stay silent


class Mcu(Backend):
    def __init__(self, request: BackendRequest) -> None:
        if request.calibration or request.batch:
            raise InputError("--backend mcu takes neither --calibration nor --batch")
        self._device = request.device or ""
        self.is_exclusive = self._device != "qemu"
        if self._device.startswith("serial:"):
            self._path, self._baud, _ = parse_address(self._device.partition(":")[2], ("frames",))
        elif self.is_exclusive:
            raise InputError("--backend mcu needs --device qemu or --device serial:PORT")

    def describe(self, plan: Plan) -> tuple[dict[str, Any], str]:
        _require_narrow_input(plan)
        c_library(plan)  # refuses a graph that cannot become C
        facts = {"name": "mcu", "graph_id": graph_id(plan), "emulated": not self.is_exclusive}
        return facts, (
            f"runs as firmware, graph id {facts['graph_id']}; `runtime profile` gives its size.\n"
            "This back end has never met a real board."
        )

    @contextlib.contextmanager
    def open(self, plan: Plan) -> Iterator[RemoteEngine]:
        _require_narrow_input(plan)
        with contextlib.ExitStack() as stack:
            if self.is_exclusive:
                port = Port(self._path, self._baud, Counter())
                notice("this firmware has run only under emulation, never on a real board")
            else:
                require_emulator()
                elf = stack.enter_context(built_firmware(plan))
                port = Port(stack.enter_context(start_qemu(elf)), 115200, Counter())
                notice("the microcontroller is emulated: no board is in use")
            stack.callback(port.close)
            yield RemoteEngine(plan, Link(port, self._device, PATIENCE))


def _require_narrow_input(plan: Plan) -> None:
    if (channels := plan.graph.input.channels) > MOST_DATA // 4:
        raise InputError(
            f"--backend mcu: a frame holds a row of at most {MOST_DATA // 4:,} channels, "
            f"and the graph's input has {channels:,}"
        )
