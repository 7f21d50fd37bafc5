"""Runs a paper's experiments, and gives the report as text, as JSON and as files."""

import importlib
import pkgutil
from pathlib import Path
from typing import cast

import orjson
from threadpoolctl import threadpool_limits

import tools.reproduce
from runtime.disk.files import check_file
from runtime.disk.folders import replace_folder
from runtime.errors import InputError, suggest
from runtime.extras import import_extra
from tools.pictures.rendering import rendered
from tools.progress import SHOWN
from tools.reproduce.report import Cell, Report, Settings, Table
from tools.tables import table

JSON_VERSION = 1


def run_paper(name: str, settings: Settings, out: Path | None) -> Report:
    """`one-spike` is `tools.reproduce.one_spike`. A mistake in `out` costs no minutes."""
    modules = pkgutil.iter_modules(tools.reproduce.__path__)
    papers = {module.name.replace("_", "-"): module.name for module in modules if module.ispkg}
    if name not in papers:
        raise InputError(f"no paper is called '{name}'; {suggest(name, papers)}")
    if out:
        import_extra("matplotlib", "plot", "--out draws figures, and")
        check_file(out / f"{name}.json")
    paper = importlib.import_module(f"tools.reproduce.{papers[name]}")
    with threadpool_limits(1):  # the matrices are small: more threads only wait for each other
        return paper.run(settings)


def as_json(name: str, seed: int, quick: bool, report: Report) -> str:
    tables = {
        key: [dict(zip(grid.columns, row, strict=True)) for row in grid.rows]
        for key, grid in report.tables.items()
    }
    run = {"version": JSON_VERSION, "name": name, "seed": seed, "quick": quick}
    document = {**run, **report.headline, "tables": tables, "notes": list(report.notes)}
    return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY).decode()


def _text(cell: Cell, digits: int = 3) -> str:
    if cell is None:
        return "-"
    return f"{cell:.{digits}f}" if isinstance(cell, float) else str(cell)


def _grid(grid: Table) -> str:
    words = [all(isinstance(row[at], str) for row in grid.rows) for at in range(len(grid.columns))]
    rows = [[_text(cell, grid.digits) for cell in row] for row in grid.rows]
    return table([grid.columns, *rows], left=[*words, False].index(False))


def print_report(report: Report) -> None:
    grids = (f"{grid.title}\n{_grid(grid)}" for grid in report.tables.values())
    notes = "\n".join(f"- {note}" for note in report.notes)
    print(report.title, *grids, notes, sep="\n\n", end="\n\n")
    for key, value in report.headline.items():
        if not isinstance(value, list | dict):  # those are in the tables
            is_tiny = isinstance(value, float) and 0 < abs(value) < 1e-3
            text = f"{value:.1e}" if is_tiny else _text(cast(Cell, value))
            print(f"{key}: {text}")


def write_files(folder: Path, name: str, document: str, report: Report) -> None:
    from matplotlib.figure import Figure

    files = {f"{name}.json": f"{document}\n".encode()}
    for key, draw in report.figures.items():
        figure = Figure(figsize=(7, 4), dpi=100, layout="constrained")
        draw(figure)
        files[f"{name}-{key}.png"] = rendered(figure)
    replace_folder(folder, files)
    for file in files:
        SHOWN.say(f"wrote {folder / file}")
