"""`--backend dynapse`."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from firmware_bridge.dynapse.batching import Limits
from firmware_bridge.dynapse.board import Board
from firmware_bridge.dynapse.board_engine import BoardEngine
from firmware_bridge.dynapse.calibration import read_calibration
from firmware_bridge.dynapse.mapper import map_graph
from runtime.engine.backends import Backend, BackendRequest, Processor
from runtime.engine.engine import make_engine
from runtime.errors import InputError, notice
from runtime.graph.plan import Plan
from runtime.io.addresses import split_options
from runtime.quantities import Dimension, format_time, parse_quantity


def _within(low: float, high: float, dimension: Dimension = "number") -> Callable[[str], float]:
    def read(text: str) -> float:
        if not low <= (value := parse_quantity(text, dimension)) <= high:
            raise ValueError(f"must be from {low:g} to {high:g}")
        return value

    return read


_EMULATOR_OPTIONS: dict[str, Callable[[str], Any]] = {
    "seed": lambda text: int(_within(0, 2**53)(text)),
    "mismatch": _within(0, 1),
    "current_error": _within(0.01, 100),
    "loss": _within(0, 1),
    "delay": _within(0, 1, "time"),
    "jitter": _within(0, 1, "time"),
    "first_stamp": lambda text: int(_within(0, 2**31 - 1)(text)),
}


def _parse(device: str | None) -> tuple[str, dict[str, Any]]:
    device = device or "samna"
    kind = device.partition("?")[0]
    if kind != "emulator" and kind.partition(":")[0] != "samna":
        raise InputError(
            f"--device {device}: give samna[:SERIAL][?python=PATH] or emulator[?seed=N]"
        )
    readers = _EMULATOR_OPTIONS if kind == "emulator" else {"python": str}
    return split_options("--device", device, readers)


def open_device(device: str | None) -> Board:
    name, options = _parse(device)
    if name == "emulator":
        from firmware_bridge.dynapse.emulator import Emulator

        notice("the DYNAP-SE is emulated: no board is in use")
        return Emulator(**options)
    from firmware_bridge.dynapse.samna_board import open_board

    board = open_board(name.partition(":")[2] or None, **options)
    notice("this driver has never met a real DYNAP-SE; `runtime board test` checks it")
    return board


class Dynapse(Backend):
    def __init__(self, request: BackendRequest) -> None:
        name, options = _parse(request.device)
        self._request = request
        self._calibration = read_calibration(request.calibration) if request.calibration else None
        self.is_exclusive = name != "emulator"
        self.identity = f"dynapse {name}" + f" {options.get('seed', 0)}" * (name == "emulator")

    def delay(self, plan: Plan) -> float:
        return Limits.of(plan, self._request.batch).delay(plan.graph.input.rate)

    def describe(self, plan: Plan) -> tuple[dict[str, Any], str]:
        limits, rate = Limits.of(plan, self._request.batch), plan.graph.input.rate
        placement = map_graph(plan, self._calibration, limits.speed)
        pace = f", and are played {limits.speed} times as fast" * (limits.speed > 1)
        batches = {"quiet_s": limits.quiet / rate, "bound_s": limits.bound / rate}
        text = (
            f"{placement.text()}\n\n"
            f"batches close after {format_time(batches['quiet_s'])} of quiet, or at "
            f"{format_time(batches['bound_s'])}{pace}. "
            f"Added delay: up to {format_time(self.delay(plan))}, "
            "plus the upload, which nobody has measured.\n"
            "This back end has never met a real board."
        )
        timing = {**batches, "speed": limits.speed, "added_delay_s": self.delay(plan)}
        return placement.report() | timing, text

    @contextlib.contextmanager
    def open(self, plan: Plan) -> Iterator[Processor]:
        whole = [fields["type"] for fields in plan.graph.file.data["nodes"].values()]
        if "lif" in whole and all(entry.type != "lif" for entry in plan.graph.nodes.values()):
            yield make_engine(plan)  # training the nodes before the board
            return
        limits = Limits.of(plan, self._request.batch)
        placement = map_graph(plan, self._calibration, limits.speed)
        with open_device(self._request.device) as board:
            yield BoardEngine(plan, placement, board, limits)
