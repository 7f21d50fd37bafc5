"""Arguments and options that several commands share.

A dataclass of options is a group: a command takes it as one keyword argument.
"""

import functools
import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_origin

import typer

from runtime.errors import InputError
from runtime.quantities import Dimension
from tools.api.arguments import Reading, positive

if TYPE_CHECKING:
    from runtime.engine.backends import Backend
    from runtime.graph.validation import Graph


def option(metavar: str | None, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, **more)


def flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


def converted(metavar: str, text: str, convert: Callable[[str, str], Any], *names: str) -> Any:
    """The command gets `convert(flag, what was typed)`, which may raise InputError."""

    def callback(parameter: typer.CallbackParam, value: str | None) -> Any:
        return None if value is None else convert(parameter.opts[0], value)

    return option(metavar, text, *names, parser=str, callback=callback, show_default=False)


def quantity(dimension: Dimension, text: str, *names: str) -> Any:
    """A positive time or frequency, in seconds or hertz."""
    convert = functools.partial(positive, dimension=dimension)
    return converted("TIME" if dimension == "time" else "HZ", text, convert, *names)


def _timeout(name: str, text: str) -> float | None:
    return math.inf if text == "never" else positive(name, text, "time")


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Shows typer the options of each group in place of the argument that takes it."""
    shown: list[inspect.Parameter] = []
    groups: dict[str, tuple[Any, list[str]]] = {}
    for own in inspect.signature(command).parameters.values():
        members, group = [own], own.annotation
        if isinstance(group, type) and is_dataclass(group):
            fields = inspect.signature(group).parameters.values()
            members = [each for each in fields if get_origin(each.annotation) is Annotated]
            groups[own.name] = group, [each.name for each in members]
        shown += [each.replace(kind=each.KEYWORD_ONLY) for each in members]

    @functools.wraps(command)
    def call(**given: Any) -> None:
        for argument, (group, names) in groups.items():
            given[argument] = group(**{name: given.pop(name) for name in names})
        command(**given)

    call.__signature__ = inspect.Signature(shown)  # type: ignore[attr-defined]
    call.__annotations__ = {each.name: each.annotation for each in shown}
    return call


GraphName = Annotated[
    str, typer.Argument(metavar="GRAPH", help="A graph file, or a shipped graph such as `texture`.")
]
Settings = Annotated[
    list[str] | None, option("NODE.PARAM=VALUE", "Replace a parameter; may be repeated.", "--set")
]
AsJson = Annotated[bool, flag("--json", "Print JSON.")]
Data = Annotated[str, option("DIR", "A folder of labelled recordings, or demo:NAME.")]
Input = Annotated[
    str | None,
    option(
        "SOURCE", "A recording, - (stdin), demo:NAME, serial:PORT, audio: or lsl:NAME.", "--input"
    ),
]
Duration = Annotated[float | None, quantity("time", "Stop after this much signal, such as 10s.")]
Timeout = Annotated[
    float | None,
    converted("TIME", "Fail when a device is silent for this long (10s), or `never`.", _timeout),
]
Core = Annotated[
    str | None, option("NAME", "The microcontroller's core: m0plus, m4f (usual) or rv32.")
]
Cpu = Annotated[int | None, option("N", "Pin the engine to this core.", min=0)]
Priority = Annotated[int | None, option("1..99", "Real-time priority.", min=1, max=99)]
Dask = Annotated[str | None, option("ADDRESS", "Score on this Dask scheduler's cluster.")]


@dataclass(frozen=True)
class SourceOptions(Reading):
    columns: Annotated[
        str | None, option("A,B", "The columns or channels to read, by name or number from 1.")
    ] = None
    rate: Annotated[str | None, option("HZ", "The recording's rate, whatever it says itself.")] = (
        None
    )
    encoding: Annotated[
        str | None, option("NAME", "The code page of text that is not Unicode, such as cp1251.")
    ] = None


@dataclass(frozen=True)
class DataOptions(SourceOptions):
    labels: Annotated[
        str | None,
        option("REGEX", "Take each label from the file's name or path, as in '^(.+?)_'."),
    ] = None
    label_column: Annotated[
        str | None, option("COLUMN", "The column or tier that holds the labels, or `none`.")
    ] = None
    group: Annotated[
        str | None,
        option(
            "REGEX", r"Whose each recording is: a pattern such as 'user\d+', a column or `none`."
        ),
    ] = None
    rows: Annotated[
        Literal["samples", "windows"] | None,
        option(None, "What a table's rows are, where that is in doubt."),
    ] = None
    axes: Annotated[int | None, option("N", "The channels in a row that is a window.", min=1)] = (
        None
    )
    exact_labels: Annotated[
        bool, flag("--exact-labels", "Keep apart labels that differ only in case or spaces.")
    ] = False


@dataclass(frozen=True)
class BackendOptions:
    backend: Annotated[str, option("NAME", "Where it runs: host, c, mcu or dynapse.")] = "host"
    device: Annotated[
        str | None, option("NAME", "For dynapse: samna or emulator. For mcu: qemu or serial:PORT.")
    ] = None
    calibration: Annotated[
        Path | None, option("FILE", "For dynapse: from `runtime board calibrate`.")
    ] = None
    batch: Annotated[float | None, quantity("time", "For dynapse: the longest batch.")] = None

    def find(self) -> "Backend":
        from runtime.engine.backends import backend_of

        return backend_of(self.backend, self.device, self.calibration, self.batch)


def graph_with(name: str, settings: Sequence[str] | None) -> "Graph":
    from runtime.graph.validation import load_graph

    return load_graph(name, parsed_settings(settings))


def parsed_settings(settings: Sequence[str] | None) -> dict[str, object]:
    from runtime.graph.file import parse_yaml

    values = {}
    for setting in settings or ():
        key, equals, text = setting.partition("=")
        if not equals or not text.strip():
            raise InputError(f"--set {setting}: write it as node.parameter=value")
        value = parse_yaml(text, f"--set {key}")[0]
        # A path typed in a shell starts from the shell's folder, if the file is there.
        is_file = (
            isinstance(value, str) and value.endswith((".npy", ".npz")) and Path(value).is_file()
        )
        values[key.strip()] = str(Path(value).absolute()) if is_file else value
    return values
