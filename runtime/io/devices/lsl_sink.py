"""`--output lsl:NAME`: results as Lab Streaming Layer streams."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from runtime.engine.outputs import Output, Spikes
from runtime.errors import InputError
from runtime.io.addresses import split_options
from runtime.io.devices.lsl import BUFFERED, import_pylsl
from runtime.io.sink import Sink, SinkRequest
from runtime.streams import Stream


class LslSink(Sink):
    """One stream for each of the graph's outputs, and a second for one that may refuse."""

    def __init__(self, name: str, request: SinkRequest) -> None:
        self._library = import_pylsl(f"lsl:{name}")
        self._origin: float | None = None  # the LSL time of the graph's time 0
        self._outlets: dict[str, Any] = {}
        self._refusals: dict[str, Any] = {}
        for node, stream in request.streams.items():
            full = f"{name}.{node}" if len(request.streams) > 1 else name
            labels = stream.labels or stream.names or [str(n + 1) for n in range(stream.width)]
            self._outlets[node] = self._outlet(
                full, stream, stream.kind, ["unit"] if stream.kind == "spikes" else list(labels)
            )
            if stream.refuses:  # not as more channels, which a reader would take for classes
                self._refusals[node] = self._outlet(
                    f"{full}.unknown", stream, "refusals", ["reason", "score"]
                )

    def _outlet(self, name: str, stream: Stream, kind: str, labels: list[str]) -> Any:
        regular = stream.kind == "signal" or (stream.kind == "frames" and stream.first is not None)
        rate = stream.rate / stream.spacing if regular else 0.0
        number = "int32" if kind == "spikes" else "float32"
        info = self._library.StreamInfo(name, kind, len(labels), rate, number, f"spikeline:{name}")
        info.set_channel_labels(labels)
        try:
            return self._library.StreamOutlet(info, max_buffered=BUFFERED * (1 if rate else 30))
        except RuntimeError as error:
            raise InputError(f"lsl:{name}: {error}") from None

    def write(self, outputs: Mapping[str, Output]) -> None:
        filled = {node: output for node, output in outputs.items() if len(output)}
        if filled and self._origin is None:
            self._origin = self._library.local_clock() - max(o.times[-1] for o in filled.values())
        for node, output in filled.items():
            stamps = (output.times + (self._origin or 0)).tolist()
            if isinstance(output, Spikes):
                self._outlets[node].push_chunk(output.units[:, None], stamps)
                continue
            self._outlets[node].push_chunk(output.values, stamps)
            if node in self._refusals:
                rows = np.column_stack([output.reason_codes, output.scores]).astype(np.float32)
                self._refusals[node].push_chunk(rows, stamps)

    def close(self) -> None:
        if any(
            each.have_consumers() for each in (*self._outlets.values(), *self._refusals.values())
        ):
            time.sleep(0.5)  # liblsl has no flush, and drops what it has not sent
        self._outlets, self._refusals = {}, {}


def open_lsl_sink(rest: str, request: SinkRequest) -> Sink:
    return LslSink(split_options("lsl", rest, {})[0], request)
