"""The ordinary pipelines: CMSIS-DSP's 16-bit FFT into a scikit-learn network with 8-bit weights."""

import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import get_window
from sklearn.neural_network import MLPClassifier

from firmware_bridge.mcu.counting import Count, count_pipeline
from nodes._fitting.network import standardising
from runtime.examples import Indices
from runtime.parameters import Array
from runtime.streams import Floats

HERE = Path(__file__).parent
FLAGS = ("-O3", "-std=gnu11", "-DARM_MATH_LOOPUNROLL")  # as CMSIS-DSP advises
_NO_PAIRED_INSTRUCTIONS = "-D__GNUC_PYTHON__"
_FFT = ("cfft_q15", "cfft_radix4_q15", "bitreversal", "bitreversal2")
_INPUT_STEPS = 32  # of the network's input, to a standard deviation

Design = Mapping[str, Any]  # the constants and tables of a header


def _spectrum(prefix: str, points: int, edges: Array) -> tuple[Design, int]:
    """With its number of bands. `edges` are in bins, and are moved apart to one bin at least."""
    steps = np.arange(len(edges))
    edges = np.maximum.accumulate(np.rint(edges) - steps) + steps
    edges = edges[edges <= points // 2 + 1]
    bits = points.bit_length() - 1
    place = np.array([int(f"{n:0{bits}b}"[::-1], 2) for n in range(points)])
    band = np.searchsorted(edges, np.minimum(place, points - place), "right") - 1
    return {
        f"{prefix.upper()}POINTS": points,
        f"{prefix.upper()}FFT": f"arm_cfft_sR_q15_len{points}",
        f"{prefix}taper": np.rint(16383 * get_window("hann", points)).astype(np.int16),
        f"{prefix}band_of": (band % len(edges)).astype(np.uint8),
    }, len(edges) - 1


def for_windows(window: int, hop: int, points: int, low_points: int, every: int = 1) -> Design:
    """An answer for at most `window` samples, after `every` hops, each a multiple of 16."""
    apart = hop // 2 if points > hop // 2 else points
    lowest, bands = (points / 20, 20) if low_points else (1, 32)
    high, bands = _spectrum("", points, np.geomspace(lowest, points // 2 + 1, bands + 1))
    low: Design = {"LOW_POINTS": 0}
    low_bands = 0
    if low_points:
        low, low_bands = _spectrum("low_", low_points, np.geomspace(1, 0.42 * low_points, 13))
    return {
        **high,
        **low,
        "HOP": hop,
        "APART": apart,
        "BANDS": bands,
        "FEATURES": bands + low_bands,
        "FRAMES": (window - points - apart) // hop + 1,
        "LOW_FRAMES": (window - 8 * low_points - hop // 2) // hop + 1,
        "FIRST_ANSWER": -(-window // hop),
        "HOPS_PER_ANSWER": every,
        "GATE": 1,
    }


def for_words(rate: float, points: int, gate: float, slots: int = 6) -> Design:
    """Two frames in about every 32 ms, in up to 16 mel bands."""
    hop = 1 << round(np.log2(0.032 * rate))
    hertz = np.geomspace(700 + 100, 700 + 0.475 * rate, 17) - 700
    spectrum, bands = _spectrum("", points, hertz * points / rate)
    return {
        **spectrum,
        "LOW_POINTS": 0,
        "HOP": hop,
        "APART": hop // 2,
        "BANDS": bands,
        "SLOTS": slots,
        "FEATURES": slots * bands + 1,
        "HANGOVER": round(0.22 * rate / hop),
        "GATE": round(16 * gate),
    }


def network(features: Array, labels: Indices, units: int, slides: Indices | None = None) -> Design:
    """With each row's slide, the directions of drift are damped as for the graphs."""
    centre, deviation = np.rint(features.mean(axis=0)), np.maximum(features.std(axis=0), 1)
    model = MLPClassifier((units,), alpha=0.03, max_iter=150, tol=1e-4, random_state=0)
    projection = np.diag(1 / deviation)
    if slides is not None:
        projection = standardising(features, labels, slides, "all", len(labels) / 10)[1]
    model.fit((features - centre) @ projection, labels)
    (hidden, output), (unit_bias, class_bias) = model.coefs_, model.intercepts_
    hidden = deviation[:, None] * projection @ hidden
    unit_gain = 127 / np.abs(hidden).max(axis=0).clip(min=1e-3)
    output = output / (unit_gain[:, None] * _INPUT_STEPS / 64)
    class_gain = 127 / np.abs(output).max()
    hidden = np.pad(hidden * unit_gain, ((0, len(hidden) % 2), (0, 0)))
    return {
        "INPUTS": len(hidden),
        "UNITS": units,
        "CLASSES": len(class_bias),
        "centre": centre.astype(np.int16),
        "gain": np.rint(256 * _INPUT_STEPS / deviation).astype(np.int16),
        "hidden": np.rint(hidden.T).astype(np.int8).ravel(),
        "unit_bias": np.rint(unit_bias * unit_gain * _INPUT_STEPS).astype(np.int32),
        "output": np.rint(output * class_gain).astype(np.int8).ravel(),
        "class_bias": np.rint(class_bias * class_gain).astype(np.int32),
    }


def _header(design: Design) -> str:
    def line(name: str, value: Any) -> str:
        if not isinstance(value, np.ndarray):
            return f"#define {name} {value}\n"
        c_type = "weight" if name == "hidden" else f"{value.dtype}_t"
        return f"static const {c_type} {name}[] __ALIGNED(4) = {{{', '.join(map(str, value))}}};\n"

    return "".join(line(*item) for item in design.items())


def _counts(samples: Floats) -> NDArray[np.int16]:
    return np.rint(samples * 32768).clip(-32768, 32767).astype(np.int16)


class Ordinary:
    """The same C runs on the host, for training and scoring, and on the emulated cores."""

    def __init__(self, folder: Path, cmsis: Path, source: str, design: Design) -> None:
        folder.mkdir()
        (folder / "design.h").write_text(_header(design))
        self._folder, self._width = folder, design["FEATURES"]
        transforms, tables = cmsis / "Source/TransformFunctions", cmsis / "Source/CommonTables"
        self._arguments: list[str | Path] = [
            *(f"-I{path}" for path in (folder, HERE, cmsis / "Include", cmsis / "PrivateInclude")),
            HERE / source,
            *(transforms / f"arm_{name}.c" for name in _FFT),
            *(tables / f"arm_{name}.c" for name in ("common_tables", "const_structs")),
        ]
        self.use_network(network(np.eye(3, self._width), np.arange(3), 1))  # for its features

    def use_network(self, weights: Design) -> None:
        (self._folder / "weights.h").write_text(_header(weights))
        command = ["cc", "-O1", _NO_PAIRED_INSTRUCTIONS, *self._arguments, HERE / "on_host.c"]
        subprocess.run([*command, "-o", "host"], cwd=self._folder, check=True)

    def answers(self, samples: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp], Array]:
        """Ticks, labels and features."""
        sent = subprocess.check_output(self._folder / "host", input=_counts(samples).tobytes())
        rows = np.frombuffer(sent).reshape(-1, 2 + self._width)
        return rows[:, 0].astype(np.intp), rows[:, 1].astype(np.intp), rows[:, 2:]

    def count(self, samples: Floats, core: str) -> Count:
        plain = [] if core == "m4f" else [_NO_PAIRED_INSTRUCTIONS]
        return count_pipeline([*FLAGS, *plain, *self._arguments], _counts(samples), core)
