from typing import Annotated, NamedTuple

import numpy as np
from numpy import float64 as f64

from runtime.kernels import inline
from runtime.node import Node, Program
from runtime.parameters import Array, Auto, Durations, Numbers, Positives, Size, parameter, per_unit
from runtime.streams import Counters, Ints, SignalBuffer, SpikeBuffer, Stream

LONGEST_LEAD = f64(1 - 2**-53)
DEBT_SECONDS, DEBT_TICKS = 0.25, 64


class Tables(NamedTuple):
    gain: Array  # spikes in a tick, for each unit of x + bias
    bias: Array
    lowest: Array  # of the charge
    max_spikes: f64


class State(NamedTuple):
    started: Ints
    charge: Array  # the integrator, scaled so that -delta is 0 and +delta is 1
    drive: Array  # its slope at the last sample, for one tick
    saturated: Counters
    under_bias: Counters


class Tem(Node):
    """Time encoding machine: an integrate-and-fire encoder, with spike times between samples.

    Channel c gives unit c. The integrator starts at -delta at the first sample, and integrates
    (x + bias) / kappa exactly, along the straight line between samples. At +delta it fires and
    returns to -delta, so between two spikes ∫x dt = 2 kappa delta - bias Δt. A signal of zero
    gives bias / (2 kappa delta) spikes a second. `time_decoder` recovers the signal.

    A signal under -bias runs the integrator down, but no further than the bias makes up in
    0.25 s or 64 ticks, whichever is longer, so that an overload does not silence it for long.
    By default the channels share 1,024 spikes a tick, with at least 32 each.
    """

    accepts = ("signal",)
    emits = "spikes"
    example = "kappa: 1, delta: 0.002, bias: 2"

    kappa: Durations = parameter("The integrator's constant, by channel.", 1)
    delta: Positives = parameter("The threshold, by channel.")
    bias: Numbers = parameter("Added to the signal, by channel; keep it over the signal's peak.")
    max_spikes: Annotated[Size | None, Auto] = parameter(
        "The most spikes from a channel in one tick.", "auto"
    )

    def build(self, source: Stream) -> Program:
        channels = source.width
        kappa = per_unit("kappa", self.kappa, channels, "channels")
        delta = per_unit("delta", self.delta, channels, "channels")
        bias = per_unit("bias", self.bias, channels, "channels")
        most = self.max_spikes or max(1024 // channels, 32)
        gain = 1 / (2 * kappa * delta * source.rate)
        lowest = -np.maximum(bias * gain * max(DEBT_SECONDS * source.rate, DEBT_TICKS), 1e-6)
        state = State(
            np.zeros(1, np.int32),
            charge=np.zeros(channels, f64),
            drive=np.zeros(channels, f64),
            saturated=np.zeros(1, np.int64),
            under_bias=np.zeros(1, np.int64),
        )
        return Program(
            Stream("spikes", channels, source.rate, channels * most, between_ticks=True),
            step,
            Tables(gain, bias.astype(f64), lowest, f64(most)),
            state,
            delay=1 / source.rate,
            counters={
                "saturated": "samples lost spikes over max_spikes; raise delta or max_spikes",
                "under_bias": "samples were under -bias; raise bias over the signal's peak",
            },
        )


@inline
def crossing(drive: f64, slope: f64, needed: f64) -> f64:
    """The first u > 0 with drive u + slope u² / 2 = needed, in the form that does not cancel."""
    root = np.sqrt(max(drive * drive + f64(2) * slope * needed, f64(0)))
    if drive > f64(0):
        return f64(2) * needed / (drive + root)
    return (root - drive) / slope


def step(
    t: Tables, s: State, source: SignalBuffer, out: SpikeBuffer, start: int, ticks: int
) -> None:
    used = 0
    for k in range(ticks):
        for c in range(t.gain.size):
            before = s.drive[c]
            drive = (f64(source.values[k, c]) + t.bias[c]) * t.gain[c]
            s.drive[c] = drive
            if drive < f64(0):
                s.under_bias[0] += 1
            if s.started[0] == 0:
                continue
            charge = s.charge[c]
            end = charge + f64(0.5) * (before + drive)
            peak = end
            if drive < f64(0) and before > f64(0):  # it turns back within the tick
                peak = charge + f64(0.5) * before * before / (before - drive)
            if peak >= f64(1):
                due = np.floor(peak)
                end -= due
                if due > t.max_spikes:
                    s.saturated[0] += 1
                for n in range(int(min(due, t.max_spikes))):
                    out.tick[used] = k
                    out.unit[used] = c
                    if out.lead.size > 0:
                        lead = f64(1) - crossing(before, drive - before, f64(n + 1) - charge)
                        out.lead[used] = min(lead, LONGEST_LEAD) if lead > f64(0) else f64(0)
                    used += 1
            s.charge[c] = max(end, t.lowest[c])
        s.started[0] = 1
    out.used[0] = used
