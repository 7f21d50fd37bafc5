"""Writes a C project or an Arduino library into a folder, and harms nothing of the user's there."""

from collections.abc import Mapping
from pathlib import Path

from firmware_bridge.c_export.self_test import self_test_files
from firmware_bridge.export import arduino_library, c_project
from firmware_bridge.sensors import Sensor
from firmware_bridge.typical_signal import first_samples
from runtime.disk.folders import Files, replacing_folder
from runtime.disk.manifest import Manifest, fingerprint
from runtime.errors import InputError, notice
from runtime.graph.plan import Plan
from runtime.io.source import SourceRequest
from runtime.streams import Floats

# What the user may edit in an export. An edit to a generated source would undo "the host's bits".
_ALWAYS_EDITABLE = ("CMakeLists.txt", "*.ino")
_EDITABLE = ("Makefile", "run.c", "firmware/*")
_HOLD_SIZES = ("run.c", "firmware/Makefile")  # of the graph, so an edited one can be outdated
_SEARCHED_SECONDS, _MOST_SEARCHED = 10, 1 << 22


def read_start(plan: Plan, address: str, request: SourceRequest) -> Floats:
    """As much of a source as is searched for the self-test's snippet."""
    rows = plan.graph.input
    ticks = round((request.duration or _SEARCHED_SECONDS) * rows.rate)
    ticks = min(ticks, _MOST_SEARCHED // rows.channels)
    return first_samples(plan, address, request, ticks)


def write_c(
    plan: Plan, out: Path, prefix: str, recorded: Floats | None, sensor: Sensor | None
) -> None:
    """With a sensor, an Arduino library that reads it."""
    if out.is_file():
        raise InputError(f"{out}: --out takes a folder")
    self_test = self_test_files(plan, prefix, recorded)
    files: Mapping[str, str | bytes] = (
        arduino_library(plan, prefix, self_test, sensor)
        if sensor
        else c_project(plan, prefix, self_test)
    )
    # A C project may hold several graphs, under several prefixes. A library has one.
    library = ["src/*.[ch]", "examples/SelfTest/SelfTest.ino", "Spikeline_*.zip"]
    with replacing_folder(out, library if sensor else [f"{prefix}_self_test.[ch]"]) as new:
        new |= _without_the_users(files, Manifest(out), "src/*.h" if sensor else "*.h")
    if not self_test:
        notice(
            "there is no self-test, since no test signal got a result from every output; "
            "give a recording that does with --input"
        )


def _without_the_users(files: Mapping[str, str | bytes], manifest: Manifest, headers: str) -> Files:
    """Leaves out those that the user has made their own, where the export works with theirs."""
    out, free = manifest.folder, dict(files)
    is_export = any(manifest.owns(path.relative_to(out).as_posix()) for path in out.glob(headers))
    editable = _ALWAYS_EDITABLE + (_EDITABLE if is_export else ())
    for name, text in files.items():
        content = text.encode() if isinstance(text, str) else text
        if manifest.may_write(name, content):
            continue
        before = manifest.entries.get(name)
        known = before.fingerprints if before else ()
        outdated = name in _HOLD_SIZES and fingerprint(content) not in known
        if outdated or not any(map(Path(name).match, editable)):
            raise manifest.refusal(name)
        del free[name]
    if kept := [name for name in files if name not in free]:
        notice(f"in {out}, what is yours stays as it is: {', '.join(kept)}")
    return free
