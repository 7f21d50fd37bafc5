"""Opens a source with no graph, and finds its rate and channels from what it gives."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain

from runtime.engine.engine import make_engine
from runtime.errors import InputError
from runtime.graph.validation import Graph, load_graph
from runtime.io.opening import input_address, open_source
from runtime.io.source import Gap, Items, NoRateError, Source, SourceRequest, timed_out
from runtime.running.options import Options
from tools.data.inspection import LISTEN

_PATIENCE = 10.0  # seconds for a device's first sample


def input_alone(rate: float, channels: int, **more: object) -> Graph:
    rows = {"rate": rate, "channels": channels, **more}
    return load_graph({"input": rows, "nodes": {}, "outputs": "input"})


@contextmanager
def listening(address: str, request: SourceRequest) -> Iterator[tuple[Source, Graph]]:
    """The source, with nothing of it lost, and a graph that takes it as it is."""
    with open_source(address, request) as source:
        blocks, heard = source.blocks(), Items()
        began, first, channels = time.monotonic(), 0.0, 0
        patience = request.timeout or (_PATIENCE if source.paced else float("inf"))
        for block in blocks:
            now = time.monotonic()
            if isinstance(block, Gap) or len(block):
                heard.append(block)
            if not (channels or isinstance(block, Gap)) and len(block):
                first, channels = now, block.shape[1]
            is_settled = source.rate and (source.rate_basis == "stated" or not source.paced)
            if channels and (is_settled or now - first > LISTEN):
                break
            if not channels and now - began > patience:
                raise timed_out(source.name, "never started", patience, source.unread)
        if not channels:
            raise InputError(f"{source.name}: it holds no samples")
        if not source.rate:
            raise NoRateError(source.name)
        source.blocks = lambda: chain(heard, blocks)  # type: ignore[method-assign]
        yield source, input_alone(source.rate, channels, names=source.names, unit=source.units)


@contextmanager
def input_to_record(
    graph: Graph | None, address: str | None, request: SourceRequest
) -> Iterator[tuple[Graph, Options]]:
    """A graph of the input alone, and its source, which is open if it had to be listened to."""
    if address and not graph and request.rate and request.channels:
        graph = input_alone(request.rate, request.channels)
        request = request.for_input(graph.input)
    if graph:
        address = input_address(graph, address)
        yield graph.only(["input"]), Options(address, request, timeout=request.timeout)
    elif address:
        make_engine(input_alone(1, 1))  # compiled before the source opens, and its samples pile up
        with listening(address, request) as (source, graph):
            yield graph, Options(address, request, opened=source, timeout=request.timeout)
    else:
        raise InputError("give a graph, or --input")
