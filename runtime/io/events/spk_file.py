"""A `.spk` recording as a graph's input."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from runtime.errors import InputError, suggest
from runtime.io.events.counts import EventBatch, EventSource
from runtime.io.gate import Found, Rate, admit
from runtime.io.source import Gap, Samples, Source, SourceRequest, with_gaps
from runtime.io.spk.reader import Header, RecordedStream, input_blocks, output_blocks, read_header
from runtime.quantities import counted


def open_spk(path: Path, request: SourceRequest) -> Source:
    header = read_header(path)
    if header.holds == "input":
        return _RecordedInput(path, header, request)
    stream = choose_node(path, header, request.kind, request.columns)
    if stream.kind == "spikes":
        if request.rate:
            raise InputError(f"{path}: its spikes have times in seconds; leave out --rate")
        return EventSource(path, spk_events(path, header, stream), request)
    return _RecordedFrames(path, header, stream, request)


def choose_node(path: Path, header: Header, kind: str, wanted: tuple[str, ...]) -> RecordedStream:
    streams = {stream.name: stream for stream in header.streams}
    listing = ", ".join(f"'{s.name}' ({s.kind})" for s in header.streams) or "no node"
    if len(wanted) > 1:
        raise InputError(f"{path}: --columns takes one node; the recording holds {listing}")
    if wanted and wanted[0] not in streams:
        raise InputError(f"{path}: no node '{wanted[0]}'; {suggest(wanted[0], streams)}")
    if wanted and (streams[wanted[0]].kind == "spikes") == (kind == "spikes"):
        return streams[wanted[0]]
    fitting = [stream for stream in header.streams if stream.kind == kind]
    if len(fitting) == 1 and not wanted:
        return fitting[0]
    fix = "choose one that fits with --columns NODE"
    raise InputError(f"{path}: the graph takes {kind}, and the recording holds {listing}; {fix}")


def spk_events(path: Path, header: Header, stream: RecordedStream) -> Iterator[EventBatch]:
    for place, records in output_blocks(path, header):
        if records.stream is stream:
            numbers = range(1, len(records.times) + 1)
            yield EventBatch(records.times, records.units, f"{place}, spike", numbers)


class _RecordedInput(Source):
    def __init__(self, path: Path, header: Header, request: SourceRequest) -> None:
        stream = header.streams[0]
        if request.channels and (stream.kind == "spikes") != (request.kind == "spikes"):
            raise InputError(f"{path}: it holds {stream.kind}, but the graph takes {request.kind}")
        self.name = str(path)
        self.format = "a Spikeline recording"
        names, units = (list(each) or [""] * stream.width for each in (stream.names, stream.units))
        self._reading = admit(Found(self.name, names, units, Rate(stream.rate)), request)
        self._reading.describe(self)
        self._blocks = input_blocks(path, header)

    def blocks(self) -> Iterator[Samples | Gap]:
        for block in self._blocks:
            if isinstance(block, Gap):
                yield block
            else:
                yield self._reading.samples(block.take(self._reading.columns, axis=1))


class _RecordedFrames(Source):
    """One node's signal, or its frames with a tick for each."""

    def __init__(
        self, path: Path, header: Header, stream: RecordedStream, request: SourceRequest
    ) -> None:
        if request.channels not in (0, stream.width):
            raise InputError(
                f"{path}: node '{stream.name}' has {counted(stream.width, 'channels')}, "
                f"but the graph takes {request.channels}"
            )
        if not (stream.spacing or request.rate):
            raise InputError(
                f"{path}: the frames of '{stream.name}' come irregularly; "
                "give --rate to read them as evenly spaced"
            )
        self.name = str(path)
        self.rate = request.rate or stream.rate / stream.spacing
        self.names = self.units = ("",) * stream.width
        self._stream = stream
        self._blocks = output_blocks(path, header)

    def blocks(self) -> Iterator[Samples | Gap]:
        spacing = self._stream.spacing
        latest = -1 if self._stream.kind == "signal" else None
        for place, records in self._blocks:
            if records.stream is not self._stream:
                continue
            ticks = records.ticks
            steps = np.diff(ticks, prepend=ticks[0] if latest is None else latest)
            if steps[0] < 0:
                raise InputError(f"{place}: time runs backwards")
            missing = (steps + spacing // 2) // spacing - 1 if spacing else np.zeros_like(steps)
            yield from with_gaps(records.values, missing)
            latest = int(ticks[-1])
