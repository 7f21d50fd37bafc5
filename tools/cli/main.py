"""The `runtime` command: its subcommands, and how each kind of failure ends."""

import gc
import importlib
import keyword
import logging
import os
import re
import sys

import typer

from runtime.errors import InputError, SpikelineError
from tools.cli.options import with_groups

# Each is the function of that name in the file of that name. They import heavy parts when called.
COMMANDS = (
    "run",
    "check",
    "inspect",
    "plot",
    "train",
    "tune",
    "eval",
    "identify",
    "record",
    "profile",
    "board",
    "export",
    "import",
    "nodes",
    "init",
    "reproduce",
)


class _Notices(logging.Handler):
    """Prints each notice once, to whatever stderr is by then: a live view redirects it.

    A folder's files often share a fault, so after a few it is no longer told for each.
    """

    MOST_FILES = 3
    _FILE = re.compile(r"[^\n]*?[/\\][^/\\\n:]+?\.\w{1,7}[:, ]")

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()
        self._files: dict[str, set[str]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if getattr(record, "always", False):
            print(f"notice: {message}", file=sys.stderr, flush=True)
            return
        if (file := self._FILE.match(message)) and len(self._files) < 1000:
            files = self._files.setdefault(re.sub(r"[\d.,]+", "", message[file.end() :]), set())
            if file[0] not in files and len(files) > self.MOST_FILES:
                return
            files.add(file[0])
            if len(files) > self.MOST_FILES:
                message += " (more files like this are not listed)"
        if message not in self._seen:
            if len(self._seen) < 1000:
                self._seen.add(message)
            print(f"notice: {message}", file=sys.stderr, flush=True)


def make_app() -> typer.Typer:
    app = typer.Typer(
        help="A streaming runtime for spiking sensor pipelines. Try `runtime run texture`.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in COMMANDS:
        function = f"{name}_" if keyword.iskeyword(name) else name
        command = getattr(importlib.import_module(f"tools.cli.{name}"), function)
        app.command(name, short_help=command.__doc__.partition("\n")[0])(with_groups(command))
    return app


def run_command(arguments: list[str]) -> int:
    """Run one command line, and return its exit status."""
    log, handler = logging.getLogger("spikeline"), _Notices()
    log.addHandler(handler)
    try:
        make_app()(arguments, prog_name="runtime")
    except SystemExit as end:
        return end.code if isinstance(end.code, int) else 0
    except KeyboardInterrupt:
        return 130
    except (SpikelineError, OSError, MemoryError) as error:
        print(f"error: {_describe(error)}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    finally:
        log.removeHandler(handler)
    return 0


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return "out of memory" if isinstance(error, MemoryError) else str(error)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    status = run_command(sys.argv[1:])
    try:
        sys.stdout.flush()
    except OSError:  # the reader has gone; Python would complain again on its way out
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    gc.freeze()  # or Python would search all that was imported for garbage, on its way out
    sys.exit(status)
