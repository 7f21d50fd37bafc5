"""`lsl:NAME`: Lab Streaming Layer streams, as input."""

import math
import time
from collections.abc import Generator, Iterator
from types import ModuleType
from typing import Any

import numpy as np

from runtime.errors import InputError, notice
from runtime.extras import import_extra
from runtime.io.addresses import split_options
from runtime.io.clock.clock import Clock
from runtime.io.clock.marks import Marks, Timing
from runtime.io.column_choice import block_ticks
from runtime.io.devices.back_off import BackOff
from runtime.io.gate import Found, Rate, admit
from runtime.io.source import HEARTBEAT, Gap, Samples, Source, SourceRequest
from runtime.outages import OutageLog

JITTER = 0.02  # seconds by which a stamp may be late, and mean nothing
_WAIT = 10.0  # seconds for a stream to appear at the start
_HANDSHAKE = 3.0  # seconds for a stream that was found to answer
BUFFERED = 30  # seconds that liblsl keeps for a slow reader (hundreds of samples, if irregular)


def import_pylsl(name: str) -> ModuleType:
    if name == "lsl:":
        raise InputError("lsl: needs a stream's name, as in lsl:EEG")
    return import_extra("pylsl", "lsl", name, "if pylsl has no liblsl, set PYLSL_LIB to one")


def _seconds(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise ValueError(f"'{text}' is not a positive number of seconds")


def _of_channels(info: Any, what: str) -> list[str]:
    # pylsl's own get_channel_labels prints to stdout, where our results go.
    labels, channel = [], info.desc().child("channels").child("channel")
    for _ in range(info.channel_count()):
        labels.append(channel.child_value(what))
        channel = channel.next_sibling("channel")
    return labels


class LslSource(Source):
    live = paced = True
    format = "Lab Streaming Layer"

    def __init__(
        self, stream: str, request: SourceRequest, wait: float = _WAIT, jitter: float = JITTER
    ) -> None:
        self.name = f"lsl:{stream}"
        self._library = import_pylsl(self.name)
        self._stream, self._request, self._jitter = stream, request, jitter
        self._nothing = np.empty((0, request.channels), np.float32)
        self._inlet: Any = None
        self._nominal_rate: float | None = None
        self._outages = OutageLog(self.name)
        self._seen: set[str] = set()
        deadline = time.monotonic() + wait
        for _ in self._search():
            if time.monotonic() > deadline:
                seen = ", ".join(f"'{name}'" for name in sorted(self._seen)) or "none"
                raise InputError(
                    f"{self.name}: no such stream answered in {wait:g} s (streams seen: {seen}); "
                    f"start it, or wait longer with '{self.name}?wait=SECONDS'"
                )

    def _search(self) -> Iterator[Samples]:
        """Yield heartbeats until the inlet is open."""
        # Names are compared here: in liblsl's queries, a quote would be syntax.
        resolver, back_off = self._library.ContinuousResolver(), BackOff()
        while True:
            streams = resolver.results()
            self._seen.update(info.name() for info in streams)
            found = [info for info in streams if info.name() == self._stream]
            if found and not back_off.remaining():
                for info in found:
                    if (yield from self._connect(info)):
                        if len(found) > 1:
                            notice(f"{self.name}: several streams; reading {info.hostname()}'s")
                        return
                back_off.failed()
            time.sleep(HEARTBEAT / 2)
            yield self._nothing

    def _connect(self, found: Any) -> Generator[Samples, None, bool]:
        # liblsl's own recovery is silent, and only for streams that have a source id.
        inlet = self._library.StreamInlet(found, max_buflen=BUFFERED, recover=False)
        for _ in range(round(_HANDSHAKE / HEARTBEAT)):
            try:
                self._adopt(inlet.info(timeout=HEARTBEAT))
                inlet.open_stream(timeout=HEARTBEAT)
            except self._library.util.TimeoutError:
                yield self._nothing
            except self._library.util.LostError:
                break
            else:
                self._inlet = inlet
                return True
        return False

    def _adopt(self, info: Any) -> None:
        rate = info.nominal_srate()
        if info.channel_format() == self._library.cf_string:
            raise InputError(f"{self.name}: the stream holds text markers, not numbers")
        if not (rate or self._request.rate):
            raise InputError(f"{self.name}: the stream is irregular; give its rate with --rate")
        if self._nominal_rate not in (None, rate):
            raise InputError(f"{self.name}: came back at {rate:g} Hz, not {self._nominal_rate:g}")
        self._nominal_rate, self._stated = rate, Rate(rate) if rate else None
        labels, units = _of_channels(info, "label"), _of_channels(info, "unit")
        self._channels = admit(Found(self.name, labels, units, self._stated), self._request)
        self._channels.describe(self)

    def blocks(self) -> Iterator[Samples | Gap]:
        timing = Timing(self._stated, units=(1.0,), live=True, paced=True, jitter=self._jitter)
        clock = Clock(self.name, timing, self._request, self.counters)
        while True:
            try:
                samples, stamps = self._pull()
            except self._library.util.LostError:
                yield from clock.flush()
                yield from self._reconnect()
                clock.interrupt()
                continue
            marks = Marks(np.asarray(stamps, float))
            items = clock.push(samples, marks, time.monotonic())
            self.rate, self.measured_rate = clock.rate, clock.meter.rate
            yield from items or [self._nothing]

    def _pull(self) -> tuple[Samples, Any]:
        most = min(block_ticks(self._inlet.channel_count), 4096)
        samples, stamps = self._inlet.pull_chunk(HEARTBEAT, most, min_samples=1, as_numpy=True)
        return self._channels.samples(samples.take(self._channels.columns, axis=1)), stamps

    def _reconnect(self) -> Iterator[Samples]:
        self.connected = False
        self._outages.began("the stream is gone; waiting for it")
        self.close()
        yield from self._search()
        self.connected = True
        self.counters["reconnects"] += 1
        self._outages.ended("the stream is back")

    def close(self) -> None:
        self._inlet = None  # pylsl closes an inlet when the last reference goes


def open_lsl_source(rest: str, request: SourceRequest) -> Source:
    name, options = split_options("lsl", rest, {"wait": _seconds, "jitter": _seconds})
    return LslSource(name, request, **options)
