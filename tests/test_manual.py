"""Runs the manual's commands, page by page (`make manual`), and checks the flags of the rest."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from tests.conftest import ROOT
from tools.cli.main import make_app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# A device, a server, or a file that stands for the reader's own.
NEEDS_THE_READER = re.compile(
    r"serial:|lsl:|mqtts?:|audio:|GRAPH|--view|build/mine|recordings/|graph\.yaml --input \w+\.|"
    r"(classifier|encoder|device)\.yaml|\bnet\b|"
    r"\b(run|board) (?!.*emulator)(test|calibrate|.*dynapse)"
)
REAL_DATA = {"textures": "textures", "mitdb": "heartbeats", "series": "series"}


def commands(page):
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    text = "".join(body for language, body in blocks if language in ("", "sh")).replace("\\\n", "")
    starts = ("runtime ", "for ", "make -C ", "python -m tools.recipes")
    return [
        line.partition(" #")[0].strip() for line in text.splitlines() if line.startswith(starts)
    ]


def shortened(line):
    """The same command, with less to compute."""
    if line.startswith("runtime reproduce") and "--quick" not in line:
        return f"{line} --quick"
    if line.startswith("runtime tune") and "information" not in line:
        return f"{line} --generations 1"
    return f"{line} --duration 2s" if line.startswith("runtime profile") else line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_and_flag_exists(page):
    group = typer.main.get_command(make_app())
    for line in commands(page):
        if line.startswith("runtime "):
            _, name, *words = shlex.split(line.partition("|")[0])
            flags = {flag for parameter in group.commands[name].params for flag in parameter.opts}
            assert {word for word in words if word.startswith("--")} <= flags, line


@pytest.mark.manual
@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    "page", [p for p in PAGES if commands(p)], ids=lambda p: str(p.relative_to(ROOT))
)
def test_commands_run(page, tmp_path, shared_data):
    for name in ("graphs", "firmware_bridge"):
        (tmp_path / name).symlink_to(ROOT / name)
    for name, folder in REAL_DATA.items():
        (tmp_path / name).symlink_to(shared_data / folder)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path, "XDG_CACHE_HOME": str(tmp_path / "cache")}
    runnable = [shortened(line) for line in commands(page) if not NEEDS_THE_READER.search(line)]
    if not runnable:
        pytest.skip("each of its commands needs a device, or the reader's own files")
    for line in runnable:
        done = subprocess.run(
            ["bash", "-ec", line], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        # Whether a latency budget is met depends on the machine, and no test may.
        assert done.returncode == 0 or (done.returncode == 1 and "--budget" in line), (
            line,
            done.stderr,
        )
