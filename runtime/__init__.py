"""Spikeline: a streaming runtime for spiking sensor pipelines.

>>> engine = runtime.load("texture")
>>> engine.process(samples)["answer"].labels
"""

from typing import TYPE_CHECKING, Any

from runtime.errors import InputError

if TYPE_CHECKING:
    from runtime.engine import Engine, load

__all__ = ["Engine", "InputError", "load"]


def __getattr__(name: str) -> Any:
    # numba takes a while to import, and `runtime --help` should not wait for it.
    if name in ("Engine", "load"):
        from runtime import engine

        return getattr(engine, name)
    raise AttributeError(f"module 'runtime' has no attribute '{name}'")
