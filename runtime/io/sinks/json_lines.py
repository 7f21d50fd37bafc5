"""Results as JSON Lines: one spike, frame or decision a line."""

import json
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from runtime.engine.outputs import Decisions, Frames, Output, Spikes, time_list
from runtime.io.sink import Dated, FileSink, SinkRequest
from runtime.outages import utc_text
from runtime.streams import REASONS, UNKNOWN, Stream

_UNKNOWN = orjson.dumps(UNKNOWN)


def number_texts(values: NDArray[Any]) -> list[bytes]:
    """The shortest text that reads back as each number."""
    return orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].split(b",")


def _rows(values: NDArray[Any]) -> list[bytes]:
    text = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)
    return (
        text.replace(b".0,", b",").replace(b".0]", b"]").replace(b",", b", ")[2:-2].split(b"], [")
    )


def utc_texts(outputs: Mapping[str, Output], output: Output) -> list[bytes]:
    assert isinstance(outputs, Dated)
    return [utc_text(outputs.origin + time).encode() for time in output.times.tolist()]


def in_order(
    outputs: Mapping[str, Output],
    streams: Mapping[str, Stream],
    texts: Callable[[str, Output], list[bytes]],
) -> list[bytes]:
    """The text of every record, in an order that does not depend on the chunking."""
    filled = {name: output for name, output in outputs.items() if len(output)}
    lines = [line for name, output in filled.items() for line in texts(name, output)]
    if len(filled) < 2:
        return lines
    # By the sample that produced each record (a frame is stamped at that sample's end).
    samples = [o.ticks - (streams[name].kind == "frames") for name, o in filled.items()]
    times = [output.times for output in filled.values()]
    return [lines[at] for at in np.lexsort((np.concatenate(times), np.concatenate(samples)))]


class JsonFormat:
    """Turns results into lines, in an order that does not depend on the chunking."""

    def __init__(self, request: SinkRequest) -> None:
        self._streams = request.streams
        self._truth = request.truth
        self._wall_clock = request.wall_clock
        self._node = {name: orjson.dumps(name) for name in request.streams}
        self._labels = {name: [*map(orjson.dumps, s.labels)] for name, s in request.streams.items()}

    def lines(self, outputs: Mapping[str, Output]) -> list[bytes]:
        def dated(name: str, output: Output) -> list[bytes]:
            pairs = zip(self._of(name, output), utc_texts(outputs, output), strict=True)
            return [b'%b, "utc": "%b"}\n' % (line[:-2], utc) for line, utc in pairs]

        return in_order(outputs, self._streams, dated if self._wall_clock else self._of)

    def _of(self, name: str, output: Output) -> list[bytes]:
        node = self._node[name]
        times = output.times.tolist() if isinstance(output, Spikes) else time_list(output)
        stamps = orjson.dumps(times)[1:-1].split(b",")
        if isinstance(output, Spikes):
            return [
                b'{"t": %b, "node": %b, "unit": %d}\n' % (stamp, node, unit)
                for stamp, unit in zip(stamps, output.units.tolist(), strict=True)
            ]
        if isinstance(output, Decisions):
            # In plain Python: after an idle spell, each kind of numpy call costs tens of µs.
            labels, rows = self._labels[name], output.values.tolist()
            best = [row.index(max(row)) for row in rows]
            shares = number_texts(output.values)
            bodies = [
                b'"label": %b, "confidence": %b'
                % (labels[at], shares[n * len(labels) + at].strip(b"[]"))
                for n, at in enumerate(best)
            ]
        else:
            bodies = [b'"values": [%b]' % row for row in _rows(output.values)]
        if self._streams[name].refuses:
            bodies = self._marked(name, output, bodies)
        if output.names:
            bodies = [
                body if truth is None else b'%b, "truth": %b' % (body, json.dumps(truth).encode())
                for body, truth in zip(bodies, map(self._truth, times), strict=True)
            ]
        return [
            b'{"t": %b, "node": %b, %b}\n' % (stamp, node, body)
            for stamp, body in zip(stamps, bodies, strict=True)
        ]

    def _marked(self, name: str, output: Frames, bodies: list[bytes]) -> list[bytes]:
        """Only a refusal has a `reason`, which tells it from a class that is named "unknown"."""
        stream = self._streams[name]
        for at, code in enumerate(output.reason_codes.tolist()):
            if code:
                start = (
                    b'"label": %b, "confidence": 0.0' % _UNKNOWN
                    if stream.labels
                    else b'%b, "label": %b' % (bodies[at], _UNKNOWN)
                )
                bodies[at] = b'%b, "reason": "%b"' % (start, REASONS[code].encode())
        if not stream.is_detector:
            return bodies
        scores = number_texts(np.ascontiguousarray(output.scores))
        return [b'%b, "score": %b' % pair for pair in zip(bodies, scores, strict=True)]


class JsonLines(FileSink):
    @cached_property
    def _format(self) -> JsonFormat:
        return JsonFormat(self.request)

    def write(self, outputs: Mapping[str, Output]) -> None:
        self.file.write(self._format.lines(outputs))
