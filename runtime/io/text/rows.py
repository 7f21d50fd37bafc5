"""Lines of a table to numbers: numpy's parser for clean blocks, line by line for the rest."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from runtime.errors import InputError, notice
from runtime.io.column_choice import column_label
from runtime.io.text.dialect import (
    COMMENT_MARKS,
    MISSING,
    is_comment,
    is_number,
    is_value,
    plain_numbers,
)
from runtime.io.text.grammar import Line, labelled, undress
from runtime.io.text.labelled_rows import RowJoiner
from runtime.io.text.layout import LABVIEW_HEADER_END, without_units
from runtime.io.text.lines import Lines
from runtime.io.text.table import Rows, Table
from runtime.quantities import counted

_SWAP_MARKS = str.maketrans(",.", ".,")
_EMPTY, _MARKERS, _HEADERS = "empty rows", "rows of text with no sample", "repeated header lines"
_FEW = 64  # characters, below which numpy's parser costs more than it saves
_WORDS = re.compile(r"[\s\"*=<>\[(!-]*[^\W\d][^\x00-\x08\x0e-\x1f\ufffd]*")
_TOTAL = re.compile(r"total|sum|mean|average", re.I)
_TOTALS_ROW = re.compile(r'"?((?:grand )?totals?|sum):?"?[,;\t|]', re.I)
_OPEN_QUOTE = re.compile(r'(?<![^\s,;|])"(?:[^"]|"")*\Z')
_FAILURE = re.compile(r"err|fail|time.?out|timed out|invalid|number|bad|garb|corrupt", re.I)


class RowParser:
    """One pass over a table. A bad line is an error, unless there are `counters` to count it."""

    def __init__(self, name: str, table: Table, counters: Counter[str] | None = None) -> None:
        self.strangers: list[str] = []  # on a stream, the lines since the last row
        self._charged: list[str] = []  # the counter that each of the last of them went to
        self.count = 0  # of rows so far
        self._name, self._table, self._counters = name, table, counters
        self._layout = layout = table.layout
        self._columns, self._dialect = table.columns, layout.dialect
        self._usual_width = Counter(map(len, layout.rows)).most_common(1)[0][0]
        filled = sorted(max((i for i, x in enumerate(row) if x), default=0) for row in layout.rows)
        last = filled[len(filled) // 4]
        self._ends_in_text = not any(map(is_value, layout.cells(last)[:20]))
        self._least_width = 1 + max(*self._columns, last - self._ends_in_text)
        self._starts_with_value = any(map(is_value, layout.cells(layout.prefix)[:20]))
        self._above = {line.strip() for line in layout.above}
        self._labview = any(line.startswith(LABVIEW_HEADER_END) for line in layout.above)
        self._joiner, self._needed = None, set()
        if layout.labelling:
            labels = layout.prefixed("", list(layout.labelling.labels))
            self._needed = {labels[column] for column in self._columns if column >= layout.prefix}
            self._joiner = RowJoiner(layout.labelling, self._needed)
        self._in_segment_header = self._after_text = False
        self._empty_run: tuple[int, int] | None = None  # first line, count
        self._footer: tuple[int, InputError] | None = None
        self._skipped: dict[str, tuple[int, int]] = {}
        self._bad = 0  # lines since the last row
        if '"' in layout.rows[0][0]:  # the start of that cell may have passed for a title
            self._check_quotes(layout.first_line - 1, "\n".join(layout.above), 0)

    def parse(self, block: Lines) -> Rows:
        block = block if self._starts_with_value else self._without_totals(block)
        lines = block.text.split("\n")
        return self._parse_clean(block, lines) or self._parse_carefully(block, lines)

    def finish(self) -> None:
        """A last row whose lines did not all come is left out."""
        if self._joiner and any(self._joiner.flush()):
            self._skip("a last row that was cut short", 0)

    def forgive(self, count: int) -> None:
        """The last lines were neither bad nor to be skipped, but rows of another form."""
        if self._counters is not None:
            self._counters -= Counter(self._charged[-count:])

    def conclude(self, *, quiet: bool) -> None:
        """Say what was passed over. Empty rows cannot hide a sample where rows have times."""
        if self._in_segment_header:
            raise InputError(f"{self._name}: a LabVIEW header lacks its {LABVIEW_HEADER_END}")
        if not self.count:
            raise self._footer[1] if self._footer else InputError(f"{self._name}: holds no samples")
        for what, (line, count) in self._skipped.items():
            if not quiet and (what != _EMPTY or not (self._table.is_timed or self._joiner)):
                where = f" ({count}, from line {line})" if line else ""
                notice(f"{self._name}: skipped {what}{where}")
        if self._footer and not quiet:
            notice(f"{self._name}: the text from line {self._footer[0]} on is not read as samples")

    def _check_quotes(self, number: int, text: str, column: int) -> None:
        """A part of a label would pass for the whole. A remark may run on."""
        is_open = text.count('"') % 2 and column in self._table.readers and _OPEN_QUOTE.search(text)
        if is_open and self._counters is None and not self._is_seldom_filled(column):
            raise InputError(f"{self._name}, line {number}: a quoted cell must end on its line")

    def _without_totals(self, block: Lines) -> Lines:
        """Below a column of labels, a spreadsheet's last row would pass for one more of them."""
        above, _, last = block.text.rstrip(",;\t \n").rpartition("\n")
        word = _TOTALS_ROW.match(last)
        if not word or word[1] in above or word[1] in self._layout.cells(0)[:-1]:
            return block
        self._skip("a row of totals", block.first + above.count("\n") + bool(above))
        return Lines(block.first, above)

    def _parse_clean(self, block: Lines, lines: list[str]) -> Rows | None:
        text, separator = block.text, self._dialect.separator
        if len(text) < _FEW or self._joiner or self._layout.prefix or self._bad:
            return None
        if self._in_segment_header or self._footer or any(mark in text for mark in COMMENT_MARKS):
            return None
        # loadtxt would not notice a row with a cell too many, which shifts the others.
        cells = len(text.split()) if separator == " " else text.count(separator) + len(lines)
        if cells != len(lines) * self._usual_width:
            return None
        if self._starts_with_value and any(mark in text for mark in ("(", "[", "=", ": ")):
            return None
        if self._dialect.decimal == ",":
            lines = text.translate(_SWAP_MARKS).split("\n")
            separator = separator.translate(_SWAP_MARKS)
        readers = self._table.readers
        values = plain_numbers(
            lines,
            separator,
            usecols=self._columns,
            converters=readers,
            comments=None,
            quotechar='"',
        )
        if values is None:
            return None
        self._note_rows(len(values))
        return Rows(values, range(block.first, block.first + len(lines)))

    def _parse_carefully(self, block: Lines, lines: list[str]) -> Rows:
        values, numbers, missing = [], [], []
        for number, text in enumerate(lines, block.first):
            if self._counters is not None and text.strip():
                self.strangers.append(text)
            line = undress(text)
            cells = [line.body.strip()] if self._joiner else self._dialect.split(line.body)
            if self._layout.suffixes:
                cells = without_units(cells, self._layout.suffixes)
            if self._is_skipped(number, line.body, cells):
                continue
            self._check_quotes(number, line.body, self._layout.prefix + len(cells) - 1)
            try:
                for row in self._rows_of(number, line, cells):
                    values.append(self._numbers(number, row))
                    numbers.append(number)
                    missing.append(self._bad if self.count else 0)
                    self._note_rows(1)
            except InputError as error:
                self._pass_over(number, line, cells, error, block.unfinished)
        array = np.array(values, dtype=np.float64).reshape(-1, len(self._columns))
        return Rows(array, numbers, np.array(missing, float) if any(missing) else None)

    def _rows_of(self, number: int, line: Line, cells: list[str]) -> Iterable[list[str]]:
        """The cells of each row that this line ends."""
        layout = self._layout
        if not (self._joiner and layout.labelling):
            if self._is_marker(line, cells):
                self._skip(_MARKERS, number)
                return ()
            return [layout.prefixed(line.stamp, cells)]
        pairs = labelled(line.body)
        if self._needed.isdisjoint(pairs):
            has_digits = any(map(str.isdigit, line.body))
            if not pairs and (not _WORDS.fullmatch(line.body) or (has_digits and ":" in line.body)):
                raise self._unlike(number, line)
            if set(layout.labelling.labels).isdisjoint(pairs):
                self._skip(_MARKERS, number)
            return ()
        intact = layout.labelling.spread or line.body.rstrip(", ").endswith("}")
        if not intact and not self._needed <= pairs.keys() and self._counters is not None:
            raise self._unlike(number, line)
        return [layout.prefixed(*row) for row in self._joiner.add(line.stamp, pairs)]

    def _unlike(self, number: int, line: Line) -> InputError:
        wanted = ", ".join(sorted(self._needed)[:8])
        return InputError(f"{self._name}, line {number}: no {wanted} in {line.body[:60]!r}")

    def _is_marker(self, line: Line, cells: list[str]) -> bool:
        """Whether a line tells of an event, and does not stand in the place of a sample."""
        signals = [column - self._layout.prefix for column in self._table.roles.signals]
        timed = self._table.is_timed
        if self._starts_with_value and not is_value(cells[0]):
            if cells[0].lower() in MISSING or not _WORDS.fullmatch(line.body):
                return False
            if labelled(line.body):
                return True
            if len(cells) == self._usual_width and any(map(is_value, cells)):
                return False
            return timed or (len(line.body.split()) > 1 and not _FAILURE.search(line.body))
        own = [cells[column] for column in signals if 0 <= column < len(cells)]
        if any(map(is_number, own)):
            return False
        words = [at for at, x in enumerate(cells) if re.search(r"[^\W\d]", x) and not is_value(x)]
        words = [at for at in words if cells[at].lower() not in MISSING]
        if any(own):
            return bool(timed and words) and len(cells) + self._layout.prefix < self._least_width
        return any(self._is_seldom_filled(at + self._layout.prefix) for at in words)

    def _is_seldom_filled(self, column: int) -> bool:
        cells = self._layout.cells(column)[:50]
        return 2 * sum(map(bool, cells)) <= len(cells)

    def _is_skipped(self, number: int, body: str, cells: list[str]) -> bool:
        text = body.strip()
        if self._labview and (self._in_segment_header or text.startswith("Channels")):
            self._in_segment_header = not text.startswith(LABVIEW_HEADER_END)
            self._skip(_HEADERS, number)
        elif not any(cells):
            if text == '""':  # how pandas writes a lone missing value
                return False
            first, count = self._empty_run or (number, 0)
            self._empty_run = first, count + 1
        elif is_comment(text):
            self._skip("comment lines", number)
        elif text in self._above and not is_number(cells[0]) and _WORDS.fullmatch(text):
            if self._joiner and not self._needed.isdisjoint(labelled(text)):
                return False
            self._skip(_HEADERS, number)
        else:
            return False
        return True

    def _pass_over(
        self, number: int, line: Line, cells: list[str], error: InputError, unfinished: bool
    ) -> None:
        """Raises the error, unless the line is one that may be left out."""
        if self._counters is not None:
            self._charge("bad_lines")
            self._bad += not (self._layout.labelling and self._layout.labelling.spread)
        elif self._could_be_footer(cells):
            self._footer = self._footer or (number, error)
        elif unfinished and (self._joiner or self._is_cut_short(cells)):
            self._skip("a last line that was cut short", number)
        elif line.body.count('"') % 2:
            raise InputError(f"{error}; a quoted cell must end on its line") from None
        else:
            raise (self._footer[1] if self._footer else error) from None

    def _skip(self, what: str, line: int, count: int = 1) -> None:
        first, before = self._skipped.get(what, (line, 0))
        self._skipped[what] = first, before + count
        self._after_text = self._after_text or what == _MARKERS
        if what != _EMPTY:
            self._charge("skipped_lines")

    def _charge(self, counter: str) -> None:
        if self._counters is not None:
            self._counters[counter] += 1
            self._charged.append(counter)
            del self._charged[: -len(self.strangers) or None]

    def _note_rows(self, count: int) -> None:
        if self._footer:
            raise self._footer[1]  # samples follow, so it was a bad row after all
        if self._empty_run:
            self._skip(_EMPTY, *self._empty_run)
        self.count += count
        self.strangers.clear()
        self._empty_run, self._after_text, self._bad = None, False, 0

    def _could_be_footer(self, cells: list[str]) -> bool:
        apart = self._empty_run or self._footer or self._after_text or _TOTAL.match(cells[0])
        short = sum(map(bool, cells)) < self._least_width
        starts_with_word = re.match(r"[^\d+.,-]", cells[0]) and not is_value(cells[0])
        return bool((apart or short) and starts_with_word)

    def _is_cut_short(self, cells: list[str]) -> bool:
        short = len(cells) + self._layout.prefix < self._least_width
        return short or cells[-1].endswith(("e", "E", "-", "+")) or cells[0].startswith(("(", "["))

    def _numbers(self, number: int, cells: list[str]) -> list[float]:
        width = len(self._layout.names)
        if len(cells) < self._least_width or (any(cells[width:]) and not self._ends_in_text):
            raise InputError(
                f"{self._name}, line {number}: expected {counted(self._usual_width, 'cells')}, "
                f"but found {len(cells)} in {self._dialect.separator.join(cells)[:60]!r}"
            )
        row = []
        for column in self._columns:
            try:
                row.append(self._table.readers.get(column, self._number)(cells[column]))
            except ValueError as error:
                label = column_label(self._layout.names, column)
                raise InputError(f"{self._name}, line {number}, column {label}: {error}") from None
        return row

    def _number(self, cell: str) -> float:
        dialect = self._dialect
        if dialect.decimal == "." and cell.isascii() and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                if self._counters is not None and not dialect.grouped and re.search("[ ,]", cell):
                    raise  # on a stream, two numbers that ran together
        return dialect.number(cell)
