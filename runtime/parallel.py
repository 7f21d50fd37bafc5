"""Work on every core. Threads are enough: kernels and numpy run without the interpreter's lock."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")
_alone = ContextVar("alone", default=False)
_libraries = functools.cache(ThreadpoolController)


def thread_map(function: Callable[..., Result], *arguments: Iterable[Any]) -> Iterator[Result]:
    if _alone.get():
        yield from map(function, *arguments)
        return
    import joblib  # slow to import, and a run needs no pool

    pool = ThreadPoolExecutor(joblib.cpu_count())
    try:
        yield from pool.map(function, *arguments)
    finally:
        pool.shutdown(cancel_futures=True)


def one_blas_thread() -> contextlib.AbstractContextManager[object]:
    """BLAS's own threads crawl when anything else wants a core, and change the rounding."""
    return _libraries().limit(limits=1)


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """For work that is already one of several processes."""
    token = _alone.set(True)
    try:
        yield
    finally:
        _alone.reset(token)
