"""Compiles node kernels with numba, and keeps their cache honest."""

import functools
import hashlib
import pickle
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler import Compiler

from runtime.errors import notice

Kernel = Callable[..., None]
Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's allocator (_nrt), a kernel that allocates does not compile.
# No fastmath: every target must round in the same way.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy"}
_compiling = threading.Lock()


class _NoAliasCompiler(Compiler):
    """A kernel's arrays never overlap; saying so spares every vector loop its overlap checks."""

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


def inline(function: Function) -> Function:
    """Mark a function that kernels call."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def bind(kernel: Kernel, *arguments: object) -> Callable[[int, int], None]:
    """Compile `kernel(*arguments, start, ticks)` and return it as a call of the last two."""
    signature = (*map(numba.typeof, arguments), numba.int64, numba.int64)
    with _compiling:
        # The compiled entry point skips the dispatcher's type look-up on every call.
        entry_point = _dispatcher(kernel).compile(signature)
    return functools.partial(entry_point, *arguments)


@functools.cache
def _dispatcher(kernel: FunctionType) -> Any:
    # numba names a cache file after the function and checks only that function's own file.
    # With a digest of all it depends on in the name, an edited helper gets a new cache file.
    named = FunctionType(kernel.__code__, kernel.__globals__, closure=kernel.__closure__)
    named.__qualname__ = f"{kernel.__name__}_{_digest(kernel)}"
    dispatcher = numba.njit(pipeline_class=_NoAliasCompiler, **_OPTIONS)(named)
    try:
        dispatcher._cache = _KernelCache(named)
    except RuntimeError:
        _report_uncached()
    return dispatcher


class _KernelCache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        # The base class first imports all that numba can compile, scipy too: a third of a second
        # that finished machine code does not need.
        try:
            return self._load_overload(signature, context)
        except Exception:  # a damaged cache file is a miss
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            try:
                super().save_overload(signature, result)
            except (EOFError, pickle.UnpicklingError):  # an index cut short by a power cut
                self.flush()
                super().save_overload(signature, result)
        except OSError:  # a full disk must not stop a run
            _report_uncached()


@functools.cache
def _report_uncached() -> None:
    notice(
        "no writable cache folder, so kernels are compiled at every start; "
        "set NUMBA_CACHE_DIR to a writable folder to start faster"
    )


def _digest(kernel: FunctionType) -> str:
    """A hash of the files of every function that the kernel reaches, and of their constants."""
    files = {__file__, str(Path(__file__).with_name("streams.py"))}
    constants = {kernel.__module__}
    pending, seen = [kernel], set()
    while pending:
        function = pending.pop()
        if function in seen:
            continue
        seen.add(function)
        files.add(function.__code__.co_filename)
        for name, value in _referenced(function):
            helper = getattr(value, "py_func", None) or getattr(value, "_defn", None)
            if isinstance(helper, FunctionType):
                pending.append(helper)
            elif isinstance(value, int | float | tuple) or hasattr(value, "tobytes"):
                constants.add(f"{name}={value!r}")
    digest = hashlib.sha256(repr(sorted(constants)).encode())
    for path in sorted(map(Path, files)):
        if path.is_file():
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def _referenced(function: FunctionType) -> list[tuple[str, object]]:
    """The globals that a function names, also those reached as `module.name`."""
    names = function.__code__.co_names
    found = [(name, function.__globals__[name]) for name in names if name in function.__globals__]
    for _, value in found:  # grows while it is read, to follow `package.module.name`
        if isinstance(value, type(functools)) and value.__name__ not in ("numpy", "math"):
            members = [(name, vars(value)[name]) for name in names if name in vars(value)]
            found += [new for new in members if not any(new[1] is old for _, old in found)]
    return found
