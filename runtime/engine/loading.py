"""`runtime.load`: a graph as an engine, on the host or on another back end."""

import weakref
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self, overload

from runtime.engine.backends import Backend, backend_of
from runtime.engine.engine import Engine, make_engine
from runtime.engine.events import TakesEvents
from runtime.engine.outputs import concatenate_all
from runtime.errors import InputError, suggest
from runtime.graph.file import GraphSource
from runtime.graph.plan import Plan, checked_plan
from runtime.graph.validation import INPUT, Graph, load_graph

Settings = Mapping[str, object] | None
Names = str | Sequence[str] | None


class DeviceEngine(TakesEvents):
    """Like `Engine`, but its answers may lag. It holds its device until it is closed."""

    def __init__(self, plan: Plan, backend: Backend) -> None:
        self.input, opened = plan.graph.input, ExitStack()
        self._processor = opened.enter_context(backend.open(plan))
        self.close = weakref.finalize(self, opened.close)
        self.rate, self.channels = self.input.rate, self.input.channels

    def __getattr__(self, name: str) -> Any:
        """`process`, `counters` and whatever else the back end's engine has, such as `learn`."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._processor, name)

    @property
    def tick(self) -> int:
        return self._processor.tick

    def finish(self) -> dict[str, Any]:
        return concatenate_all([*self._last_events(), self._processor.finish()])

    def skip(self, ticks: int, *, hold: bool = False) -> dict[str, Any]:
        last = [] if hold else self._last_events()
        return concatenate_all([*last, self._processor.skip(ticks, hold=hold)])

    def reset(self) -> None:
        self._held = None
        self._processor.reset()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


@overload
def load(graph: GraphSource, settings: Settings = None, *, outputs: Names = None) -> Engine: ...
@overload
def load(
    graph: GraphSource,
    settings: Settings = None,
    *,
    outputs: Names = None,
    backend: str,
    device: str | None = None,
    calibration: Path | str | None = None,
) -> Engine | DeviceEngine: ...
def load(
    graph: GraphSource,
    settings: Settings = None,
    *,
    outputs: Names = None,
    backend: str = "host",
    device: str | None = None,
    calibration: Path | str | None = None,
) -> Engine | DeviceEngine:
    """Load a graph: a path, a shipped graph's name, a dict of the file's shape or a trained model.

    `settings` replaces parameters, as in `{"adm.delta": 0.2}`, and `outputs` names the nodes to
    read in place of the graph's own. The other arguments are the commands' flags. Raises
    `InputError`, with the file, line and cause, if the graph is wrong.
    """
    where = backend_of(backend, device, calibration)
    plan = checked_plan(with_outputs(load_graph(graph, settings), outputs), where.identity)
    return make_engine(plan) if where.is_host else DeviceEngine(plan, where)


def with_outputs(graph: Graph, outputs: Names) -> Graph:
    """Without the nodes that they do not need."""
    names = [outputs] if isinstance(outputs, str) else outputs or ()
    for name in names:
        if name != INPUT and name not in graph.nodes:
            hint = suggest(name, [INPUT, *graph.nodes])
            raise InputError(f"{graph.file.path or 'graph'}: outputs: no node '{name}'; {hint}")
    return graph.only(names) if names else graph
