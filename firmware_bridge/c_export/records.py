"""Results as the firmware and collect.c pack them, which docs/formats.md states, as outputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from runtime.engine.outputs import Output, Spikes, frame_type
from runtime.streams import Stream

_OUTPUT_BYTES = 2  # in a reply, each record follows its output's number


def record_type(stream: Stream) -> np.dtype[Any]:
    if stream.kind == "spikes":
        return np.dtype([("unit", "<i4"), ("tick", "<i8"), ("lead", "<f8")])
    marks = [("reason", "<f4"), ("score", "<f4")] * stream.refuses
    return np.dtype([("width", "<i4"), ("tick", "<i8"), ("values", "<f4", (stream.width,)), *marks])


def as_output(stream: Stream, records: NDArray[Any]) -> Output:
    ticks = records["tick"].copy()
    if stream.kind == "spikes":
        return Spikes(stream, 0, ticks, records["unit"].copy(), records["lead"].copy())
    marks = (records["reason"].astype(np.int32), records["score"].copy()) if stream.refuses else ()
    return frame_type(stream)(stream, 0, ticks, records["values"].copy(), *marks)


def read_records(reply: bytes, streams: Mapping[str, Stream]) -> dict[str, Any]:
    types = [*map(record_type, streams.values())]
    found, end = [bytearray() for _ in streams], 0
    while end < len(reply):
        start = end + _OUTPUT_BYTES
        output = int.from_bytes(reply[end:start], "little")
        end = start + types[output].itemsize
        found[output] += reply[start:end]
    outputs = map(as_output, streams.values(), map(np.frombuffer, found, types))
    return dict(zip(streams, outputs, strict=True))
