"""Serves a run's health to Prometheus."""

import contextlib
from collections.abc import Iterator
from typing import Any

from runtime.errors import InputError
from runtime.extras import import_extra
from runtime.running.monitor import Monitor
from runtime.streams import REASONS


class _Collector:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor

    def collect(self) -> Iterator[Any]:
        from prometheus_client.core import CounterMetricFamily as Family
        from prometheus_client.core import GaugeMetricFamily as Gauge

        account = self._monitor.account
        yield Family("spikeline_samples", "Samples processed.", account.samples)
        yield Family("spikeline_busy_seconds", "Time spent in the engine.", account.busy)
        spikes = Family("spikeline_spikes", "Spikes fired.", labels=["node"])
        for node, count in account.spikes.items():
            spikes.add_metric([node], count)
        yield spikes
        faults = Family("spikeline_troubles", "What went wrong.", labels=["where", "what"])
        for labels, count in self._monitor.faults().items():
            faults.add_metric(labels, count)
        yield faults
        connected = Gauge("spikeline_connected", "1 while it works.", labels=["where"])
        for where, works in self._monitor.connections().items():
            connected.add_metric([where], works)
        yield connected
        age = self._monitor.sample_age()
        yield Gauge("spikeline_last_sample_age_seconds", "Since a sample last came.", age)
        share = Gauge("spikeline_unknown_share", "Of the last answers.", labels=["node"])
        total = Family("spikeline_answers", "Answers, by refusal.", labels=["node", "reason"])
        for node, answers in account.answers.items():
            recent = answers.recent.copy()
            share.add_metric([node], sum(map(bool, recent)) / max(len(recent), 1))
            for code, reason in enumerate(REASONS):
                total.add_metric([node, reason or "none"], answers.total[code])
        yield from (share, total)


@contextlib.contextmanager
def serve_metrics(address: str, monitor: Monitor) -> Iterator[None]:
    """`address` is PORT, on loopback, or HOST:PORT."""
    host, _, port = address.rpartition(":")
    if not (port.isdecimal() and 0 < int(port) < 65536):
        raise InputError(f"--metrics {address}: give a port, such as 9464, or HOST:PORT")
    prometheus = import_extra("prometheus_client", "metrics", "--metrics")
    registry = prometheus.CollectorRegistry()
    registry.register(_Collector(monitor))
    try:
        server, _ = prometheus.start_http_server(
            int(port), host.strip("[]") or "127.0.0.1", registry
        )
    except OSError as error:
        raise InputError(f"--metrics {address}: cannot listen there: {error.strerror}") from None
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
