import shutil

import pytest

from firmware_bridge.mcu.toolchain import COMPILER, EMULATOR


@pytest.fixture
def arm_tools(tmp_path_factory, monkeypatch):
    for tool in (COMPILER, EMULATOR):
        if not shutil.which(tool):
            pytest.skip(f"{tool} is not installed")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))
