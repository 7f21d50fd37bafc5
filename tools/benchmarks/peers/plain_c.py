"""Compiles plain_loops.c, and calls it through cffi with its arguments made beforehand."""

import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from cffi import FFI

from tools.benchmarks.peers.stopwatch import LONG, Network, Rival, pieces

SOURCE = Path(__file__).with_name("plain_loops.c")
FLAGS = ("-O3", "-march=native")
MOST_ROWS = 64  # no state has more rows of `size` floats


class PlainC:
    def __init__(self) -> None:
        self._ffi = FFI()
        self._ffi.cdef(SOURCE.with_suffix(".h").read_text())
        with tempfile.TemporaryDirectory() as folder:
            library = f"{folder}/loops.so"
            command = ["cc", *FLAGS, "-shared", "-fPIC", str(SOURCE), "-o", library, "-lm"]
            subprocess.run(command, check=True)
            self._library: Any = self._ffi.dlopen(library)

    def rival(self, network: Network) -> tuple[Rival, Any]:
        """The rival, and the C structure that holds its state."""
        ffi, kind, size = self._ffi, str(network["kind"]), int(network["size"])
        struct = ffi.new(f"{kind}_network *")
        given = {"input_spikes": len(network.get("input_ticks", ())), **network}
        arrays, state = {}, {}
        for name, field in ffi.typeof(struct).item.fields:
            if field.type.kind != "pointer":
                setattr(struct, name, np.asarray(given.get(name, 0)).item())
                continue
            dtype = np.float32 if field.type.item.cname == "float" else np.int32
            if name in given:
                arrays[name] = _aligned(np.asarray(given[name], dtype))
            elif name in ("ticks", "units"):
                arrays[name] = np.zeros(size * LONG, dtype)
            else:
                arrays[name] = state[name] = _aligned(np.zeros(size * MOST_ROWS, dtype))
            setattr(struct, name, ffi.cast(field.type, arrays[name].ctypes.data))
        fresh = bytes(ffi.buffer(struct))

        def reset() -> None:
            ffi.buffer(struct)[:] = fresh
            for name in state:
                arrays[name][:] = name == "cco"  # every oscillator starts with a spike

        def cut(chunk: int) -> list[Any]:
            parts = pieces(network["signal"], chunk)
            return [(struct, ffi.from_buffer("float[]", part), chunk) for part in parts]

        function = getattr(self._library, kind)
        return Rival(reset, cut, lambda arguments: function(*arguments), int), struct

    def operations_per_second(self) -> float:
        """The core's peak of float32 multiplies and adds, none of them fused."""
        run = partial(self._library.arithmetic, 1_000_000, self._ffi.new("float[17]", [1.0]))
        rates = []
        for _ in range(30):
            began = time.process_time()
            rates.append(run() / (time.process_time() - began))
        return max(rates)


def _aligned(values: np.ndarray) -> np.ndarray:
    """A copy that starts a cache line, so that no vector straddles two."""
    spare = np.zeros(values.size + 16, values.dtype)
    copy = spare[-spare.ctypes.data % 64 // 4 :][: values.size]
    copy[:] = values.ravel()
    return copy
