"""Compiles kernels with numba, and says in a line why one does not compile."""

import dis
import functools
import re
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler import Compiler
from numba.core.errors import TypingError
from numba.core.registry import CPUDispatcher

from runtime.errors import InputError, source_error
from runtime.jit import calls
from runtime.jit.cache import cached, reached

Kernel = Callable[..., None]
Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's allocator (_nrt), a kernel that allocates does not compile.
# No fastmath: every target must round in the same way.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy"}
_NOT_FROM_PYTHON = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_INLINED = {"nopython": True, "forceinline": True, **_OPTIONS, **_NOT_FROM_PYTHON}

_PLACE = re.compile(r"(?: at|Raised from) (\S.*?) \((\d+)\)$", re.MULTILINE)
# What numba says, and what that means. A group called `name` leads to the line.
_CAUSES = (
    (r"name '(?P<name>\w+)' is not defined", "the name '{0}' is not defined"),
    (r"module '([\w.]+)' has no attribute '(?P<name>\w+)'", "{0} has no '{1}'"),
    (r"Unknown attribute '(\w+)' of type (\w+)", "{1} has no '{0}'"),
    (
        r"Untyped global name '(?P<name>\w+)'.*'function'",
        "mark '{0}' with @runtime.kernels.inline, so that a kernel can call it",
    ),
    (
        r"No definition for lowering .*\.(?P<name>\w+) = ",
        "the field '{0}' cannot be replaced; write into an array of the state, as in s.{0}[0] = x",
    ),
    (
        r"NRT required|returning of array",
        "a kernel cannot allocate, as a new array, a list or arithmetic on whole arrays does",
    ),
    (
        r"Cannot bind .* to signature '(\(.*?\))",
        "the arguments do not fit {0}; a kernel takes (t, s, source, out, start, ticks)",
    ),
    (r"Numba(?:Type|Value)Error: ((?:cannot index|Unsupported array index).*)", "{0}"),
    (r">>> (.*)", "there is no {0}"),
    (r"(?m)^(?!Failed in|During:|- Resolution)(\S.*?)(?:\. Raised from.*|, defined at.*)?$", "{0}"),
)


class _KernelCompiler(Compiler):
    """A kernel's arrays never overlap; saying so spares every vector loop its overlap checks."""

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()

    def compile_extra(self, function: Any) -> Any:
        """In a user's kernel and its helpers an int64 wraps, as in C. numba leaves that undefined.

        Ours stay within 64 bits, and their loops run up to a quarter faster if LLVM may assume so.
        """
        if str(function.__module__).partition(".")[0] in ("runtime", "nodes"):
            return super().compile_extra(function)
        from numba.cpython import numbers  # slow, and of no use to a cached kernel

        flags, numbers._int_arith_flags = numbers._int_arith_flags, lambda _: []
        try:
            return super().compile_extra(function)
        finally:
            numbers._int_arith_flags = flags


class _Helper(CPUDispatcher):
    """Compiles in half the time: not anew for each constant, and with no way in from Python."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        try:
            return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)
        except TypingError:  # it may need the constant, as the index of a tuple
            return super().get_call_template(args, kws)

    @functools.cached_property
    def _from_python(self) -> Any:
        return numba.njit(**_OPTIONS)(self.py_func)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._from_python(*args, **kwargs)


def inline(function: Function) -> Function:
    """Mark a function that kernels call."""
    return cast(Function, _Helper(function, targetoptions=_INLINED))


def inline_kernel(kernel: Function) -> Function:
    """The same, for one whose arrays never overlap."""
    return cast(Function, _Helper(kernel, targetoptions=_INLINED, pipeline_class=_KernelCompiler))


@functools.cache
def call_each() -> Any:
    # The compiled entry point skips the dispatcher's type look-up on every call.
    loop: Any = calls.call_each
    dispatcher = cached(loop, loop.__globals__, loop, _OPTIONS)
    return dispatcher.compile((numba.intp, numba.intp, numba.int64, numba.int64))


@functools.cache
def address_of(kernel: FunctionType, arguments: Any) -> int:
    signature = (numba.types.CPointer(arguments), numba.int64, numba.int64)
    dispatcher = _entrance(kernel)
    try:
        dispatcher.compile(signature)
    except (OSError, MemoryError):
        raise
    except Exception as error:  # numba raises many kinds
        raise _diagnosis(kernel, error) from error
    compiled = dispatcher.overloads[signature]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@functools.cache
def _entrance(kernel: FunctionType) -> Any:
    options = {"pipeline_class": _KernelCompiler, **_OPTIONS, **_NOT_FROM_PYTHON}
    scope = {**vars(calls), "kernel": numba.njit(forceinline=True, **options)(kernel)}
    return cached(calls.enter, scope, kernel, _OPTIONS)


def _diagnosis(kernel: FunctionType, error: Exception) -> InputError:
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    found = ((re.search(pattern, text), meaning) for pattern, meaning in _CAUSES)
    match, meaning = next((each for each in found if each[0]), (None, type(error).__name__))
    cause = meaning.format(*match.groups()) if match else meaning
    name = match and match.groupdict().get("name")

    functions, code = reached(kernel), kernel.__code__
    places = [
        (function.__code__.co_filename, instruction.positions.lineno or 1)
        for function in functions
        for instruction in dis.get_instructions(function)
        if name and instruction.argval == name and instruction.positions
        if instruction.opname == "STORE_ATTR" or "No definition for lowering" not in text
        if instruction.opname == "LOAD_GLOBAL" or not cause.endswith("is not defined")
    ]
    files = {function.__code__.co_filename for function in functions}
    places += [(file, int(line)) for file, line in _PLACE.findall(text) if file in files]
    file, line = [*places, (code.co_filename, code.co_firstlineno)][0]
    return source_error(file, line, f"the kernel `{kernel.__name__}` does not compile: {cause}")
