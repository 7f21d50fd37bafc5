"""What `Engine` does, done by the firmware at the other end of a link."""

import struct
from typing import Any

from numpy.typing import ArrayLike

from firmware_bridge.c_export.library import counter_names, graph_id
from firmware_bridge.c_export.records import read_records
from firmware_bridge.mcu.link import Link
from firmware_bridge.serial.protocol import TICKS, Command, Type
from runtime.engine.engine import as_rows, check_skip
from runtime.graph.plan import Plan

REQUEST_VALUES = 120  # so that a whole request fits the reference board's receive buffer
HELD_TICKS = 1024  # in one request, so that a long gap does not look like a dead board


class RemoteEngine:
    def __init__(self, plan: Plan, link: Link) -> None:
        self.rate, self.channels = plan.graph.input.rate, plan.graph.input.channels
        self.request_rows = max(REQUEST_VALUES // self.channels, 1)
        self._link, self._id, self._counter_names = link, graph_id(plan), counter_names(plan)
        self._streams = {name: plan.stream(name) for name in plan.graph.outputs}
        self.reset()

    def reset(self) -> None:
        self._link.greet(self._id)
        self.tick = 0

    @property
    def counters(self) -> dict[str, int]:
        return dict(zip(self._counter_names, self._numbers(Command.COUNTERS), strict=True))

    def usage(self) -> dict[str, Any]:
        """What the firmware measured of itself. Its work counts from the last reset."""
        numbers = self._numbers(Command.USAGE)
        flash, static, stack, samples, counts, are_cycles, loop, loop_counts = numbers[:8]
        each = counts / samples if samples else None
        instructions = None
        if each is not None and not are_cycles and loop_counts:
            instructions = each * loop / loop_counts
        return {
            "flash_bytes": flash,
            "ram_bytes": static + stack,
            "stack_bytes": stack,
            "samples": samples,
            "cycles_per_sample": each if are_cycles else None,
            "instructions_per_sample": instructions,
            "overruns": numbers[8] if len(numbers) > 8 else None,
        }

    def process(self, samples: ArrayLike) -> dict[str, Any]:
        rows, most = as_rows(samples, self.channels), self.request_rows
        requests = (
            ((self.tick + at) % TICKS, self.channels, rows[at : at + most].tobytes())
            for at in range(0, len(rows), most)
        )
        answer = self._link.ask_each(Type.FLOAT32, requests)
        self.tick += len(rows)
        return read_records(answer, self._streams)

    process_view = process

    def finish(self) -> dict[str, Any]:
        return read_records(self._link.command(Command.FINISH), self._streams)

    def skip(self, ticks: int, *, hold: bool = False) -> dict[str, Any]:
        ticks = check_skip(ticks)
        self.tick += ticks
        if not hold:
            return read_records(self._link.command(Command.SKIP, ticks), self._streams)
        pieces = (min(HELD_TICKS, left) for left in range(ticks, 0, -HELD_TICKS))
        answers = (self._link.command(Command.HOLD, piece) for piece in pieces)
        return read_records(b"".join(answers), self._streams)

    def _numbers(self, command: Command) -> list[int]:
        return [number for (number,) in struct.iter_unpack("<q", self._link.command(command))]
