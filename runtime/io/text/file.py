"""Text recordings, as people, instruments and serial monitors save them."""

from collections.abc import Generator
from contextlib import closing
from pathlib import Path

from runtime.errors import InputError
from runtime.io.source import SourceRequest
from runtime.io.text.layout import find_layout
from runtime.io.text.lines import Lines, head_lines, read_lines
from runtime.io.text.rows import RowParser
from runtime.io.text.table import Rows, TableFile


class TextFile(TableFile):
    def __init__(self, path: Path, request: SourceRequest) -> None:
        self._path, self._encoding = path, request.encoding
        head = self._head()
        if not any(line.strip() for line in head):
            raise InputError(f"{path}: the file is empty")
        layout = find_layout(str(path), head, request, board=False)
        self.format = self.format or layout.description
        super().__init__(str(path), layout, request)

    def _head(self) -> list[str]:
        return head_lines(self._path, self._encoding)

    def _lines(self, start: int, *, quiet: bool) -> Generator[Lines, None, None]:
        return read_lines(self._path, self._encoding, start, quiet=quiet, whole=self.keeps_words)

    def rows(self, *, quiet: bool) -> Generator[Rows, None, None]:
        parser = RowParser(self.name, self.table)
        with closing(self._lines(self.table.layout.first_line, quiet=quiet)) as blocks:
            for block in blocks:
                if len((rows := parser.parse(block)).values):
                    yield rows
        parser.finish()
        parser.conclude(quiet=quiet)
