"""Text that arrives in pieces, from a port or a pipe, as samples and gaps."""

from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from runtime.errors import InputError
from runtime.io.source import Gap, Samples, SourceRequest
from runtime.io.text.dialect import is_comment
from runtime.io.text.stream_format import Line, LineFormat, as_samples

LONGEST_LINE = 1 << 16  # characters
_TOO_LONG = "\ufffd"  # stands in for such a line
_ROWS_TO_REFUSE = 8  # a nameless time column shows itself only over several rows
_ROWS_TO_LEARN = 50
_LINES_ABOVE = 40
_FEW = 64  # characters, below which numpy's parser costs more than it saves

Rows = NDArray[np.float64]
Items = list[Samples | Gap]


class TextStream:
    """Learns the form of the lines from the first rows. A bad line between rows is a gap of 1.

    A `noisy` stream may start with junk, so two lines running must have the same form.
    """

    def __init__(
        self, name: str, request: SourceRequest, counters: Counter[str], *, noisy: bool = False
    ) -> None:
        self.counters = counters
        self.format: LineFormat | None = None
        self.mid_line = False  # the first line may lack its start, so skip it
        self.begun = False
        self.place: Callable[[Rows], Iterable[Samples | Gap]] = lambda rows: [self.samples(rows)]
        self._name, self._request, self._noisy = name, request, noisy
        self._one_column = not noisy and request.channels == 1 and not request.columns
        self._pending = ""
        self._above: list[str] = []
        self._held: list[tuple[str, Line]] = []  # rows whose form is not settled
        self.after_bad_lines = 0  # how many came just before the rows being placed

    def samples(self, rows: Rows) -> Samples:
        with np.errstate(over="ignore"):  # too large for float32: infinite
            return np.ascontiguousarray(rows[:, : self._request.channels], np.float32)

    def feed(self, piece: str) -> Items:
        """The samples of every line that this piece completes."""
        self.begun = True
        # Empty lines mean nothing, so a CRLF that is cut in two does no harm.
        text = self._pending + piece.replace("\r\n", "\n").replace("\r", "\n")
        text, newline, rest = text.rpartition("\n")
        self._pending = rest[: LONGEST_LINE + 1]
        if not newline:
            return []
        if len(text) > LONGEST_LINE and max(map(len, lines := text.split("\n"))) > LONGEST_LINE:
            text = "\n".join(_TOO_LONG if len(line) > LONGEST_LINE else line for line in lines)
        if self.mid_line:
            self.mid_line, text = False, text.partition("\n")[2]
            self.counters["skipped_lines"] += 1
        if self.format is None:
            text = self._learn(text.split("\n"))
        return self._parse(self.format, text) if self.format else []

    def finish(self) -> Items:
        """The end of the stream, which also ends its last line."""
        items = self.feed("\n")
        if self.format is None and self._held:
            self._settle([])  # raises what was put off
        return items

    def abandon(self) -> None:
        """The stream broke off, perhaps within a line."""
        if self._pending:
            self.counters["bad_lines"] += 1

    def _learn(self, lines: list[str]) -> str:
        """Returns the text from the first row on, once the form is known."""
        for index, text in enumerate(lines):
            if not text.strip():
                continue
            line = None if is_comment(text) else as_samples(text, self._above, self._one_column)
            if self._held and not (line and line.is_like(self._held[0][1])):
                for held, _ in self._held:
                    self._skip(held)
                self._held = []
            if line is None:
                self._skip(text)
                continue
            self._held.append((text, line))
            # `gain: 2` may be a title, even in a file.
            if len(self._held) < (2 if self._noisy or (line.labels and ": " in text) else 1):
                continue
            try:
                self._settle(lines[index + 1 : index + _ROWS_TO_LEARN])
            except InputError:
                if len(self._held) >= _ROWS_TO_REFUSE:
                    raise
                continue
            return "\n".join([held for held, _ in self._held] + lines[index + 1 :])
        return ""

    def _settle(self, following: list[str]) -> None:
        rows = [line for _, line in self._held]
        later = (
            as_samples(text, self._above, self._one_column) for text in following if text.strip()
        )
        rows += [line for line in later if line and line.is_like(rows[0])]
        self.format = LineFormat(self._name, rows, self._above, self._request)

    def _skip(self, text: str) -> None:
        self._above = [*self._above[1 - _LINES_ABOVE :], text.strip()]
        if self._noisy:
            self.counters["skipped_lines"] += 1

    def _parse(self, form: LineFormat, text: str) -> Items:
        if len(text) > _FEW and (clean := form.clean_rows(text)) is not None:
            return self._after_gap(clean)
        items: Items = []
        rows: list[list[float]] = []
        for line in text.split("\n"):
            if not line.strip():
                continue
            try:
                rows.append(form.row(line))
            except ValueError:
                if is_comment(line) or not line.strip(",; \t"):
                    self.counters["skipped_lines"] += 1
                    continue
                items += self._after_gap(np.array(rows))
                rows = []
                self.counters["bad_lines"] += 1
                self.after_bad_lines += 1
        return items + self._after_gap(np.array(rows))

    def _after_gap(self, rows: Rows) -> Items:
        if not len(rows):
            return []
        items: Items = [Gap(self.after_bad_lines)] if self.after_bad_lines else []
        items += self.place(rows)
        self.after_bad_lines = 0
        return items
