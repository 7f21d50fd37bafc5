"""What the user is told: errors that end a command, and notices that do not."""

import difflib
import logging
from collections.abc import Iterable

_log = logging.getLogger("spikeline")


class SpikelineError(Exception):
    """A failure whose message says it all, such as a full disk. Commands exit with 1."""


class InputError(SpikelineError, ValueError):
    """A bad graph, file or argument. The message names the file, place and cause; exit 2."""


def notice(message: str) -> None:
    """Tell the user something that changes no result's validity, through the `spikeline` logger."""
    _log.warning(message)


def suggest(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or all of them."""
    names = sorted(known)
    close = difflib.get_close_matches(str(word).lower(), names, n=1)
    if close:
        return f"did you mean '{close[0]}'?"
    return f"choose from {', '.join(names)}" if names else "there are none"
