"""Results as one tidy CSV table: a row for each spike or decision, and each value of a frame."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from runtime.engine.outputs import Decisions, Frames, Output, Spikes
from runtime.io.output_file import OutputFile
from runtime.io.sink import FileSink, SinkRequest
from runtime.io.sinks.json_lines import in_order, number_texts, utc_texts
from runtime.io.source import Truth
from runtime.streams import UNKNOWN

COLUMNS = ("t", "node", "unit", "channel", "value", "label", "confidence", "truth")
REFUSAL_COLUMNS = ("reason", "score")  # only where an output may refuse
_FORMULA_MARKS = ("=", "+", "-", "@")


def text_cell(text: str) -> bytes:
    """A user's text as a cell that no spreadsheet takes for a formula."""
    if text.lstrip().startswith(_FORMULA_MARKS) or text.startswith(("\t", "\r", "\n", "'")):
        text = "'" + text
    if text != text.strip() or any(mark in text for mark in ',;"\t\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text.encode(errors="replace")


def _number_cells(values: np.ndarray) -> list[bytes]:
    flat = np.ascontiguousarray(values).ravel()
    cells = number_texts(flat)
    for index in np.flatnonzero(~np.isfinite(flat)):  # JSON's null
        cells[index] = b"%r" % float(flat[index])
    return cells


def _truth_cells(truth: Truth, width: int) -> list[bytes]:
    if isinstance(truth, list) and len(truth) == width:
        return _number_cells(np.array(truth, np.float64))
    return [text_cell(truth) if isinstance(truth, str) else b""] * width


class CsvSink(FileSink):
    def __init__(self, file: OutputFile, request: SinkRequest) -> None:
        super().__init__(file, request)
        self._node = {name: text_cell(name) for name in request.streams}
        self._channels = {
            name: [text_cell(str(c)) for c in stream.labels or stream.names or range(stream.width)]
            for name, stream in request.streams.items()
            if stream.kind != "spikes"
        }
        self._refuses = any(stream.refuses for stream in request.streams.values())
        columns = (*COLUMNS, *REFUSAL_COLUMNS * self._refuses, *("utc",) * request.wall_clock)
        file.begin(",".join(columns).encode() + b"\n")

    def write(self, outputs: Mapping[str, Output]) -> None:
        self.file.write(in_order(outputs, self.request.streams, partial(self._records, outputs)))

    def _records(self, outputs: Mapping[str, Output], name: str, output: Output) -> list[bytes]:
        starts = [b"%b,%b" % (stamp, self._node[name]) for stamp in number_texts(output.times)]
        ends = self._ends(outputs, name, output)
        if isinstance(output, Spikes):
            units = output.units.tolist()
            return [b"%b,%d,,,,,%b" % row for row in zip(starts, units, ends, strict=True)]
        times = output.times.tolist()
        truths = [self.request.truth(time) if output.names else None for time in times]
        if isinstance(output, Decisions):
            cells = [*self._channels[name], UNKNOWN.encode()]
            labels = [cells[at] for at in np.where(output.unknown, -1, output.values.argmax(1))]
            answers = [_truth_cells(truth, 1)[0] for truth in truths]
            rows = zip(starts, labels, _number_cells(output.confidence), answers, ends, strict=True)
            return [b"%b,,,,%b,%b,%b%b" % row for row in rows]
        return self._frames(name, output, starts, truths, ends)

    def _ends(self, outputs: Mapping[str, Output], name: str, output: Output) -> list[bytes]:
        """What follows `truth` in each record's rows."""
        stream, blank = self.request.streams[name], [b""] * len(output)
        columns = [blank, blank] * self._refuses
        if stream.refuses and isinstance(output, Frames):
            columns[0] = [reason.encode() for reason in output.reasons]
            columns[1] = _number_cells(output.scores) if stream.is_detector else blank
        if self.request.wall_clock:
            columns.append(utc_texts(outputs, output))
        if not columns:
            return [b"\n"] * len(output)
        return [b",%b\n" % b",".join(cells) for cells in zip(*columns, strict=True)]

    def _frames(
        self, name: str, output: Frames, starts: list[bytes], truths: list[Truth], ends: list[bytes]
    ) -> list[bytes]:
        channels, values = self._channels[name], iter(_number_cells(output.values))
        labels = [UNKNOWN.encode() * refused for refused in output.unknown.tolist()]
        return [
            b"".join(
                b"%b,,%b,%b,%b,,%b%b" % (start, channel, next(values), label, answer, end)
                for channel, answer in zip(
                    channels, _truth_cells(truth, len(channels)), strict=True
                )
            )
            for start, label, truth, end in zip(starts, labels, truths, ends, strict=True)
        ]
