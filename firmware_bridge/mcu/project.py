"""The firmware as a project of its own, for the folder `firmware/` beside an exported graph."""

from firmware_bridge.mcu.toolchain import FIRMWARE_FILES, FLAGS, MACHINE, SOURCES
from runtime.plan import Plan


def firmware_files(plan: Plan) -> dict[str, str]:
    """Every graph gets the same files: they find it in ../graph.c."""
    files = {name: (SOURCES / name).read_text(encoding="utf-8") for name in FIRMWARE_FILES}
    makefile = (SOURCES / "Makefile.in").read_text(encoding="utf-8")
    return files | {"Makefile": makefile.replace("@FLAGS@", FLAGS).replace("@MACHINE@", MACHINE)}
