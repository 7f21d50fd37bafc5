"""`--backend c`: compiles the export, and runs it through cffi."""

import contextlib
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cffi
import numpy as np
from numpy.typing import ArrayLike

from firmware_bridge.c_export.library import TEMPLATES, c_library, counter_names, write_library
from firmware_bridge.c_export.records import as_output, record_type
from runtime.engine.backends import Backend, BackendRequest, Processor
from runtime.engine.engine import as_rows, check_skip
from runtime.engine.outputs import Output, concatenate_all
from runtime.errors import InputError, SpikelineError
from runtime.graph.plan import Plan
from runtime.memory import format_bytes

_DECLARATIONS = """
typedef void (*emit)(void *, void *);
size_t state_size(void);
void collect(void *, void *);
void graph_init(void *);
void graph_process(void *, const float *, size_t, emit, void *);
void graph_finish(void *, emit, void *);
void graph_skip(void *, int64_t, int, emit, void *);
void graph_learn(void *, int);
int graph_has_learned(void *);
int64_t graph_counter(void *, int);
"""


def compiler_command() -> list[str]:
    given = os.environ.get("CC", "").strip()
    if not given:
        return [next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")]
    return [given] if shutil.which(given) else shlex.split(given, posix=os.name == "posix")


def _compile(plan: Plan, folder: Path) -> Path:
    write_library(plan, folder)
    compiler = compiler_command()
    flags = ["-std=c99", "-O2", "-ffp-contract=off", "-shared", "-fPIC"]
    try:
        command = [
            *compiler,
            *flags,
            "-I.",
            "graph.c",
            str(TEMPLATES / "collect.c"),
            "-o",
            "graph.so",
            "-lm",
        ]
        subprocess.run(command, cwd=folder, check=True, capture_output=True, errors="replace")
    except FileNotFoundError:
        raise InputError(
            f"there is no C compiler '{compiler[0]}': apt install gcc (on Windows, MinGW-w64), "
            "or set CC"
        ) from None
    except subprocess.CalledProcessError as error:
        raise SpikelineError(
            f"{compiler[0]} could not build the export:\n{error.stderr[:2000]}"
        ) from None
    return folder / "graph.so"


class CEngine:
    def __init__(self, plan: Plan, ffi: Any, library: Any) -> None:
        self.rate, self.tick = plan.graph.input.rate, 0
        self._plan, self._ffi, self._c = plan, ffi, library
        self._state = ffi.new("int64_t[]", library.state_size() // 8 + 1)
        self._streams = {name: plan.stream(name) for name in plan.graph.outputs}
        self._records = [
            np.empty(plan.block * max(stream.per_tick, 1) + 1, record_type(stream))
            for stream in self._streams.values()
        ]
        self._starts = [ffi.from_buffer(each) + 0 for each in self._records]
        self.reset()

    @property
    def counters(self) -> dict[str, int]:
        names = counter_names(self._plan)
        return {name: self._c.graph_counter(self._state, n) for n, name in enumerate(names)}

    @property
    def can_learn(self) -> bool:
        return self._plan.can_learn

    @property
    def has_learned(self) -> bool:
        return self.can_learn and bool(self._c.graph_has_learned(self._state))

    def learn(self, on: bool) -> None:
        self._plan.require_learning()
        self._c.graph_learn(self._state, bool(on))

    def reset(self) -> None:
        self._c.graph_init(self._state)
        self.tick = 0

    def process(self, samples: ArrayLike) -> dict[str, Any]:
        rows = as_rows(samples, self._plan.graph.input.channels)
        blocks = np.split(rows, range(self._plan.block, len(rows), self._plan.block))
        self.tick += len(rows)
        return concatenate_all(
            [self._call("process", self._ffi.from_buffer("float[]", b), len(b)) for b in blocks]
        )

    process_view = process

    def finish(self) -> dict[str, Any]:
        return self._call("finish")

    def skip(self, ticks: int, *, hold: bool = False) -> dict[str, Any]:
        ticks = check_skip(ticks)
        self.tick += ticks
        step = self._plan.block if hold else max(ticks, 1)
        pieces = (min(step, ticks - at) for at in range(0, max(ticks, 1), step))
        return concatenate_all([self._call("skip", piece, hold) for piece in pieces])

    def _call(self, function: str, *arguments: object) -> dict[str, Output]:
        cursors = self._ffi.new("char *[]", self._starts)
        getattr(self._c, f"graph_{function}")(self._state, *arguments, self._c.collect, cursors)
        outputs = {}
        for n, (name, stream) in enumerate(self._streams.items()):
            used = (cursors[n] - self._starts[n]) // self._records[n].itemsize
            outputs[name] = as_output(stream, self._records[n][:used])
        return outputs


class CBackend(Backend):
    def __init__(self, request: BackendRequest) -> None:
        if request != BackendRequest():
            raise InputError("--backend c takes no --device, --calibration or --batch")

    def describe(self, plan: Plan) -> tuple[dict[str, Any], str]:
        size = sum(map(len, c_library(plan).values()))
        return {"source_bytes": size}, f"it exports to {format_bytes(size)} of C99"

    @contextlib.contextmanager
    def open(self, plan: Plan) -> Iterator[Processor]:
        ffi = cffi.FFI()
        ffi.cdef(_DECLARATIONS)
        # Windows removes no library that is loaded.
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            library = ffi.dlopen(str(_compile(plan, Path(folder))))
        yield CEngine(plan, ffi, library)
