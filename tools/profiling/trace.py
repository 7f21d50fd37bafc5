"""A profile's excerpts in the Trace Event Format, which Perfetto and Chrome open."""

from collections.abc import Iterator
from typing import Any

import orjson

from tools.profiling.chunk_timing import ChunkTimes
from tools.profiling.node_timing import NodeTimes

Event = dict[str, Any]
CHUNKS, NODES = 1, 2  # each pass is a process of one thread, with times from its own start


def as_trace(chunks: ChunkTimes, nodes: NodeTimes) -> bytes:
    names = [
        {"ph": "M", "name": kind, "pid": track, "tid": track, "args": {"name": name}}
        for track, name in ((CHUNKS, "whole chunks"), (NODES, "nodes (a separate pass)"))
        for kind in ("process_name", "thread_name")
    ]
    events = [*names, *_chunk_events(chunks), *_node_events(nodes)]
    return orjson.dumps({"traceEvents": events, "displayTimeUnit": "ns"})


def _event(phase: str, name: str, track: int, at: int, **more: object) -> Event:
    return {"ph": phase, "name": name, "pid": track, "tid": track, "ts": at / 1e3, **more}


def _chunk_events(chunks: ChunkTimes) -> Iterator[Event]:
    # Waits overlap in a backlog and slices may only nest, so latency is a counter.
    for number, due, began, ended in chunks.excerpt.rows():
        yield _event("X", "chunk", CHUNKS, began, dur=(ended - began) / 1e3, args={"chunk": number})
        yield _event("C", "latency", CHUNKS, ended, args={"us": (ended - due) / 1e3})
        if ended - due > chunks.period:
            yield _event("I", "deadline miss", CHUNKS, ended, s="t", args={"chunk": number})


def _node_events(nodes: NodeTimes) -> Iterator[Event]:
    for number, *readings in nodes.excerpt.rows():
        for name, began, ended in zip(nodes.durations, readings, readings[1:], strict=False):
            # A nanosecond short, so that rounding cannot make neighbours overlap.
            duration = max(ended - began - 1, 0) / 1e3
            yield _event("X", name, NODES, began, dur=duration, args={"chunk": number})
