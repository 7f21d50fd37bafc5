"""The product as users get it: outside the checkout, beside their own `tools` and `nodes`."""

import json
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.conftest import ROOT

UV = Path(sys.executable).with_name("uv")


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@pytest.mark.skipif(not UV.exists(), reason="needs uv, from the dev group")
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_install_runs_from_a_folder_with_its_own_tools_and_nodes(tmp_path, route):
    if route == "wheel":
        run(UV, "build", "-q", "--wheel", "--out-dir", tmp_path, ROOT)
        package = next(tmp_path.glob("*.whl"))
    elif (ROOT / ".git").exists() and shutil.which("git"):
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("needs git and a checkout")
    venv, work = tmp_path / "venv", tmp_path / "work"
    run(UV, "venv", "-q", "--python", sys.executable, venv)
    run(UV, "pip", "install", "-q", "--no-deps", "--python", venv, package)
    # Borrow the dependencies. Listed this way, the checkout's own .pth file is not read.
    (next(venv.glob("lib/*/site-packages")) / "borrowed.pth").write_text(
        sysconfig.get_path("purelib")
    )
    for name in ("tools", "nodes"):
        (work / name).mkdir(parents=True)
        (work / name / "__init__.py").write_text("MINE = True")

    lines = run(venv / "bin" / "runtime", "run", "texture", cwd=work).splitlines()
    assert json.loads(lines[20])["label"] == "corduroy"
    program = (
        "import nodes, runtime; engine = runtime.load('texture');"
        "print(nodes.MINE, len(engine.process([0] * 2200)['answer']), runtime.__file__)"
    )
    assert run(venv / "bin" / "python", "-c", program, cwd=work).startswith(f"True 1 {venv}")
