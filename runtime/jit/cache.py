"""Keeps numba's cache of compiled kernels true to their source."""

import functools
import hashlib
import pickle
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache

from runtime.errors import notice

_HERE = Path(__file__).parent
_IN_EVERY_KERNEL = (_HERE / "compiling.py", _HERE / "calls.py", _HERE.parent / "streams.py")


def cached(function: Any, scope: dict[str, Any], kernel: FunctionType, options: Any) -> Any:
    # numba names a cache file after the function and checks only that function's own file.
    # With a digest of all it depends on in the name, an edited helper gets a new cache file.
    named = FunctionType(function.__code__, scope)
    named.__qualname__ = f"{kernel.__name__}_{_digest(kernel)}"
    dispatcher = numba.njit(**options)(named)
    try:
        dispatcher._cache = _KernelCache(named)
    except RuntimeError:
        _report_uncached()
    return dispatcher


class _Entry(CompileResultCacheImpl):
    def reduce(self, result: Any) -> Any:
        # Naming the Python globals of numba's own helpers, which use none, would import them too.
        *parts, scopes = super().reduce(result)
        return *parts, tuple(s for s in scopes if not s.globals["__name__"].startswith("numba."))


class _KernelCache(FunctionCache):
    _impl_class = _Entry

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
            except (EOFError, pickle.UnpicklingError, ImportError, AttributeError):
                # A power cut left half an index, or it names the state of a node that is gone.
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


def reached(kernel: FunctionType) -> list[FunctionType]:
    """The kernel, then the helpers that it calls, and theirs."""
    functions = [kernel]
    for function in functions:  # grows while it is read
        for _, value in _referenced(function):
            helper = getattr(value, "py_func", None) or getattr(value, "_defn", None)
            if isinstance(helper, FunctionType) and helper not in functions:
                functions.append(helper)
    return functions


def _digest(kernel: FunctionType) -> str:
    """A hash of the files of every function that the kernel reaches, and of their constants."""
    files = set(map(str, _IN_EVERY_KERNEL))
    constants = {kernel.__module__}
    for function in reached(kernel):
        files.add(function.__code__.co_filename)
        for name, value in _referenced(function):
            if isinstance(value, int | float | tuple) or hasattr(value, "tobytes"):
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
