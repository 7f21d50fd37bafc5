"""Compiles node kernels with numba, and keeps their cache honest."""

import ctypes
import functools
import hashlib
import pickle
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.compiler import Compiler
from numpy.typing import NDArray

from runtime import kernel_calls
from runtime.errors import notice

Kernel = Callable[..., None]
Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's allocator (_nrt), a kernel that allocates does not compile.
# No fastmath: every target must round in the same way.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy"}
_NOT_FROM_PYTHON = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_compiling = threading.Lock()


class _NoAliasCompiler(Compiler):
    """A kernel's arrays never overlap; saying so spares every vector loop its overlap checks."""

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


def inline(function: Function) -> Function:
    """Mark a function that kernels call."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


class Call(functools.partial[None]):
    """Runs its kernels in order, as `call(start, ticks)`."""

    entries: list[tuple[int, Any, object]]  # a kernel's address; its arguments, packed and as given
    table: NDArray[np.uintp]


def bind(kernel: Kernel, *arguments: object) -> Call:
    """Compile `kernel(*arguments, start, ticks)` and return it as a call of the last two."""
    with _compiling:
        address = _address(kernel, numba.typeof(arguments))
    return _call_of([(address, kernel_calls.packed(arguments), arguments)])


def in_turn(calls: Iterable[Call]) -> Call:
    return _call_of([entry for call in calls for entry in call.entries])


def _call_of(entries: list[tuple[int, Any, object]]) -> Call:
    table = np.array([(address, ctypes.addressof(data)) for address, data, _ in entries], np.uintp)
    with _compiling:
        call = Call(_call_each(), table.ctypes.data, len(table))
    call.entries, call.table = entries, table
    return call


@functools.cache
def _call_each() -> Any:
    # The compiled entry point skips the dispatcher's type look-up on every call.
    loop: Any = kernel_calls.call_each
    dispatcher = _cached(loop, loop.__globals__, loop)
    return dispatcher.compile((numba.intp, numba.intp, numba.int64, numba.int64))


@functools.cache
def _address(kernel: FunctionType, arguments: Any) -> int:
    signature = (numba.types.CPointer(arguments), numba.int64, numba.int64)
    dispatcher = _entrance(kernel)
    dispatcher.compile(signature)
    compiled = dispatcher.overloads[signature]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@functools.cache
def _entrance(kernel: FunctionType) -> Any:
    options = {"pipeline_class": _NoAliasCompiler, **_OPTIONS, **_NOT_FROM_PYTHON}
    scope = {**vars(kernel_calls), "kernel": numba.njit(**options)(kernel)}
    return _cached(kernel_calls.enter, scope, kernel)


def _cached(function: Any, scope: dict[str, Any], kernel: FunctionType) -> Any:
    # numba names a cache file after the function and checks only that function's own file.
    # With a digest of all it depends on in the name, an edited helper gets a new cache file.
    named = FunctionType(function.__code__, scope)
    named.__qualname__ = f"{kernel.__name__}_{_digest(kernel)}"
    dispatcher = numba.njit(**_OPTIONS)(named)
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
    files = {__file__, kernel_calls.__file__, str(Path(__file__).with_name("streams.py"))}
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
