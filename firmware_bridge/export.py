"""All the files of an export: a C project, or an Arduino library."""

import io
import json
import re
import zipfile
from collections.abc import Mapping

from firmware_bridge.c_export.library import USUAL_PREFIX, c_library, from_template, graph_id
from firmware_bridge.c_export.names import c_string
from firmware_bridge.mcu.toolchain import FIRMWARE_FILES, FLAGS, MACHINE, SOURCES
from firmware_bridge.sensors import (
    ANALOG_PINS,
    AUDIO_COUNT,
    Sensor,
    axes_of,
    is_in_counts,
    names_and_units,
)
from nodes.adm import Adm
from runtime.graph.input import GraphInput
from runtime.graph.plan import Plan
from runtime.graph.trained_input import trained_input

USUAL_BAUD, FAST_BAUD = 115_200, 500_000
_MPU6050_BANDWIDTHS = (5, 10, 21, 44, 94, 184)  # Hz


def c_project(plan: Plan, prefix: str, self_test: Mapping[str, str]) -> dict[str, str]:
    library = {**c_library(plan, prefix), **self_test}
    streams = [plan.stream(name) for name in plan.graph.outputs]
    records = sum(max(stream.per_tick, 1) for stream in streams)
    values = sum(stream.width for stream in streams if stream.kind != "spikes")
    sources = " ".join(f'"${{here}}/{name}"' for name in library if name.endswith(".c"))
    files = library | {
        "run.c": from_template("run.c", prefix, most_records=records, most_values=max(values, 1)),
        "Makefile": from_template("Makefile", prefix),
        "CMakeLists.txt": from_template("CMakeLists.txt", prefix, target=prefix, sources=sources),
    }
    if prefix == USUAL_PREFIX:
        files |= {f"firmware/{name}": text for name, text in firmware_files(plan).items()}
    return files


def firmware_files(plan: Plan) -> dict[str, str]:
    """The reference firmware, as a project of its own that finds the graph in ../graph.c."""
    names = (*FIRMWARE_FILES, "front_end.c", "sampling.h", "sensor.h")
    files = {name: (SOURCES / name).read_text(encoding="utf-8") for name in names}
    makefile = (SOURCES / "Makefile.in").read_text(encoding="utf-8")
    makefile = makefile.replace("@UNITS@", str(_front_end_units(plan)))
    return files | {"Makefile": makefile.replace("@FLAGS@", FLAGS).replace("@MACHINE@", MACHINE)}


def _front_end_units(plan: Plan) -> int:
    """How many addresses the graph sends as a sensor front end; 0 if it cannot be one."""
    name, *others = plan.graph.outputs
    entry, stream = plan.graph.nodes.get(name), plan.stream(name)
    is_encoder = not others and entry is not None and isinstance(entry.node, Adm)
    return stream.width if is_encoder and stream.rate == plan.graph.input.rate else 0


def arduino_name(prefix: str) -> str:
    return f"Spikeline_{prefix}"


def recording_baud(rows: GraphInput) -> int:
    """Framing takes up to half of what a port carries."""
    return USUAL_BAUD if rows.rate * rows.channels * 4 < USUAL_BAUD / 20 else FAST_BAUD


def _sensor_headers(plan: Plan, prefix: str, sensor: Sensor) -> dict[str, str]:
    rows = trained_input(plan.graph)
    in_counts = is_in_counts(rows)
    count = 1.0 if in_counts else AUDIO_COUNT
    axes, rate = axes_of(rows), sensor.nearest_rate(rows.rate)
    scale = {
        "motion": "",
        "sound": "; 16-bit samples" + ", divided by 32768 to a full scale of 1" * (not in_counts),
        "analog": "; the converter's counts" if in_counts else "; a full scale of -1 to 1",
    }
    headings = (
        f"{name} ({unit})" if name and unit else name for name, unit in names_and_units(rows)
    )
    parts = {
        "about": c_string(sensor.what + scale[sensor.kind]),
        "recording": int(not plan.graph.nodes),
        "baud": recording_baud(rows),
        "headings": c_string("\n".join(headings)),
        "library": sensor.library,
        "nominal": f"{rate:g}",
        "bandwidth": max(b for b in _MPU6050_BANDWIDTHS if b <= max(rate / 2, 5)),
        "pins": ", ".join(f"A{c}" for c in range(min(rows.channels, ANALOG_PINS))),
        "in_counts": str(in_counts).lower(),
        "scale": f"{count!r}f",
        "same_counts": int(set(rows.scale) == {count} and not any(rows.offset)),
        "axes": ", ".join(str(axis) for axis, _ in axes),
        "factors": ", ".join(f"{factor!r}f" for _, factor in axes),
        "uses_gyroscope": str(any(axis >= 3 for axis, _ in axes)).lower(),
    }
    templates = {name: name for name in ("board", "sampler", "device")}
    templates["sensor"] = f"sensors/{sensor.header}"
    if sensor.kind == "motion":
        templates["motion"] = "sensors/motion"
    return {
        f"{prefix}_{name}.h": from_template(f"arduino/{template}.h", prefix, **parts)
        for name, template in templates.items()
    }


def _framing(prefix: str) -> dict[str, str]:
    """The serial protocol under the prefix, so that two libraries link together."""
    files = {}
    for name in ("frames.h", "frames.c"):
        text = (SOURCES / name).read_text(encoding="utf-8")
        text = re.sub(r"\b(?=frame_|frames\.h)", f"{prefix}_", text)
        text = re.sub(r"\b(?=FRAME_|SPIKELINE_)", f"{prefix.upper()}_", text)
        files[f"{prefix}_{name}"] = f"/* {prefix}_{name}, written by `runtime export`. */\n{text}"
    return files


def arduino_library(
    plan: Plan, prefix: str, self_test: Mapping[str, str], sensor: Sensor
) -> dict[str, str | bytes]:
    """The library's files, and among them a zip of the others."""
    sources = {**c_library(plan, prefix), **self_test, **_framing(prefix)}
    sources |= _sensor_headers(plan, prefix, sensor)
    files = {f"src/{name}": text for name, text in sources.items()}
    for sketch in ("Answers", "SelfTest") if self_test else ("Answers",):
        files[f"examples/{sketch}/{sketch}.ino"] = from_template(f"arduino/{sketch}.ino", prefix)
    name, rows = arduino_name(prefix), plan.graph.input
    sentence = f"A Spikeline graph for rows of {rows.channels} at {rows.rate:g} Hz."
    properties = {
        "name": name,
        "version": "1.0.0",
        "author": "Spikeline",
        "maintainer": "Spikeline",
        "sentence": sentence,
        "paragraph": f"Its id is {graph_id(plan)}. It uses no heap.",
        "category": "Data Processing",
        "url": "",
        "architectures": "*",
        "includes": f"{prefix}.h",
    }
    manifest = {
        "name": name,
        "version": properties["version"],
        "description": sentence,
        "frameworks": "*",
        "platforms": "*",
        "headers": f"{prefix}.h",
        "build": {"flags": "-ffp-contract=off"},
    }
    files["library.properties"] = "".join(f"{key}={text}\n" for key, text in properties.items())
    files["library.json"] = json.dumps(manifest, indent=2) + "\n"
    return {**files, f"{name}.zip": _zipped(name, files)}


def _zipped(folder: str, files: Mapping[str, str]) -> bytes:
    """With no dates in it, so that the same graph gives the same bytes."""
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, text in files.items():
            entry = zipfile.ZipInfo(f"{folder}/{name}")
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, text, zipfile.ZIP_DEFLATED)
    return data.getvalue()
