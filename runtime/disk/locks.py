"""One writer at a time. The system holds each lock, so it ends with its process, even by a kill."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from runtime.errors import InputError

# Windows keeps readers out of what is locked, and filelock would lock a log's first byte.
_FAR_BYTE = 1 << 40


class InUse(InputError):
    def __init__(self, name: object) -> None:
        super().__init__(f"{name}: in use by another process")


def _cannot_lock(name: object, error: OSError) -> InputError:
    return InputError(f"{name}: cannot lock it against a second writer: {error.strerror}")


def lock(descriptor: int, name: object) -> None:
    """Until the descriptor is closed."""
    try:
        if sys.platform == "win32":
            import msvcrt

            at = os.lseek(descriptor, 0, os.SEEK_CUR)
            os.lseek(descriptor, _FAR_BYTE, os.SEEK_SET)
            try:
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            except PermissionError:
                raise InUse(name) from None
            finally:
                os.lseek(descriptor, at, os.SEEK_SET)
        else:
            import filelock

            if not filelock.lock_descriptor(descriptor, blocking=False):
                raise InUse(name)
    except OSError as error:
        raise _cannot_lock(name, error) from None


@contextlib.contextmanager
def lock_file(path: Path, name: object, wait: float = 0.0) -> Iterator[None]:
    """Locks an empty file at `path`, in place of `name`, which cannot be held open itself."""
    import filelock  # slow to import, and every command loads this module

    path.touch()  # so that a folder which cannot be written is not blamed on the lock
    held = filelock.FileLock(path, wait, fallback_to_soft=False)  # a soft lock outlives a kill
    try:
        held.acquire()
    except filelock.Timeout:
        raise InUse(name) from None
    except OSError as error:
        raise _cannot_lock(name, error) from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows removes no open file, but `release` does
            path.unlink()
        held.release()
