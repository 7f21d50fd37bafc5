"""Finds the mistakes in a node's own source, and says where they are."""

import contextlib
import inspect
import traceback
from collections.abc import Iterator
from typing import Any, get_args

import numpy as np

from runtime.errors import InputError, SpikelineError, source_error
from runtime.node import Node, Program, leaves
from runtime.streams import Kind, Stream

KINDS = get_args(Kind)
_SCALARS = (bool, int, float, np.bool_, np.integer, np.floating)


def mistake(holder: Any, cause: str, word: str = "") -> InputError:
    """At the line of a class or function that starts with `word`, or else at its first."""
    try:
        lines, first = inspect.getsourcelines(holder)
    except (OSError, TypeError):  # typed at a prompt
        return InputError(f"{holder.__name__}: {cause}")
    starts = tuple(word + after for after in (":", " ="))
    at = next((n for n, line in enumerate(lines) if line.lstrip().startswith(starts)), 0)
    return source_error(inspect.getfile(holder), first + at, cause)


def raised_in(files: set[str], error: BaseException) -> InputError | None:
    """The error at the last line of these files that it passed through, if it did."""
    if isinstance(error, SyntaxError) and error.filename:
        return source_error(error.filename, error.lineno or 1, f"SyntaxError: {error.msg}")
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if frame.filename in files:
            cause = f"{type(error).__name__}: {str(error).strip()}".splitlines()[0]
            return source_error(frame.filename, frame.lineno or 1, cause)
    return None


@contextlib.contextmanager
def locate_faults(kind: type[Node]) -> Iterator[None]:
    """Turn what a node's methods raise by mistake into a message."""
    try:
        yield
    except (SpikelineError, OSError, MemoryError):
        raise
    except Exception as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        if isinstance(error, NotImplementedError) and last.filename == inspect.getfile(Node):
            raise mistake(kind, f"{kind.__name__} must define `{last.name}`") from error
        methods = (method for base in kind.__mro__ for method in vars(base).values())
        files = {each.__code__.co_filename for each in methods if inspect.isfunction(each)}
        ours = {inspect.getfile(base) for base in Node.__mro__[:-1]}
        if located := raised_in(files - ours, error):
            raise located from error
        raise


def check_class(kind: type[Node]) -> None:
    name, choices = kind.__name__, ", ".join(KINDS)
    accepts = getattr(kind, "accepts", None)
    accepts = [accepts] if isinstance(accepts, str) else accepts
    if not isinstance(accepts, tuple | list | set) or not accepts or set(accepts) - set(KINDS):
        cause = f'{name} needs `accepts`, such as ("signal",); the kinds are {choices}'
        raise mistake(kind, cause, "accepts")
    kind.accepts = tuple(accepts)
    if getattr(kind, "emits", None) not in KINDS:
        raise mistake(kind, f"{name} needs `emits`, one of {choices}", "emits")


def check_program(node: Node, source: Stream, program: object) -> Program:
    """Refuse what the engine, a checkpoint or the export would trip over later."""
    kind, declared = type(node), node.output_kind(source.kind)

    def wrong(cause: str) -> InputError:
        return mistake(kind.build, f"{kind.__name__}.build {cause}")

    if not isinstance(program, Program) or not isinstance(program.output, Stream):
        raise wrong("must return Program(Stream(...), kernel, tables, state)")
    output = program.output
    if output.kind != declared:
        raise wrong(f"gives {output.kind}, but `emits` says {declared}")
    if output.kind == "spikes" and output.per_tick < 1:
        raise wrong("gives a Stream of spikes with no `per_tick`, the most spikes in one tick")
    if not inspect.isfunction(program.kernel):
        raise wrong("must give a plain function as its kernel, with no decorator")
    for role, fields in (("tables", program.tables), ("state", program.state)):
        if not isinstance(fields, tuple | None):
            raise wrong(f"must give its {role} as a NamedTuple, not {type(fields).__name__}")
        for name, value in leaves(fields if hasattr(fields, "_fields") else ()):
            if cause := _unfit(value, role):
                raise mistake(type(fields), f"{type(fields).__name__}.{name} {cause}", name)
    for name in (*program.counters, *program.kept):
        if not any(f"{leaf}.".startswith(f"{name}.") for leaf, _ in leaves(program.state)):
            raise wrong(f"names '{name}' in `counters` or `kept`, and its state has no such field")
    return program


def _unfit(value: object, role: str) -> str:
    if isinstance(value, np.ndarray):
        return "" if value.dtype.kind in "biufc" else f"holds {value.dtype}, not numbers"
    given = f"is of type {type(value).__name__}"
    if role == "state":
        return f"{given}; state must be arrays, such as np.zeros(1, np.int32) for one number"
    is_fit = isinstance(value, _SCALARS)
    return "" if is_fit else f"{given}; tables must be numpy arrays or numbers"
