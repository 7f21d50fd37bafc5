"""Imports a library that is not part of the base install."""

import importlib
from types import ModuleType

from runtime.errors import InputError


def import_extra(module: str, extra: str, purpose: str, system: str = "") -> ModuleType:
    """`system` says how to get the native library that the module loads, if it has one."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError:
        also = f", and {system}" if system else ""
        raise InputError(f"{purpose} needs {module}: pip install '.[{extra}]'{also}") from None
    except (ImportError, OSError, RuntimeError) as error:
        cause = (str(error).strip() or type(error).__name__).splitlines()[0]
        fix = system or f"pip install --force-reinstall '.[{extra}]'"
        raise InputError(f"{purpose}: {module} does not load ({cause}); {fix}") from None
