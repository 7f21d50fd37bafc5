"""The options of a device's address, as in `serial:/dev/ttyUSB0?baud=115200`."""

from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import unquote

from runtime.errors import InputError, suggest


def split_options(
    scheme: str, rest: str, readers: Mapping[str, Callable[[str], Any]]
) -> tuple[str, dict[str, Any]]:
    """What comes before `?`, and the options given. A reader raises ValueError with the cause."""
    target, _, query = rest.partition("?")
    options = {}
    for pair in filter(None, query.split("&")):
        key, _, text = pair.partition("=")
        if key not in readers:
            raise InputError(f"{scheme}:{target}: unknown option '{key}'; {suggest(key, readers)}")
        try:
            options[key] = readers[key](unquote(text))
        except ValueError as error:
            raise InputError(f"{scheme}:{target}: {key}: {error}") from None
    return target, options


def whole_number(least: int, most: int) -> Callable[[str], int]:
    """A reader for `split_options`."""

    def read(text: str) -> int:
        if not (text.isdecimal() and least <= int(text) <= most):
            raise ValueError(f"must be a whole number from {least} to {most}")
        return int(text)

    return read
