"""Kernels: `inline` marks their helpers, and `bind` compiles one for its arrays."""

import functools
import zlib
from types import FunctionType
from typing import Any

from runtime.jit.binding import Call, bind, in_turn
from runtime.jit.compiling import Function, Kernel, inline, inline_kernel

__all__ = ["PART", "Call", "Kernel", "bind", "in_turn", "inline", "specialised"]
PART: Any = None  # stands for a function that `specialised` will put in


def seldom(function: Function) -> Function:
    """Like `inline`, for a large helper that runs once a frame: exported C keeps one copy of it."""
    vars(function)["c_storage"] = "SELDOM"
    return inline(function)


def rare(function: Function) -> Function:
    """Like `seldom`, for a helper that runs only on a fault: in C it is small, not fast."""
    vars(function)["c_storage"] = "RARE"
    return inline(function)


@functools.cache
def specialised(template: Any, **parts: Any) -> Kernel:
    """A copy of a kernel in which some global names stand for these functions or constants."""
    scope = {
        name: inline_kernel(p) if isinstance(p, FunctionType) else p for name, p in parts.items()
    }
    kernel = FunctionType(template.__code__, template.__globals__ | scope)
    # Compiled code and cache files go by name, so each copy needs its own.
    names = [f"{p.__module__}.{p.__qualname__}" if callable(p) else p for p in parts.values()]
    digest = zlib.crc32(repr([*parts, *names]).encode())
    kernel.__name__ = kernel.__qualname__ = f"{template.__name__}_{digest:08x}"
    return kernel
