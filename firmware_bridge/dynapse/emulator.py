"""A DYNAP-SE1 in software: published equations and limits, never compared with a real board."""

import math
from collections.abc import Mapping

import numpy as np

from firmware_bridge.dynapse import limits
from firmware_bridge.dynapse.biases import NAMES
from firmware_bridge.dynapse.board import (
    GENERATOR_HERTZ,
    NEURONS,
    STAMP_WRAP,
    Batch,
    Board,
    Configuration,
    Events,
)
from firmware_bridge.dynapse.circuit_kernel import MICRO
from firmware_bridge.dynapse.circuits import Circuits
from runtime.errors import SpikelineError

# Assumed: no figure for a real upload is published.
UPLOAD_SECONDS, UPLOAD_SECONDS_PER_EVENT = 1e-3, 10e-6


class Emulator(Board):
    """Each bias current is its nominal value × `current_error` × the neuron's own mismatch.

    A spike reaches the host after `delay` and up to `jitter` more seconds, unless it is lost.
    """

    def __init__(
        self,
        seed: int = 0,
        mismatch: float = 0.2,
        current_error: float | Mapping[str, float] = 1.0,
        delay: float = 1e-3,
        jitter: float = 0.5e-3,
        loss: float = 0.0,
        first_stamp: int = 0,
    ) -> None:
        self.name = f"emulator (seed {seed})"
        silicon, self._transport = np.random.default_rng(seed).spawn(2)
        spread = math.sqrt(math.log1p(mismatch * mismatch))
        scatter = silicon.lognormal(-(spread**2) / 2, spread, (NEURONS, len(NAMES)))
        if not isinstance(current_error, Mapping):
            current_error = dict.fromkeys(NAMES, current_error)
        self._factors = scatter * [current_error.get(name, 1.0) for name in NAMES]
        self._factors[:, NAMES.index("PULSE_PWLK_P")] = 1  # its error would pass for the weights'
        self._delay, self._jitter, self._loss = delay, jitter, loss
        self._first_stamp = int(first_stamp) % STAMP_WRAP
        self._now = self._configured_at = 0.0
        self._circuits: Circuits | None = None
        self._closed = False
        self._on_the_way = np.zeros((3, 0))  # rows: arrival, time of firing, neuron

    def configure(self, configuration: Configuration) -> None:
        self._catch_up()
        limits.check_configuration(configuration)
        self._circuits = Circuits(configuration, self._factors)
        self._configured_at = self._now

    def silence(self, neurons: list[int]) -> None:
        self._catch_up()
        limits.check_neurons(neurons)
        if self._circuits:
            self._circuits.silence(neurons)

    def play(self, batch: Batch) -> None:
        limits.check_batch(batch)
        self.stop()
        self._now += UPLOAD_SECONDS + UPLOAD_SECONDS_PER_EVENT * len(batch.tags)
        self._catch_up()
        if self._circuits:
            intervals, tags, masks = (
                np.tile(np.asarray(column, np.int64), 2)
                for column in (batch.intervals, batch.tags, batch.core_masks)
            )
            times = np.cumsum(intervals) * (batch.multiplier * MICRO / GENERATOR_HERTZ)
            self._circuits.send(self._circuit_time() + times, tags, masks, batch.chip)

    def stop(self) -> None:
        self._check_open()
        if self._circuits:
            self._circuits.cancel_after(self._circuit_time())

    def now(self) -> float:
        return self._now

    def wait(self, seconds: float) -> None:
        self._now += max(seconds, 0.0)

    def read(self) -> Events:
        self._catch_up()
        has_arrived = self._on_the_way[0] <= self._now
        arrived = self._on_the_way[:, has_arrived]
        self._on_the_way = self._on_the_way[:, ~has_arrived]
        _, times, neurons = arrived[:, np.argsort(arrived[0], kind="stable")]
        stamps = (np.rint(times * MICRO).astype(np.int64) + self._first_stamp) % STAMP_WRAP
        return Events(stamps, neurons.astype(np.int64))

    def close(self) -> None:
        self._closed, self._circuits = True, None

    def _circuit_time(self) -> float:
        return (self._now - self._configured_at) * MICRO

    def _check_open(self) -> None:
        if self._closed:
            raise SpikelineError(f"{self.name} is closed")

    def _catch_up(self) -> None:
        """Run the circuits up to the clock, and send their spikes on their way."""
        self._check_open()
        if not self._circuits:
            return
        times, neurons = self._circuits.run_until(self._circuit_time())
        if len(times):
            times = self._configured_at + times / MICRO
            lateness, luck = self._transport.random((len(times), 2)).T
            sent = np.array([times + self._delay + self._jitter * lateness, times, neurons])
            self._on_the_way = np.hstack([self._on_the_way, sent[:, luck >= self._loss]])
