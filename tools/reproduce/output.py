"""A report as text, as JSON and as files."""

import importlib.util
import tempfile
from pathlib import Path
from typing import cast

import orjson
import rich.box
import rich.console
import rich.table

from runtime.errors import InputError, SpikelineError
from tools.reproduce.report import Cell, Report, Table, progress

JSON_VERSION = 1


def as_json(name: str, seed: int, quick: bool, report: Report) -> str:
    tables = {
        key: [dict(zip(table.columns, row, strict=True)) for row in table.rows]
        for key, table in report.tables.items()
    }
    run = {"version": JSON_VERSION, "name": name, "seed": seed, "quick": quick}
    document = {**run, **report.headline, "tables": tables, "notes": list(report.notes)}
    return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY).decode()


def _text(cell: Cell, digits: int = 3) -> str:
    if cell is None:
        return "-"
    return f"{cell:.{digits}f}" if isinstance(cell, float) else str(cell)


def _grid(table: Table) -> rich.table.Table:
    grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, column in enumerate(table.columns):
        words = all(isinstance(row[index], str) for row in table.rows)
        grid.add_column(column, justify="left" if words else "right", overflow="fold")
    for row in table.rows:
        grid.add_row(*(_text(cell, table.digits) for cell in row))
    return grid


def print_report(report: Report) -> None:
    console = rich.console.Console(markup=False, highlight=False, emoji=False)
    console.print(report.title, style="bold")
    for table in report.tables.values():
        console.print(f"\n{table.title}", style="bold")
        console.print(_grid(table))
    console.print()
    for note in report.notes:
        console.print(f"- {note}")
    console.print()
    for key, value in report.headline.items():
        if not isinstance(value, list | dict):  # those are in the tables
            is_tiny = isinstance(value, float) and 0 < abs(value) < 1e-3
            text = f"{value:.1e}" if is_tiny else _text(cast(Cell, value))
            console.print(f"{key}: {text}", style="bold")


def prepare_folder(folder: Path) -> None:
    """Make sure that figures can be drawn and written."""
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError("--out draws figures, which needs: pip install '.[plot]'")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"--out {folder}: not a folder to write in: {error.strerror}") from None


def write_files(folder: Path, name: str, document: str, report: Report) -> None:
    from matplotlib.figure import Figure

    path = folder / f"{name}.json"
    try:
        path.write_text(document + "\n", encoding="utf-8")
        progress(f"wrote {path}")
        for key, draw in report.figures.items():
            figure = Figure(figsize=(7, 4), dpi=100, layout="constrained")
            draw(figure)
            path = folder / f"{name}-{key}.png"
            figure.savefig(path)
            progress(f"wrote {path}")
    except OSError as error:
        raise SpikelineError(f"cannot write {path}: {error.strerror}") from None
